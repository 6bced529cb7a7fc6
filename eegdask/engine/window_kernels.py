"""Kernels that slide windows over a series.

A window of k + 1 samples is its first k samples plus one *symbol*, which places the last
sample among the k before it:

    EXACT     twice the number of them below it, plus 1 if one equals it
    POSITION  the number of them below or equal to it
    TREE      the distance to the nearest of them below or equal to it, or 0

The symbol for k follows from that for k - 1 with one comparison, for all samples at once.
A window's samples lie `delay` apart, and it may not span a NaN, even one that it steps over.
Indices are unsigned, which spares numba's check for negative ones and lets loops vectorise.
"""

import numpy as np
from numba import float32, int32, int64, uint8, uint16, uint32, uint64

from eegdask.core.compiled import kernel, reads, writes

EXACT, POSITION, TREE, MERGED = range(4)  # the last has the symbols of TREE; see merged.py
BREAK = 0x7FFF  # a sample that no window may step to has at least this symbol
_SWEPT_SLOTS = 12  # that a vectorised sweep passes in the time of one random access
_TILE = 2048  # windows that are worked on together, within the first-level cache


@kernel(int64, int64)
def alphabet(rule: int, k: int) -> int:
    """The number of symbols that a sample with k samples before it can have."""
    return 2 * k + 1 if rule == EXACT else k + 1


@kernel(reads(float32), int64, writes(uint16))
def start_symbols(x: np.ndarray, delay: int, symbols: np.ndarray) -> None:
    """0 for each sample, or BREAK where the step to it meets a NaN, and beyond the end."""
    n_breaks = 0
    for i in range(x.size):
        is_break = np.isnan(x[i])
        symbols[i] = BREAK if is_break else 0
        n_breaks += is_break
    symbols[x.size :] = BREAK
    if delay > 1 and n_breaks:
        latest_break = -delay
        for i in range(x.size):
            if np.isnan(x[i]):
                latest_break = i
            elif i - latest_break < delay:
                symbols[i] = BREAK


@kernel(reads(float32), int64, int64, int64, writes(uint16))
def advance(x: np.ndarray, rule: int, k: int, delay: int, symbols: np.ndarray) -> None:
    """Turn each sample's symbol for k - 1 earlier samples into that for k."""
    last = x[k * delay :]
    newest = symbols[k * delay :]
    if rule == EXACT:
        for i in range(last.size):
            newest[i] = (newest[i] + 2 * (x[i] < last[i])) | (x[i] == last[i])
    elif rule == POSITION:
        for i in range(last.size):
            newest[i] += x[i] <= last[i]
    else:
        for i in range(last.size):
            newest[i] += k * ((newest[i] == 0) & (x[i] <= last[i]))


@kernel(reads(float32), int64, reads(int64), writes(int64, 2))
def roll_codes(x: np.ndarray, rule: int, row_of_length: np.ndarray, out: np.ndarray) -> None:
    """Write each window's symbols as one mixed-radix number, or -1 where it meets a break."""
    longest = row_of_length.size - 1
    symbols = np.empty(_TILE + longest, np.uint16)
    codes = np.empty(_TILE, np.int64)
    for start in range(0, x.size, _TILE):
        part = x[start : start + _TILE + longest]
        n = min(_TILE, part.size)
        start_symbols(part, 1, symbols)
        for i in range(n):
            codes[i] = -1 if symbols[i] == BREAK else 0
        for k in range(1, longest):
            advance(part, rule, k, 1, symbols)
            radix = alphabet(rule, k)
            newest = symbols[k:]
            for i in range(n):
                broken = (codes[i] < 0) | (newest[i] == BREAK)
                codes[i] = -1 if broken else codes[i] * radix + newest[i]
            if row_of_length[k + 1] >= 0:
                row = out[row_of_length[k + 1], start:]
                for i in range(n):
                    row[i] = codes[i]


@kernel(int64, int64)
def head_steps(rule: int, longest: int) -> int:
    """The symbols in a window's *head*, which are looked up at once and not one by one."""
    return min(longest - 1, 5 if rule == EXACT else 6)


@kernel(int64, int64)
def n_heads(rule: int, steps: int) -> int:
    """Each step has one symbol more than its alphabet, for a break."""
    size = 1
    for k in range(1, steps + 1):
        size *= alphabet(rule, k) + 1
    return size


@kernel(reads(float32), int64, int64, int64, writes(uint16), writes(uint16))
def roll_heads(
    x: np.ndarray, rule: int, steps: int, delay: int, symbols: np.ndarray, heads: np.ndarray
) -> None:
    """Each window's head as one mixed-radix number, whose last symbol weighs most."""
    start_symbols(x, delay, symbols)
    for i in range(heads.size):
        heads[i] = 0
    for k in range(1, steps + 1):
        advance(x, rule, k, delay, symbols)
        newest = symbols[k * delay :]
        weight = uint16(n_heads(rule, k - 1))
        last_symbol = uint16(alphabet(rule, k))
        for i in range(heads.size):
            heads[i] += uint16(min(newest[i], last_symbol) * weight)


@kernel(writes(uint8), writes(uint8))
def _move_marks(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(target.size):
        target[place] |= source[place]
        source[place] = 0


@kernel(reads(uint8), writes(int32))
def _add_marks(marks: np.ndarray, n_showing: np.ndarray) -> None:
    for place in range(marks.size):
        n_showing[place] += marks[place]


@kernel(reads(uint16), int64, reads(int64), writes(int32, 2))
def count_heads(heads: np.ndarray, rule: int, bounds: np.ndarray, n_showing: np.ndarray) -> None:
    """n_showing[k - 1, head of k steps] gains the subjects who have it, as in `extend_windows`."""
    marks = np.zeros(n_showing.shape[1], np.uint8)
    for subject in range(1, bounds.size):
        for head in heads[bounds[subject - 1] : bounds[subject]]:
            marks[head] = 1
        for k in range(len(n_showing), 0, -1):
            size = n_heads(rule, k)
            shorter = n_heads(rule, k - 1)
            _add_marks(marks[:size], n_showing[k - 1])
            for start in range(shorter, size, shorter):
                _move_marks(marks[start:], marks[:shorter])
        marks[0] = 0


@kernel(reads(uint32), writes(uint8), writes(int32))
def _count_subject(slots: np.ndarray, marks: np.ndarray, n_showing: np.ndarray) -> None:
    """Add 1 for each distinct slot. `marks` is all zero before and after."""
    for slot in slots:
        marks[slot] = 1
    if marks.size <= _SWEPT_SLOTS * slots.size:
        for place in range(marks.size):
            n_showing[place] += marks[place]
            marks[place] = 0
    else:
        for slot in slots:
            n_showing[slot] += marks[slot]
            marks[slot] = 0


@kernel(
    reads(uint16), int64, reads(uint32), writes(uint32), writes(uint32), writes(int64),
    writes(int32),
)  # fmt: skip
def extend_windows(
    symbols: np.ndarray,
    width: int,
    survivor: np.ndarray,
    starts: np.ndarray,
    slots: np.ndarray,
    bounds: np.ndarray,
    n_showing: np.ndarray,
) -> None:
    """Drop the windows whose pattern was pruned, and lengthen the others by one symbol.

    Subject s owns windows bounds[s]:bounds[s + 1]. A window's slot is its pattern's number
    (from 1) times `width`, plus its last symbol. `survivor` numbers the slots of the previous
    length, with 0 for pruned ones. n_showing[slot] gains the subjects who have that slot.
    """
    marks = np.zeros(n_showing.size, np.uint8)
    kept = uint64(0)
    first = uint64(0)
    step = uint32(width)
    last_symbol = uint32(width - 1)
    for subject in range(1, bounds.size):
        stop = uint64(bounds[subject])
        fresh = kept
        for j in range(first, stop):
            pattern = survivor[slots[j]]
            start = starts[j]
            starts[kept] = start
            slots[kept] = pattern * step + min(uint32(symbols[start]), last_symbol)
            kept += uint64(pattern != 0)
        _count_subject(slots[fresh:kept], marks, n_showing)
        first = stop
        bounds[subject] = kept


@kernel(int64, reads(uint32), reads(uint16), reads(int64), writes(uint32))
def match_heads(
    rule: int, parent: np.ndarray, symbol: np.ndarray, levels: np.ndarray, nodes: np.ndarray
) -> None:
    """For every possible head, the deepest node of a trie that it begins with."""
    steps = head_steps(rule, levels.size - 1)
    head_of = np.zeros(levels[steps + 1], np.int64)  # by node
    nodes[0] = 1
    for k in range(1, steps + 1):
        shorter = n_heads(rule, k - 1)
        for head in range(shorter, n_heads(rule, k)):
            nodes[head] = nodes[head - shorter]
        for node in range(levels[k], levels[k + 1]):
            head_of[node] = head_of[parent[node]] + symbol[node] * shorter
            nodes[head_of[node]] = node


@kernel(reads(float32), int64, int64, reads(uint32), reads(uint32), reads(int64), writes(uint32))
def longest_matches(
    x: np.ndarray,
    rule: int,
    delay: int,
    by_head: np.ndarray,
    children: np.ndarray,
    levels: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """For each start, the deepest node of a trie that matches there, or 0 at a break.

    Nodes are numbered by length, from 1; those of k samples begin at levels[k - 1]. `children` has
    a table for each length beyond the head, with a row for "no match" and then one for each node.
    """
    depth = levels.size - 1
    steps = head_steps(rule, depth)
    heads = np.empty(max(_TILE, depth * delay), np.uint16)  # of one tile
    symbols = np.empty(heads.size + depth * delay, np.uint16)
    walking = np.empty(heads.size, np.uint32)
    for start in range(0, x.size, heads.size):
        part = x[start : start + symbols.size]
        deepest = nodes[start:]
        n = min(heads.size, part.size)
        roll_heads(part, rule, steps, delay, symbols, heads[:n])
        for i in range(n):
            deepest[i] = by_head[heads[i]]
        base = uint32(levels[steps] - 1)
        for i in range(n):
            deepest[i] = uint32(0) if np.isnan(part[i]) else deepest[i]
            walking[i] = uint32(max(deepest[i], base) - base)
        offset = 0
        for k in range(steps + 1, depth):
            advance(part, rule, k, delay, symbols)
            width = uint32(alphabet(rule, k) + 1)
            newest = symbols[k * delay :]
            table = children[offset:]
            last_symbol = uint32(width - 1)
            for i in range(n):
                walking[i] = table[uint32(walking[i] * width + min(uint32(newest[i]), last_symbol))]
            base = uint32(levels[k] - 1)
            alive = uint32(0)
            for i in range(n):
                deepest[i] = uint32(walking[i] + base) if walking[i] else deepest[i]
                alive |= walking[i]
            if not alive:
                break
            offset += (levels[k] - levels[k - 1] + 1) * width
