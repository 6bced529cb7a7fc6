"""Tests of subjects' measured values: one answer first, then each value, and clusters.

The answer has two ways to be yes: many values that each differ a little, and one that differs a
lot. No value passes unless the answer does. Every p is the larger of those under the two nulls.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdask.errors import InputError, warn
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.estimates import described, with_z
from eegdask.stats.family import Family, Part
from eegdask.stats.labellings import Shuffling, Ways
from eegdask.stats.permutations import upper_p
from eegdask.stats.sizes import Size, Squares, estimate_size
from eegdask.stats.studentised import (
    Batch,
    BatchEvidence,
    Columns,
    examine_batch,
    group_by_presence,
)
from eegdask.stats.tails import tail_allowances

_CELLS_A_PART = 2**20  # (labelling, column)
_VALUES_A_PART = 2**22  # (subject, column)
Map = Callable[[Callable[[Batch], BatchEvidence], Iterable[Batch]], Any]


class Measures:
    """Numbers that were measured on each subject, as values to describe."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values  # (subject, column)
        self.n_columns = values.shape[1]

    def by_presence(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return iter(group_by_presence(self._values))

    def measured(self, subjects: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._values[np.ix_(subjects, columns)]

    def least_error(self, subjects: np.ndarray, comparison: Comparison) -> float:
        return 0.0


class Compared(NamedTuple):
    p: float  # of the answer
    tests: pd.DataFrame


@dataclass(frozen=True)
class _Tested:
    """Of one comparison."""

    ways: Ways | None  # None if nothing could be tested
    z: np.ndarray  # (column,)
    mass: np.ndarray  # (column,): of its cluster, or 0
    largest_z: np.ndarray  # (null, labelling)
    largest_mass: np.ndarray  # (null, labelling)

    @property
    def p(self) -> float:
        return self.ways.p if self.ways else np.nan

    @property
    def critical_z(self) -> np.ndarray:
        """The |z| at which one value alone makes the answer significant, as (null, labelling)."""
        if not self.ways:
            return self.largest_z
        centres, units = self.ways.centres[1, :, None], self.ways.units[1, :, None]
        return np.maximum(
            self.largest_z, centres + np.nan_to_num(units, posinf=0) * self.ways.largest
        )


def compare_columns(
    by_row: np.ndarray,
    keys: pd.DataFrame,
    design: Design,
    shuffling: Shuffling,
    n_designs: int = 1,
    names: list[str] | None = None,
) -> pd.DataFrame:
    """Return the test of each column in each comparison of the design, beside the column's keys.

    `by_row` is (row of the design, column), with NaN for what is missing. `keys` has a row for each
    column, and says what it measures and where.
    """
    columns = Columns(design.rows.by_subject(by_row), np.zeros(by_row.shape[1], int))
    return answer_and_compare(columns, keys, design, shuffling, n_designs, names=names).tests


def answer_and_compare(
    columns: Columns,
    keys: pd.DataFrame,
    design: Design,
    shuffling: Shuffling,
    n_designs: int = 1,
    mapped: Map = map,
    names: list[str] | None = None,
) -> Compared:
    """Test all columns together, and then each.

    `n_designs` share the 5%. `mapped` may spread the columns over a cluster. A warning calls
    the columns by their `names`, or else by all of their keys.
    """
    design.announce()
    test = partial(_tested, columns, design.rows.persons, shuffling, mapped)
    pairs = list(map(test, design.comparisons))
    tables = _tables(columns, design, pairs)
    nulls = [_stricter([tested.largest_z for tested in pairs])] * len(pairs)
    joint = Ways.as_one_family([tested.ways for tested in pairs])
    p = next((ways.p for ways in joint if ways), np.nan)
    if design.overall:
        overall = test(design.overall)
        tables = [table.assign(z_overall=overall.z) for table in tables]
        nulls.append(_stricter([overall.largest_z]))
        p = overall.p
    p = float(np.minimum(1, p * n_designs))

    table = pd.concat(tables, ignore_index=True)
    places = pd.Series(np.array(names or value_names(keys), object)[table["column"]])
    part = Part.of(Measures(columns.values), table, np.array(nulls), places)
    critical_z = _stricter([tested.critical_z for tested in pairs])
    family = Family.of([part], design, shuffling, n_designs, critical_z)
    table = family.corrected(table, 0)
    gated = table.filter(["p_fwer", "q", "p_overall"]).clip(lower=np.nan_to_num(p))
    table = table.assign(**gated)
    table["p_fwer"] = table["p_fwer"].clip(lower=table["p"])
    if table["p"].notna().sum() == 1:  # the answer and the value are one test
        p = table["p_fwer"].max()
    p_cluster = np.minimum(1, table.pop("p_cluster") * n_designs)
    cluster = table.pop("cluster")
    if columns.has_place is not None:
        table = table.assign(cluster=cluster, p_cluster=p_cluster)
    return Compared(
        p, _with_keys(table.drop(columns=["comparison", "z_overall"], errors="ignore"), keys)
    )


def _with_keys(tests: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """Replace each test's `column`, which is a number, by that column's keys."""
    named = keys.iloc[tests.pop("column")].reset_index(drop=True)
    if clashing := [name for name in keys if name in tests]:
        raise InputError(f"The tests have a column {clashing[0]!r} of their own. Rename yours.")
    return named.join(tests)


def value_names(keys: pd.DataFrame) -> list[str]:
    """Return a name for each row of keys, such as "band_power, O1, alpha"."""
    units = {"scale_ms": "{:.3g} ms", "frequency": "{:.3g} Hz"}
    names = []
    for row in keys.itertuples(index=False):
        known = [(name, value) for name, value in zip(keys, row, strict=True) if pd.notna(value)]
        forms = [units.get(n, "{}") if isinstance(v, int | float) else "{}" for n, v in known]
        names.append(", ".join(forms).format(*(value for _, value in known)))
    return names


def _tables(columns: Columns, design: Design, pairs: list[_Tested]) -> list[pd.DataFrame]:
    """Return each pair's uncorrected tests, and its clusters."""
    largest_mass = _stricter([tested.largest_mass for tested in pairs])
    tables = []
    for number, (comparison, tested) in enumerate(zip(design.comparisons, pairs, strict=True)):
        table = _described(Measures(columns.values), comparison, tested.z)
        table = table.assign(comparison=number, design=design.name_of(comparison))
        tables.append(table.assign(**_clusters(columns, tested, largest_mass)))
    return tables


def _described(values: Measures, comparison: Comparison, z: np.ndarray) -> pd.DataFrame:
    from scipy.special import stdtr

    table, dof = described(values, comparison)
    table = with_z(table, z, comparison)
    if comparison.kind == "groups":  # Welch's has fewer degrees of freedom
        table["p"] = np.maximum(table["p"], 2 * stdtr(dof, -table["t"].abs()))
    return table


def size_of_columns(columns: Columns, design: Design) -> Size:
    """Over all pairs of groups."""
    return estimate_size(
        Squares.of(columns.values[:, chosen], columns.weights[chosen], pair, design.rows.persons)
        for _, chosen in group_by_presence(columns.values)
        for pair in design.comparisons
    )


def _tested(
    columns: Columns, persons: pd.Series, shuffling: Shuffling, mapped: Map, comparison: Comparison
) -> _Tested:
    most = min(_CELLS_A_PART // (shuffling.n + 1), _VALUES_A_PART // len(columns.values))
    numbers = _parts(columns, max(1, most))
    examine = partial(examine_batch, comparison=comparison, persons=persons, shuffling=shuffling)
    allowances = tail_allowances(columns.values, columns.measures, comparison)
    parts = list(mapped(examine, (columns.take(chosen, allowances) for chosen in numbers)))
    z, mass = np.full((2, columns.values.shape[1]), np.nan)
    for chosen, part in zip(numbers, parts, strict=True):
        z[chosen] = part.z
        mass[chosen] = part.mass
    largest_z = np.max([part.largest_z for part in parts], axis=0)
    explained = np.sum([part.explained for part in parts], axis=0)
    variance = np.sum([part.variance for part in parts], axis=0)
    together = np.cbrt(explained / np.maximum(variance, 1e-300))  # which is nearly normal
    ways = None if np.isnan(z).all() else Ways.of(np.array([together, largest_z]))
    largest_mass = np.max([part.largest_mass for part in parts], axis=0)
    return _Tested(ways, z, mass, largest_z, largest_mass)


def _clusters(columns: Columns, tested: _Tested, null: np.ndarray) -> dict[str, np.ndarray]:
    """Return each column's cluster, from 1 for the heaviest or else 0, and its p."""
    can_cluster = ~np.isnan(tested.z) & (False if columns.has_place is None else columns.has_place)
    numbers = np.unique(-np.nan_to_num(tested.mass), return_inverse=True)[1] + 1
    return {
        "cluster": np.where(tested.mass > 0, numbers, 0),
        "p_cluster": np.where(can_cluster, upper_p(tested.mass, null), np.nan),
    }


def _parts(columns: Columns, most: int) -> list[np.ndarray]:
    """The columns' numbers, so that no part cuts through a cluster."""
    from scipy.sparse.csgraph import connected_components

    n_columns = columns.values.shape[1]
    components = np.arange(n_columns)
    if columns.has_place is not None:
        components = connected_components(columns.adjacency, directed=False)[1]
    sizes = np.bincount(components)
    part_of = ((np.cumsum(sizes) - sizes) // most)[components]
    return [np.flatnonzero(part_of == part) for part in np.unique(part_of)] or [np.zeros(0, int)]


def _stricter(by_pair: Sequence[np.ndarray]) -> np.ndarray:
    """Return the one null of all pairs that gives every value the larger of its two p-values.

    Each pair's is (null, labelling).
    """
    nulls = np.max(by_pair, axis=0)
    return np.r_[nulls[0, 0], np.sort(nulls[:, 1:]).max(axis=0)]


def differs_from_zero(
    values: np.ndarray, keys: pd.DataFrame, groups: pd.Series, shuffling: Shuffling
) -> pd.DataFrame:
    """Test within each `group` whether each column's `mean` is zero, beside the column's keys.

    `values` is (subject, column), with NaN for what is missing. Each group is corrected by itself,
    and Bonferroni's bound joins them into one family.
    """
    tables = [
        keys.assign(group=group).join(_against_zeros(values[groups == group], group, shuffling))
        for group in sorted(groups.unique())
    ]
    table = pd.concat(tables, ignore_index=True)
    return table.assign(p_fwer=np.minimum(1, table["p_fwer"] * len(tables)))


def _against_zeros(values: np.ndarray, group: str, shuffling: Shuffling) -> pd.DataFrame:
    """Return each column's mean, t, p and p_fwer, from a paired test against zeros."""
    n_present = np.isfinite(values).sum(axis=0)
    if n_untested := (n_present < 2).sum():
        warn(
            f"Within {group}, {n_untested:,} of {values.shape[1]:,} tests were not run, and are "
            "NaN, because fewer than two of its subjects have a value."
        )
    persons = pd.Series(np.tile(np.arange(len(values)), 2))
    comparison = Comparison.of_pairs(persons.to_numpy(), np.arange(len(persons)) < len(values))
    both = np.vstack([values, 0 * values])
    columns = Columns(both, np.zeros(both.shape[1], int))
    tested = _tested(columns, persons, shuffling, map, comparison)
    table = _described(Measures(both), comparison, tested.z)
    p_fwer = upper_p(np.abs(tested.z), _stricter([tested.largest_z]))
    p_fwer = np.maximum(p_fwer, np.nan_to_num(tested.p))
    return table.assign(mean=table["difference"], p_fwer=p_fwer)[["mean", "t", "p", "p_fwer"]]
