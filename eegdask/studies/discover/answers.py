"""From the evidence of all channels to one answer for each question, and family-wise p-values.

A question has several ways to be answered with yes: many places that each differ a little, one
place that differs a lot, and for shape one motif of any length. Each way is scaled by its own
null, so that the many long motifs do not drown the few short ones. The largest of them, under
each labelling, is the one null of the answer, of every place, and of every motif.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from eegdask.stats.family import ALPHA
from eegdask.stats.permutations import upper_p
from eegdask.stats.pooled import N_NULLS
from eegdask.studies.discover.evidence import Evidence, Plan
from eegdask.studies.discover.questions import QUESTIONS, SHAPE
from eegdask.studies.discover.settings import SHORTEST

_ONE_PLACE = 1  # the ways are: many places, one place, and one motif of each length
_FIRST_MOTIF = 2


@dataclass(frozen=True)
class _Family:
    """Of one question and one comparison."""

    centres: np.ndarray  # (way, null)
    units: np.ndarray  # (way, null)
    largest: np.ndarray  # (null, labelling)

    @classmethod
    def of(cls, question: str, channels: Sequence[Evidence]) -> "_Family | None":
        by_place = []
        for evidence in channels:
            by_place += [place.z for place in evidence.places if place.question == question]
        if not by_place:
            return None
        z = np.array(by_place)  # (place, null, labelling)
        ways = [np.sqrt(np.mean(np.maximum(z, 0) ** 2, axis=0, dtype=float)), z.max(axis=0)]
        if question == SHAPE:  # single motifs are only ever shuffled
            by_length = np.max([evidence.motif_null for evidence in channels], axis=0)
            ways += [np.tile(null, (N_NULLS, 1)) for null in by_length]
        statistics = np.array(ways, float)  # (way, null, labelling)
        centres, thresholds = np.quantile(statistics, [0.5, 1 - ALPHA], axis=2)
        units = np.where(thresholds - centres > 1e-6, thresholds - centres, np.inf)
        scaled = (statistics - centres[:, :, None]) / units[:, :, None]
        return cls(centres, units, scaled.max(axis=0))

    @property
    def p(self) -> float:
        return max(float(upper_p(largest[0], largest)) for largest in self.largest)

    def p_of(self, ways: np.ndarray | int, observed: np.ndarray) -> np.ndarray:
        """`observed` is (test, null). The largest p of all nulls counts."""
        scaled = (observed - self.centres[ways]) / self.units[ways]
        by_null = [upper_p(*pair) for pair in zip(scaled.T, self.largest, strict=True)]
        return np.max(by_null, axis=0)


@dataclass(frozen=True)
class Answers:
    p: dict[str, float]  # by question; NaN where nothing could be tested
    n_pairs: int
    families: dict[str, list[_Family | None]]  # by question, for each comparison

    @classmethod
    def of(cls, by_channel: Sequence[list[Evidence]], plan: Plan) -> "Answers":
        n_pairs = len(plan.design.comparisons)
        by_comparison = list(zip(*by_channel, strict=True))
        families = {}
        p = {}
        for question in QUESTIONS:
            families[question] = [_Family.of(question, channels) for channels in by_comparison]
            each = pd.Series([family.p if family else np.nan for family in families[question]])
            p[question] = (
                each.iloc[-1] if plan.design.overall else np.minimum(1, n_pairs * each.min())
            )
        return cls(p, n_pairs, families)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"question": list(self.p), "p": list(self.p.values())})

    def of_place(self, question: str, pair: int, z: np.ndarray) -> float:
        """The family-wise p of a place whose true labelling has this z under each null."""
        return float(self._corrected(question, pair, _ONE_PLACE, z[None].astype(float))[0])

    def of_motifs(self, pair: int, lengths: np.ndarray, z: np.ndarray) -> np.ndarray:
        observed = np.tile(np.abs(z)[:, None], (1, N_NULLS))
        return self._corrected(SHAPE, pair, _FIRST_MOTIF + lengths - SHORTEST, observed)

    def _corrected(
        self, question: str, pair: int, ways: np.ndarray | int, observed: np.ndarray
    ) -> np.ndarray:
        """Each pair has its own shuffles, and must pass the test of all groups first."""
        family = self.families[question][pair]
        if family is None:
            return np.full(len(observed), np.nan)
        p = np.minimum(1, self.n_pairs * family.p_of(ways, observed))
        return np.maximum(p, self.p[question])


def lazy_answers(evidence: list[Delayed], plan: Plan) -> Delayed:
    return dask.delayed(Answers.of)(evidence, dask.delayed(plan, traverse=False))
