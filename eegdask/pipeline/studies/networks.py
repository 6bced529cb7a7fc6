"""The network study of Chakladar et al. (2024)."""

import xarray as xr

from eegdask.io.results import Tables
from eegdask.motifs.blocks import Cohort
from eegdask.networks.settings import NetworkOptions
from eegdask.networks.study import compare_networks, plan
from eegdask.pipeline.study import SHUFFLING, Context, Stage, Study, StudySettings
from eegdask.report.network_page import network_page
from eegdask.stats.design import Design


class Settings(StudySettings):
    networks: NetworkOptions = NetworkOptions()


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    plan(Cohort(corpus), settings.networks, settings.subjects)
    Design.of_corpus(corpus, settings.subjects)


def _networks(context: Context) -> Tables:
    settings = context.settings
    options = settings.networks.model_dump() | settings.subjects.arguments
    return compare_networks(context.cleaned, **settings.shuffling, **options)


_STAGES = (Stage("networks", _networks, ("networks", "subjects", *SHUFFLING)),)
STUDY = Study("networks", Settings, _STAGES, network_page, _check)
