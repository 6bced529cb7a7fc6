"""Means, differences and effect sizes of the values as they were measured, with 95% intervals."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from eegdask.engine.columns import TEXT
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.linear import orthonormal

_CELLS_A_BLOCK = 2**16  # (subject, column) cells that are prepared together
_FEWEST_COLUMNS = 64  # of a block, unless that passes _MOST_CELLS
_MOST_CELLS = 2**20


class Estimates(NamedTuple):
    """Each is (column,)."""

    mean_a: np.ndarray
    mean_b: np.ndarray
    difference: np.ndarray
    difference_low: np.ndarray
    difference_high: np.ndarray
    hedges_g: np.ndarray
    hedges_g_low: np.ndarray
    hedges_g_high: np.ndarray
    t: np.ndarray
    dof: np.ndarray


ESTIMATES = Estimates._fields[:-1]


class Describable(Protocol):
    """Columns to describe. `subjects` and `columns` are arrays of their numbers."""

    n_columns: int

    def by_presence(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield masks of the subjects who have a value, each with the columns that it holds for."""

    def measured(self, subjects: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(subject, column), in the units that the user knows."""

    def least_error(self, subjects: np.ndarray, comparison: Comparison) -> float:
        """The smallest standard error that measured values can be said to have."""


class _Fit(NamedTuple):
    difference: np.ndarray
    variance: np.ndarray  # of the difference
    dof: np.ndarray
    centred: np.ndarray  # (subject or pair, column): all zero where there is nothing to explain
    spread: np.ndarray  # the standard deviation that the effect size is measured in


def described(values: Describable, comparison: Comparison) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the sizes and estimates of each column, and the degrees of freedom of its t."""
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
        for block in split_columns(columns, block_width(subjects)):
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


def with_z(table: pd.DataFrame, z: np.ndarray, comparison: Comparison) -> pd.DataFrame:
    """Return the table with each column's `z`, its uncorrected `p`, and the side that has more."""
    from scipy.special import ndtr

    sides = pd.array(["", *comparison.sides], TEXT)
    side_numbers = (z > 0) + 2 * (z < 0)  # 0 also where z is NaN
    return table.assign(z=z, more_in=sides.take(side_numbers), p=2 * ndtr(-np.abs(z)))


def block_width(subjects: np.ndarray) -> int:
    """Return how many columns of these subjects are worked on together."""
    width = _FEWEST_COLUMNS * max(1, _CELLS_A_BLOCK // (_FEWEST_COLUMNS * len(subjects)))
    return max(1, min(width, _MOST_CELLS // len(subjects)))


def split_columns(columns: np.ndarray, most: int) -> list[np.ndarray]:
    return [columns[start : start + most] for start in range(0, len(columns), most)]


def estimate(
    values: np.ndarray, comparison: Comparison, subjects: np.ndarray, least_error: float
) -> Estimates:
    """Return the estimates of each column. `values` is (subject, column), for `subjects` alone.

    The standard error is at least `least_error`, so that t is finite where the values agree
    within each group.
    """
    from scipy.special import stdtrit

    fit_of = _paired if comparison.kind == "paired" else _regression
    fit = fit_of(values, comparison, subjects)
    size = np.abs(values).max(axis=0)
    varies = np.abs(fit.centred).max(axis=0) > 1e-12 * size
    difference = fit.difference * varies
    error = np.maximum(np.sqrt(fit.variance), np.maximum(least_error, 1e-12 * size))
    t = difference / np.where(varies, error, 1)
    error *= varies
    margin = stdtrit(fit.dof, 0.975) * error

    n = len(subjects)
    per_spread = (1 - 3 / (4 * n - 9)) / np.where(fit.spread > 1e-12 * size, fit.spread, np.nan)
    g = difference * per_spread
    g_margin = 1.96 * np.sqrt((error * per_spread) ** 2 + g**2 / (2 * n))

    in_a = comparison.in_a[subjects]
    return Estimates(
        mean_a=_mean(values[in_a]),
        mean_b=_mean(values[~in_a]),
        difference=difference,
        difference_low=difference - margin,
        difference_high=difference + margin,
        hedges_g=g,
        hedges_g_low=g - g_margin,
        hedges_g_high=g + g_margin,
        t=t,
        dof=fit.dof,
    )


def _paired(values: np.ndarray, comparison: Comparison, subjects: np.ndarray) -> _Fit:
    in_a = comparison.in_a[subjects]
    by_person = np.lexsort((~in_a, comparison.blocks[subjects]))
    differences = np.subtract(values[by_person[::2]], values[by_person[1::2]], dtype=float)
    covariates = comparison.covariates[subjects]
    nuisance = orthonormal(covariates[by_person[::2]] - covariates[by_person[1::2]])
    differences -= nuisance @ (nuisance.T @ differences)
    constant = 1 - nuisance @ nuisance.sum(axis=0)  # what the covariates leave of it
    difference = constant @ differences / (constant @ constant)
    dof = len(differences) - 1.0 - nuisance.shape[1]
    squares = ((differences - constant[:, None] * difference) ** 2).sum(axis=0)
    return _Fit(
        difference=difference,
        variance=squares / dof / (constant @ constant),
        dof=np.full(values.shape[1], dof),
        centred=differences,
        spread=_pooled_spread(values, in_a),
    )


def _regression(values: np.ndarray, comparison: Comparison, subjects: np.ndarray) -> _Fit:
    """Least squares with a residual variance for each group. Without nuisance it is Welch's t.

    statsmodels would fit the columns one by one, and there are hundreds of thousands.
    """
    nuisance = orthonormal(comparison.nuisance(subjects))
    predictor = comparison.regressor[subjects]
    predictor = predictor - nuisance @ (nuisance.T @ predictor)
    influence = predictor / (predictor @ predictor)  # of each subject on the difference
    centred = values - nuisance @ (nuisance.T @ values)
    difference = influence @ centred
    squares = (centred - predictor[:, None] * difference) ** 2

    in_a = comparison.in_a[subjects]
    freedom = 1 - (nuisance**2).sum(axis=1) - predictor * influence
    sides = np.array([in_a, ~in_a], float)
    if comparison.kind == "outcome" or (sides @ freedom).min() <= 0.5:
        sides = np.ones((1, len(subjects)))
    side_dof = sides @ freedom
    parts = (sides @ influence**2 / side_dof)[:, None] * (sides @ squares)  # (side, column)
    variance = parts.sum(axis=0)

    shares = (parts + 1e-300) / (variance + len(sides) * 1e-300)
    satterthwaite = 1 / (shares**2 / side_dof[:, None]).sum(axis=0)
    if comparison.kind == "outcome":
        spread = np.sqrt(squares.sum(axis=0) / freedom.sum())
    else:
        spread = _pooled_spread(values, in_a)
    return _Fit(difference, variance, satterthwaite, centred, spread)


def _pooled_spread(values: np.ndarray, in_a: np.ndarray) -> np.ndarray:
    squares = sum(side.var(axis=0) * len(side) for side in (values[in_a], values[~in_a]))
    return np.sqrt(squares / (len(values) - 2))


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0) if len(values) else np.full(values.shape[1], np.nan)
