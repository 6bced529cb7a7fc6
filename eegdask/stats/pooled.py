"""One test of many columns together, for an effect that is spread too thinly for any one.

The statistic is an F ratio: the columns' summed squared slopes on the predictor, over their
summed sandwich (HC2) variances. A finding must pass under both nulls of `labellings`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.labellings import N_NULLS, Contrasts, Shuffling
from eegdask.stats.linear import LinearTest

_FARTHEST = 2.0  # times the median subject's distance from the mean, that any subject counts with
_MANY_SUBJECTS = 40  # among whom a permutation seldom repeats the true labels, and so must tie
_CELLS_AT_ONCE = 2**20
_BULK = 0.9  # the quantile of a null, beyond which its values do not set its scale


@dataclass(frozen=True)
class Block:
    """Columns that are tested together, in each of some places that the same subjects have."""

    values: np.ndarray  # (subject, column, place); a subject without a value has NaN throughout
    weights: np.ndarray  # (column,)


@dataclass(frozen=True)
class PooledTest:
    # (place, null, labelling), in units of the null's spread. The true labelling is the first.
    z: np.ndarray
    signature: np.ndarray  # (column, place): the weights of a score that is higher on side A


def pooled_tests(
    blocks: Iterable[Block], comparison: Comparison, persons: pd.Series, shuffling: Shuffling
) -> list[PooledTest | None]:
    """A result for each block, or None where too few subjects have it, or nothing varies.

    A block is let go once it is standardised, so a generator need hold only one.
    """
    results: list[PooledTest | None] = []
    cases: dict[bytes, _Case] = {}  # by the subjects who have values
    for block in blocks:
        number = len(results)
        results.append(None)
        if not block.values.shape[1]:
            continue
        present = np.isfinite(block.values).all(axis=(1, 2))
        if present.tobytes() not in cases:
            subjects = comparison.tested(present)
            cases[present.tobytes()] = _Case(subjects, comparison.test_of(subjects), {})
        subjects, test, varying = cases[present.tobytes()]
        if test and (columns := _Columns.of(block, subjects, test)).squares.any():
            varying[number] = columns
        del block  # before the next is made
    for case in cases.values():
        for number, ratios in _ratios(case, comparison, persons, shuffling).items():
            results[number] = PooledTest(_in_null_units(ratios), case.varying[number].signature)
    return results


class _Case(NamedTuple):
    subjects: np.ndarray
    test: LinearTest | None
    varying: dict[int, "_Columns"]  # by the block's number


def _ratios(
    case: _Case, comparison: Comparison, persons: pd.Series, shuffling: Shuffling
) -> dict[int, np.ndarray]:
    """Each block's F as (place, null, labelling)."""
    subjects, test, varying = case
    if not (test and varying):
        return {}
    dtype = _precision(test)
    ratios: dict[int, np.ndarray] = {
        number: np.empty((columns.compact.shape[2], N_NULLS, shuffling.n + 1), dtype)
        for number, columns in varying.items()
    }
    for labellings, nulls in shuffling.under_both_nulls(comparison, subjects, test, persons, dtype):
        # One product, since a large cohort's batches are too short to pay for four.
        vectors = np.array([[null.vectors, null.cross] for null in nulls])
        for number, columns in varying.items():
            products = zip(nulls, np.tensordot(vectors, columns.compact, 1), strict=True)
            by_null = [_ratio(null, own, columns.squares, test) for null, own in products]
            ratios[number][:, :, labellings] = np.transpose(by_null, (2, 0, 1))
    for of_block in ratios.values():
        of_block[:, 1, 0] = of_block[:, 0, 0]
    return ratios


def _precision(test: LinearTest) -> type:
    return np.float32 if test.dof >= _MANY_SUBJECTS else np.float64


@dataclass(frozen=True)
class _Columns:
    """A block's residuals, scaled without a look at the labels."""

    signature: np.ndarray  # as in PooledTest
    squares: np.ndarray  # (subject, place)
    compact: np.ndarray  # (subject, perhaps fewer columns, place), with the same inner products

    @classmethod
    def of(cls, block: Block, subjects: np.ndarray, test: LinearTest) -> "_Columns":
        shape = block.values.shape[1:]
        step = max(1, _CELLS_AT_ONCE // (len(subjects) * shape[1]))
        runs = [slice(first, first + step) for first in range(0, shape[0], step)]
        scaled: np.ndarray = np.empty((len(subjects), *shape), _precision(test))
        scale, signature = np.empty((2, *shape))
        for run in runs:
            scaled[:, run], scale[run] = _scaled(
                block.values[subjects, run], block.weights[run], test
            )

        # One subject with a bad recording would otherwise be most of the variance.
        distances = np.sqrt(_squares(scaled))[:, None]
        farthest = _FARTHEST * np.median(distances, axis=0)
        shrinking = np.divide(
            farthest,
            distances,
            np.ones(distances.shape),
            where=(farthest > 0) & (farthest < distances),
        )
        for run in runs:
            residuals = _residuals(scaled[:, run] * shrinking, test)
            signature[run] = _signature(residuals, scale[run], test)
            scaled[:, run] = residuals

        if shape[0] > 1.5 * len(subjects):
            scaled = np.transpose(np.linalg.qr(scaled.T, mode="r")).copy()
        return cls(signature, _squares(scaled), scaled)


def _scaled(values: np.ndarray, weights: np.ndarray, test: LinearTest) -> tuple[np.ndarray, ...]:
    """Residuals whose squares sum to each column's weight, and the factor that made them so."""
    residuals = _residuals(values.astype(float, copy=False), test)
    norms = _norms(residuals)
    varies = norms > 1e-10 * np.abs(values).max(axis=0)
    scale = np.sqrt(weights)[:, None] / np.where(varies, norms, np.inf)
    return residuals * scale, scale


def _squares(residuals: np.ndarray) -> np.ndarray:
    return np.einsum("scp,scp->sp", residuals, residuals)


def _signature(residuals: np.ndarray, scale: np.ndarray, test: LinearTest) -> np.ndarray:
    """Each column counts by what its squared z has beyond chance. The values were times `scale`."""
    norms = _norms(residuals)
    products = np.tensordot(test.predictors[0], residuals, 1)
    z = products / np.where(norms > 0, norms, np.inf) * np.sqrt(test.dof + 1)
    return np.sign(z) * np.maximum(z**2 - 1, 0) * scale * norms


def _norms(residuals: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("scp,scp->cp", residuals, residuals))


def _residuals(values: np.ndarray, test: LinearTest) -> np.ndarray:
    return test.residuals(values.reshape(len(values), -1)).reshape(values.shape)


def _ratio(
    contrasts: Contrasts, products: np.ndarray, squares: np.ndarray, test: LinearTest
) -> np.ndarray:
    """(labelling, place): F, from the columns' products with `vectors` and with `cross`."""
    slopes, crossed = products  # (predictor, labelling, column, place)
    explained = np.einsum("plcs,plcs->pls", slopes, slopes)
    total = contrasts.sandwich @ squares
    shared = np.einsum("plcs,plcs->pls", slopes, crossed)
    variance = total - 2 * shared + explained * contrasts.fitted[:, :, None]
    np.maximum(variance, 1e-6 * total + 1e-30, out=variance)
    return np.tensordot(test.weights, explained, 1) / np.tensordot(test.weights, variance, 1)


def _in_null_units(ratios: np.ndarray) -> np.ndarray:
    """Blocks of few independent columns vary more, and would set the threshold for all others.

    The cube root of F is nearly normal (Wilson and Hilferty). All labellings are treated alike,
    the true one too, so the test stays exact.
    """
    roots = np.cbrt(ratios)
    bulk = np.minimum(roots, np.quantile(roots, _BULK, axis=2, keepdims=True))
    spread = bulk.std(axis=2, keepdims=True)
    z = (roots - bulk.mean(axis=2, keepdims=True)) / np.where(spread > 1e-9, spread, np.inf)
    return z.astype(np.float32)
