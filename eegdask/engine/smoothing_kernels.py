"""The kernel of the low-pass filter that comes before a time scale's motifs."""

import numpy as np
from numba import float32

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
