"""The kernels of FastICA."""

import numpy as np
from numba import float32, float64

from eegdask.core.compiled import kernel, reads, writes

_HALF_SATURATED = np.float32(4.5)  # beyond twice this, tanh is 1 in single precision


@kernel(writes(float32, 2), fastmath=True)
def tanh_in_place(sources: np.ndarray) -> None:
    """Take tanh to single precision. NumPy's is several times slower without AVX-512.

    tanh(x / 2) is p / q, by Lambert's continued fraction, and the double angle damps its error.
    """
    values = sources.ravel()
    for i in range(values.size):
        half = max(-_HALF_SATURATED, min(_HALF_SATURATED, values[i] * float32(0.5)))
        square = half * half
        p = half * (float32(135135) + square * (float32(17325) + square * (float32(378) + square)))
        q = float32(3150) + square * float32(28)
        q = float32(135135) + square * (float32(62370) + square * q)
        values[i] = float32(2) * p * q / (p * p + q * q)


TILE = 4  # components that are worked on together, so that each value is loaded once for them


@kernel(reads(float32, 2), reads(float32, 2), writes(float32, 2), fastmath=True)
def rotate(rotation: np.ndarray, white: np.ndarray, out: np.ndarray) -> None:
    """`rotation @ white`, for whole tiles. BLAS is several times slower on so few rows."""
    out[:] = 0
    for i in range(0, len(white), 2):
        first, second = out[i], out[i + 1]
        for j in range(0, len(white), TILE):
            a0, a1, a2, a3 = rotation[i, j : j + TILE]
            b0, b1, b2, b3 = rotation[i + 1, j : j + TILE]
            for t in range(white.shape[1]):
                x0, x1, x2, x3 = white[j, t], white[j + 1, t], white[j + 2, t], white[j + 3, t]
                first[t] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                second[t] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3


@kernel(reads(float32, 2), reads(float32, 2), writes(float64, 2), writes(float64), fastmath=True)
def add_products(
    sources: np.ndarray, white: np.ndarray, products: np.ndarray, squares: np.ndarray
) -> None:
    """Add `sources @ white.T`, for whole tiles, and each source's sum of squares."""
    for i in range(0, len(white), 2):
        for j in range(0, len(white), TILE):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = float32(0)
            for t in range(white.shape[1]):
                a, b = sources[i, t], sources[i + 1, t]
                a0, b0 = a0 + a * white[j, t], b0 + b * white[j, t]
                a1, b1 = a1 + a * white[j + 1, t], b1 + b * white[j + 1, t]
                a2, b2 = a2 + a * white[j + 2, t], b2 + b * white[j + 2, t]
                a3, b3 = a3 + a * white[j + 3, t], b3 + b * white[j + 3, t]
            for k, total in enumerate((a0, a1, a2, a3, b0, b1, b2, b3)):
                products[i + k // TILE, j + k % TILE] += total
    for i in range(len(sources)):
        total = float32(0)
        for t in range(sources.shape[1]):
            total += sources[i, t] * sources[i, t]
        squares[i] += total
