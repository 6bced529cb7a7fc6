"""The burst study: the series within bursts, and the tables that list them."""

from typing import Any

import pandas as pd
import xarray as xr

from eegdask.corpus.cohort import Cohort
from eegdask.corpus.results import Tables
from eegdask.studies._series.analysis import patterns_of
from eegdask.studies.theta_bursts.detection import BurstSeries
from eegdask.studies.theta_bursts.tables import burst_tables


class Bursts(BurstSeries):
    def more_tables(self, cohort: Cohort, extras: list[Any], patterns: pd.DataFrame) -> Tables:
        return burst_tables(cohort, self, extras)


def theta_burst_patterns(
    corpus: xr.Dataset, *, n_permutations: int = 1000, seed: int = 0, **settings: Any
) -> Tables:
    """Patterns within theta bursts. `settings` are those of [bursts], [select] and [subjects].

    Components need a corpus from `preprocess(..., ica_keep=True)`.
    """
    return patterns_of(corpus, Bursts, n_permutations, seed, settings)
