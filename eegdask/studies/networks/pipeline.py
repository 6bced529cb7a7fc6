"""The network study of Chakladar et al. (2024)."""

import xarray as xr

from eegdask.corpus.cohort import Cohort
from eegdask.corpus.results import Tables
from eegdask.running.study import SHUFFLING, Context, Stage, Study, StudySettings
from eegdask.stats.designs.design import Design
from eegdask.studies.networks.analysis import compare_networks, plan
from eegdask.studies.networks.page import network_page
from eegdask.studies.networks.settings import NetworkOptions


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
