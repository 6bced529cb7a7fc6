"""Symmetric FastICA with the log-cosh contrast.

It starts, stops and orders components as MNE does for the same seed, and so gives MNE's result.
We keep our own because it is measurably faster than MNE's and scikit-learn's: each block of
samples stays in the cache for a whole step.
"""

import numpy as np

from eegdask.cleaning.ica_kernels import tanh_in_place

_TOLERANCE = 1e-4
_BLOCK_SAMPLES = 256
_VALUES_AT_ONCE = 2**15


def fastica(
    centred: np.ndarray, rank: int, max_iter: int, seed: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Unmixing (component, channel) and mixing matrices, and whether the fit converged."""
    variances, axes = np.linalg.eigh(centred @ centred.T / (centred.shape[1] - 1))
    deviations = np.sqrt(variances[::-1][:rank])  # largest first
    axes = axes[:, ::-1][:, :rank]  # (channel, component)
    white = (axes / deviations).T @ centred  # (component, time)
    signs = np.sign(white[np.arange(rank), np.abs(white).argmax(axis=1)])
    white *= signs[:, None]
    start = np.random.RandomState(seed).normal(size=(rank, rank))
    rotation, converged = _rotation(white, _orthogonal(start), max_iter)
    mixing = axes * (signs * deviations) @ rotation.T
    unmixing = rotation @ (axes * (signs / deviations)).T
    strongest_first = np.argsort(-(mixing**2).sum(axis=0))
    return unmixing[strongest_first], mixing[:, strongest_first], converged


def _rotation(white: np.ndarray, rotation: np.ndarray, max_iter: int) -> tuple[np.ndarray, bool]:
    """Improve the (component, component) `rotation` until it settles, and say whether it did."""
    rank, n_samples = white.shape
    # Zeros add nothing to any sum.
    padded = np.pad(white, ((0, 0), (0, -n_samples % _BLOCK_SAMPLES)))
    # (block, component, time)
    blocks = np.ascontiguousarray(padded.reshape(rank, -1, _BLOCK_SAMPLES).swapaxes(0, 1))
    step = max(1, _VALUES_AT_ONCE // blocks[0].size)
    parts = [blocks[first : first + step] for first in range(0, len(blocks), step)]
    scratch = np.empty_like(parts[0])
    for _ in range(max_iter):
        products = np.zeros((rank, rank))
        squares = np.zeros(rank)
        for part in parts:
            sources = np.matmul(rotation, part, out=scratch[: len(part)])
            tanh_in_place(sources, squares)
            products += (sources @ part.swapaxes(1, 2)).sum(axis=0)
        slopes = n_samples - squares  # the derivative of tanh is 1 - tanh^2
        previous = rotation
        rotation = _orthogonal(products - slopes[:, None] * previous)
        cosines = (rotation * previous).sum(axis=1)
        if np.abs(np.abs(cosines) - 1).max() < _TOLERANCE:
            return rotation, True
    return rotation, False


def _orthogonal(matrix: np.ndarray) -> np.ndarray:
    """The nearest orthogonal matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
