"""Symmetric FastICA with the log-cosh contrast.

It starts, stops and orders components as MNE does for the same seed, and so gives MNE's result.
It is faster because each block of samples stays in the cache for a whole step.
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
    deviations, axes = np.sqrt(variances[::-1][:rank]), axes[:, ::-1][:, :rank]
    white = (axes / deviations).T @ centred
    signs = np.sign(white[np.arange(rank), np.abs(white).argmax(axis=1)])
    white *= signs[:, None]
    start = np.random.RandomState(seed).normal(size=(rank, rank))
    rotation, converged = _rotation(white, _orthogonal(start), max_iter)
    mixing = axes * (signs * deviations) @ rotation.T
    order = np.argsort(-(mixing**2).sum(axis=0))
    return (rotation @ (axes * (signs / deviations)).T)[order], mixing[:, order], converged


def _rotation(white: np.ndarray, rotation: np.ndarray, max_iter: int) -> tuple[np.ndarray, bool]:
    rank, n = white.shape
    padded = np.pad(white, ((0, 0), (0, -n % _BLOCK_SAMPLES)))  # zeros add nothing to any sum
    blocks = np.ascontiguousarray(padded.reshape(rank, -1, _BLOCK_SAMPLES).swapaxes(0, 1))
    step = max(1, _VALUES_AT_ONCE // blocks[0].size)
    parts = [blocks[at : at + step] for at in range(0, len(blocks), step)]
    scratch = np.empty_like(parts[0])
    for _ in range(max_iter):
        products, squares = np.zeros((rank, rank)), np.zeros(rank)
        for part in parts:
            sources = np.matmul(rotation, part, out=scratch[: len(part)])
            tanh_in_place(sources, squares)
            products += (sources @ part.swapaxes(1, 2)).sum(axis=0)
        previous, rotation = rotation, _orthogonal(products - (n - squares)[:, None] * rotation)
        if np.abs(np.abs((rotation * previous).sum(axis=1)) - 1).max() < _TOLERANCE:
            return rotation, True
    return rotation, False


def _orthogonal(matrix: np.ndarray) -> np.ndarray:
    """The nearest orthogonal matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
