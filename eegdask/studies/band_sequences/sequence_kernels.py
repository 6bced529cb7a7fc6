"""Approximate matching of label-and-order patterns. Each position is four bits of a word."""

import numpy as np
from numba import boolean, float32, int64, uint32

from eegdask.core.compiled import kernel, reads, writes


@kernel(reads(float32, 2), reads(float32), int64, writes(uint32, 2))
def pack_windows(windows: np.ndarray, edges: np.ndarray, length: int, out: np.ndarray) -> int:
    """Write the labels and dense ranks of the unbroken windows, and return their number."""
    n = 0
    for window in windows:
        labels = ranks = 0
        broken = False
        for i in range(length):
            broken |= np.isnan(window[i])
            label = rank = 0
            for edge in edges:
                label += window[i] > edge
            for j in range(length):
                is_first = True
                for k in range(j):
                    is_first &= window[k] != window[j]
                rank += is_first & (window[j] < window[i])
            labels = labels << 4 | label
            ranks = ranks << 4 | rank
        out[0, n] = labels
        out[1, n] = ranks
        n += not broken
    return n


@kernel(uint32)
def differing(bits: np.uint32) -> np.uint32:
    """The number of four-bit groups that are not zero. No value uses its group's top bit."""
    marks = uint32(uint32(bits + uint32(0x77777777)) >> uint32(3)) & uint32(0x11111111)
    return uint32(uint32(marks * uint32(0x11111111)) >> uint32(28))


@kernel(reads(uint32), reads(uint32), reads(uint32, 2), uint32, writes(boolean))
def match_any(
    labels: np.ndarray, ranks: np.ndarray, patterns: np.ndarray, allowed: int, out: np.ndarray
) -> None:
    """Mark each pattern that some window meets with at most `allowed` misses of either kind."""
    for number in range(out.size):
        wanted_labels = patterns[0, number]
        wanted_ranks = patterns[1, number]
        hits = uint32(0)
        for i in range(labels.size):
            near = differing(labels[i] ^ wanted_labels) <= allowed
            hits |= near & (differing(ranks[i] ^ wanted_ranks) <= allowed)
        out[number] |= hits != 0
