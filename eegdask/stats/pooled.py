"""One test of many columns together, for an effect that is spread too thinly for any one.

The statistic is an F ratio: the columns' summed squared slopes on the predictor, over their
summed sandwich (HC2) variances. It is referred to two nulls, and a finding must pass both.
Shuffling the labels is exact where the groups are alike in every way. Flipping each person's
residuals (a wild bootstrap) keeps everyone's own covariance with their label, and so holds where
the groups differ in noise or recording length but not in their means.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.linear import LinearTest
from eegdask.stats.testing import Shuffling

N_NULLS = 2  # shuffled labels, and flipped residuals
_FARTHEST = 2.0  # times the median subject's distance from the mean, that any subject counts with
_LEAST_FREEDOM = 0.05
_BULK = 0.9  # the quantile of a null, beyond which its values do not set its scale


@dataclass(frozen=True)
class Block:
    """Columns that are tested together."""

    values: np.ndarray  # (subject, column); a subject without a value has NaN throughout
    weights: np.ndarray  # (column,)


@dataclass(frozen=True)
class Pooled:
    z: np.ndarray  # (null, labelling), in units of that null's spread; labelling 0 is the true one
    signature: np.ndarray  # (column,): the weights of a score that is higher on side A


def pooled_tests(
    blocks: Sequence[Block], comparison: Comparison, persons: pd.Series, shuffling: Shuffling
) -> list[Pooled | None]:
    """A result for each block, or None where too few subjects have it, or nothing varies."""
    results: list[Pooled | None] = [None] * len(blocks)
    for present, numbers in _by_presence(blocks):
        subjects = comparison.tested(present)
        test = comparison.test_of(subjects)
        if test is None:
            continue
        standardised = {number: _Columns.of(blocks[number], subjects, test) for number in numbers}
        varying = {number: cols for number, cols in standardised.items() if cols.squares.any()}
        ratios = np.empty((len(varying), N_NULLS, shuffling.n + 1))
        for labellings, nulls in _contrasts(test, comparison, subjects, persons, shuffling):
            for place, columns in enumerate(varying.values()):
                ratios[place, :, labellings] = [contrasts.ratio(columns) for contrasts in nulls]
        ratios[:, 1, 0] = ratios[:, 0, 0]
        for (number, columns), z in zip(varying.items(), _in_null_units(ratios), strict=True):
            results[number] = Pooled(z, columns.signature(test))
    return results


def _by_presence(blocks: Sequence[Block]) -> Iterator[tuple[np.ndarray, list[int]]]:
    """Masks of the subjects who have values, each with the blocks that it holds for."""
    numbers_by_mask: dict[bytes, list[int]] = {}
    for number, block in enumerate(blocks):
        if block.values.shape[1]:
            present = np.isfinite(block.values).all(axis=1)
            numbers_by_mask.setdefault(present.tobytes(), []).append(number)
    for mask, numbers in numbers_by_mask.items():
        yield np.frombuffer(mask, bool), numbers


@dataclass(frozen=True)
class _Columns:
    """A block's residuals, scaled without a look at the labels."""

    residuals: np.ndarray  # (subject, column)
    scale: np.ndarray  # (column,): what the values were multiplied by
    squares: np.ndarray  # (subject,)
    compact: np.ndarray  # (subject, at most as many columns), with the same inner products

    @classmethod
    def of(cls, block: Block, subjects: np.ndarray, test: LinearTest) -> "_Columns":
        values = block.values[subjects]
        residuals = test.residuals(values)
        norms = np.linalg.norm(residuals, axis=0)
        varies = norms > 1e-10 * np.abs(values).max(axis=0)
        scale = np.sqrt(block.weights) / np.where(varies, norms, np.inf)
        residuals *= scale

        # One subject with a bad recording would otherwise be most of the variance.
        distances = np.linalg.norm(residuals, axis=1)
        farthest = _FARTHEST * float(np.median(distances))
        if 0 < farthest < distances.max():
            shrinking = farthest / np.maximum(distances, farthest)
            residuals = test.residuals(residuals * shrinking[:, None])

        compact = residuals
        if residuals.shape[1] > 1.5 * len(subjects):
            compact = np.transpose(np.linalg.qr(residuals.T, mode="r"))
        return cls(residuals, scale, (residuals**2).sum(axis=1), compact)

    def signature(self, test: LinearTest) -> np.ndarray:
        """Each column counts by what its squared z has beyond chance."""
        norms = np.linalg.norm(self.residuals, axis=0)
        correlations = test.predictors[0] @ self.residuals / np.where(norms > 0, norms, np.inf)
        z = correlations * np.sqrt(test.dof + 1)
        return np.sign(z) * np.maximum(z**2 - 1, 0) * self.scale * norms


class _Contrasts:
    """Unit vectors over the subjects, as (predictor, labelling, subject)."""

    def __init__(self, vectors: np.ndarray, leverage: np.ndarray | float, test: LinearTest) -> None:
        squares = vectors**2
        self._predictor_weights = test.weights
        self._vectors = vectors
        self._sandwich = squares / np.maximum(1 - leverage - squares, _LEAST_FREEDOM)
        self._cross = self._sandwich * vectors
        self._fitted = (self._sandwich * squares).sum(axis=2)

    def ratio(self, columns: _Columns) -> np.ndarray:
        """(labelling,): F."""
        slopes = self._vectors @ columns.compact  # (predictor, labelling, column)
        explained = np.einsum("plc,plc->pl", slopes, slopes)
        # The sandwich of what the slopes leave, with the square multiplied out.
        total = self._sandwich @ columns.squares
        cross = np.einsum("plc,plc->pl", slopes, self._cross @ columns.compact)
        variance = np.maximum(total - 2 * cross + explained * self._fitted, 1e-6 * total + 1e-300)
        return (self._predictor_weights @ explained) / (self._predictor_weights @ variance)


def _contrasts(
    test: LinearTest,
    comparison: Comparison,
    subjects: np.ndarray,
    persons: pd.Series,
    shuffling: Shuffling,
) -> Iterator[tuple[slice, list[_Contrasts]]]:
    """Batches of labellings. All blocks and channels get the same ones."""
    person_numbers = pd.factorize(persons)[0]
    rng = np.random.default_rng([shuffling.seed, 1])
    for labellings, donors in shuffling.within(comparison).batches(subjects):
        shuffled = _Contrasts(test.shuffled(donors), test.leverage, test)
        if comparison.kind == "paired":  # swapping a person's two labels is flipping them
            yield labellings, [shuffled]
            continue
        signs = rng.choice([-1.0, 1.0], (len(donors), person_numbers.max() + 1))
        flipped = test.predictors[:, None, :] * signs[:, person_numbers[subjects]]
        yield labellings, [shuffled, _Contrasts(flipped, 0.0, test)]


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
