"""The motifs that are counted: every order of 3 or more points without a tie."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from eegdask.engine.patterns import Patterns
from eegdask.engine.trie import Trie
from eegdask.engine.window_kernels import EXACT
from eegdask.studies.discover.settings import SHORTEST

LONGEST_GAUSSIAN = 4  # beyond it, a motif's rate in a Gaussian process has no closed form


@dataclass(frozen=True)
class Vocabulary:
    """Motifs come by length. Every array is (motif,)."""

    ranks: list[tuple[int, ...]]
    texts: np.ndarray
    lengths: np.ndarray
    patterns: Patterns
    trie: Trie
    nodes: np.ndarray
    backwards: np.ndarray  # the number of each motif's reverse in time
    upside_down: np.ndarray

    @property
    def distinct_lengths(self) -> range:
        return range(SHORTEST, int(self.lengths[-1]) + 1)

    @property
    def gaussian(self) -> np.ndarray:
        """The motifs whose Gaussian rate is known. They are the first ones."""
        return np.flatnonzero(self.lengths <= LONGEST_GAUSSIAN)


@cache
def vocabulary(max_length: int) -> Vocabulary:
    ranks: list[tuple[int, ...]] = []
    for length in range(SHORTEST, max_length + 1):
        ranks += permutations(range(1, length + 1))
    number_of = {motif: number for number, motif in enumerate(ranks)}
    texts = [" ".join(map(str, motif)) for motif in ranks]
    patterns = Patterns.parse(texts, EXACT)
    trie, nodes = Trie.holding(EXACT, patterns)
    backwards = [number_of[motif[::-1]] for motif in ranks]
    upside_down = [number_of[_upside_down(motif)] for motif in ranks]
    return Vocabulary(
        ranks,
        np.array(texts, object),
        patterns.lengths,
        patterns,
        trie,
        nodes,
        np.array(backwards),
        np.array(upside_down),
    )


def _upside_down(motif: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(len(motif) + 1 - rank for rank in motif)
