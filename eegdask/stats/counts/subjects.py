"""Tests of each motif's rate, with subjects as the samples."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.dataframe as dd
import pandas as pd
import xarray as xr

from eegdask.core.docs import DESIGN, SHUFFLING, shared_parameters
from eegdask.core.options import refuse_unknown
from eegdask.corpus.dataset import checked
from eegdask.engine.candidates import Search
from eegdask.engine.columns import TEXT
from eegdask.engine.matrix import counts_by_part
from eegdask.engine.patterns import Patterns, rule_of
from eegdask.engine.settings import Encoding, MineOptions, Ties, checked_delay
from eegdask.errors import InputError
from eegdask.stats.counts.count_tests import Counted, Place, count_tests, design_share
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import Shuffling

_KEY_COLUMNS = {"channel": TEXT, "encoding": TEXT, "length": "int64", "pattern": TEXT}


@shared_parameters(*SHUFFLING, *DESIGN)
def compare_subjects(
    corpus: xr.Dataset,
    encoding: Encoding | Sequence[Encoding] = "opm",
    *,
    pooled_support: float | None = None,
    min_length: int = 3,
    max_length: int | None = None,
    ties: Ties = "exact",
    delay: int = 1,
    **settings: Any,
) -> dd.DataFrame:
    """Test each motif's rate over subjects: between groups, along an outcome, or in a change.

    The groups may differ in size and in the length of their recordings. People who are in two
    groups are compared with themselves.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings.
    encoding : {"opm", "ctm", "ctm-merged"} or a list of them
        Several encodings are corrected as one family.
    pooled_support : float, optional
        The share of all subjects that must show a motif for it to be tested.
    min_length, max_length, ties, delay
        As for `mine`. The lengths count points, and the delay samples.
    {shared}

    Returns
    -------
    dask.dataframe.DataFrame
        A row for each motif and pair of groups. `z` is the test statistic, and `more_in` names
        the side that has more of the motif. Report the family-wise `p_fwer`; `p` is uncorrected,
        and `q` is Benjamini and Hochberg's. Rates, Welch's `t` and effect sizes describe the
        difference, and `detectable_g` is the smallest one that these subjects could have shown.
        Three or more groups also get `p_overall`, which a pair must pass first. With a
        `delay` above 1, each row carries it.

    References
    ----------
    :cite:t:`DahanGhazawi2026` define the motifs, and do not test over subjects. The max-T
    permutation test is that of :cite:t:`NicholsHolmes2002`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> noise = [rng.normal(size=(1, 500)) for _ in range(20)]
    >>> arrays = [array.cumsum(axis=1) for array in noise[:8]] + noise[8:]
    >>> corpus = ed.from_arrays(arrays, sfreq=32, groups=["slow"] * 8 + ["fast"] * 12)
    >>> tests = ed.compare_subjects(corpus, max_length=3).compute().set_index("pattern")
    >>> tests.loc["1 2 3", "more_in"], bool(tests.loc["1 2 3", "p_fwer"] < 0.05)
    ('slow', True)
    """
    refuse_unknown(settings, [*SHUFFLING, *DESIGN])
    shuffling = Shuffling(settings.pop("n_permutations", 1000), settings.pop("seed", 0))
    corpus = checked(corpus)
    options = MineOptions.of(min_length=min_length, max_length=max_length, ties=ties)
    design = Design.of_corpus(corpus, DesignOptions.checked(settings))
    design.require_a_test()
    delay = checked_delay(delay)
    counted = count_common_motifs(
        corpus, encodings_of(encoding), options, design, pooled_support, delay
    )
    tests, _, _ = count_tests(counted, design, shuffling)
    return tests if delay == 1 else tests.assign(delay=delay)


def encodings_of(encoding: str | Sequence[str]) -> list[str]:
    if not len(encoding):
        raise InputError('encoding must be "opm", "ctm", "ctm-merged" or a list of them.')
    return [encoding] if isinstance(encoding, str) else list(dict.fromkeys(encoding))


def count_common_motifs(
    corpus: xr.Dataset,
    encodings: Sequence[str],
    options: MineOptions,
    design: Design,
    pooled_support: float | None,
    delay: int = 1,
) -> Counted:
    """Count lazily, in each row of the design, the motifs that are common among all of them."""
    cohort = design.cohort(corpus)
    share = design_share(design, pooled_support)
    searches = {
        encoding: Search(
            rule_of(encoding, options.ties),
            share,
            options.longest_for(encoding),
            fewest=2,
            delay=delay,
        )
        for encoding in encodings
    }
    slabs = cohort.slabs(searches[encodings[0]].fewest_subjects, pooled=True)
    places = []
    for encoding, search in searches.items():
        counted = counts_by_part(slabs, search, options.min_length, with_halves=True)
        for channel, parts in counted.items():
            names = {"encoding": encoding, "channel": cohort.channels[channel]}
            places += [Place(names, counts, partial(_spelled, search.rule)) for counts in parts]
    return Counted(places, _KEY_COLUMNS)


def _spelled(rule: int, patterns: Patterns) -> pd.DataFrame:
    texts = TEXT.__from_arrow__(patterns.texts(rule))
    return pd.DataFrame({"length": patterns.lengths, "pattern": texts})
