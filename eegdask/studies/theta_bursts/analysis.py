"""The burst study: the series within bursts, and the tables that list them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from eegdask.core.options import refuse_unknown
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.results import Results, Tables
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.labellings import Shuffling
from eegdask.studies._series.analysis import patterns_of
from eegdask.studies._series.gaps import SelectOptions
from eegdask.studies.theta_bursts.detection import BurstSeries
from eegdask.studies.theta_bursts.tables import burst_tables


class Bursts(BurstSeries):
    def more_tables(self, cohort: Cohort, extras: list[Any], patterns: pd.DataFrame) -> Tables:
        return burst_tables(cohort, self, extras)


def theta_burst_patterns(
    corpus: xr.Dataset,
    *,
    n_permutations: int = 1000,
    seed: int = 0,
    covariates: Sequence[str] = (),
    outcome: str | None = None,
    strata: str | Sequence[str] | None = None,
    change: tuple[str, str] | None = None,
    repeated: str | None = None,
    related: str | None = None,
    **settings: Any,
) -> Results:
    """Find bursts of theta, and compare the groups in the patterns within them.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings. Components need `preprocess(..., ica_keep=True)`.
    n_permutations : int
        How often the labels are permuted. The smallest possible p is 1 / (n_permutations + 1).
    seed : int
        The seed of everything random.
    covariates, outcome, strata, change, repeated, related
        The design, as for `compare`.
    **settings
        A burst lies in `band`, two edges in Hz. Its envelope is `threshold` SDs above the mean for
        at least `min_cycles` cycles. `length` is a window's samples, and `pieces=True` takes whole
        cycles instead. `sources` lists "components" and "channels"; `pool_channels` pools those.
        The selection takes `min_support`, the share of a group that a listed pattern needs,
        `specific_share` and `specific_support`.

    Returns
    -------
    Results
        `patterns` has each pattern's `support` in a group, and its `gap` to the other groups.
        `pattern_tests` compares each pattern's rate over subjects; report its `p_fwer`.
        `gap_tests` says whether the best gap beats permuted labels; report the row with matched
        durations. `pattern_summary`, `gap_nulls`, `channel_ranking` and `windows` describe these.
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
    wishes = DesignOptions.of(
        covariates=covariates,
        outcome=outcome,
        strata=strata,
        change=change,
        repeated=repeated,
        related=related,
    )
    refuse_unknown(settings, theta_burst_patterns, Bursts, SelectOptions)
    return patterns_of(
        "theta-bursts", corpus, Bursts, settings, wishes, Shuffling(n_permutations, seed)
    )
