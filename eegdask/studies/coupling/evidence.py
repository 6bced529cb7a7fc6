"""What the pairs say to each question, under the true labels and under permuted ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import dask
import numpy as np
from dask.delayed import Delayed

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.labellings import N_NULLS, Ways
from eegdask.stats.pooled import Block, pooled_tests
from eegdask.stats.questions.answers import Answers
from eegdask.stats.studentised import masks_of
from eegdask.studies.coupling.pairs import Pairs, Plan
from eegdask.studies.coupling.questions import View, columns_of

_COLUMNS_A_BLOCK = 288  # whose products with a thousand labellings stay in the cache
_TIE = 1e-5


@dataclass
class Evidence:
    """Of some places, for one question and one comparison."""

    z: np.ndarray  # (place, null) under the true labels; NaN where it could not be tested
    p: np.ndarray  # (place,), uncorrected
    squares: np.ndarray  # (null, labelling): the sum over the places of any positive z, squared
    largest: np.ndarray  # (null, labelling)

    @classmethod
    def of_none(cls, n_places: int, n_labellings: int) -> "Evidence":
        z = np.full((n_places, N_NULLS), np.nan)
        squares = np.zeros((N_NULLS, n_labellings))
        return cls(z, z[:, 0].copy(), squares, squares - np.inf)

    def add(self, places: np.ndarray, z: np.ndarray) -> None:
        """`z` is (place, null, labelling)."""
        self.z[places] = z[:, :, 0]
        self.p[places] = (z >= z[:, :, :1] - _TIE).mean(axis=2).max(axis=1)
        self.squares += (np.maximum(z, 0) ** 2).sum(axis=0, dtype=float)
        np.maximum(self.largest, z.max(axis=0), out=self.largest)


ByQuestion = dict[str, list[Evidence]]  # for each of `Design.all_comparisons`


def places_of(pairs: Pairs, question: str, view: View, plan: Plan) -> np.ndarray:
    """(subject, column, place), where the places are the scales of one pair after another."""
    columns = columns_of(pairs, question, view)
    if view.channels is not None:
        columns = columns[:, view.channels[plan.channels_of(pairs.numbers)].all(axis=0)]
    by_place = columns.reshape(len(columns), -1, columns.shape[-1])
    return plan.design.rows.by_subject(by_place).swapaxes(1, 2)


def evidence_of(pairs: Pairs, view: View, plan: Plan) -> ByQuestion:
    return tested({name: places_of(pairs, name, view, plan) for name in view.questions}, plan)


def tested(values: dict[str, np.ndarray], plan: Plan) -> ByQuestion:
    """`values` are by question, as from `places_of`."""
    by_comparison = [_tested(values, each, plan) for each in plan.design.all_comparisons]
    return {name: [evidence[name] for evidence in by_comparison] for name in values}


def _tested(
    values: dict[str, np.ndarray], comparison: Comparison, plan: Plan
) -> dict[str, Evidence]:
    n_labellings = plan.shuffling.n + 1
    evidence = {name: Evidence.of_none(of.shape[2], n_labellings) for name, of in values.items()}
    parts = [(name, places) for name, of in values.items() for places in in_blocks(of)]
    blocks = [Block(values[name][:, :, at], np.ones(values[name].shape[1])) for name, at in parts]
    results = pooled_tests(blocks, comparison, plan.design.rows.persons, plan.shuffling)
    for (name, places), result in zip(parts, results, strict=True):
        if result is not None:
            evidence[name].add(places, result.z)
    return evidence


def in_blocks(values: np.ndarray) -> Iterator[np.ndarray]:
    """The numbers of a few places at a time, which the same subjects have."""
    most = max(1, _COLUMNS_A_BLOCK // values.shape[1])
    for _, places in masks_of(values.sum(axis=1)):
        yield from (places[first : first + most] for first in range(0, len(places), most))


def answers_of(by_run: Sequence[ByQuestion], plan: Plan) -> Answers:
    families: dict[str, list[Ways | None]] = {question: [] for question in by_run[0]}
    for question, number in product(families, range(len(plan.design.all_comparisons))):
        families[question].append(_family([run[question][number] for run in by_run]))
    return Answers.of_families(families, plan.design)


def _family(runs: list[Evidence]) -> Ways | None:
    """The ways to a yes are many places that each differ a little, and one that differs a lot."""
    n_tested = sum(np.count_nonzero(~np.isnan(run.p)) for run in runs)
    if not n_tested:
        return None
    together = np.sqrt(sum(run.squares for run in runs) / n_tested)
    return Ways.of(np.array([together, np.max([run.largest for run in runs], axis=0)]))


def lazy_evidence(runs: list[Delayed], view: View, plan: Plan) -> tuple[list[Delayed], Delayed]:
    """That of each run, and the Answers."""
    shared = dask.delayed(plan, traverse=False)
    seen = dask.delayed(view, traverse=False)
    evidence = [dask.delayed(evidence_of)(run, seen, shared) for run in runs]
    return evidence, dask.delayed(answers_of)(evidence, shared)
