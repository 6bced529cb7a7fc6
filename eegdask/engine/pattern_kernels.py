"""Kernels over lists of patterns.

Pattern i is values[offsets[i]:offsets[i + 1]]: dense ranks from 1 for OPM, parent
distances for CTM.
"""

import numpy as np
from numba import boolean, float64, int64, uint16, uint32, uint64

from eegdask.core.compiled import kernel, reads, writes
from eegdask.engine.window_kernels import EXACT, TREE


@kernel(int64, reads(uint32), reads(uint16), reads(int64), writes(uint16))
def spell_nodes(
    rule: int, parent: np.ndarray, symbol: np.ndarray, offsets: np.ndarray, values: np.ndarray
) -> None:
    """Write the pattern of each node of a trie, from its parent's and its symbol."""
    values[0] = 0 if rule == TREE else 1
    for node in range(2, parent.size):
        at = offsets[node]
        source = offsets[parent[node]]
        k = offsets[node + 1] - at - 1
        rank = int64(symbol[node])
        tied = False
        if rule == EXACT:
            below = rank // 2
            tied = rank % 2 == 1
            rank = 0
            while below > 0:
                rank += 1
                for j in range(k):
                    below -= values[source + j] == rank
        rank += rule != TREE
        shifts = rule != TREE and not tied
        for j in range(k):
            values[at + j] = values[source + j] + (shifts and values[source + j] >= rank)
        values[at + k] = rank


@kernel(boolean, boolean, reads(uint16), reads(int64), writes(uint16))
def trim_patterns(
    tree: bool, drop_first: bool, values: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """Write each pattern's suffix or prefix that is one sample shorter."""
    for i in range(offsets.size - 1):
        pattern = values[offsets[i] : offsets[i + 1]]
        rest = pattern[1:] if drop_first else pattern[:-1]
        dropped = pattern[0] if drop_first else pattern[-1]
        tied = False
        for value in rest:
            tied |= value == dropped
        for j in range(rest.size):
            if tree:
                out[offsets[i] - i + j] = rest[j] if rest[j] <= j else 0
            else:
                out[offsets[i] - i + j] = rest[j] - (rest[j] > dropped and not tied)


@kernel(reads(uint16), reads(int64), writes(int64))
def hash_patterns(values: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """A number that spreads patterns over partitions. Equal numbers never merge patterns."""
    for i in range(out.size):
        code = uint64(0)
        for j in range(offsets[i], offsets[i + 1]):
            code = (code + uint64(values[j]) + uint64(1)) * uint64(0x9E3779B97F4A7C15)
        out[i] = code >> uint64(1)


@kernel(reads(float64), reads(int64), reads(int64), reads(int64), writes(float64))
def sum_rows(
    values: np.ndarray, offsets: np.ndarray, order: np.ndarray, targets: np.ndarray, out: np.ndarray
) -> None:
    """Add ragged row order[i] to `out` at targets[i]."""
    for i in range(order.size):
        source = offsets[order[i]]
        for j in range(offsets[order[i] + 1] - source):
            out[targets[i] + j] += values[source + j]


@kernel(reads(float64), reads(int64), writes(float64, 2))
def gradient_features(waveforms: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Rows of `out`: the largest, mean, standard deviation and normalised mean of the jumps."""
    for i in range(offsets.size - 1):
        wave = waveforms[offsets[i] : offsets[i + 1]]
        n = wave.size - 1
        low = high = wave[0]
        largest = total = spread = 0.0
        for j in range(n):
            jump = abs(wave[j + 1] - wave[j])
            largest = max(largest, jump)
            total = total + jump
            low = min(low, wave[j + 1])
            high = max(high, wave[j + 1])
        mean = total / n
        for j in range(n):
            spread += (abs(wave[j + 1] - wave[j]) - mean) ** 2
        out[0, i] = largest
        out[1, i] = mean
        out[2, i] = np.sqrt(spread / n)
        out[3, i] = mean / (high - low) if high > low else 0.0


@kernel(reads(uint16), reads(int64), writes(float64, 2))
def rank_features(values: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Rows of `out`: mean and largest step, Spearman's correlation, turning points."""
    for i in range(offsets.size - 1):
        ranks = values[offsets[i] : offsets[i + 1]]
        n = ranks.size
        total = largest = turns = direction = 0
        for j in range(n - 1):
            step = int64(ranks[j + 1]) - int64(ranks[j])
            total = total + abs(step)
            largest = max(largest, abs(step))
            turns += step * direction < 0
            direction = step if step else direction
        product = squares = 0
        for j in range(n):
            centred = 0  # twice the midrank's distance from the middle: a whole number
            for other in ranks:
                centred += int64(other < ranks[j]) - int64(other > ranks[j])
            product += centred * (2 * j - n + 1)
            squares += centred * centred
        # One division of whole numbers, so that equal correlations tie exactly in rank tests.
        squared = product * product / (squares * ((n**3 - n) // 3)) if squares else np.nan
        out[0, i] = total / (n - 1)
        out[1, i] = largest
        out[3, i] = turns
        out[2, i] = np.sqrt(squared) if product >= 0 else -np.sqrt(squared)


@kernel(reads(uint16), reads(int64), writes(float64, 2))
def tree_features(values: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Rows of `out`: depth, leaves, branches and balance of the Cartesian tree."""
    spine = np.empty(257, np.int64)  # the tree's right edge so far
    left_height = np.empty(257, np.int64)
    for i in range(offsets.size - 1):
        distances = values[offsets[i] : offsets[i + 1]]
        n = distances.size
        size = leaves = root = height = 0
        for j in range(n + 1):
            smaller = j - int64(distances[j]) if j < n and distances[j] else -1
            height = 0
            while size and spine[size - 1] > smaller:
                size -= 1
                leaves += height == 0 and left_height[size] == 0
                height = 1 + max(height, left_height[size])
            root = j if size == 0 and j < n else root
            spine[size] = j
            left_height[size] = height
            size += 1
        out[0, i] = height
        out[1, i] = leaves
        out[2, i] = n - leaves
        out[3, i] = 1 - abs(2 * root - n + 1) / (n - 1)


@kernel(reads(uint16), reads(int64), writes(int64))
def bracket_codes(values: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Each tree of up to 31 samples as bits: a 1, its left and its right subtree, and a 0."""
    spine = np.empty(32, np.int64)  # the tree's right edge so far
    left_code = np.empty(32, np.int64)
    left_bits = np.empty(32, np.int64)
    for i in range(offsets.size - 1):
        distances = values[offsets[i] : offsets[i + 1]]
        n = distances.size
        size = code = 0
        for j in range(n + 1):
            smaller = j - int64(distances[j]) if j < n and distances[j] else -1
            code = n_bits = 0
            while size and spine[size - 1] > smaller:
                size -= 1
                opened = 1 << left_bits[size] | left_code[size]
                code = (opened << n_bits | code) << 1
                n_bits += left_bits[size] + 2
            spine[size] = j
            left_code[size] = code
            left_bits[size] = n_bits
            size += 1
        out[i] = code
