"""What one channel says to each question, under the true labels and under shuffled ones."""

from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from eegdask.engine.matrix import SubjectCounts
from eegdask.running.study import Context
from eegdask.stats.counts.count_values import CountValues
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.pooled import Block, pooled_tests
from eegdask.stats.testing import Shuffling, shuffled_z
from eegdask.studies.discover.questions import Place, places_of
from eegdask.studies.discover.scales import Scales
from eegdask.studies.discover.settings import DiscoverOptions
from eegdask.studies.discover.tally import Tally
from eegdask.studies.discover.vocabulary import Vocabulary, vocabulary


@dataclass(frozen=True)
class Plan:
    """All that a task needs beside its signals."""

    options: DesignOptions
    design: Design
    shuffling: Shuffling
    scales: Scales
    max_length: int

    @classmethod
    def of(
        cls, corpus: xr.Dataset, wishes: DesignOptions, study: DiscoverOptions, shuffling: Shuffling
    ) -> "Plan":
        design = Design.of_corpus(corpus, wishes)
        return cls(wishes, design, shuffling, Scales.of(corpus, study), study.max_length)

    @classmethod
    def of_run(cls, context: Context) -> "Plan":
        settings = context.settings
        shuffling = Shuffling(settings.n_permutations, settings.seed)
        return cls.of(context.cleaned, settings.subjects, settings.discover, shuffling)

    @property
    def motifs(self) -> Vocabulary:
        return vocabulary(self.max_length)

    @property
    def comparisons(self) -> list[Comparison]:
        """The pairs, and last the test of all groups if there is one."""
        overall = self.design.overall
        return [*self.design.comparisons, overall] if overall else self.design.comparisons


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


def lazy_evidence(tallies: dict[int, Delayed], channels: list[str], plan: Plan) -> list[Delayed]:
    shared = dask.delayed(plan, traverse=False)
    examine = dask.delayed(evidence_of)
    return [examine(tally, channels[number], shared) for number, tally in tallies.items()]


def evidence_of(tally: Tally, channel: str, plan: Plan) -> list[Evidence]:
    """For each of the plan's comparisons."""
    rows = plan.design.rows
    places = places_of(tally, plan.scales, plan.motifs)
    blocks_by_place = [_blocks(place, rows) for place in places]
    blocks = list(chain.from_iterable(blocks_by_place))
    by_length = [motif_values(tally, channel, plan, n) for n in plan.motifs.distinct_lengths]

    evidence = []
    for comparison in plan.comparisons:
        pooled = iter(pooled_tests(blocks, comparison, rows.persons, plan.shuffling))
        tested_places = []
        for place, of_place in zip(places, blocks_by_place, strict=True):
            results = [result for result in islice(pooled, len(of_place)) if result is not None]
            if len(results) == len(of_place):
                z = np.concatenate([result.z for result in results])
                tested_places.append(_place_evidence(place, z, results[0].signature))
        singles = [shuffled_z(values, comparison, plan.shuffling) for values in by_length]
        motif_z = np.concatenate([z for z, _ in singles])
        motif_null = np.array([null for _, null in singles])
        evidence.append(Evidence(channel, tested_places, motif_z, motif_null))
    return evidence


def _blocks(place: Place, rows: SubjectRows) -> list[Block]:
    tested = place.weights > 0
    estimates = [place.values] if place.confirming is None else [place.values, place.confirming]
    return [
        Block(rows.by_subject(values[:, tested]), place.weights[tested]) for values in estimates
    ]


def _place_evidence(place: Place, z: np.ndarray, signature: np.ndarray) -> PlaceEvidence:
    counts = signature != 0
    features = place.features[place.weights > 0][counts]
    return PlaceEvidence(place.question, place.scale_ms, place.band, z, features, signature[counts])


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
        np.pad(windows, ((0, 0), (1, 0))),
        tally.half_differences[scales, numbers],
    )
    return CountValues(counts, plan.design.rows, (int(plan.shuffling.seed), channel), scales + 1)
