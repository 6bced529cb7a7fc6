"""The t of each measured column under every labelling, reduced to what the tests need.

It is the smaller of the pooled t and the sandwich t, which for two groups is Welch's. The first
is too large where a small group varies more, and the second where a few subjects of a skewed
measure agree by chance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.labellings import ALPHA, N_NULLS, Contrasts, Shuffling
from eegdask.stats.linear import LinearTest


@dataclass(frozen=True)
class Columns:
    """Measured values that are tested together."""

    values: np.ndarray  # (subject, column), with NaN for what is missing
    measures: np.ndarray  # (column,): the number of the measure that each is of, from 0
    adjacency: Any = None  # a sparse (column, column) matrix of neighbours, for clusters
    has_place: np.ndarray | None = None  # (column,): whether it can be in a cluster

    @cached_property
    def weights(self) -> np.ndarray:
        """(column,): in the test of all, each measure counts the same, however many it has."""
        return 1 / np.bincount(self.measures)[self.measures]

    def take(self, columns: np.ndarray, allowances: np.ndarray) -> "Batch":
        is_placed = self.has_place is not None
        return Batch(
            self.values[:, columns],
            self.weights[columns],
            allowances[:, :, columns],
            self.adjacency[columns][:, columns] if is_placed else None,
            None if self.has_place is None else self.has_place[columns],
        )


class Batch(NamedTuple):
    """The `Columns` that one task tests, with their `tail_allowances`."""

    values: np.ndarray
    weights: np.ndarray
    allowances: np.ndarray
    adjacency: Any
    has_place: np.ndarray | None


@dataclass(frozen=True)
class BatchEvidence:
    """The statistics of one batch. An array of (null, labelling) has the true labelling first."""

    z: np.ndarray  # (column,)
    largest_z: np.ndarray  # (null, labelling)
    mass: np.ndarray  # (column,): of its cluster, or 0
    largest_mass: np.ndarray  # (null, labelling)
    explained: np.ndarray  # (null, labelling): the weighted sum of the squared slopes
    variance: np.ndarray  # (null, labelling): that of their variances


def group_by_presence(values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return masks of the subjects who have a value, each with the columns that it holds for."""
    present = np.isfinite(values)
    by_mask: dict[bytes, list[int]] = {}
    for column, packed in enumerate(np.packbits(present, axis=0).T):
        by_mask.setdefault(packed.tobytes(), []).append(column)
    return [(present[:, columns[0]], np.array(columns)) for columns in by_mask.values()]


def examine_batch(
    columns: Batch, comparison: Comparison, persons: pd.Series, shuffling: Shuffling
) -> BatchEvidence:
    """Return the batch's statistics under the true labelling and under both nulls."""
    from scipy.special import stdtrit

    t = np.zeros((N_NULLS, shuffling.n + 1, columns.values.shape[1]))
    z, thresholds = np.full((2, t.shape[2]), np.nan)
    largest_z, explained, variance = np.zeros((3, *t.shape[:2]))
    for present, chosen in group_by_presence(columns.values):
        subjects = comparison.tested(present)
        test = comparison.test_of(subjects)
        if test is None:
            continue
        residuals, scale = _unit_residuals(columns.values[np.ix_(subjects, chosen)], test)
        weights = columns.weights[chosen] * residuals.any(axis=0)
        for labellings, nulls in shuffling.under_both_nulls(comparison, subjects, test, persons):
            # A paired design has one null, which stands for both.
            signed, squares, variances = np.stack([_fit(one, residuals, test) for one in nulls], 1)
            if labellings.start == 0:
                squares[:, 0] = _beyond(columns.allowances[:, :, chosen] * scale, residuals, test)
                signed[:, 0] = np.copysign(np.sqrt(squares[0, 0] / variances[0, 0]), signed[0, 0])
                variances[:, 0] = variances[0, 0]
            t[:, labellings, chosen] = signed
            explained[:, labellings] += squares @ weights
            variance[:, labellings] += variances @ weights
        z[chosen] = np.sign(t[0, 0, chosen]) * _as_z(t[0, 0, chosen], test)
        np.maximum(largest_z, _as_z(np.abs(t[:, :, chosen]).max(axis=2), test), out=largest_z)
        thresholds[chosen] = stdtrit(test.dof, 1 - ALPHA / 2)
    return BatchEvidence(z, largest_z, *_clusters(t, thresholds, columns), explained, variance)


def robust_t(values: np.ndarray, test: LinearTest) -> np.ndarray:
    """Return each column's t under the true labelling. `values` is (subject, column)."""
    contrasts = Contrasts(test.predictors[:, None], test.leverage)
    return _fit(contrasts, _unit_residuals(values, test)[0], test)[0][0]


def _unit_residuals(values: np.ndarray, test: LinearTest) -> tuple[np.ndarray, np.ndarray]:
    """Return residuals of unit length, and the factor that made them so: 0 if nothing varies."""
    size = np.maximum(np.abs(values).max(axis=0), 1e-300)
    residuals = test.residuals(values / size)
    norms = np.linalg.norm(residuals, axis=0)
    norms[norms <= 1e-10] = np.inf
    return residuals / norms, 1 / (size * norms)


def _beyond(allowances: np.ndarray, residuals: np.ndarray, test: LinearTest) -> np.ndarray:
    """Return the squared slopes of the true labelling, each less the allowance on its side."""
    slopes = test.predictors @ residuals  # (predictor, column)
    if allowances.shape[1] != len(slopes):  # some group lacks these columns
        allowances = allowances.max(axis=1, keepdims=True)
    too_high, too_low = allowances
    return test.weights @ (slopes - np.clip(slopes, -too_low, too_high)) ** 2


def _fit(
    contrasts: Contrasts, residuals: np.ndarray, test: LinearTest
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each as (labelling, column): t, the squared slope, and its variance.

    With several predictors these are weighted sums, and t has no sign.
    """
    slopes = contrasts.vectors @ residuals  # (predictor, labelling, column)
    sandwich = contrasts.sandwich @ residuals**2
    sandwich += slopes * (slopes * contrasts.fitted[:, :, None] - 2 * (contrasts.cross @ residuals))
    squares = np.tensordot(test.weights, slopes**2, 1)
    pooled = np.maximum(1 - squares, 1e-6) / test.dof
    variance = np.maximum(np.tensordot(test.weights / test.weights.sum(), sandwich, 1), pooled)
    slope = slopes[0] if len(slopes) == 1 else np.sqrt(squares)
    return slope / np.sqrt(variance), squares, variance


def _as_z(t: np.ndarray, test: LinearTest) -> np.ndarray:
    """Columns that different subjects have are then on one scale."""
    return np.where(np.abs(t) > 1e-10, test.z_of(t**2 / (t**2 + test.dof)), 0)


def _clusters(
    t: np.ndarray, thresholds: np.ndarray, columns: Batch
) -> tuple[np.ndarray, np.ndarray]:
    mass = np.zeros(t.shape[2])
    largest = np.zeros(t.shape[:2])
    if columns.has_place is not None:
        from eegdask.stats.cluster_kernels import cluster_masses

        thresholds = np.where(columns.has_place, thresholds, np.inf)
        offsets = columns.adjacency.indptr.astype(np.int64)
        neighbours = columns.adjacency.indices.astype(np.int64)
        for of_null, largest_of_null in zip(t, largest, strict=True):
            cluster_masses(of_null, thresholds, offsets, neighbours, largest_of_null, mass)
    return mass, largest
