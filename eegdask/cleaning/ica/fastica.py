"""Symmetric FastICA with the log-cosh contrast.

It starts, stops and orders components as MNE does for the same seed. We keep our own because it is
several times faster than MNE's and scikit-learn's: each block of samples stays in the cache for a
whole step, which is in single precision. A step's error is a thousandth of the fit's tolerance, so
the result is MNE's unless the fit wanders for long, which magnifies any rounding.
"""

import numpy as np

from eegdask.cleaning.ica.fastica_kernels import TILE, add_products, rotate, tanh_in_place

_TOLERANCE = 1e-4
_BLOCK_SAMPLES = 512


def fastica(
    centred: np.ndarray, rank: int, max_iter: int, seed: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Fit FastICA. Return the unmixing and mixing matrices, and whether the fit converged."""
    white, axes, deviations = whiten(centred, rank)
    start = np.random.RandomState(seed).normal(size=(rank, rank))
    rotation, converged = _find_rotation(white, _orthogonal(start), max_iter)
    mixing = axes * deviations @ rotation.T
    unmixing = rotation @ (axes * (1 / deviations)).T
    strongest_first = np.argsort(-(mixing**2).sum(axis=0))
    return unmixing[strongest_first], mixing[:, strongest_first], converged


def whiten(centred: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the largest principal components at unit variance, their axes, and their SDs.

    The first two are (component, time) and (channel, component), and have MNE's signs.
    """
    variances, axes = np.linalg.eigh(centred @ centred.T / (centred.shape[1] - 1))
    deviations = np.sqrt(variances[::-1][:rank])
    axes = axes[:, ::-1][:, :rank]
    white = (axes / deviations).T @ centred
    signs = np.sign(white[np.arange(rank), np.abs(white).argmax(axis=1)])
    white *= signs[:, None]
    return white, axes * signs, deviations


def _find_rotation(
    white: np.ndarray, rotation: np.ndarray, max_iter: int
) -> tuple[np.ndarray, bool]:
    """Improve the (component, component) `rotation` until it settles, and say whether it did."""
    n_samples = white.shape[1]
    blocks = _cut_into_blocks(white)
    for _ in range(max_iter):
        products, squares = _sum_over_blocks(blocks, rotation)
        slopes = n_samples - squares  # the derivative of tanh is 1 - tanh^2
        previous = rotation
        rotation = _orthogonal(products - slopes[:, None] * previous)
        cosines = (rotation * previous).sum(axis=1)
        if np.abs(np.abs(cosines) - 1).max() < _TOLERANCE:
            return rotation, True
    return rotation, False


def _cut_into_blocks(white: np.ndarray) -> np.ndarray:
    """Return (block, component, time), padded with zeros, which add nothing to any sum."""
    padding = ((0, -len(white) % TILE), (0, -white.shape[1] % _BLOCK_SAMPLES))
    padded = np.pad(white.astype(np.float32), padding)
    return np.ascontiguousarray(padded.reshape(len(padded), -1, _BLOCK_SAMPLES).swapaxes(0, 1))


def _sum_over_blocks(blocks: np.ndarray, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the summed products of tanh(sources) with the whitened data, and its squares."""
    rank, size = len(rotation), blocks.shape[1]
    padded = np.zeros((size, size), np.float32)
    padded[:rank, :rank] = rotation
    sources = np.empty_like(blocks[0])
    products, squares = np.zeros((size, size)), np.zeros(size)
    for block in blocks:
        rotate(padded, block, sources)
        tanh_in_place(sources)
        add_products(sources, block, products, squares)
    return products[:rank, :rank], squares[:rank]


def _orthogonal(matrix: np.ndarray) -> np.ndarray:
    """Return the nearest orthogonal matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
