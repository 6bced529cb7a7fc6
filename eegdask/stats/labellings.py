"""The one loop over relabellings, through which every test of ours goes.

There are two nulls. Permuting the labels is exact where the groups are alike in every way.
Flipping each person's residuals (a wild bootstrap) keeps everyone's own variance with their
label, and so holds where the groups differ in spread or in length but not in their means.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.linear import LinearTest
from eegdask.stats.permutations import Permutations, check_shuffling, upper_p

ALPHA = 0.05
N_NULLS = 2  # permuted labels, and flipped residuals
# From here on no permutation repeats the true labelling, so single precision cannot break a tie.
MANY_SUBJECTS = 1000
_LEAST_FREEDOM = 0.05


@dataclass(frozen=True)
class Shuffling:
    n: int
    seed: int

    def __post_init__(self) -> None:
        check_shuffling(self.n, self.seed)

    def within(self, comparison: Comparison) -> Permutations:
        return Permutations(comparison.blocks, self.n, self.seed, comparison.swaps_with_others)

    def permuted(
        self, comparison: Comparison, subjects: np.ndarray, test: LinearTest, dtype: Any = float
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Batches of (predictor, labelling, subject). Labelling 0 is the true one."""
        for labellings, donors in self.within(comparison).batches(subjects):
            yield labellings, test.shuffled(donors, dtype)

    def under_both_nulls(
        self,
        comparison: Comparison,
        subjects: np.ndarray,
        test: LinearTest,
        persons: pd.Series,
        dtype: Any = float,
    ) -> Iterator[tuple[slice, list["Contrasts"]]]:
        """The same batches, with the flips. The caller sets labelling 0 of those to the truth."""
        person_numbers = pd.factorize(persons)[0]
        rng = np.random.default_rng([self.seed, 1])
        leverage = test.leverage.astype(dtype)
        either_sign = np.array([-1, 1], dtype)
        for labellings, predictors in self.permuted(comparison, subjects, test, dtype):
            permuted = Contrasts(predictors, leverage)
            if comparison.kind == "paired":  # swapping a person's two labels is flipping them
                yield labellings, [permuted]
                continue
            signs = rng.choice(either_sign, (predictors.shape[1], person_numbers.max() + 1))
            flipped = test.predictors.astype(dtype)[:, None] * signs.take(
                person_numbers[subjects], 1
            )
            yield labellings, [permuted, Contrasts(flipped, 0.0)]

    def smallest_p(self, comparison: Comparison, subjects: np.ndarray, test: LinearTest) -> float:
        """The share of labellings that repeat the true one, and so tie with any effect."""
        if test.dof >= MANY_SUBJECTS:
            return 1 / (self.n + 1)
        batches = self.permuted(comparison, subjects, test)
        return sum(test.repeats(predictors).sum() for _, predictors in batches) / (self.n + 1)


class Contrasts:
    """Unit vectors over the subjects, as (predictor, labelling, subject).

    A slope's sandwich (HC2) variance is that of what the slope leaves. With the square multiplied
    out, it is `sandwich @ y**2 - 2 * slope * (cross @ y) + slope**2 * fitted`.
    """

    def __init__(self, vectors: np.ndarray, leverage: np.ndarray | float) -> None:
        squares = vectors**2
        self.vectors = vectors
        self.sandwich = squares / np.maximum(1 - leverage - squares, _LEAST_FREEDOM)
        self.cross = self.sandwich * vectors
        self.fitted = np.einsum("pls,pls->pl", self.sandwich, squares)


@dataclass(frozen=True)
class Ways:
    """Several statistics as one test: each is scaled by its own null, and the largest counts."""

    centres: np.ndarray  # (way, null)
    units: np.ndarray  # (way, null)
    largest: np.ndarray  # (null, labelling)

    @classmethod
    def of(cls, statistics: np.ndarray) -> "Ways":
        """From (way, null, labelling)."""
        centres, thresholds = np.quantile(statistics, [0.5, 1 - ALPHA], axis=2)
        units = np.where(thresholds - centres > 1e-6, thresholds - centres, np.inf)
        scaled = (statistics - centres[:, :, None]) / units[:, :, None]
        return cls(centres, units, scaled.max(axis=0))

    @staticmethod
    def as_one_family(pairs: Sequence["Ways | None"]) -> list["Ways | None"]:
        """Give each pair of groups the largest statistic of all pairs as its null (max-T)."""
        nulls = [ways.largest for ways in pairs if ways]
        largest = np.max(nulls, axis=0) if nulls else np.zeros(0)
        return [ways and replace(ways, largest=largest) for ways in pairs]

    @property
    def p(self) -> float:
        return max(float(upper_p(largest[0], largest)) for largest in self.largest)

    def p_of(self, ways: np.ndarray | int, observed: np.ndarray) -> np.ndarray:
        """`observed` is (test, null). The largest p of all nulls counts."""
        scaled = (observed - self.centres[ways]) / self.units[ways]
        by_null = [upper_p(*pair) for pair in zip(scaled.T, self.largest, strict=True)]
        return np.max(by_null, axis=0)
