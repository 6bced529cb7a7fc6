"""Testing each motif's rate over subjects: all channels as one family, without gathering them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, Each, Lazy, later
from eegdask.core.docs import DESIGN, SHUFFLING, shared_parameters
from eegdask.core.options import refuse_unknown
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import checked
from eegdask.engine.candidates import Search
from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.matrix import SubjectCounts, counts_by_part
from eegdask.engine.patterns import Patterns, rule_of
from eegdask.engine.settings import Encoding, MineOptions, Ties, checked_delay, exact_share
from eegdask.errors import InputError
from eegdask.stats.counts.statistic import CountValues, run_tests
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.estimates import ESTIMATES
from eegdask.stats.family import Family, Part
from eegdask.stats.labellings import ALPHA, Shuffling

_RATES = {"mean_a": "rate_a", "mean_b": "rate_b"}
_TEST_COLUMNS = {
    **dict.fromkeys(["group_a", "group_b"], TEXT),
    **dict.fromkeys(["n_a", "n_b"], "int64"),
    **dict.fromkeys([_RATES.get(name, name) for name in ESTIMATES], "float64"),
    **dict.fromkeys(["p", "p_fwer", "q", "z"], "float64"),
    **dict.fromkeys(["more_in", "design"], TEXT),
    "detectable_g": "float64",
}
_SUMMED = {
    "tested": ("p", "count"),
    "significant": ("passes", "sum"),
    "max_t": ("size_t", "max"),
    "min_p_fwer": ("p_fwer", "min"),
    "max_z": ("size_z", "max"),
    "more_in_a": ("passes_in_a", "sum"),
    "more_in_b": ("passes_in_b", "sum"),
    "detectable_g": ("detectable_g", "max"),
    "min_p_overall": ("p_overall", "min"),
}

_KEY_COLUMNS = {"channel": TEXT, "encoding": TEXT, "length": "int64", "pattern": TEXT}


@dataclass(frozen=True)
class Place:
    """The counts of one channel in one encoding or configuration, or of a part of its motifs."""

    names: dict[str, str]  # the columns that say which
    counts: Lazy  # SubjectCounts, with the differences between halves
    # From the patterns to the columns that name those to test, indexed by their place.
    spelled: Any


class Counted(NamedTuple):
    """The counts of all places, which are tested as one family."""

    places: Sequence[Place]
    key_columns: dict[str, Any]  # those that name a test, with their types


def count_places(
    cohort: Cohort, search: Search, min_length: int, names: dict[str, str], spelled: Any
) -> list[Place]:
    """Count lazily, in each channel, the patterns that are common among all of a cohort."""
    slabs = cohort.slabs(search.fewest_subjects, pooled=True)
    by_channel = counts_by_part(slabs, search, min_length, with_halves=True)
    return [
        Place(names | {"channel": cohort.channels[channel]}, counts, spelled)
        for channel, parts in by_channel.items()
        for counts in parts
    ]


def candidate_share(group_sizes: np.ndarray, pooled_support: float | None) -> Fraction:
    """Return the share of all subjects that must show a motif for it to be tested.

    By default it is low enough for a motif that only 90% of the smallest group show.
    """
    if pooled_support is None:
        smallest = Fraction(int(group_sizes.min()), int(group_sizes.sum()))
        return max(Fraction(9, 10) * smallest, Fraction(1, 10))
    if not 0 < pooled_support <= 1:
        raise InputError(f"pooled_support must be in (0, 1], not {pooled_support!r}.")
    return exact_share(pooled_support)


def design_share(design: Design, pooled_support: float | None) -> Fraction:
    """Return the `candidate_share` of a design.

    With a change, each group in each condition counts as a group. An outcome counts as two.
    """
    if design.comparisons[0].kind == "outcome":
        sizes = np.ones(2, int)
    else:
        sizes = design.rows.groups.value_counts().to_numpy()
    return candidate_share(np.repeat(sizes, design.rows.rows_each), pooled_support)


def count_tests(
    counted: Counted, design: Design, shuffling: Shuffling
) -> tuple[dd.DataFrame, Lazy, Lazy]:
    """Return the lazy tests, each labelling's largest statistic, and a summary by place."""
    design.announce()
    places, key_columns = counted
    columns = key_columns | _TEST_COLUMNS
    if design.overall:
        columns["p_overall"] = "float64"
    counts = Blocks.of(place.counts for place in places)
    names = Each([place.names for place in places])
    spellers = Each([place.spelled for place in places])
    tested, parts = counts.map(_test_place, names, spellers, design, shuffling).unzip(2)
    family = parts.combine(Family.of, design, shuffling)
    tables = tested.map(_correct_place, family, Each(range(len(places))), columns)
    key = [*places[0].names, "group_a", "group_b", "design"]
    summary = tables.map(_summarise_place, key).combine(_join_summaries, key)
    return tables.as_table(empty_table(columns)), later(Family.null_table, family), summary


def _test_place(
    counts: SubjectCounts,
    names: dict[str, str],
    spelled: Any,
    design: Design,
    shuffling: Shuffling,
) -> tuple[pd.DataFrame, Part]:
    keys = spelled(counts.patterns)
    if len(keys) < len(counts.patterns):
        counts = counts.take(keys.index.to_numpy(int))
    values = CountValues(counts, design.rows, (int(shuffling.seed), names))
    table, null = run_tests(values, design, shuffling)
    keys = keys.iloc[table["column"]].reset_index(drop=True)
    table = pd.concat([keys, table], axis=1).assign(**names)
    return table, Part.of(values, table, null, table["channel"])


def _correct_place(
    table: pd.DataFrame, family: Family, part: int, columns: dict[str, Any]
) -> pd.DataFrame:
    table = family.corrected(table, part).rename(columns=_RATES)
    texts = {name: kind for name, kind in columns.items() if kind == TEXT}
    return table.reindex(columns=list(columns), fill_value="").astype(texts)


def _summarise_place(tests: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    passes = tests["p_fwer"] <= ALPHA
    tests = tests.assign(
        size_t=tests["t"].abs(),
        size_z=tests["z"].abs(),
        passes=passes,
        passes_in_a=passes & (tests["z"] > 0),
        passes_in_b=passes & (tests["z"] < 0),
    )
    sums = {name: rule for name, rule in _SUMMED.items() if rule[0] in tests}
    return tests.groupby(key, as_index=False, sort=False).agg(**sums)


def _join_summaries(summaries: list[pd.DataFrame], key: list[str]) -> pd.DataFrame:
    table = pd.concat(summaries, ignore_index=True)
    rules = {
        name: how.replace("count", "sum") for name, (_, how) in _SUMMED.items() if name in table
    }
    return table.groupby(key, as_index=False, sort=False).agg(rules)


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
        corpus, list_encodings(encoding), options, design, pooled_support, delay
    )
    tests, _, _ = count_tests(counted, design, shuffling)
    return tests if delay == 1 else tests.assign(delay=delay)


def list_encodings(encoding: str | Sequence[str]) -> list[str]:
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
    places = []
    for encoding in encodings:
        rule, longest = rule_of(encoding, options.ties), options.longest_for(encoding)
        search = Search(rule, share, longest, fewest=2, delay=delay)
        names = {"encoding": encoding}
        places += count_places(cohort, search, options.min_length, names, partial(_spelled, rule))
    return Counted(places, _KEY_COLUMNS)


def _spelled(rule: int, patterns: Patterns) -> pd.DataFrame:
    texts = TEXT.__from_arrow__(patterns.texts(rule))
    return pd.DataFrame({"length": patterns.lengths, "pattern": texts})
