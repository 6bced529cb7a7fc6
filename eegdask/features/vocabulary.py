"""The motifs that are counted: every order of 3 or more points without a tie, or every tree."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from eegdask.engine.patterns import Patterns, rule_of
from eegdask.engine.trie import Trie
from eegdask.features.settings import SHORTEST

LONGEST_GAUSSIAN = 4  # beyond it, a motif's rate in a Gaussian process has no closed form
Ranks = tuple[int, ...]


@dataclass(frozen=True)
class Vocabulary:
    """Motifs come by length. Every array is (motif,)."""

    orders: list[list[Ranks]]  # the ordinal patterns that each motif stands for
    texts: np.ndarray
    lengths: np.ndarray
    patterns: Patterns
    trie: Trie
    nodes: np.ndarray
    backwards: np.ndarray  # the number of each motif's reverse in time
    upside_down: np.ndarray  # a tree has no such form, and is given as its own

    @property
    def distinct_lengths(self) -> range:
        return range(SHORTEST, int(self.lengths[-1]) + 1)

    @property
    def gaussian(self) -> np.ndarray:
        """The motifs whose Gaussian rate is known. They are the first ones."""
        return np.flatnonzero(self.lengths <= LONGEST_GAUSSIAN)

    def rates(self, counts: np.ndarray, dtype: type = float) -> np.ndarray:
        """Turn (row, motif) counts into rates, or NaN for a row without the longest windows."""
        rates: np.ndarray = counts.astype(dtype)
        for length in self.distinct_lengths:
            of_length = slice(*np.searchsorted(self.lengths, [length, length + 1]))
            windows = rates[:, of_length].sum(axis=1, keepdims=True)
            rates[:, of_length] /= np.where(windows > 0, windows, np.nan)
        rates[np.isnan(rates[:, -1])] = np.nan
        return rates


@cache
def vocabulary(max_length: int, encoding: str) -> Vocabulary:
    def text_of(ranks: Ranks) -> str:
        return " ".join(map(str, ranks if encoding == "opm" else _parent_distances(ranks)))

    orders: dict[str, list[Ranks]] = {}
    for length in range(SHORTEST, max_length + 1):
        for ranks in permutations(range(1, length + 1)):
            orders.setdefault(text_of(ranks), []).append(ranks)
    number_of = {text: number for number, text in enumerate(orders)}
    rule = rule_of(encoding, "exact")
    patterns = Patterns.parse(orders, rule)
    trie, nodes = Trie.holding(rule, patterns)
    examples = [of_motif[0] for of_motif in orders.values()]
    backwards = [number_of[text_of(ranks[::-1])] for ranks in examples]
    upside_down = list(number_of.values())
    if encoding == "opm":
        upside_down = [number_of[text_of(_upside_down(ranks))] for ranks in examples]
    return Vocabulary(
        list(orders.values()),
        np.array(list(orders), object),
        patterns.lengths,
        patterns,
        trie,
        nodes,
        np.array(backwards),
        np.array(upside_down),
    )


def _upside_down(ranks: Ranks) -> Ranks:
    return tuple(len(ranks) + 1 - rank for rank in ranks)


def _parent_distances(ranks: Ranks) -> list[int]:
    distances = []
    for position, rank in enumerate(ranks):
        lower = [position - earlier for earlier in range(position) if ranks[earlier] < rank]
        distances.append(min(lower, default=0))
    return distances
