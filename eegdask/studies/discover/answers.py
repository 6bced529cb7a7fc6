"""From the evidence of all channels to one answer for each question, and family-wise p-values.

A question has several ways to be answered with yes: many places that each differ a little, one
place that differs a lot, and for shape one motif of any length. Each way is scaled by its own
null, so that the many long motifs do not drown the few short ones. The largest of them, under
each labelling, is the one null of the answer, of every place, and of every motif.
"""

from collections.abc import Sequence

import dask
import numpy as np
from dask.delayed import Delayed

from eegdask.features.settings import SHORTEST
from eegdask.stats.labellings import N_NULLS, Ways
from eegdask.stats.questions import answers
from eegdask.studies.discover.evidence import Evidence, Plan
from eegdask.studies.discover.questions import QUESTIONS, SHAPE

_FIRST_MOTIF = 2  # the ways are: many places, one place, and one motif of each length


def _family(question: str, channels: Sequence[Evidence]) -> Ways | None:
    """Of one question and one comparison."""
    by_place = []
    for evidence in channels:
        by_place += [place.z for place in evidence.places if place.question == question]
    if not by_place:
        return None
    z = np.array(by_place)  # (place, null, labelling)
    ways = [np.sqrt(np.mean(np.maximum(z, 0) ** 2, axis=0, dtype=float)), z.max(axis=0)]
    if question == SHAPE:  # single motifs are only ever permuted
        by_length = np.max([evidence.motif_null for evidence in channels], axis=0)
        ways += [np.tile(null, (N_NULLS, 1)) for null in by_length]
    return Ways.of(np.array(ways, float))


class Answers(answers.Answers):
    @classmethod
    def of(cls, by_channel: Sequence[list[Evidence]], plan: Plan) -> "Answers":
        by_comparison = list(zip(*by_channel, strict=True))
        families = {name: [_family(name, of) for of in by_comparison] for name in QUESTIONS}
        return cls.of_families(families, plan.design)

    def of_place(self, question: str, pair: int, z: np.ndarray) -> float:
        """The family-wise p of a place whose true labelling has this z under each null."""
        return float(self.corrected(question, pair, answers.ONE_PLACE, z[None].astype(float))[0])

    def of_motifs(self, pair: int, lengths: np.ndarray, z: np.ndarray) -> np.ndarray:
        observed = np.tile(np.abs(z)[:, None], (1, N_NULLS))
        return self.corrected(SHAPE, pair, _FIRST_MOTIF + lengths - SHORTEST, observed)


def lazy_answers(evidence: list[Delayed], plan: Plan) -> Delayed:
    return dask.delayed(Answers.of)(evidence, dask.delayed(plan, traverse=False))
