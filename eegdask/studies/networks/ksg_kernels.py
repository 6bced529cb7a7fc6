"""The KSG estimator (algorithm 1) for many sources at once.

The target and the conditions are the same for every candidate and every shuffle, so each point's
neighbours in their space are put in order once. The sources then go through that order side by
side, in vector registers, and no tree is built.
"""

import numpy as np
from numba import float64, int64

from eegdask.core.compiled import kernel, reads, writes

BLOCK = 64


@kernel(reads(float64, 2), int64, writes(float64))
def widen(space: np.ndarray, point: int, distances: np.ndarray) -> None:
    """Take the dimensions of `space` into each point's maximum-norm distance from `point`."""
    for values in space:
        for j in range(distances.size):
            step = abs(values[j] - values[point])
            distances[j] = step if step > distances[j] else distances[j]


@kernel(reads(float64, 4), int64, int64, int64, float64, writes(float64))
def joint_distances(
    x: np.ndarray, block: int, i: int, j: int, floor: float, out: np.ndarray
) -> None:
    """For each column of a block: the distance between points i and j, at least `floor`."""
    for c in range(BLOCK):
        out[c] = floor
    for d in range(x.shape[2]):
        for c in range(BLOCK):
            step = abs(x[block, i, d, c] - x[block, j, d, c])
            out[c] = step if step > out[c] else out[c]


@kernel(
    reads(float64, 4),
    int64,
    int64,
    reads(float64),
    reads(int64),
    writes(float64, 2),
    writes(float64),
)
def find_nearest(
    x: np.ndarray,
    block: int,
    i: int,
    in_yz: np.ndarray,
    order: np.ndarray,
    nearest: np.ndarray,
    joint: np.ndarray,
) -> float:
    """Write point i's smallest joint distances to `nearest`, (rank, column), and return a bound
    on them. `order` sorts the distances `in_yz`, and `joint` is scratch space."""
    k = len(nearest)
    n = len(order)
    nearest[:] = np.inf
    reach = np.inf
    for step in range(n - 1):
        j = order[step]
        if in_yz[j] >= reach:
            break
        joint_distances(x, block, i, j, in_yz[j], joint)
        for rank in range(k):
            for c in range(BLOCK):
                old = nearest[rank, c]
                new = joint[c]
                nearest[rank, c] = new if new < old else old
                joint[c] = old if new < old else new
        if step % 8 == 7 or step == n - 2:
            reach = 0.0
            for c in range(BLOCK):
                reach = max(reach, nearest[k - 1, c])
    return reach


@kernel(
    reads(float64, 4),
    reads(float64, 2),
    reads(float64, 2),
    int64,
    reads(float64),
    writes(float64, 2),
)
def digamma_sums(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, k: int, digamma: np.ndarray, out: np.ndarray
) -> None:
    """Add psi(n_z + 1) - psi(n_xz + 1) - psi(n_yz + 1) of every point to out[block, column].

    x is (block, point, dimension, column), y and z are (dimension, point),
    and digamma[n] is psi(n + 1).
    """
    n = y.shape[1]
    in_z = np.empty(n)  # each point's distance from point i
    in_yz = np.empty(n)
    nearest = np.empty((k, BLOCK))
    joint = np.empty(BLOCK)
    counts = np.empty((3, BLOCK), np.int64)  # n_z, n_xz and n_yz
    for i in range(n):
        in_z[:] = 0
        widen(z, i, in_z)
        in_z[i] = np.inf
        for j in range(n):
            in_yz[j] = in_z[j]
        widen(y, i, in_yz)
        order = np.argsort(in_yz)
        for block in range(len(x)):
            reach = find_nearest(x, block, i, in_yz, order, nearest, joint)
            counts[:] = 0
            for j in range(n):
                if in_z[j] < reach:
                    joint_distances(x, block, i, j, in_z[j], joint)
                    distance_z = in_z[j]
                    distance_yz = in_yz[j]
                    for c in range(BLOCK):
                        radius = nearest[k - 1, c]
                        counts[0, c] += distance_z < radius
                        counts[1, c] += joint[c] < radius
                        counts[2, c] += distance_yz < radius
            for c in range(BLOCK):
                out[block, c] += (
                    digamma[counts[0, c]] - digamma[counts[1, c]] - digamma[counts[2, c]]
                )
