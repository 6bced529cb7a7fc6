"""Cartesian trees that count as one where they differ only in the side of an only child.

Such a class can be frequent although none of its trees is, so nothing can be pruned. Every tree
is matched instead, and its counts are added to those of its class.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from eegdask.engine import match_kernels, pattern_kernels
from eegdask.engine.patterns import Patterns, offsets_of
from eegdask.engine.trie import Level, Matcher, Trie
from eegdask.engine.window_kernels import MERGED, TREE


class _Classes(NamedTuple):
    """They are numbered as a trie's nodes: 0 is no match, 1 a single sample, and then by length."""

    trees: Trie
    of_tree: np.ndarray  # (node of `trees`,)
    codes: np.ndarray  # (class,), ascending: its brackets as bits
    patterns: Patterns  # one tree of each


@cache
def _classes(depth: int) -> _Classes:
    trees = Trie.of_levels(TREE, list(_levels_of_all_trees(depth)))
    patterns = trees.patterns()
    codes, first, of_tree = np.unique(patterns.brackets(), return_index=True, return_inverse=True)
    return _Classes(trees, of_tree.astype(np.uint32), codes, patterns.take(first))


def _levels_of_all_trees(depth: int) -> Iterator[Level]:
    # Bit d says that the next sample may have the parent distance d.
    allowed = np.array([0b11])
    for k in range(1, depth):
        parents, distances = np.nonzero(allowed[:, None] >> np.arange(k + 1) & 1)
        yield parents, distances
        still_open = np.where(distances > 0, allowed[parents] >> distances << distances, 0)
        allowed = still_open << 1 | 0b11


@dataclass(frozen=True)
class MergedTrees:
    """All classes of up to `depth` samples. It serves wherever a trie is counted."""

    depth: int

    def __len__(self) -> int:
        return len(self.patterns())

    @property
    def lengths(self) -> np.ndarray:
        return self.patterns().lengths

    def patterns(self) -> Patterns:
        return _classes(self.depth).patterns

    def matcher(self, anchored: bool = False, delay: int = 1) -> "MergedMatcher":
        return MergedMatcher(_classes(self.depth), anchored, delay)


MotifSet = Trie | MergedTrees


def holding(rule: int, patterns: Patterns) -> tuple[MotifSet, np.ndarray]:
    """Return a set of motifs that holds these patterns, and the number of each in it."""
    if rule != MERGED:
        return Trie.holding(rule, patterns)
    depth = int(patterns.lengths.max(initial=1))
    return MergedTrees(depth), np.searchsorted(_classes(depth).codes, patterns.brackets())


class MergedMatcher:
    """As `Matcher`, with classes in the place of nodes."""

    def __init__(self, classes: _Classes, anchored: bool, delay: int) -> None:
        self._classes = classes
        self._trees = Matcher(classes.trees, anchored, delay)
        self._scratch = np.empty(len(classes.trees), np.uint32)

    @cached_property
    def offsets(self) -> np.ndarray:
        return offsets_of(self._classes.patterns.lengths)

    def matches(self, x: np.ndarray) -> Iterator[np.ndarray]:
        return (self._classes.of_tree[nodes] for nodes in self._trees.matches(x))

    def add(self, x: np.ndarray, counts: np.ndarray, sums: np.ndarray | None = None) -> None:
        nodes = self._trees.longest_matches(x)
        self._add_counts(nodes, counts)
        if sums is not None:
            self._trees.add_waveforms(x, nodes, sums)

    def add_halves(self, x: np.ndarray, counts: np.ndarray, half_differences: np.ndarray) -> None:
        nodes = self._trees.longest_matches(x)
        middle = match_kernels.middle_start(nodes)
        first, second = self.new_counts(2)
        self._add_counts(nodes[:middle], first)
        self._add_counts(nodes[middle:], second)
        counts += first + second
        half_differences += (first.astype(np.int64) - second) ** 2

    def _add_counts(self, nodes: np.ndarray, counts: np.ndarray) -> None:
        parent = self._classes.trees.parent
        match_kernels.add_class_counts(nodes, parent, self._classes.of_tree, self._scratch, counts)

    def new_counts(self, n_rows: int) -> np.ndarray:
        return np.zeros((n_rows, len(self._classes.codes)), np.uint32)

    def new_sums(self) -> np.ndarray:
        return self._trees.new_sums()

    def finish_sums(self, sums: np.ndarray) -> np.ndarray:
        by_tree = self._trees.finish_sums(sums)
        every_tree = np.arange(len(self._classes.trees))
        targets = self.offsets[self._classes.of_tree]
        by_class = np.zeros(self.offsets[-1])
        pattern_kernels.sum_rows(by_tree, self._trees.offsets, every_tree, targets, by_class)
        return by_class
