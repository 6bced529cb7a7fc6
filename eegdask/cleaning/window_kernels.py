"""The kernel of moving means."""

import numpy as np
from numba import float64, int64

from eegdask.core.compiled import kernel, reads, writes


@kernel(reads(float64, 2), int64, writes(float64, 2))
def moving_means(rows: np.ndarray, half: int, out: np.ndarray) -> None:
    """Over `half` samples to each side that are not NaN. The ends are mirrored, and NaN stays."""
    n = rows.shape[1]
    size = 2 * half + 1
    sums = np.zeros(n + size)  # running, from before the first sample of the first window
    counts = np.zeros(n + size)
    for row in range(len(rows) if n else 0):
        x = rows[row]
        total = count = 0.0
        for place in range(n + size - 1):
            at = place - half
            if not 0 <= at < n:
                at %= 2 * n
                at = min(at, 2 * n - 1 - at)
            is_valid = not np.isnan(x[at])
            total += x[at] if is_valid else 0.0
            count += is_valid
            sums[place + 1] = total
            counts[place + 1] = count
        later_sums, later_counts = sums[size:], counts[size:]
        for i in range(n):
            out[row, i] = (later_sums[i] - sums[i]) / (later_counts[i] - counts[i]) + 0 * x[i]
