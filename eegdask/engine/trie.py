"""A set of patterns that is closed under prefixes: grown from series, and matched against them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegdask.engine import match_kernels, pattern_kernels, window_kernels
from eegdask.engine.patterns import Patterns, offsets_of
from eegdask.engine.window_kernels import alphabet, head_steps, n_heads
from eegdask.errors import InputError

# The samples in all patterns of one channel. Each costs about 40 bytes on its way to the table.
MOST_PATTERN_SAMPLES = 20_000_000

# For the patterns of one length: the parent's place among those one sample shorter, and the symbol.
Level = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Trie:
    """Node 0 is "no match" and node 1 any single sample. The others follow by length."""

    rule: int
    parent: np.ndarray  # (node,)
    symbol: np.ndarray  # (node,)
    levels: np.ndarray  # nodes of k samples are levels[k - 1]:levels[k]

    @classmethod
    def of_levels(cls, rule: int, levels: Sequence[Level]) -> "Trie":
        sizes = [len(parents) for parents, _ in levels]
        _check_size(sizes)
        edges = np.cumsum([1, 1, *sizes], dtype=np.int64)
        parent = np.concatenate(
            [[0, 0], *(places + edges[k] for k, (places, _) in enumerate(levels))]
        )
        symbol = np.concatenate([[0, 0], *(symbols for _, symbols in levels)])
        return cls(rule, parent.astype(np.uint32), symbol.astype(np.uint16), edges)

    @classmethod
    def grown(
        cls,
        rule: int,
        subjects: Sequence[Sequence[np.ndarray]],
        needed: int,
        longest: int,
        anchored: bool = False,
        delay: int = 1,
    ) -> "Trie":
        """Grow the patterns that at least `needed` subjects show. A subject is a list of series.

        If `anchored`, windows start only at the start of an unbroken stretch.
        """
        x, bounds = _end_to_end(subjects)
        steps = head_steps(rule, longest)
        # Windows run past the end until they are dropped, and a dropped one is read once more.
        symbols = np.empty(len(x) + (steps + 2) * delay, np.uint16)
        heads = _heads_of(x, rule, steps, delay, anchored, symbols)
        levels, survivor = _frequent_heads(heads, rule, steps, bounds, needed)
        starts = np.arange(len(x), dtype=np.uint32)
        slots = heads.astype(np.uint32)
        n_patterns = int(survivor.max())
        for k in range(steps + 1, longest if n_patterns else 0):
            width = alphabet(rule, k) + 1  # the last column takes windows that meet a break
            seen = np.zeros((n_patterns + 1) * width, np.int32)
            window_kernels.advance(x, rule, k, delay, symbols)
            newest = symbols[k * delay :]
            window_kernels.extend_windows(newest, width, survivor, starts, slots, bounds, seen)
            seen[:width] = 0
            seen[width - 1 :: width] = 0
            frequent = np.flatnonzero(seen >= needed)
            n_patterns = len(frequent)
            if not n_patterns:
                break
            survivor = _numbered(frequent, len(seen))
            levels.append((frequent // width - 1, frequent % width))
            _check_size([len(parents) for parents, _ in levels])
        return cls.of_levels(rule, levels)

    @classmethod
    def holding(cls, rule: int, patterns: Patterns) -> tuple["Trie", np.ndarray]:
        """Return the trie of these patterns and their prefixes, and the node of each pattern."""
        symbols = patterns.symbols(rule)
        lengths = patterns.lengths
        place = np.zeros(len(patterns), np.int64)
        levels = []
        for k in range(1, int(lengths.max(initial=0))):
            rows = np.flatnonzero(lengths > k)
            level, place[rows] = _distinct(place[rows], symbols[patterns.offsets[rows] + k])
            levels.append(level)
        trie = cls.of_levels(rule, levels)
        return trie, trie.levels[lengths - 1] + place

    @classmethod
    def union(cls, tries: Sequence["Trie"]) -> "Trie":
        # For each trie, (node,): its place among the union's patterns of the same length.
        places = [np.zeros(len(trie), np.int64) for trie in tries]
        levels = []
        for k in range(1, max(trie.depth for trie in tries)):
            parents = []
            symbols = []
            targets = []
            for trie, place in zip(tries, places, strict=True):
                if k < trie.depth:
                    nodes = slice(trie.levels[k], trie.levels[k + 1])
                    parents.append(place[trie.parent[nodes]])
                    symbols.append(trie.symbol[nodes])
                    targets.append(place[nodes])  # a view, so filling it fills `place`
            level, merged = _distinct(np.concatenate(parents), np.concatenate(symbols))
            start = 0
            for target in targets:
                target[:] = merged[start : start + len(target)]
                start += len(target)
            levels.append(level)
        return cls.of_levels(tries[0].rule, levels)

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def depth(self) -> int:
        return len(self.levels) - 1

    @property
    def lengths(self) -> np.ndarray:
        return np.repeat(np.arange(self.depth + 1), np.diff(self.levels, prepend=0))

    def patterns(self) -> Patterns:
        offsets = offsets_of(self.lengths)
        values = np.empty(offsets[-1], np.uint16)
        pattern_kernels.spell_nodes(self.rule, self.parent, self.symbol, offsets, values)
        return Patterns(values, offsets)

    def matcher(self, anchored: bool = False, delay: int = 1) -> "Matcher":
        return Matcher(self, anchored, delay)


class Matcher:
    """The look-up tables of a trie. They are far larger than it, so each task makes its own."""

    def __init__(self, trie: Trie, anchored: bool = False, delay: int = 1) -> None:
        self.trie = trie
        self._delay = delay
        self._anchored = anchored
        tables = [np.zeros(0, np.uint32)]
        steps = head_steps(trie.rule, trie.depth)
        self._by_head = np.empty(n_heads(trie.rule, steps), np.uint32)
        window_kernels.match_heads(trie.rule, trie.parent, trie.symbol, trie.levels, self._by_head)
        for k in range(steps + 1, trie.depth):
            before, first, stop = trie.levels[k - 1 : k + 2]
            table = np.zeros((first - before + 1, alphabet(trie.rule, k) + 1), np.uint32)
            rows = trie.parent[first:stop] - before + 1
            table[rows, trie.symbol[first:stop]] = np.arange(1, stop - first + 1)
            tables.append(table.ravel())
        self._children = np.concatenate(tables)
        self._scratch = np.empty(2 * len(trie), np.uint32)

    @cached_property
    def offsets(self) -> np.ndarray:
        return offsets_of(self.trie.lengths)

    @cached_property
    def _rooms(self) -> np.ndarray:
        return offsets_of(np.maximum(self.trie.lengths, match_kernels.NARROWEST_SUM))

    def longest_matches(self, x: np.ndarray) -> np.ndarray:
        nodes = np.empty(len(x), np.uint32)
        trie = self.trie
        window_kernels.longest_matches(
            x, trie.rule, self._delay, self._by_head, self._children, trie.levels, nodes
        )
        if self._anchored:
            nodes[1:] *= np.isnan(x[:-1])
        return nodes

    def matches(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each start's longest match, then that one's prefix, and so on to none."""
        nodes = self.longest_matches(x)
        while nodes.any():
            yield nodes
            nodes = self.trie.parent[nodes]

    def add(self, x: np.ndarray, counts: np.ndarray, sums: np.ndarray | None = None) -> None:
        """Add each node's occurrences in x to `counts`, and its windows to `sums`."""
        nodes = self.longest_matches(x)
        match_kernels.add_counts(nodes, self.trie.parent, self._scratch, counts)
        if sums is not None:
            self.add_waveforms(x, nodes, sums)

    def add_waveforms(self, x: np.ndarray, nodes: np.ndarray, sums: np.ndarray) -> None:
        match_kernels.add_waveforms(x, self._delay, nodes, self._rooms, sums)

    def add_halves(self, x: np.ndarray, counts: np.ndarray, half_differences: np.ndarray) -> None:
        """Count as `add` does, and add the squared difference between the halves' counts."""
        nodes = self.longest_matches(x)
        match_kernels.add_halves(nodes, self.trie.parent, self._scratch, counts, half_differences)

    def new_counts(self, n_rows: int) -> np.ndarray:
        """Return zero counts as (row, node)."""
        return np.zeros((n_rows, len(self.trie)), np.uint32)

    def new_sums(self) -> np.ndarray:
        return np.zeros(self._rooms[-1])

    def finish_sums(self, sums: np.ndarray) -> np.ndarray:
        """Return each node's position-wise sum over its occurrences, laid out by `offsets`."""
        packed = np.empty(self.offsets[-1])
        match_kernels.pass_up(self.trie.parent, self._rooms, self.offsets, sums, packed)
        return packed


def _heads_of(
    x: np.ndarray, rule: int, steps: int, delay: int, anchored: bool, symbols: np.ndarray
) -> np.ndarray:
    heads = np.empty(len(x), np.uint16)
    window_kernels.roll_heads(x, rule, steps, delay, symbols, heads)
    is_no_start = np.isnan(x)
    if anchored:
        is_no_start[1:] |= ~is_no_start[:-1]
    heads[is_no_start] = n_heads(rule, steps) - 1  # as if every step met a break
    return heads


def _frequent_heads(
    heads: np.ndarray, rule: int, steps: int, bounds: np.ndarray, needed: int
) -> tuple[list[Level], np.ndarray]:
    """Return the first levels, and for each whole head its number in the last of them, or 0."""
    n_showing = np.zeros((steps, n_heads(rule, steps)), np.int32)
    window_kernels.count_heads(heads, rule, bounds, n_showing)
    levels: list[Level] = []
    frequent = np.zeros(1, np.int64)
    for k, seen in enumerate(n_showing, start=1):
        longer = frequent[:, None] + np.arange(alphabet(rule, k)) * n_heads(rule, k - 1)
        places, symbols = np.nonzero(seen[longer] >= needed)
        frequent = longer[places, symbols]
        if not len(frequent):
            break
        levels.append((places, symbols))
    return levels, _numbered(frequent, n_showing.shape[1])


def _numbered(slots: np.ndarray, size: int) -> np.ndarray:
    numbers = np.zeros(size, np.uint32)
    numbers[slots] = np.arange(1, len(slots) + 1)
    return numbers


def _end_to_end(subjects: Sequence[Sequence[np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Join all series with a break after each, and return that with the subjects' offsets."""
    gap = np.full(1, np.nan, np.float32)
    pieces = [np.zeros(0, np.float32)]  # there may be no subject
    sizes = []
    for subject in subjects:
        for series in subject:
            pieces += [series, gap]
        sizes.append(sum(len(series) + len(gap) for series in subject))
    joined = np.concatenate(pieces)
    if len(joined) >= 2**32:
        raise InputError("One channel of a block of subjects exceeds 2^32 samples. Decimate.")
    return joined, offsets_of(np.array(sizes, np.int64))


def _distinct(parents: np.ndarray, symbols: np.ndarray) -> tuple[Level, np.ndarray]:
    """Return the level of the distinct (parent, symbol) pairs, and the place of each pair in it."""
    pairs, place = np.unique(parents << 16 | symbols, return_inverse=True)
    return (pairs >> 16, pairs & 0xFFFF), place


def _check_size(patterns_by_level: list[int]) -> None:
    n_samples = sum(n * length for length, n in enumerate(patterns_by_level, start=2))
    if n_samples > MOST_PATTERN_SAMPLES:
        raise InputError(
            f"One channel has {sum(patterns_by_level):,} candidate motifs of up to "
            f"{len(patterns_by_level) + 1} samples, which passes the limit of "
            f"{MOST_PATTERN_SAMPLES:,} samples in all. Lower max_length or raise min_support. "
            "Recordings that repeat each other have this effect too."
        )
