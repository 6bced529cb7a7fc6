"""The network study of Chakladar et al. (2024)."""

from typing import Any

import xarray as xr

from eegdask.motifs.blocks import Cohort
from eegdask.networks.settings import NetworkOptions
from eegdask.networks.study import compare_networks, plan
from eegdask.pipeline.shared_stages import AUDIT, QUALITY
from eegdask.pipeline.study import Context, Stage, Study, StudySettings
from eegdask.report.network_page import network_page


class Settings(StudySettings):
    networks: NetworkOptions = NetworkOptions()


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    plan(Cohort(corpus), settings.networks)


def _networks(context: Context) -> dict[str, Any]:
    settings = context.settings
    return compare_networks(context.cleaned, seed=settings.seed, **settings.networks.model_dump())


_STAGES = (QUALITY, AUDIT, Stage("networks", _networks, ("seed", "networks")))
STUDIES = {"networks": Study("networks", Settings, _STAGES, network_page, _check)}
