"""The test of places, such as channels at a time scale: one answer for each question, then where.

A question has several ways to be answered with yes: many places that each differ a little, one
place that differs a lot, and perhaps one single value. Each way is scaled by its own null, so
that many values of one kind do not drown the few of another. The largest of them, under each
labelling, is the one null of the answer, of every place and of every single value.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.labellings import N_NULLS, Shuffling, Ways
from eegdask.stats.permutations import p_of_first
from eegdask.stats.pooled import Block, PooledTest, pooled_tests
from eegdask.stats.sizes import Squares, estimate_size
from eegdask.stats.studentised import group_by_presence

_ONE_PLACE = 1  # the ways are numbered: many places, one place, then each kind of single value
_COLUMNS_A_BLOCK = 288  # whose products with a thousand labellings stay in the cache


@dataclass(frozen=True)
class Places:
    """Places in which a question tests the same columns."""

    question: str
    names: dict[str, Any]  # such as `channel`: one value for all places, or one for each
    values: np.ndarray  # (row of the design, column, place)
    weights: np.ndarray | None = None  # (column,): 0 leaves one out. By default they are equal.
    confirming: np.ndarray | None = None  # another estimate, in which a difference must show too
    columns: np.ndarray | None = None  # their names, if the places are to get signatures

    @property
    def is_tested(self) -> np.ndarray:
        return np.ones(self.values.shape[1], bool) if self.weights is None else self.weights > 0

    def blocks(self, rows: SubjectRows) -> list[Block]:
        """Return the subjects' values in the tested columns, and then any that confirm them."""
        weights = np.ones(self.values.shape[1]) if self.weights is None else self.weights
        is_tested = self.is_tested
        blocks = []
        for values in [self.values] if self.confirming is None else [self.values, self.confirming]:
            values = values if is_tested.all() else values.compress(is_tested, axis=1)
            blocks.append(Block(rows.by_subject(values), weights[is_tested]))
        return blocks


class Singles(NamedTuple):
    """Tests of single values, such as motifs, that join the family of a question."""

    question: str
    z: np.ndarray  # (value,)
    nulls: np.ndarray  # (kind, labelling): the largest |z|. They are only ever permuted.


@dataclass
class PlaceScores:
    """How far each of some `Places` stands out under the true labels. It is NaN if untested."""

    question: str
    names: dict[str, Any]
    z: np.ndarray  # (place, null); a confirming estimate adds its own nulls
    p: np.ndarray  # (place,), uncorrected
    columns: np.ndarray | None  # the names of those that were tested
    signature: np.ndarray | None  # (column, place): the weights of a score that is higher on side A

    @classmethod
    def of_untested(cls, places: Places) -> "PlaceScores":
        n_places = places.values.shape[2]
        z = np.full((n_places, N_NULLS * (1 if places.confirming is None else 2)), np.nan)
        columns = None if places.columns is None else places.columns[places.is_tested]
        signature = None if columns is None else np.zeros((len(columns), n_places))
        return cls(places.question, places.names, z, z[:, 0].copy(), columns, signature)


class _Totals(NamedTuple):
    """What the answer needs of some places, under every labelling."""

    n_places: int
    squares: np.ndarray  # (null, labelling): the sum of each positive z, squared
    largest: np.ndarray  # (null, labelling)

    def merge(self, other: "_Totals") -> "_Totals":
        largest = np.maximum(self.largest, other.largest)
        return _Totals(self.n_places + other.n_places, self.squares + other.squares, largest)


@dataclass
class Evidence:
    """What one block of places says to the questions, in one comparison."""

    scores: list[PlaceScores] = field(default_factory=list)
    totals: dict[str, _Totals] = field(default_factory=dict)  # by question
    singles: Singles | None = None

    def add(self, scores: PlaceScores, chosen: np.ndarray | slice, tests: list[PooledTest]) -> None:
        """Enter the tests of the `chosen` places: that of their values, and any that confirms."""
        z = np.concatenate([test.z for test in tests], axis=1)  # (place, null, labelling)
        scores.z[chosen] = z[:, :, 0]
        scores.p[chosen] = p_of_first(z).max(axis=1)
        if scores.signature is not None:
            scores.signature[:, chosen] = tests[0].signature
        totals = _Totals(len(z), (np.maximum(z, 0) ** 2).sum(axis=0, dtype=float), z.max(axis=0))
        earlier = self.totals.get(scores.question)
        self.totals[scores.question] = earlier.merge(totals) if earlier else totals


def examine_places(
    places: Iterable[Places], rows: SubjectRows, comparison: Comparison, shuffling: Shuffling
) -> Evidence:
    """Test places under both nulls. A generator of them need hold only one at a time."""
    evidence = Evidence()
    pending: list[tuple[PlaceScores, np.ndarray | slice, int]] = []

    def blocks() -> Iterator[Block]:
        for some in places:
            estimates = some.blocks(rows)
            scores = PlaceScores.of_untested(some)
            evidence.scores.append(scores)
            for chosen in _alike(estimates[0].values, _COLUMNS_A_BLOCK):
                pending.append((scores, chosen, len(estimates)))
                yield from (Block(block.values[:, :, chosen], block.weights) for block in estimates)
            del some, estimates  # before the next are made

    pooled = iter(pooled_tests(blocks(), comparison, rows.persons, shuffling))
    for scores, chosen, n_estimates in pending:
        tests = [test for test in islice(pooled, n_estimates) if test is not None]
        if len(tests) == n_estimates:
            evidence.add(scores, chosen, tests)
    return evidence


def _alike(values: np.ndarray, most_columns: float = np.inf) -> Iterator[np.ndarray | slice]:
    """Yield sets of places that the same subjects have, from (subject, column, place)."""
    if values.shape[2] == 1:
        yield slice(None)  # which copies nothing
        return
    for _, places in group_by_presence(values.sum(axis=1)):
        most = int(np.clip(most_columns / max(1, values.shape[1]), 1, len(places)))
        yield from (places[first : first + most] for first in range(0, len(places), most))


def sum_squares(places: Iterable[Places], design: Design) -> dict[str, Squares]:
    """Return what each question's effect size needs of these places, which all weigh the same."""
    squares: dict[str, Squares] = {}
    for some in places:
        block = some.blocks(design.rows)[0]
        for chosen in _alike(block.values) if len(block.weights) else []:
            values = block.values[:, :, chosen]
            weights = np.repeat(block.weights / max(block.weights.sum(), 1), values.shape[2])
            columns = values.reshape(len(values), -1)
            for pair in design.comparisons:
                own = Squares.of(columns, weights, pair, design.rows.persons)
                earlier = squares.get(some.question)
                squares[some.question] = earlier + own if earlier else own
    return squares


@dataclass(frozen=True)
class Answers:
    """Each question's p, and the null that corrects the tests of where its difference lies."""

    p: dict[str, float]  # NaN where nothing could be tested
    families: dict[str, list[Ways | None]]  # by question, for each pair of groups

    @classmethod
    def of(
        cls, by_block: Sequence[list[Evidence]], questions: Sequence[str], design: Design
    ) -> "Answers":
        """Each block has its evidence for each of `Design.all_comparisons`."""
        by_comparison = list(zip(*by_block, strict=True))
        p, families = {}, {}
        for question in questions:
            own = [_family(question, blocks) for blocks in by_comparison]
            families[question] = Ways.as_one_family(own[: len(design.comparisons)])
            answering = own[-1:] if design.overall else families[question]
            p[question] = next((family.p for family in answering if family), np.nan)
        return cls(p, families)

    def correct_places(self, scores: PlaceScores, pair: int) -> np.ndarray:
        """Return each place's family-wise p."""
        return np.maximum(scores.p, self._correct(scores.question, pair, _ONE_PLACE, scores.z))

    def correct_singles(
        self, question: str, pair: int, kinds: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        """Return each single value's family-wise p. `kinds` are its rows of `Singles.nulls`."""
        observed = np.tile(np.abs(z)[:, None], (1, N_NULLS))
        return self._correct(question, pair, _ONE_PLACE + 1 + kinds, observed)

    def _correct(
        self, question: str, pair: int, ways: np.ndarray | int, observed: np.ndarray
    ) -> np.ndarray:
        """`observed` is (test, null). A pair of groups must pass the test of all groups first."""
        family = self.families[question][pair]
        if family is None:
            return np.full(len(observed), np.nan)
        return np.maximum(family.p_of(ways, observed), self.p[question])


def _family(question: str, blocks: Sequence[Evidence]) -> Ways | None:
    """Join the ways to a yes, for one question and one comparison."""
    parts = [block.totals[question] for block in blocks if question in block.totals]
    if not parts:
        return None
    totals = reduce(_Totals.merge, parts)
    ways = [np.sqrt(totals.squares / totals.n_places), totals.largest]
    singles = [block.singles for block in blocks if block.singles]
    if nulls := [own.nulls for own in singles if own.question == question]:
        ways += [np.tile(null, (N_NULLS, 1)) for null in np.max(nulls, axis=0)]
    return Ways.of(np.array(ways, float))


def answer_table(answers: Answers, squares: Sequence[dict[str, Squares]]) -> pd.DataFrame:
    """Return each `question` with its `p` and the size of its difference."""
    table = pd.DataFrame({"question": list(answers.p), "p": list(answers.p.values())})
    sizes = [estimate_size(block[name] for block in squares if name in block) for name in answers.p]
    return table.join(pd.DataFrame(sizes)[table["p"].notna()])


def place_table(
    by_block: Sequence[list[Evidence]], answers: Answers, design: Design
) -> pd.DataFrame:
    """Return a row for each question, `comparison` by its number, and place that was tested."""
    parts = []
    for question, (pair, comparison) in product(answers.p, enumerate(design.comparisons)):
        sides = dict(zip(("group_a", "group_b"), comparison.sides, strict=True))
        kind = {"design": design.name_of(comparison), "comparison": pair}
        for scores in (scores for block in by_block for scores in block[pair].scores):
            if scores.question == question:
                p_fwer = answers.correct_places(scores, pair)
                numbers = {"strength": scores.z.min(axis=1), "p": scores.p, "p_fwer": p_fwer}
                columns = {"question": question, **scores.names, **sides, **numbers, **kind}
                parts.append({k: np.broadcast_to(v, len(p_fwer)) for k, v in columns.items()})
    table = pd.DataFrame({name: np.concatenate([of[name] for of in parts]) for name in parts[0]})
    return table.dropna(subset="p", ignore_index=True)
