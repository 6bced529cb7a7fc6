"""Testing the counts of many channels as one family, without gathering them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.matrix import SubjectCounts
from eegdask.engine.settings import exact_share
from eegdask.errors import InputError
from eegdask.stats.counts.count_values import CountValues
from eegdask.stats.designs.design import Design
from eegdask.stats.family import Family, Part
from eegdask.stats.labellings import ALPHA, Shuffling
from eegdask.stats.testing import ESTIMATES, run_tests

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
    counts: Delayed  # SubjectCounts, with the differences between halves
    # From the patterns to the columns that name those to test, indexed by their place.
    spelled: Any


def candidate_share(group_sizes: np.ndarray, pooled_support: float | None) -> Fraction:
    """By default, low enough for a motif that only 90% of the smallest group show."""
    if pooled_support is None:
        smallest = Fraction(int(group_sizes.min()), int(group_sizes.sum()))
        return max(Fraction(9, 10) * smallest, Fraction(1, 10))
    if not 0 < pooled_support <= 1:
        raise InputError(f"pooled_support must be in (0, 1], not {pooled_support!r}.")
    return exact_share(pooled_support)


def design_share(design: Design, pooled_support: float | None) -> Fraction:
    """With a change, each group in each condition counts as a group, and an outcome as two."""
    if design.comparisons[0].kind == "outcome":
        sizes = np.ones(2, int)
    else:
        sizes = design.rows.groups.value_counts().to_numpy()
    return candidate_share(np.repeat(sizes, design.rows.rows_each), pooled_support)


def count_tests(
    places: Sequence[Place], key_columns: dict[str, Any], design: Design, shuffling: Shuffling
) -> tuple[dd.DataFrame, Delayed, Delayed]:
    """The lazy tests, the largest statistic under every labelling, and a summary by place."""
    design.announce()
    columns = key_columns | _TEST_COLUMNS
    if design.overall:
        columns["p_overall"] = "float64"
    shared_design = dask.delayed(design, traverse=False)
    tested = [
        dask.delayed(_test_place, nout=2)(
            place.counts, place.names, place.spelled, shared_design, shuffling
        )
        for place in places
    ]
    family = dask.delayed(Family.of)([part for _, part in tested], shared_design, shuffling)
    shared_columns = dask.delayed(columns, traverse=False)
    tables = [
        dask.delayed(_finished)(table, family, number, shared_columns)
        for number, (table, _) in enumerate(tested)
    ]
    key = [*places[0].names, "group_a", "group_b", "design"]
    summaries = [dask.delayed(_summary)(table, key) for table in tables]
    return (
        dd.from_delayed(tables, meta=empty_table(columns), verify_meta=False),
        family.null_table(),
        dask.delayed(_joined_summaries)(key, *summaries),
    )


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


def _finished(
    table: pd.DataFrame, family: Family, part: int, columns: dict[str, Any]
) -> pd.DataFrame:
    table = family.corrected(table, part).rename(columns=_RATES)
    texts = {name: kind for name, kind in columns.items() if kind == TEXT}
    return table.reindex(columns=list(columns), fill_value="").astype(texts)


def _summary(tests: pd.DataFrame, key: list[str]) -> pd.DataFrame:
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


def _joined_summaries(key: list[str], *summaries: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat(summaries, ignore_index=True)
    rules = {
        name: how.replace("count", "sum") for name, (_, how) in _SUMMED.items() if name in table
    }
    return table.groupby(key, as_index=False, sort=False).agg(rules)
