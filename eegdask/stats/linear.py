"""The one test over subjects: a partial correlation, under shuffles within blocks.

With two groups and nothing else it is the pooled t-test, with a block for each person the paired
one, and with several predictors the one-way analysis of variance. Beside covariates, the
predictor's residuals are shuffled and made residuals again (Dekker, Krackhardt and Snijders
2007), so that one matrix product serves all shuffles of all columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

_NEGLIGIBLE = 1e-8
_MOST_EXPLAINED = 1 - 1e-6  # beyond it, rounding would tell equal labellings apart


@dataclass(frozen=True)
class Prepared:
    """Columns that are ready for any number of shuffles."""

    scaled: np.ndarray  # (predictor, column, subject): a product with a predictor is a correlation
    lean: np.ndarray  # (predictor, column): how that correlation's variance grows along its tail

    @classmethod
    def empty(cls, n_predictors: int, n_columns: int, n_subjects: int, dtype: Any) -> "Prepared":
        scaled = np.empty((n_predictors, n_columns, n_subjects), dtype)
        return cls(scaled, np.empty((n_predictors, n_columns)))

    def parts(self, n_columns: int) -> Iterator["Prepared"]:
        for start in range(0, self.lean.shape[1], n_columns):
            part = slice(start, start + n_columns)
            yield Prepared(self.scaled[:, part], self.lean[:, part])


class LinearTest:
    """Tests whether columns of values go with the predictors.

    `predictors` is (subject, predictor): one column, or an indicator for each of several groups.
    `blocks` is (subject,), and `covariates` is (subject, covariate).
    """

    def __init__(self, predictors: np.ndarray, blocks: np.ndarray, covariates: np.ndarray) -> None:
        from scipy.sparse import csr_array

        n_subjects = len(blocks)
        self._block_of = np.unique(blocks, return_inverse=True)[1]
        self._sizes = np.bincount(self._block_of).astype(float)
        self._members = csr_array((np.ones(n_subjects), (self._block_of, np.arange(n_subjects))))
        self._nuisance = orthonormal(self._centred(covariates))

        residuals = self.residuals(predictors)
        self.predictor_norms = np.linalg.norm(residuals, axis=0)
        self.predictors = _unit_length(residuals.T)  # (predictor, subject)
        self._span = orthonormal(residuals)
        self._rank = self._span.shape[1]
        is_single = predictors.shape[1] == 1
        self.weights = np.ones(1) if is_single else 1 - predictors.mean(axis=0)

        self._free = n_subjects - len(self._sizes)
        self.dof = self._free - self._nuisance.shape[1] - self._rank

    @property
    def is_confounded(self) -> bool:
        """Whether the blocks and covariates leave nothing of the predictors."""
        return self._rank == 0

    @property
    def is_testable(self) -> bool:
        return not self.is_confounded and self.dof >= 1

    @property
    def leverage(self) -> np.ndarray:
        """(subject,): the share of each one's variance that the blocks and covariates take."""
        return 1 / self._sizes[self._block_of] + (self._nuisance**2).sum(axis=1)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """What the blocks and covariates leave of (subject, column) values."""
        return self._without_covariates(self._centred(values))

    def prepare(self, values: np.ndarray, rounding_variance: float) -> Prepared:
        """`rounding_variance` keeps whole numbers that agree by chance from an infinite t.

        With unequal groups, a rare motif's correlation has one long tail. Bernstein's bound
        discounts that side by the `lean`, so that such motifs neither get too small a p nor set
        the threshold for all others.
        """
        residuals = self.residuals(values)
        varies = np.abs(residuals).max(axis=0) > 1e-12 * np.abs(values).max(axis=0)
        residuals *= varies
        squares = residuals**2

        # The second and third moments of predictor @ residuals over all shuffles within blocks.
        sizes = self._sizes[:, None]
        second = (self._members @ self.predictors.T**2) / np.maximum(sizes - 1, 1)
        third = (self._members @ self.predictors.T**3) * _third_moment_factor(sizes)
        variance = second.T @ (self._members @ squares + (sizes - 1) * rounding_variance)
        skew = third.T @ (self._members @ (squares * residuals))

        variance = np.where(variance > 0, variance, np.inf)
        spread = np.sqrt(self._free * variance)
        lean = skew / (3 * variance) * np.sqrt(self._free / variance)
        return Prepared(residuals.T / spread[:, :, None], lean)

    def shuffled(self, donors: np.ndarray, dtype: Any = float) -> np.ndarray:
        """The predictors under each row of `donors`, as (predictor, labelling, subject)."""
        if not self._nuisance.size:
            return self.predictors.astype(dtype).take(donors, axis=1)
        moved = self.predictors.take(donors, axis=1)
        return _unit_length(moved - moved @ self._nuisance @ self._nuisance.T).astype(dtype)

    def explain(self, shuffled: np.ndarray, columns: Prepared, largest: np.ndarray) -> np.ndarray:
        """Raise `largest` to the largest share of variance that each labelling explains.

        Returns each column's share under the first labelling.
        """
        from eegdask.stats.linear_kernels import explain

        correlations = np.ascontiguousarray(columns.scaled @ shuffled.swapaxes(1, 2), float)
        first = np.empty(columns.lean.shape[1])
        explain(correlations, np.ascontiguousarray(columns.lean), self.weights, largest, first)
        return first

    def observed_z(self, columns: Prepared, variance_kept: np.ndarray | float = 1.0) -> np.ndarray:
        """Each column's z, with the sign of its correlation if there is a single predictor."""
        unshuffled = self.predictors[:, None, :]
        explained = np.minimum(self.explain(unshuffled, columns, np.zeros(1)), 1)
        size = self.z_of(explained / (explained + (1 - explained) * variance_kept))
        if len(self.predictors) > 1:
            return size
        correlation = columns.scaled[0] @ self.predictors[0]
        return np.where(np.abs(correlation) > 1e-12, np.sign(correlation) * size, 0)

    def z_of(self, explained: np.ndarray, dof: float | None = None) -> np.ndarray:
        """The normal deviate that has the two-sided p of this share of explained variance."""
        from scipy.special import betainc, ndtri

        dof = dof or self.dof
        explained = np.minimum(explained, _MOST_EXPLAINED)
        p = betainc(dof / 2, self._rank / 2, 1 - explained)
        beyond_floats = np.sqrt(-dof * np.log1p(-explained))
        return np.where(p > 1e-300, np.abs(ndtri(p / 2)), beyond_floats)

    def t_of(self, z: np.ndarray) -> np.ndarray:
        """The t that has the same p as `z`."""
        from scipy.special import ndtr, stdtrit

        return np.abs(stdtrit(self.dof, np.maximum(ndtr(-np.abs(z)), 1e-300)))

    def repeats(self, shuffled: np.ndarray) -> np.ndarray:
        """(labelling,): whether it is the true one, or that with the groups' names swapped."""
        within_span = np.linalg.norm(shuffled @ self._span, axis=2)  # (predictor, labelling)
        lengths = np.linalg.norm(self.predictors, axis=1, keepdims=True)
        return (within_span > lengths - _NEGLIGIBLE).all(axis=0)

    def _centred(self, values: np.ndarray) -> np.ndarray:
        means = (self._members @ values) / self._sizes[:, None]
        return values - (means if len(means) == 1 else means[self._block_of])

    def _without_covariates(self, values: np.ndarray) -> np.ndarray:
        if not self._nuisance.size:
            return values
        return values - self._nuisance @ (self._nuisance.T @ values)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of the span of `columns`, which must be of about unit size."""
    if not columns.size:
        return columns
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > _NEGLIGIBLE]


def _unit_length(rows: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(norms > _NEGLIGIBLE, norms, np.inf)


def _third_moment_factor(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 2, sizes / np.maximum((sizes - 1) * (sizes - 2), 1), 0)
