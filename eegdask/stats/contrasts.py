"""t statistics of two groups, for many columns and many relabellings at once.

Each contrast takes columns that `prepare` has centred and scaled, and gives the estimated
difference and its squared standard error as (relabelling, column).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Estimator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Welch:
    in_a: np.ndarray

    @property
    def testable(self) -> bool:
        return min(self.in_a.sum(), (~self.in_a).sum()) >= 2

    def prepare(self, values: np.ndarray) -> np.ndarray:
        return values - values.mean(axis=0)

    def relabelled(self, donors: np.ndarray) -> Estimator:
        labels = {kind: self.in_a[donors].astype(kind) for kind in (np.float32, np.float64)}
        n_a, n_b = int(self.in_a.sum()), int((~self.in_a).sum())
        per_a, per_b = 1 / (n_a * (n_a - 1)), 1 / (n_b * (n_b - 1))

        def estimate(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = labels[values.dtype.type]
            sums, squares = own @ values, values**2
            variance = np.square(sums)
            variance *= -(per_a / n_a + per_b / n_b)
            variance += per_b * squares.sum(axis=0)
            if n_a != n_b:
                variance += own @ (squares * (per_a - per_b))
            sums *= 1 / n_a + 1 / n_b
            return sums, variance

        return estimate

    def degrees_of_freedom(self, values: np.ndarray) -> np.ndarray:
        sides = values[self.in_a], values[~self.in_a]
        parts = [side.var(axis=0, ddof=1) / len(side) for side in sides]
        return _satterthwaite(parts, [len(side) - 1 for side in sides])


@dataclass(frozen=True)
class Paired:
    """Row first[i] and row second[i] are one person, in groups a and b."""

    first: np.ndarray
    second: np.ndarray

    @property
    def testable(self) -> bool:
        return len(self.first) >= 2

    def prepare(self, values: np.ndarray) -> np.ndarray:
        return values[self.first] - values[self.second]

    def relabelled(self, donors: np.ndarray) -> Estimator:
        n = len(self.first)
        signs = np.where(donors[:, self.first] == self.first, 1 / n, -1 / n)

        def estimate(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean = signs @ values
            return mean, ((values**2).mean(axis=0) - mean**2) / (n - 1)

        return estimate

    def degrees_of_freedom(self, values: np.ndarray) -> np.ndarray:
        return np.full(values.shape[1], len(self.first) - 1.0)


class FreedmanLane:
    """The group's coefficient beside covariates, with a residual variance for each group.

    Relabelling permutes the residuals of the covariates-only model against the whole design.
    Without covariates this is Welch's t.
    """

    def __init__(self, in_a: np.ndarray, covariates: np.ndarray) -> None:
        from scipy.linalg import orth

        self._nuisance = orth(np.column_stack([np.ones(len(in_a)), covariates]))
        group = self.prepare(in_a.astype(float))
        self._size = float(np.linalg.norm(group))
        self._basis = np.column_stack([group / max(self._size, 1e-8), self._nuisance])
        self._sides = np.array([in_a, ~in_a], float)
        self._dof = self._sides @ (1 - (self._basis**2).sum(axis=1))
        self.testable = self._size > 1e-8 and self._dof.min() > 0.5

    def prepare(self, values: np.ndarray) -> np.ndarray:
        return values - self._nuisance @ (self._nuisance.T @ values)

    def relabelled(self, donors: np.ndarray) -> Estimator:
        by_side = self._sides[:, None, :] * self._basis.T  # (side, term, subject)
        grams = by_side @ self._basis
        terms, sides = by_side[:, :, donors], self._sides[:, donors]

        def estimate(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = terms @ values
            fitted = own.sum(axis=0)
            change = (np.tensordot(grams, fitted, 1) - 2 * own) * fitted
            residual = sides @ values**2 + change.sum(axis=1)
            return fitted[0] / self._size, np.tensordot(self._weights, residual, 1)

        return estimate

    @property
    def _weights(self) -> np.ndarray:
        return self._sides @ (self._basis[:, 0] / self._size) ** 2 / self._dof

    def degrees_of_freedom(self, values: np.ndarray) -> np.ndarray:
        residuals = values - self._basis @ (self._basis.T @ values)
        parts = self._weights[:, None] * (self._sides @ residuals**2)
        return _satterthwaite(list(parts), list(self._dof))


def _satterthwaite(parts: list[np.ndarray], dofs: list[float]) -> np.ndarray:
    parts = [np.maximum(part, 1e-100) for part in parts]
    return (parts[0] + parts[1]) ** 2 / (parts[0] ** 2 / dofs[0] + parts[1] ** 2 / dofs[1])


Contrast = Welch | Paired | FreedmanLane
