"""How much of a difference in means may be a long tail that the sample happened to miss.

Most samples of a skewed measure lack its rare extreme values, so their mean falls short of the true
one, by an amount that grows with the spread. Of two groups with one true mean, the wider one then
usually seems to lie on the side of the short tail. No resampling can show that, since the extreme
values are not there to be drawn. So a slope must pass an allowance before it counts.

A real effect on such a measure is mostly a factor, by which the wider group lies on the side of the
long tail. It loses little.
"""

from typing import Any

import numpy as np

from eegdask.core.quantiles import median
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.linear import LinearTest

_CLIPPED_AT = 4  # median deviations, so that the extreme values do not set the spread
_LEAST_SKEW = 0.15  # the mean less the median, in spreads
_SKEW_BY_CHANCE = 1.2  # over the root of the number of subjects
_MOST_SKEW = 2  # so that one wild value does not speak for the other columns
_UNSEEN = 2  # times the skew that the sample shows
_ERRORS = 1.5  # standard errors, by which a group may be wider than it seems
_FEW = 30  # subjects in the smallest group, beyond which a mean's own precision takes over
_VERY_FEW = 10  # below which the sample shows even less of its tail


def tail_allowances(values: np.ndarray, measures: np.ndarray, comparison: Comparison) -> np.ndarray:
    """Return by how much each slope may be too high and too low, as (2, predictor, column).

    `values` is (subject, column), and `measures` numbers the measure that each column is of. The
    unit is that of the values' product with the unit-length predictor.

    One column of a few subjects says little of its skew and spread. So both are averaged over the
    columns of its measure. What is usual over all measures gives a second allowance, and the larger
    counts.
    """
    subjects = comparison.tested(np.isfinite(values).any(axis=1))
    test = comparison.test_of(subjects)
    if test is None:
        return np.zeros((2, 1, values.shape[1]))
    is_overall = comparison.kind == "overall"
    sides = (comparison.predictors.argmax(axis=1) if is_overall else comparison.in_a)[subjects]
    spread, skew, widths = _shape(values[subjects].astype(float), sides)
    least_skew = max(_LEAST_SKEW, _SKEW_BY_CHANCE / np.sqrt(len(subjects)))

    allowances = np.zeros((2, len(test.predictors), values.shape[1]))
    of_measures = _by_scope(skew[None], measures)[0]
    of_all = _usual(of_measures[np.isfinite(of_measures)])
    for scope, mean_skew in ((measures, of_measures), (np.zeros_like(measures), of_all)):
        doubt = _widening(np.nan_to_num(_by_scope(widths, scope), nan=1), np.sign(mean_skew), test)
        doubt *= _UNSEEN * np.maximum(np.abs(mean_skew) - least_skew, 0)
        allowances = np.fmax(allowances, doubt[:, :, scope] * spread)
    smallest = np.unique(sides, return_counts=True)[1].min()
    return allowances * min(1, np.sqrt(_FEW / smallest)) * max(1, _VERY_FEW / smallest)


def _usual(skews: np.ndarray) -> np.ndarray:
    """Return their median, or the smaller of the middle two, as (1,)."""
    if not len(skews):
        return np.zeros(1)
    middle = np.sort(skews)[[(len(skews) - 1) // 2, len(skews) // 2]]
    return middle[[np.abs(middle).argmin()]]


def _shape(values: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each column's spread and skew, and each value's distance from its side's median.

    The last two are in spreads. `values` is changed.
    """
    for side in np.unique(sides):
        values[sides == side] -= median(values[sides == side].T)
    distances = np.minimum(np.abs(values), _CLIPPED_AT * median(np.abs(values).T))
    spread = _mean(distances)
    spread = np.where(spread > 0, spread, np.nan)  # as where most subjects have one value
    return spread, np.clip(_mean(values) / spread, -_MOST_SKEW, _MOST_SKEW), distances / spread


def _widening(widths: np.ndarray, tail: np.ndarray, test: LinearTest) -> np.ndarray:
    """Return how far the widths may go with each predictor, as (2, predictor, scope).

    The first is the way that raises a slope, and the second lowers it. `tail` is the skew's sign.
    """
    residuals = test.residuals(widths)
    slopes = test.predictors @ residuals  # (predictor, scope)
    error = _ERRORS * np.sqrt(np.maximum((residuals**2).sum(axis=0) - slopes**2, 0) / test.dof)
    return np.maximum(0, [error - tail * slopes, error + tail * slopes])


def _mean(values: np.ndarray) -> np.ndarray:
    """Return the mean of each column's known values."""
    n_known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(n_known, n_known, np.nan)


def _by_scope(values: np.ndarray, scope: np.ndarray) -> np.ndarray:
    """Average (row, column) over the known columns of each scope, to (row, scope)."""
    from scipy.sparse import csr_array

    members: Any = csr_array((np.ones(len(scope)), (np.arange(len(scope)), scope)))
    n_known = np.isfinite(values).astype(float) @ members
    return np.nan_to_num(values) @ members / np.where(n_known, n_known, np.nan)
