"""How large a difference in many values is: the root mean square of their effects, in SDs.

Each squared difference loses its squared standard error, so the size does not depend on the
number of subjects. Its interval takes the sum of the squares for a scaled noncentral chi-square,
whose scale is from the subjects' influence on it, as in a jackknife.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.linear import orthonormal

_TAIL = 0.025
# An SD is taken to be no surer than that of one value with this kurtosis. EEG's tails are heavier
# than most samples of it show.
_KURTOSIS = 4
_CELLS_AT_ONCE = 2**20
_NORMAL_FROM = 1e5
_LEAST_FREEDOM = 0.05
_ROUNDING = 1e-12


class Size(NamedTuple):
    effect: float
    effect_low: float
    effect_high: float


@dataclass(frozen=True)
class Squares:
    """Weighted sums over some values. Those of several channels, or pairs of groups, add up."""

    weight: float
    observed: float  # the squared differences, in variances
    plain: float  # the same, without the corrections for bias
    chance: np.ndarray  # (person,): on their squared standard errors
    influence: np.ndarray  # (person,): on `observed`

    @classmethod
    def of(
        cls, values: np.ndarray, weights: np.ndarray, comparison: Comparison, persons: pd.Series
    ) -> "Squares":
        """`values` is (subject, column). A subject has all of the columns, or none."""
        person_of, names = pd.factorize(persons)
        subjects = comparison.tested(np.isfinite(values).all(axis=1))
        if comparison.test_of(subjects) is None:
            return cls(0, 0, 0, np.zeros(len(names)), np.zeros(len(names)))
        members = _members(person_of[subjects], len(names))
        step = max(1, _CELLS_AT_ONCE // len(subjects))
        runs = [slice(first, first + step) for first in range(0, max(1, len(weights)), step)]
        fits = (
            _fit(values[subjects, run].astype(float, copy=False), comparison, subjects, members)
            for run in runs
        )
        return reduce(add, map(partial(cls._of_fit, members), fits, [weights[run] for run in runs]))

    @classmethod
    def _of_fit(cls, members: Any, fit: tuple[Any, ...], weights: np.ndarray) -> "Squares":
        differences, shifts, squares, dof = fit
        weights = weights * squares.any(axis=0)
        # A person's part in the error of each variance, as `shifts` is in that of each difference.
        spreads = members @ (squares / dof - 1 / len(squares))
        influence = 2 * shifts @ (weights * differences) - spreads @ (weights * differences**2)
        squared_shifts = shifts**2
        chance = squared_shifts.sum(axis=0)
        # The inverse of an estimated variance is too large, and more so where tails are heavy.
        beyond = max(dof - 2, 1) / dof * differences**2 - chance
        beyond *= np.minimum(1, (1 + 2 / dof) / (1 + (spreads**2).sum(axis=0)))
        observed, plain = weights @ (beyond + chance), weights @ differences**2
        return cls(weights.sum(), observed, plain, squared_shifts @ weights, influence)

    def __add__(self, other: "Squares") -> "Squares":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Squares(*(ours + theirs for ours, theirs in pairs))

    def size(self) -> Size:
        from scipy.special import ndtr, stdtrit

        if not self.weight:
            return Size(np.nan, np.nan, np.nan)
        observed, chance = self.observed / self.weight, self.chance.sum() / self.weight
        effect = float(np.sqrt(max(0, observed - chance)))
        squares = (self.influence / self.weight) ** 2
        if not chance > 0:
            return Size(effect, effect, effect)
        if squares.any() and self.plain > _ROUNDING * self.chance.sum():
            least = (_KURTOSIS - 1) * effect**2 / np.count_nonzero(squares)
            scale = max(squares.sum() / min(observed, self.plain / self.weight), least) / 4
        else:  # Equal means leave nobody any influence, so the standard errors give the scale.
            squares, scale = self.chance, chance
        dimensions = max(1, chance / scale)
        # The scale is itself an estimate, from as many persons as have any influence.
        n_persons = 3 * squares.sum() ** 2 / (squares**2).sum()
        tail = ndtr(stdtrit(max(2, min(n_persons, np.count_nonzero(squares) - 2)), _TAIL))

        low, high = (_root(effect**2 / scale, dimensions, share) for share in (1 - tail, tail))
        return Size(effect, min(effect, low * np.sqrt(scale)), high * np.sqrt(scale))


def _root(beyond_chance: float, dimensions: float, share: float) -> float:
    """Of the noncentrality at which this `share` of a chi-square lies below what was seen."""
    from scipy.special import chndtr, chndtrinc, ndtri

    seen = dimensions + beyond_chance
    if seen > _NORMAL_FROM:
        sd = np.sqrt(2 * dimensions + 4 * beyond_chance)
        return float(np.sqrt(max(0, beyond_chance - ndtri(share) * sd)))
    return np.sqrt(chndtrinc(seen, dimensions, share)) if chndtr(seen, dimensions, 0) > share else 0


def _fit(
    values: np.ndarray, comparison: Comparison, subjects: np.ndarray, members: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """In SDs: the differences, each person's part in their errors (HC2), the squared residuals.

    Last come the degrees of freedom. A column that does not vary has zeros.
    """
    nuisance = orthonormal(comparison.nuisance(subjects))
    regressor = comparison.regressor[subjects]
    regressor = regressor - nuisance @ (nuisance.T @ regressor)
    basis = np.column_stack([nuisance, regressor / np.linalg.norm(regressor)])
    parts = regressor / (regressor @ regressor)
    fitted = ((members @ (parts[:, None] * basis)) ** 2).sum(axis=1)
    leverage = fitted / np.maximum(members @ parts**2, 1e-300)
    errors = values - basis @ (basis.T @ values)
    dof = len(subjects) - basis.shape[1]
    sd = np.sqrt((errors**2).sum(axis=0) / dof)
    sd[sd <= 1e-10 * np.abs(values).max(axis=0)] = np.inf
    errors /= sd
    shifts = members @ (parts[:, None] * errors)
    shifts /= np.sqrt(np.maximum(1 - leverage, _LEAST_FREEDOM))[:, None]
    return parts @ values / sd, shifts, errors**2, dof


def _members(person_of: np.ndarray, n_persons: int) -> Any:
    """A sparse (person, subject) matrix, which sums each person's subjects."""
    from scipy.sparse import csr_array

    n = len(person_of)
    return csr_array((np.ones(n), (person_of, np.arange(n))), (n_persons, n))


def estimate_size(squares: Iterable[Squares]) -> Size:
    """Return the size of the effect in all these parts together, with its interval."""
    parts = list(squares)
    return reduce(add, parts).size() if parts else Size(np.nan, np.nan, np.nan)
