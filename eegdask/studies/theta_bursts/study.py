"""The burst study: the series within bursts, and the tables that list them."""

from typing import Any

import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks
from eegdask.corpus.cohort import Cohort
from eegdask.report.page import Chapter, Plot, Section
from eegdask.report.prose import template
from eegdask.results.tables import ResultTables, Tables
from eegdask.studies._series.gaps import SelectOptions
from eegdask.studies._series.study import series_function, series_study
from eegdask.studies.theta_bursts import figures
from eegdask.studies.theta_bursts.detection import BurstSeries
from eegdask.studies.theta_bursts.tables import burst_tables
from eegdask.study.results import Results
from eegdask.study.runner import run_function
from eegdask.study.settings import StudySettings


class Bursts(BurstSeries):
    def more_tables(self, cohort: Cohort, extras: Blocks[Any], patterns: pd.DataFrame) -> Tables:
        return burst_tables(cohort, self, extras)


class Settings(StudySettings):
    bursts: Bursts = Bursts()
    select: SelectOptions = SelectOptions()


def _sections(results: ResultTables) -> list[Section]:
    caption = "The longest burst of a few recordings. Grey: the signal. Lines: the cycles."
    plot = Plot("burst_examples", caption, figures.burst_examples)
    has_bursts = not results.table("burst_examples").empty
    return [Section("bursts", "Bursts", [plot] if has_bursts else [], is_detail=True)]


STUDY = series_study(
    "theta-bursts", Settings, Chapter(template("theta_bursts"), sections=_sections)
)


@series_function
def theta_burst_patterns(
    corpus: xr.Dataset,
    **settings: Any,
) -> Results:
    """Find bursts of theta, and compare the groups in the patterns within them.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings. Components need `preprocess(..., ica_keep=True)`.
    {shared}
    **settings
        A burst lies in `band`, two edges in Hz. Its envelope is `threshold` SDs above the mean for
        at least `min_cycles` cycles. `length` is a window's samples, and `pieces=True` takes whole
        cycles instead. `sources` lists "components" and "channels"; `pool_channels` pools those.
        {selection and results}
        `bursts` lists each burst with its `start` and `stop` in samples, and `appearances` each
        window within one.

    References
    ----------
    :cite:t:`NahariShitrit`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(8, 1, 1280))
    >>> noise[:, :, 500:650] += 8 * np.sin(2 * np.pi * 6 * np.arange(150) / 128)
    >>> corpus = ed.from_arrays(noise, sfreq=128, groups=["A", "B"] * 4)
    >>> tables = ed.theta_burst_patterns(corpus, sources=["channels"], n_permutations=99)
    >>> len(tables["bursts"])
    8
    """
    return run_function(STUDY, corpus, settings, "bursts", "select")
