"""Symmetric FastICA with the log-cosh contrast.

It starts, stops and orders components as MNE does for the same seed, and so gives MNE's result.
We keep our own because it is measurably faster than MNE's and scikit-learn's: each block of
samples stays in the cache for a whole step. A quick fit is four times as fast again, and agrees
with it only where both converge.
"""

import numpy as np

from eegdask.cleaning.ica.decomposition import whiten
from eegdask.cleaning.ica.fastica_kernels import (
    TILE,
    add_products,
    quick_tanh_in_place,
    rotate,
    tanh_in_place,
)

_TOLERANCE = 1e-4
_BLOCK_SAMPLES = 256
_VALUES_AT_ONCE = 2**15


def fastica(
    centred: np.ndarray, rank: int, max_iter: int, seed: int, is_quick: bool = False
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Fit FastICA. Return the unmixing and mixing matrices, and whether the fit converged."""
    white, axes, deviations = whiten(centred, rank)
    start = np.random.RandomState(seed).normal(size=(rank, rank))
    step = _Quick(white) if is_quick else _Exact(white)
    rotation, converged = _rotation(step, white.shape[1], _orthogonal(start), max_iter)
    mixing = axes * deviations @ rotation.T
    unmixing = rotation @ (axes * (1 / deviations)).T
    strongest_first = np.argsort(-(mixing**2).sum(axis=0))
    return unmixing[strongest_first], mixing[:, strongest_first], converged


class _Exact:
    """The sums of one step, in double precision."""

    def __init__(self, white: np.ndarray) -> None:
        blocks = _blocks(white, _BLOCK_SAMPLES)
        step = max(1, _VALUES_AT_ONCE // blocks[0].size)
        self._parts = [blocks[first : first + step] for first in range(0, len(blocks), step)]
        self._scratch = np.empty_like(self._parts[0])

    def sums(self, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the summed products of tanh(sources) with the whitened data, and its squares."""
        products, squares = np.zeros(rotation.shape), np.zeros(len(rotation))
        for part in self._parts:
            sources = np.matmul(rotation, part, out=self._scratch[: len(part)])
            tanh_in_place(sources, squares)
            products += (sources @ part.swapaxes(1, 2)).sum(axis=0)
        return products, squares


class _Quick:
    """The same in single precision, whose error is a thousandth of the fit's tolerance."""

    def __init__(self, white: np.ndarray) -> None:
        padded = np.pad(white.astype(np.float32), ((0, -len(white) % TILE), (0, 0)))
        self._blocks = _blocks(padded, 2 * _BLOCK_SAMPLES)
        self._sources = np.empty_like(self._blocks[0])

    def sums(self, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rank, size = len(rotation), len(self._sources)
        padded = np.zeros((size, size), np.float32)
        padded[:rank, :rank] = rotation
        products, squares = np.zeros((size, size)), np.zeros(size)
        for block in self._blocks:
            rotate(padded, block, self._sources)
            quick_tanh_in_place(self._sources)
            add_products(self._sources, block, products, squares)
        return products[:rank, :rank], squares[:rank]


def _blocks(white: np.ndarray, size: int) -> np.ndarray:
    """Cut signals into (block, component, time). The zeros at the end add nothing to any sum."""
    padded = np.pad(white, ((0, 0), (0, -white.shape[1] % size)))
    return np.ascontiguousarray(padded.reshape(len(white), -1, size).swapaxes(0, 1))


def _rotation(
    step: _Exact | _Quick, n_samples: int, rotation: np.ndarray, max_iter: int
) -> tuple[np.ndarray, bool]:
    """Improve the (component, component) `rotation` until it settles, and say whether it did."""
    for _ in range(max_iter):
        products, squares = step.sums(rotation)
        slopes = n_samples - squares  # the derivative of tanh is 1 - tanh^2
        previous = rotation
        rotation = _orthogonal(products - slopes[:, None] * previous)
        cosines = (rotation * previous).sum(axis=1)
        if np.abs(np.abs(cosines) - 1).max() < _TOLERANCE:
            return rotation, True
    return rotation, False


def _orthogonal(matrix: np.ndarray) -> np.ndarray:
    """Return the nearest orthogonal matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
