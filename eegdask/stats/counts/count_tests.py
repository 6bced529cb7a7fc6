"""Testing the counts of many channels as one family, without gathering them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks, Each, Lazy, later
from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.matrix import SubjectCounts
from eegdask.engine.settings import exact_share
from eegdask.errors import InputError
from eegdask.stats.counts.statistic import CountValues, run_tests
from eegdask.stats.designs.design import Design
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
