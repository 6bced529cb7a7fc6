"""One question about the subjects: who takes part, what is predicted, and what is held fixed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from eegdask.stats.linear import LinearTest

Kind = Literal["groups", "paired", "outcome", "overall"]


@dataclass(frozen=True)
class Comparison:
    """Every array has a row for each subject of the design."""

    kind: Kind
    sides: tuple[str, str]  # the two groups, or the outcome's higher and lower values
    included: np.ndarray
    in_a: np.ndarray
    predictors: np.ndarray  # (subject, predictor): what the test correlates with
    regressor: np.ndarray  # what the difference is a slope on: `in_a`, or the outcome
    strata: np.ndarray
    blocks: np.ndarray  # labels are permuted within these: the strata, or single persons
    covariates: np.ndarray  # (subject, covariate)
    swaps_with_others: bool = False  # a person's labels swap in all pairs of groups, or in none

    @classmethod
    def of_pairs(cls, persons: np.ndarray, in_a: np.ndarray) -> "Comparison":
        """The plain paired test. `persons` numbers them from 0."""
        everyone = np.ones(len(persons), bool)
        regressor = in_a.astype(float)
        strata = np.zeros(len(persons), int)
        covariates = np.empty((len(persons), 0))
        labels = (everyone, in_a, regressor[:, None], regressor)
        return cls("paired", ("", ""), *labels, strata, persons + 1, covariates)

    def described(self, present: np.ndarray) -> np.ndarray:
        """The subjects behind the means and effect sizes, of those who are `present`."""
        if self.kind == "paired":
            return self.tested(present)
        return np.flatnonzero(present & self.included)

    def tested(self, present: np.ndarray) -> np.ndarray:
        """The subjects behind the test: those in a block where shuffling changes something."""
        subjects = np.flatnonzero(present & self.included)
        if self.kind == "paired":
            subjects = subjects[self.blocks[subjects] > self.strata.max()]
        labels = self.predictors[subjects] @ np.arange(1, self.predictors.shape[1] + 1)
        _, first, block_of = np.unique(
            self.blocks[subjects], return_index=True, return_inverse=True
        )
        n_unlike_the_first = np.bincount(block_of, labels != labels[first][block_of])
        return subjects[n_unlike_the_first[block_of] > 0]

    def test_of(self, subjects: np.ndarray) -> LinearTest | None:
        """The test over these subjects, or None if they are too few."""
        predictors = self.predictors[subjects]
        if self.kind == "overall":
            predictors = predictors[:, predictors.any(axis=0)]
        elif self.kind != "outcome" and min(self.sizes(subjects)) < 2:
            return None
        if len(subjects) < 3:
            return None
        test = LinearTest(predictors, self.blocks[subjects], self.covariates[subjects])
        return test if test.is_testable else None

    @property
    def whole_test(self) -> LinearTest | None:
        """The test where no subject lacks a value."""
        return self.test_of(self.tested(self.included))

    def sizes(self, subjects: np.ndarray) -> tuple[int, int]:
        n_a = int(self.in_a[subjects].sum())
        return n_a, len(subjects) - n_a

    def nuisance(self, subjects: np.ndarray) -> np.ndarray:
        """(subject, term): an indicator for each stratum, and the covariates."""
        strata = self.strata[subjects]
        return np.hstack([strata[:, None] == np.unique(strata), self.covariates[subjects]])
