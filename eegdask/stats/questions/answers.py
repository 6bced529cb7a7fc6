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
    families: dict[str, list[Ways | None]]  # by question, for each pair of groups

    @classmethod
    def of_families(cls, families: dict[str, list[Ways | None]], design: Design) -> Self:
        """`families` are by question, for each of `Design.all_comparisons`."""
        n_pairs = len(design.comparisons)
        joint = {name: Ways.as_one_family(own[:n_pairs]) for name, own in families.items()}
        p = {}
        for question, own in families.items():
            answering = own[-1:] if design.overall else joint[question]
            p[question] = next((family.p for family in answering if family), np.nan)
        return cls(p, joint)

    def table(self, parts: Sequence[dict[str, list[Squares]]]) -> pd.DataFrame:
        table = pd.DataFrame({"question": list(self.p), "p": list(self.p.values())})
        sizes = [size_of(squares for part in parts for squares in part[name]) for name in self.p]
        return table.join(pd.DataFrame(sizes)[table["p"].notna()])

    def corrected(
        self, question: str, pair: int, ways: np.ndarray | int, observed: np.ndarray
    ) -> np.ndarray:
        """The family-wise p of each row of `observed`, which is (test, null).

        A pair of groups must pass the test of all groups first.
        """
        family = self.families[question][pair]
        if family is None:
            return np.full(len(observed), np.nan)
        return np.maximum(family.p_of(ways, observed), self.p[question])


def warn_if_powerless(design: Design, shuffling: Shuffling) -> None:
    comparison = design.all_comparisons[-1]
    test = comparison.whole_test
    if test is None:
        return
    subjects = comparison.tested(comparison.included)
    if shuffling.smallest_p(comparison, subjects, test) > ALPHA:
        warn(f"The subjects or the permutations are too few for any p to reach {ALPHA}.")
