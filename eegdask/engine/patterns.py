"""Lists of patterns of mixed lengths, and their text form."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eegdask.engine import pattern_kernels
from eegdask.engine.columns import GRADIENT_FEATURES, SHAPE_FEATURES
from eegdask.engine.settings import LONGEST, LONGEST_MERGED
from eegdask.engine.window_kernels import EXACT, MERGED, POSITION, TREE
from eegdask.errors import InputError

_NUMERALS = pa.array([str(number) for number in range(LONGEST + 1)], pa.large_string())
_BRACKETS = str.maketrans("10", "()")


def rule_of(encoding: str, ties: str) -> int:
    if encoding not in ("opm", "ctm", "ctm-merged"):
        raise InputError(f'encoding must be "opm", "ctm" or "ctm-merged", not {encoding!r}.')
    if ties not in ("exact", "position"):
        raise InputError(f'ties must be "exact" or "position", not {ties!r}.')
    if encoding != "opm":
        return TREE if encoding == "ctm" else MERGED
    return EXACT if ties == "exact" else POSITION


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def ragged(values: np.ndarray, offsets: np.ndarray) -> pa.Array:
    return pa.LargeListArray.from_arrays(pa.array(offsets), pa.array(values))


def packed(values: np.ndarray, offsets: np.ndarray) -> pa.Array:
    """Pack ragged rows as bytes, since Dask's peer-to-peer shuffle cannot carry Arrow lists."""
    buffers = [None, pa.py_buffer(offsets * values.itemsize), pa.py_buffer(values)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def unpacked(rows: pa.Array, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and offsets that `packed` was given."""
    _, offset_buffer, data = rows.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(rows) + 1, 8 * rows.offset)
    values = np.frombuffer(data, np.uint8)[offsets[0] : offsets[-1]].view(dtype)
    return np.require(values, requirements="A"), (offsets - offsets[0]) // values.itemsize


@dataclass(frozen=True)
class Patterns:
    """Pattern i is values[offsets[i]:offsets[i + 1]]: dense ranks, or parent distances.

    A class of merged trees is held as any one of its trees.
    """

    values: np.ndarray
    offsets: np.ndarray

    @classmethod
    def parse(cls, texts: Iterable[str], rule: int) -> "Patterns":
        rows = [_parse(text, rule) for text in texts]
        values = np.array([value for row in rows for value in row], np.uint16)
        return cls(values, offsets_of(np.array([len(row) for row in rows], np.int64)))

    @classmethod
    def from_keys(cls, keys: pa.Array) -> "Patterns":
        values, offsets = unpacked(keys, ">u2")
        return cls(values.astype(np.uint16), offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    def keys(self) -> pa.Array:
        """Return the patterns as bytes, which compare and sort as the patterns do."""
        return packed(self.values.astype(">u2"), self.offsets)

    def take(self, rows: np.ndarray) -> "Patterns":
        chosen = packed(self.values, self.offsets).take(rows)
        values, offsets = unpacked(chosen, "u2")
        return Patterns(values, offsets)

    def brackets(self) -> np.ndarray:
        """Return for each tree a number that only the trees of its merged class have."""
        out = np.empty(len(self), np.int64)
        pattern_kernels.bracket_codes(self.values, self.offsets, out)
        return out

    def texts(self, rule: int = EXACT) -> pa.Array:
        if rule == MERGED:
            texts = [f"{code:b}".translate(_BRACKETS) for code in self.brackets().tolist()]
            return pa.array(texts, pa.large_string())
        numerals = pa.LargeListArray.from_arrays(self.offsets, _NUMERALS.take(self.values))
        return pc.binary_join(numerals, pa.scalar(" ", pa.large_string()))

    def hashes(self) -> np.ndarray:
        out = np.empty(len(self), np.int64)
        pattern_kernels.hash_patterns(self.values, self.offsets, out)
        return out

    def trimmed(self, rule: int, *, drop_first: bool) -> "Patterns":
        out = np.empty(len(self.values) - len(self), np.uint16)
        pattern_kernels.trim_patterns(rule == TREE, drop_first, self.values, self.offsets, out)
        return Patterns(out, self.offsets - np.arange(len(self.offsets)))

    def symbols(self, rule: int) -> np.ndarray:
        """Return the symbol of each position, laid out as `values`."""
        if rule == TREE:
            return self.values
        position = np.arange(len(self.values)) - np.repeat(self.offsets[:-1], self.lengths)
        symbols = np.zeros(len(self.values), np.uint16)
        step = 2 if rule == EXACT else 1  # with exact ties the lowest bit marks a tie
        for k in range(1, int(self.lengths.max(initial=0))):
            at = np.flatnonzero(position >= k)
            earlier = self.values[at - k]
            later = self.values[at]
            symbols[at] += ((earlier < later) * step).astype(np.uint16)
            symbols[at] |= earlier == later
        return symbols


def _parse(text: str, rule: int) -> list[int]:
    if rule == MERGED:
        return _parse_brackets(str(text))
    words = str(text).split()
    are_numbers = all(word.isascii() and word.isdigit() for word in words)
    if not (2 <= len(words) <= LONGEST and are_numbers):
        raise InputError(
            f'{text!r} is not a pattern: give 2 to {LONGEST} numbers with spaces, as in "3 1 2".'
        )
    values = [int(word) for word in words]
    if rule == TREE:
        _check_distances(text, values)
    else:
        _check_ranks(text, values, rule)
    return values


def _parse_brackets(text: str) -> list[int]:
    """Return the parent distances of the tree whose only children are all on the right."""
    wrong = InputError(
        f"{text!r} is not a ctm-merged pattern: give a tree of 2 to {LONGEST_MERGED} samples, "
        'each as a pair of brackets around at most two subtrees, as in "(()())".'
    )
    if set(text) != set("()") or not 4 <= len(text) <= 2 * LONGEST_MERGED:
        raise wrong
    # For each open bracket its subtrees, each as the depths of its samples in their order.
    subtrees: list[list[list[int]]] = [[]]
    for bracket in text:
        if bracket == "(":
            subtrees.append([])
            continue
        children = subtrees.pop()
        if len(children) > 2 or not subtrees:
            raise wrong
        left, right = [[], [], *children][-2:]
        subtrees[-1].append([*left, len(subtrees), *right])
    if len(subtrees) > 1 or len(subtrees[0]) > 1:
        raise wrong
    depths = subtrees[0][0]
    return [
        min((at - earlier for earlier in range(at) if depths[earlier] <= depth), default=0)
        for at, depth in enumerate(depths)
    ]


def _check_distances(text: str, distances: list[int]) -> None:
    edge: list[int] = []  # the positions that a later sample can still have as its parent
    for position, distance in enumerate(distances):
        parent = position - distance
        if distance == 0:
            edge = []
        elif parent in edge:
            edge = [earlier for earlier in edge if earlier <= parent]
        else:
            raise InputError(f'{text!r} is not a CTM pattern of parent distances, as "0 0 1".')
        edge.append(position)


def _check_ranks(text: str, ranks: list[int], rule: int) -> None:
    distinct = set(ranks)
    if distinct != set(range(1, len(distinct) + 1)):
        raise InputError(f'{text!r} is not an OPM pattern of dense ranks from 1, as "3 1 2".')
    if rule == POSITION and len(distinct) < len(ranks):
        raise InputError(f'{text!r} has equal ranks, which ties="position" never gives.')


def gradient_features(waveforms: np.ndarray, offsets: np.ndarray) -> dict[str, np.ndarray]:
    """Return the features of the waveforms' steps by name, each as (motif,).

    Motif i's waveform is waveforms[offsets[i]:offsets[i + 1]].
    """
    out = np.empty((len(GRADIENT_FEATURES), len(offsets) - 1))
    pattern_kernels.gradient_features(waveforms, offsets, out)
    return dict(zip(GRADIENT_FEATURES, out, strict=True))


def shape_features(patterns: Patterns, encoding: str) -> dict[str, np.ndarray]:
    """Return the features of the patterns' shapes by name, each as (motif,)."""
    compute = pattern_kernels.rank_features if encoding == "opm" else pattern_kernels.tree_features
    out = np.empty((len(SHAPE_FEATURES[encoding]), len(patterns)))
    compute(patterns.values, patterns.offsets, out)
    return dict(zip(SHAPE_FEATURES[encoding], out, strict=True))
