"""Kernels that smooth a signal, and measure how its steps go together."""

import numpy as np
from numba import float32, float64, int64

from eegdask.core.compiled import kernel, reads, writes

_TILE = 1024  # samples that stay in the first-level cache while all taps pass over them


@kernel(reads(float32), reads(float32), writes(float32))
def symmetric_filter(x: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """As numpy's "valid" convolution with an odd number of symmetric taps, but quicker."""
    middle = taps.size // 2
    for start in range(0, out.size, _TILE):
        part = out[start : start + _TILE]
        centre = x[start + middle :]
        for i in range(part.size):
            part[i] = taps[middle] * centre[i]
        for tap in range(middle):
            weight = taps[tap]
            earlier = x[start + tap :]
            later = x[start + taps.size - 1 - tap :]
            for i in range(part.size):
                part[i] += weight * (earlier[i] + later[i])


@kernel(reads(float32), int64, writes(float64), fastmath={"reassoc", "contract"})
def add_step_products(x: np.ndarray, delay: int, sums: np.ndarray) -> None:
    """Over windows of four points: a step times itself, the next, and the one after that.

    A break in x must be wider than the delay, as it is after smoothing.
    """
    second = x[delay:]
    third = x[2 * delay :]
    fourth = x[3 * delay :]
    same = 0.0
    neighbours = 0.0
    apart = 0.0
    for i in range(fourth.size):
        a = float64(second[i] - x[i])
        b = float64(third[i] - second[i])
        c = float64(fourth[i] - third[i])
        squares = a * a + b * b + c * c
        is_whole = not np.isnan(squares)
        same += squares if is_whole else 0.0
        neighbours += b * (a + c) if is_whole else 0.0
        apart += a * c if is_whole else 0.0
    sums[0] += same / 3
    sums[1] += neighbours / 2
    sums[2] += apart
