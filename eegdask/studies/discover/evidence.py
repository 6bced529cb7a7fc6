"""What one channel says to each question, under the true labels and under permuted ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from operator import add
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from eegdask.engine.matrix import SubjectCounts
from eegdask.features.recipe import Recipe
from eegdask.features.scales import Scales
from eegdask.features.settings import ScaleOptions
from eegdask.features.vocabulary import Vocabulary
from eegdask.running.study import Context
from eegdask.stats.counts.count_values import CountValues
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.labellings import Shuffling
from eegdask.stats.pooled import Block, pooled_tests
from eegdask.stats.sizes import Squares
from eegdask.stats.testing import shuffled_z
from eegdask.studies.discover.questions import QUESTIONS, SHAPE, Place, places_of
from eegdask.studies.discover.tally import KINDS, Tallies, Tally, tallies


@dataclass(frozen=True)
class Plan:
    """All that a task needs beside its features."""

    options: DesignOptions
    design: Design
    shuffling: Shuffling
    recipe: Recipe
    by_subject: Design  # in which relatives stay apart, for the tables that describe
    questions: tuple[str, ...] = QUESTIONS

    @classmethod
    def of(
        cls, corpus: xr.Dataset, wishes: DesignOptions, study: ScaleOptions, shuffling: Shuffling
    ) -> "Plan":
        design = Design.of_corpus(corpus, wishes)
        apart = wishes.model_copy(update={"related": None})
        by_subject = Design.of_corpus(corpus, apart) if wishes.related else design
        return cls(wishes, design, shuffling, Recipe.of(corpus, study, KINDS), by_subject)

    @classmethod
    def of_run(cls, context: Context) -> "Plan":
        settings = context.settings
        shuffling = Shuffling(settings.n_permutations, settings.seed)
        return cls.of(context.cleaned, settings.subjects, settings.discover, shuffling)

    def tallies(self, features: xr.Dataset) -> tuple[Tallies, Tallies]:
        """By channel: in the rows of the design, and in those of `by_subject`."""
        tested = tallies(features, self.design.rows)
        return tested, tallies(features, self.by_subject.rows) if self.options.related else tested

    @property
    def scales(self) -> Scales:
        return self.recipe.scales

    @property
    def motifs(self) -> Vocabulary:
        return self.recipe.motifs


def recipe_of(settings: Any, corpus: xr.Dataset) -> Recipe:
    return Recipe.of(corpus, settings.discover, KINDS)


class PlaceEvidence(NamedTuple):
    question: str
    scale_ms: float
    band: str
    z: np.ndarray  # (null, labelling); a confirming estimate adds its own nulls
    features: np.ndarray  # those that make up the signature
    signature: np.ndarray  # their weights


@dataclass(frozen=True)
class Evidence:
    """Of one channel and one comparison."""

    channel: str
    places: list[PlaceEvidence]  # those that could be tested
    motif_z: np.ndarray  # of the common motifs, by length, then scale
    motif_null: np.ndarray  # (length, labelling): the largest |z|


def lazy_evidence(tallies: Tallies, channels: list[str], plan: Plan) -> list[Delayed]:
    shared = dask.delayed(plan, traverse=False)
    examine = dask.delayed(evidence_of)
    return [examine(tally, channels[number], shared) for (number, _), tally in tallies.items()]


def evidence_of(tally: Tally, channel: str, plan: Plan) -> list[Evidence]:
    """For each of the plan's comparisons."""
    lengths = plan.motifs.distinct_lengths if SHAPE in plan.questions else []
    by_length = [motif_values(tally, channel, plan, length) for length in lengths]
    evidence = []
    for comparison in plan.design.all_comparisons:
        tested_places = _tested_places(tally, comparison, plan)
        singles = [shuffled_z(values, comparison, plan.shuffling) for values in by_length]
        motif_z = np.concatenate([np.zeros(0), *(z for z, _ in singles)])
        motif_null = np.array([null for _, null in singles])
        evidence.append(Evidence(channel, tested_places, motif_z, motif_null))
    return evidence


def squares_of(tally: Tally, plan: Plan) -> dict[str, list[Squares]]:
    """For the size of each question's difference, in which every place weighs the same."""
    rows = plan.design.rows
    squares: dict[str, list[Squares]] = {question: [] for question in QUESTIONS}
    for place in places_of(tally, plan.scales, plan.motifs):
        block = next(_blocks(place, rows))
        weights = block.weights / max(block.weights.sum(), 1)
        for pair in plan.design.comparisons if len(weights) else []:
            squares[place.question].append(
                Squares.of(block.values[:, :, 0], weights, pair, rows.persons)
            )
    return {question: parts and [reduce(add, parts)] for question, parts in squares.items()}


def _blocks(place: Place, rows: SubjectRows) -> Iterator[Block]:
    tested = place.weights > 0
    for values in [place.values] if place.confirming is None else [place.values, place.confirming]:
        values = values if tested.all() else values.compress(tested, axis=1)
        yield Block(rows.by_subject(values)[:, :, None], place.weights[tested])


def _tested_places(tally: Tally, comparison: Comparison, plan: Plan) -> list[PlaceEvidence]:
    rows = plan.design.rows
    seen = []  # of each place: its key, its tested features, and its number of blocks

    def blocks() -> Iterator[Block]:
        for place in places_of(tally, plan.scales, plan.motifs, plan.questions):
            key = (place.question, place.scale_ms, place.band)
            seen.append(
                (key, place.features[place.weights > 0], 1 + (place.confirming is not None))
            )
            yield from _blocks(place, rows)
            del place  # before the next is made

    pooled = iter(pooled_tests(blocks(), comparison, rows.persons, plan.shuffling))
    tested = []
    for key, features, n_blocks in seen:
        results = [result for result in islice(pooled, n_blocks) if result is not None]
        if len(results) == n_blocks:
            z = np.concatenate([result.z[0] for result in results])
            signature = results[0].signature[:, 0]
            tested.append(
                PlaceEvidence(*key, z, features[signature != 0], signature[signature != 0])
            )
    return tested


def common_motifs(tally: Tally, motifs: Vocabulary, length: int) -> tuple[np.ndarray, ...]:
    """The scale and the number of each motif of this length that is tested."""
    return np.nonzero(tally.common() & (motifs.lengths == length))


def motif_values(tally: Tally, channel: str, plan: Plan, length: int) -> CountValues:
    motifs = plan.motifs
    scales, numbers = common_motifs(tally, motifs, length)
    windows = tally.windows(motifs, length)
    counts = SubjectCounts(
        motifs.patterns.take(numbers),
        tally.counts[:, scales, numbers],
        np.pad(windows, ((0, 0), (1 + tally.first_scale, 0))),
        tally.half_differences[scales, numbers],
    )
    kinds = tally.first_scale + scales + 1
    return CountValues(counts, plan.design.rows, (int(plan.shuffling.seed), channel), kinds)
