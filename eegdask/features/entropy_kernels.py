"""Counting the templates that lie within a tolerance of each other.

Samples are replaced by their ranks, and the tolerance by each rank's exact range of ranks. A match
is then one unsigned subtraction and comparison, on many templates at once.
"""

from types import FunctionType
from typing import Any

import numpy as np
from numba import float64, int64, uint16, uint32, uint64

from eegdask.core.compiled import kernel, reads, writes

STRIDE = 128  # runs are rounded up to this, so that no scalar remainder is left


@kernel(reads(float64), float64, writes(uint32, 2))
def rank_ranges(ordered: np.ndarray, tolerance: float, out: np.ndarray) -> None:
    """For each rank: the lowest rank within the tolerance, and how many are."""
    low = high = 0
    for i in range(ordered.size):
        while ordered[i] - ordered[low] > tolerance:
            low += 1
        while high < ordered.size and ordered[high] - ordered[i] <= tolerance:
            high += 1
        out[0, i] = low
        out[1, i] = high - low


# One vectorised pass compares four coordinates, so all their bounds are locals of one function.
def _count_neighbours(templates: np.ndarray, ranges: np.ndarray, counts: np.ndarray) -> None:  # noqa: PLR0914
    """Each template's matches, itself included: on all coordinates but the last, and on all.

    `templates` has at least four rows of ranks and a spare one. It is sorted on the first, so that
    the candidates of each are one short run, and padded by STRIDE ranks that match nothing.
    """
    rank = templates.dtype.type
    last = len(templates) - 2
    n = counts.shape[1]
    third = 2 if last == 3 else last + 1
    start = stop = 0
    for i in range(n):
        # The ranks that match template i in its first three coordinates and in its last.
        low_a = ranges[0, templates[0, i]]
        size_a = ranges[1, templates[0, i]]
        low_b = ranges[0, templates[1, i]]
        size_b = ranges[1, templates[1, i]]
        low_c = ranges[0, templates[2, i]]
        size_c = ranges[1, templates[2, i]]
        low_d = ranges[0, templates[last, i]]
        size_d = ranges[1, templates[last, i]]
        while templates[0, start] < low_a:
            start += 1
        while stop < n and templates[0, stop] < low_a + size_a:
            stop += 1
        first = uint64(start)
        width = uint64((stop - start + STRIDE - 1) // STRIDE * STRIDE)
        for k in range(3, last):  # further coordinates veto by spoiling a copy of the third
            low = ranges[0, templates[k, i]]
            size = ranges[1, templates[k, i]]
            source = 2 if k == 3 else third
            for j in range(first, first + width):
                fits = rank(templates[k, j] - low) < size
                templates[third, j] = templates[source, j] if fits else low_c + size_c
        shorter = longer = rank(0)
        for j in range(first, first + width):
            near = rank(templates[0, j] - low_a) < size_a
            near &= rank(templates[1, j] - low_b) < size_b
            near &= rank(templates[third, j] - low_c) < size_c
            further = rank(templates[last, j] - low_d) < size_d
            shorter = rank(shorter + rank(near))
            longer = rank(longer + rank(near & further))
        counts[0, i] = shorter
        counts[1, i] = longer


def _compiled(rank: Any) -> Any:
    """A copy under its own name, since a kernel's cache file must hold one signature."""
    function = FunctionType(_count_neighbours.__code__, globals())
    function.__qualname__ += f"_{rank}"
    return kernel(writes(rank, 2), reads(rank, 2), writes(int64, 2))(function)


# Narrow ranks, where they suffice, compare twice as many templates at once.
COUNT_NEIGHBOURS = {np.uint16: _compiled(uint16), np.uint32: _compiled(uint32)}
