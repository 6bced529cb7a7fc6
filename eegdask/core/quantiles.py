"""Quantiles by sorting, which NumPy vectorises, and so does far faster than its own quantiles."""

from collections.abc import Sequence

import numpy as np


def quantiles(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """As `np.nanquantile` along the last axis, with the shares first, and without a warning."""
    if not values.shape[-1]:
        return np.full((len(shares), *values.shape[:-1]), np.nan)
    ordered = np.sort(values).reshape(-1, values.shape[-1])  # NaN comes last
    last = np.full(len(ordered), values.shape[-1] - 1)
    if np.isnan(ordered[:, -1]).any():
        last = np.maximum(last - np.isnan(ordered).sum(axis=1), 0)
    places = np.multiply.outer(shares, last)
    below = places.astype(int)
    rows = np.arange(len(ordered))
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
    between = low + (places - below) * (high.astype(float) - low)
    return between.reshape(len(shares), *values.shape[:-1])


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, passing over NaN, and in the type of the values."""
    return quantiles(values, [0.5])[0].astype(values.dtype)
