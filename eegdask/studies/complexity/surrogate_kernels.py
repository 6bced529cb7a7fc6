"""The two halves of an IAAFT iteration, between its Fourier transforms.

An iterate is in nearly the order of the one before, so its order is mended and not sorted anew.
"""

import numpy as np
from numba import float32, int8, int64, uint32, uint64

from eegdask.core.compiled import kernel, reads, writes

SETTLED = 0
MOVED = 1
UNDECIDED = 2
_MOST_MOVES = 32  # for each sample; beyond that a full sort is quicker
# Shares of the neighbours that are out of order, from which each preparation saves time.
_ROUGH_SORT_FROM = 0.38
_BUBBLE_FROM = 0.12
_TIME_BITS = 32
_INFINITY = 0x7F800000  # as a float32; the magnitudes above it are NaN


@kernel(reads(float32), reads(float32, 2), writes(float32, 2))
def impose_amplitudes(amplitudes: np.ndarray, moduli: np.ndarray, spectra: np.ndarray) -> None:
    """`moduli` is (surrogate, frequency), and `spectra` has the two parts of each."""
    for row in range(len(moduli)):
        for k in range(len(amplitudes)):
            factor = amplitudes[k] / max(moduli[row, k], float32(1e-20))
            spectra[row, 2 * k] *= factor
            spectra[row, 2 * k + 1] *= factor


@kernel(reads(float32), reads(uint32), writes(int64), writes(int64))
def fill_keys(iterate: np.ndarray, times: np.ndarray, by_time: np.ndarray, keys: np.ndarray) -> int:
    """Integers that sort as the samples at `times` do, with the time in their low bits.

    Returns how many are below the one before. `by_time` is scratch space.
    """
    bits = iterate.view(np.int32)
    for time in range(len(keys)):
        magnitude = min(bits[time] & 0x7FFFFFFF, _INFINITY)
        by_time[time] = ((-magnitude if bits[time] < 0 else magnitude) << _TIME_BITS) | time
    for rank in range(len(keys)):
        keys[rank] = by_time[times[rank]]
    descents = 0
    for rank in range(len(keys) - 1):
        descents += keys[rank + 1] < keys[rank]
    return descents


@kernel(reads(float32), writes(int64), writes(int64), writes(uint32))
def sort_roughly(
    iterate: np.ndarray, keys: np.ndarray, spare: np.ndarray, starts: np.ndarray
) -> None:
    """A counting sort into bins of equal width, one for each of `starts` but its last."""
    lowest = keys[0]
    highest = keys[0]
    for rank in range(len(keys)):
        lowest = min(lowest, keys[rank])
        highest = max(highest, keys[rank])
    low = iterate[uint32(lowest)]
    last = len(starts) - 2
    scale = float32(last) / (iterate[uint32(highest)] - low)
    bins = np.empty(len(keys), np.uint32)  # by time
    for time in range(len(keys)):
        place = (iterate[time] - low) * scale
        bins[time] = uint32(place) if 0 <= place < last else uint32(last)
    starts[:] = 0
    for time in range(len(keys)):
        starts[bins[time] + uint32(1)] += 1
    for number in range(last + 1):
        starts[number + 1] += starts[number]
    for rank in range(len(keys)):
        number = bins[uint32(keys[rank])]
        spare[starts[number]] = keys[rank]
        starts[number] += 1
    for rank in range(len(keys)):
        keys[rank] = spare[rank]


@kernel(writes(int64))
def bubble(keys: np.ndarray) -> None:
    """A pass up and a pass down without a branch, which leave insertion few to mispredict."""
    last = len(keys) - 1
    carried = keys[0]
    for rank in range(last):
        key = keys[rank + 1]
        keys[rank] = min(carried, key)
        carried = max(carried, key)
    for step in range(last):
        place = uint64(last - step)
        key = keys[place - uint64(1)]
        keys[place] = max(carried, key)
        carried = min(carried, key)
    keys[0] = carried


@kernel(writes(int64))
def sort_by_insertion(keys: np.ndarray) -> bool:
    """Whether the keys are now in order, with no two samples equal."""
    one_place = uint64(1)
    moves = int64(0)
    for rank in range(1, len(keys)):
        place = uint64(rank)
        key = keys[place]
        if key < keys[place - one_place]:
            while place and key < keys[place - one_place]:
                keys[place] = keys[place - one_place]
                place -= one_place
            keys[place] = key
            moves += rank - int64(place)
            if moves > _MOST_MOVES * len(keys):
                return False
    ties = 0
    for rank in range(len(keys) - 1):
        ties += (keys[rank] >> _TIME_BITS) == (keys[rank + 1] >> _TIME_BITS)
    return ties == 0


@kernel(writes(float32, 2), reads(float32), reads(int64), writes(uint32, 2), writes(int8))
def impose_values(
    iterates: np.ndarray,
    values: np.ndarray,
    moving: np.ndarray,
    order: np.ndarray,
    outcomes: np.ndarray,
) -> None:
    """Replace each iterate by the sorted `values`, rank for rank, and update order[moving].

    An iterate with equal samples, or too far from its old order, is left as it is: UNDECIDED.
    """
    n = len(values)
    keys = np.empty(n, np.int64)
    spare = np.empty(n, np.int64)
    starts = np.empty(n + 2, np.uint32)
    for row in range(len(moving)):
        iterate = iterates[row]
        times = order[moving[row]]
        descents = fill_keys(iterate, times, spare, keys)
        if descents > _ROUGH_SORT_FROM * n:
            sort_roughly(iterate, keys, spare, starts)
        if descents > _BUBBLE_FROM * n:
            bubble(keys)
        if not sort_by_insertion(keys):
            outcomes[row] = UNDECIDED
            continue
        outcomes[row] = MOVED if descents else SETTLED
        for rank in range(n):
            times[rank] = uint32(keys[rank])
        for rank in range(n):
            iterate[times[rank]] = values[rank]
