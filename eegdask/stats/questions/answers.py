"""One answer for each question, whose null also corrects the tests of where a difference lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from eegdask.errors import warn
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import ALPHA, Shuffling, Ways
from eegdask.stats.sizes import Squares, size_of

ONE_PLACE = 1  # the first way to a yes is many places, and this is the second


@dataclass(frozen=True)
class Answers:
    p: dict[str, float]  # by question; NaN where nothing could be tested
    n_pairs: int
    families: dict[str, list[Ways | None]]  # by question, for each of `Design.all_comparisons`

    @classmethod
    def of_families(cls, families: dict[str, list[Ways | None]], design: Design) -> Self:
        n_pairs = len(design.comparisons)
        p = {}
        for question, of_question in families.items():
            each = pd.Series([family.p if family else np.nan for family in of_question])
            p[question] = each.iloc[-1] if design.overall else np.minimum(1, n_pairs * each.min())
        return cls(p, n_pairs, families)

    def table(self, parts: Sequence[dict[str, list[Squares]]]) -> pd.DataFrame:
        table = pd.DataFrame({"question": list(self.p), "p": list(self.p.values())})
        sizes = [size_of(squares for part in parts for squares in part[name]) for name in self.p]
        return table.join(pd.DataFrame(sizes)[table["p"].notna()])

    def corrected(
        self, question: str, pair: int, ways: np.ndarray | int, observed: np.ndarray
    ) -> np.ndarray:
        """The family-wise p of each row of `observed`, which is (test, null).

        Each pair of groups has its own permutations, and must pass the test of all groups first.
        """
        family = self.families[question][pair]
        if family is None:
            return np.full(len(observed), np.nan)
        p = np.minimum(1, self.n_pairs * family.p_of(ways, observed))
        return np.maximum(p, self.p[question])


def warn_if_powerless(design: Design, shuffling: Shuffling) -> None:
    comparison = design.all_comparisons[-1]
    test = comparison.whole_test
    if test is None:
        return
    subjects = comparison.tested(comparison.included)
    if shuffling.smallest_p(comparison, subjects, test) > ALPHA:
        warn(f"The subjects or the permutations are too few for any p to reach {ALPHA}.")
