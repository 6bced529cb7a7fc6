"""Describing columns of subjects' values under a design, and testing those that are counts."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from eegdask.engine.columns import TEXT
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.estimates import Estimates, estimate
from eegdask.stats.labellings import MANY_SUBJECTS, Shuffling
from eegdask.stats.linear import LinearTest, Prepared
from eegdask.stats.studentised import robust_t

ESTIMATES = Estimates._fields[:-1]
_CELLS_A_BLOCK = 2**16  # (subject, column) cells that are prepared together
_CELLS_KEPT = 2**23  # prepared cells that wait for one pass over the shuffles
_FEWEST_COLUMNS = 64  # of a block, unless that passes _MOST_CELLS
_MOST_CELLS = 2**20
_UNEQUAL = 1.25  # the ratio of sizes, up to which the pooled t hardly minds the spread
_SLACK = 0.5  # in z, since a robust t is the smaller one for a rare motif that truly differs
_COLUMNS_A_PRODUCT = 128  # so that a product with 1,024 shuffles stays in the cache


class Exchangeable(NamedTuple):
    values: np.ndarray  # (subject, column)
    # By column: the variance of the true labelling's statistic, over that of a shuffled one.
    variance_kept: np.ndarray | float = 1.0


class Measured(Protocol):
    """Columns to describe. `subjects` and `columns` are arrays of their numbers."""

    n_columns: int

    def by_presence(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Masks of the subjects who have a value, each with the columns that it holds for."""

    def measured(self, subjects: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(subject, column), in the units that the user knows."""

    def least_error(self, subjects: np.ndarray, comparison: Comparison) -> float:
        """The smallest standard error that measured values can be said to have."""


class Values(Measured, Protocol):
    """Counts to test. Their null is of the pooled t: Welch's would hide a small group's motifs."""

    rounding_variance: float

    def exchangeable(
        self, subjects: np.ndarray, columns: np.ndarray, comparison: Comparison, test: LinearTest
    ) -> Exchangeable:
        """Values that are alike in distribution if the comparison finds nothing."""


def run_tests(
    values: Values, design: Design, shuffling: Shuffling
) -> tuple[pd.DataFrame, np.ndarray]:
    """A row for each `comparison` and `column`, and the largest |z| as (comparison, labelling).

    The overall test, if there is one, is the last comparison of the second.
    """
    tables = []
    nulls = []
    for number, comparison in enumerate(design.comparisons):
        z, null = shuffled_z(values, comparison, shuffling)
        table = with_z(described(values, comparison)[0], z, comparison)
        tables.append(table.assign(comparison=number, design=design.name_of(comparison)))
        nulls.append(null)
    if design.overall:
        z, null = shuffled_z(values, design.overall, shuffling)
        tables = [table.assign(z_overall=z) for table in tables]
        nulls.append(null)
    return pd.concat(tables, ignore_index=True), np.array(nulls)


def with_z(table: pd.DataFrame, z: np.ndarray, comparison: Comparison) -> pd.DataFrame:
    from scipy.special import ndtr

    sides = pd.array(["", *comparison.sides], TEXT)
    side_numbers = (z > 0) + 2 * (z < 0)  # 0 also where z is NaN
    return table.assign(z=z, more_in=sides.take(side_numbers), p=2 * ndtr(-np.abs(z)))


def _largest(z: np.ndarray) -> float:
    return np.nan_to_num(np.abs(z)).max(initial=0)


def described(values: Measured, comparison: Comparison) -> tuple[pd.DataFrame, np.ndarray]:
    """The sizes and estimates of each column, and the degrees of freedom of its t."""
    sizes = np.zeros((2, values.n_columns), np.int64)
    estimates = np.full((len(Estimates._fields), values.n_columns), np.nan)
    for present, columns in values.by_presence():
        subjects = comparison.described(present)
        n_a, n_b = comparison.sizes(subjects)
        sizes[0, columns] = n_a
        sizes[1, columns] = n_b
        if comparison.test_of(comparison.tested(present)) is None:
            continue
        least_error = values.least_error(subjects, comparison)
        for block in _split(columns, _block_width(subjects)):
            measured = values.measured(subjects, block)
            estimates[:, block] = estimate(measured, comparison, subjects, least_error)
    table = {
        "column": np.arange(values.n_columns),
        "group_a": comparison.sides[0],
        "group_b": comparison.sides[1],
        "n_a": sizes[0],
        "n_b": sizes[1],
    }
    return pd.DataFrame(table | dict(zip(ESTIMATES, estimates, strict=False))), estimates[-1]


def shuffled_z(
    values: Values, comparison: Comparison, shuffling: Shuffling
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's z, and the largest |z| under each labelling."""
    z = np.full(values.n_columns, np.nan)
    null = np.zeros(shuffling.n + 1)
    for present, columns in values.by_presence():
        subjects = comparison.tested(present)
        test = comparison.test_of(subjects)
        if test is None:
            continue
        for kept in _split(columns, max(_COLUMNS_A_PRODUCT, _CELLS_KEPT // len(subjects))):
            precision = np.float32 if test.dof >= MANY_SUBJECTS else np.float64
            prepared = Prepared.empty(len(test.predictors), len(kept), len(subjects), precision)
            for places in _split(np.arange(len(kept)), _block_width(subjects)):
                exchangeable = values.exchangeable(subjects, kept[places], comparison, test)
                block = test.prepare(exchangeable.values, values.rounding_variance)
                most = _most_z(exchangeable.values, comparison, subjects, test)
                observed = test.observed_z(block, exchangeable.variance_kept)
                z[kept[places]] = np.clip(observed, -most, most)
                prepared.scaled[:, places] = block.scaled
                prepared.lean[:, places] = block.lean
            batches = shuffling.permuted(comparison, subjects, test, precision)
            largest, repeats = _most_explained(test, prepared, batches, shuffling.n + 1)
            np.maximum(null, test.z_of(largest), out=null)
            # Only the true labelling's z allows for unequal lengths. Its repeats must tie with it,
            # or a few subjects would get a smaller p than their labellings allow.
            null[repeats] = np.maximum(null[repeats], _largest(z[kept]))
    null[0] = _largest(z)
    return z, null


def _most_z(
    values: np.ndarray, comparison: Comparison, subjects: np.ndarray, test: LinearTest
) -> np.ndarray | float:
    """Return the |z| that each column has if a group's variance is its own.

    No permutation shows how far a small group that varies more can stray by chance. The variance of
    a very small one is itself unsure, so that group limits the degrees of freedom and the slack.
    """
    if comparison.kind not in ("groups", "overall"):
        return np.inf
    sizes = comparison.predictors[subjects].sum(axis=0)
    smallest = min(*sizes[sizes > 0], len(subjects) - sizes.max())
    if len(subjects) - smallest <= _UNEQUAL * smallest * max(1, np.count_nonzero(sizes) - 1):
        return np.inf
    dof = min(test.dof, max(2 * smallest, (smallest - 1) ** 2))
    squares = robust_t(values, test) ** 2
    return test.z_of(squares / (squares + dof), dof) + np.clip((smallest - 3) / 10, 0, _SLACK)


def _most_explained(
    test: LinearTest, prepared: Prepared, batches: Iterator[tuple[slice, np.ndarray]], n: int
) -> tuple[np.ndarray, np.ndarray]:
    """The largest share of variance that each labelling explains, and which repeat the true one."""
    largest = np.zeros(n)
    repeats = np.zeros(n, bool)
    for labellings, shuffled in batches:
        if test.dof < MANY_SUBJECTS:
            repeats[labellings] = test.repeats(shuffled)
        for columns in prepared.parts(_COLUMNS_A_PRODUCT * 1024 // max(shuffled.shape[1], 128)):
            test.explain(shuffled, columns, largest[labellings])
    return largest, repeats


def _block_width(subjects: np.ndarray) -> int:
    width = _FEWEST_COLUMNS * max(1, _CELLS_A_BLOCK // (_FEWEST_COLUMNS * len(subjects)))
    return max(1, min(width, _MOST_CELLS // len(subjects)))


def _split(columns: np.ndarray, most: int) -> list[np.ndarray]:
    return [columns[start : start + most] for start in range(0, len(columns), most)]
