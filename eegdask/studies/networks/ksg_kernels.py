"""The KSG estimator (algorithm 1, four neighbours) for many sources at once.

The target and the conditions are the same for every candidate and every shuffle, so each point's
neighbours in their space are put in order once. The sources then go through that order side by
side, in vector registers, and no tree is built.

Loops over columns take their length from an array: with a constant they are not vectorised.
"""

import numpy as np
from numba import float64, int64, uint64

from eegdask.core.compiled import kernel, reads, writes

BLOCK = 64  # sources side by side
_GROUP = 8  # neighbours taken at once, so that a column's state is loaded once for all of them
_POINTS = 32  # that go through a block one after another, while it is in the cache
_SHELLS = 256
_SHELL_BITS = 48  # a float without these keeps its exponent and four more bits: 16 shells an octave


@kernel(reads(float64, 2), int64, writes(float64))
def widen(space: np.ndarray, point: int, distances: np.ndarray) -> None:
    """Take the dimensions of `space` into each point's maximum-norm distance from `point`."""
    for d in range(len(space)):
        centre = space[d, point]
        for j in range(space.shape[1]):
            distances[j] = max(distances[j], abs(space[d, j] - centre))


@kernel(reads(float64), int64, writes(int64), writes(float64, 2))
def order_by_shell(distances: np.ndarray, point: int, order: np.ndarray, away: np.ndarray) -> None:
    """Put the other points in a rough order of distance, which costs far less than sorting.

    away[0, step] is the distance of order[step], and away[1, step] the least from there on.
    Both are infinite in the padding.
    """
    n = len(distances)
    bits = distances.view(np.int64)  # these sort as the distances do
    farthest = 0
    for j in range(n):
        farthest = max(farthest, bits[j])
    innermost = (farthest >> _SHELL_BITS) - (_SHELLS - 1)
    starts = np.zeros(_SHELLS + 1, np.int64)
    for j in range(n):
        starts[max(0, (bits[j] >> _SHELL_BITS) - innermost) + 1] += j != point
    for shell in range(_SHELLS):
        starts[shell + 1] += starts[shell]
    for j in range(n):
        if j != point:
            shell = max(0, (bits[j] >> _SHELL_BITS) - innermost)
            order[starts[shell]] = j
            starts[shell] += 1
    least = np.inf
    for step in range(len(order) - 1, -1, -1):
        distance = distances[order[step]] if step < n - 1 else np.inf
        least = min(least, distance)
        away[0, step] = distance
        away[1, step] = least


@kernel(reads(float64, 3), int64, reads(int64), reads(float64, 2), int64, writes(float64, 2))
def joint_distances(
    x: np.ndarray, i: int, order: np.ndarray, away: np.ndarray, start: int, out: np.ndarray
) -> None:
    """(member, column): the distances from point i of the group at `start`, with x taken in."""
    for member in range(_GROUP):
        j = order[start + member]
        floor = away[0, start + member]
        for c in range(x.shape[2]):
            out[member, c] = max(floor, abs(x[0, j, c] - x[0, i, c]))
        for d in range(1, len(x)):
            for c in range(x.shape[2]):
                out[member, c] = max(out[member, c], abs(x[d, j, c] - x[d, i, c]))


@kernel(reads(float64, 3), int64, reads(int64), reads(float64, 2), writes(float64, 2))
def find_nearest(
    x: np.ndarray, i: int, order: np.ndarray, away: np.ndarray, nearest: np.ndarray
) -> float:
    """Write point i's four smallest joint distances to `nearest`, (rank, column), and return the
    largest. x is (dimension, point, column), and the rest is from `order_by_shell`."""
    width = x.shape[2]
    joint = np.empty((_GROUP, BLOCK))
    nearest[:] = np.inf
    for start in range(0, len(order) - _GROUP + 1, _GROUP):
        joint_distances(x, i, order, away, start, joint)
        least = away[1, start + _GROUP]
        unsettled = 0
        for c in range(width):
            first = nearest[0, c]
            second = nearest[1, c]
            third = nearest[2, c]
            fourth = nearest[3, c]
            for member in range(_GROUP):
                new = joint[member, c]
                fourth = min(fourth, max(third, new))
                third = min(third, max(second, new))
                second = min(second, max(first, new))
                first = min(first, new)
            nearest[0, c] = first
            nearest[1, c] = second
            nearest[2, c] = third
            nearest[3, c] = fourth
            unsettled += fourth > least
        if not unsettled:
            break
    reach = 0.0
    for c in range(width):
        reach = max(reach, nearest[3, c])
    return reach


@kernel(reads(float64, 2), reads(float64), float64, writes(int64))
def count_near(away: np.ndarray, radius: np.ndarray, reach: float, out: np.ndarray) -> None:
    """For each column, the points of `away` within its radius. No radius is above `reach`."""
    out[:] = 0
    start = 0
    while away[1, start] < reach:
        for c in range(len(radius)):
            count = 0
            for member in range(_GROUP):
                count += away[0, uint64(start + member)] < radius[c]
            out[c] += count
        start += _GROUP


@kernel(
    reads(float64, 3),
    int64,
    reads(int64),
    reads(float64, 2),
    reads(float64),
    float64,
    writes(int64),
)
def count_jointly_near(
    x: np.ndarray,
    i: int,
    order: np.ndarray,
    away: np.ndarray,
    radius: np.ndarray,
    reach: float,
    out: np.ndarray,
) -> None:
    """As `count_near`, for the points that are within the radius of point i in x too."""
    out[:] = 0
    start = 0
    if len(x) == 1:  # nearly all of a search, and quicker when no distance is stored
        while away[1, start] < reach:
            j = order[start]
            floor = away[0, start]
            for c in range(len(radius)):
                out[c] += max(floor, abs(x[0, j, c] - x[0, i, c])) < radius[c]
            start += 1
        return
    joint = np.empty((_GROUP, BLOCK))
    while away[1, start] < reach:
        joint_distances(x, i, order, away, start, joint)
        for c in range(len(radius)):
            count = 0
            for member in range(_GROUP):
                count += joint[member, c] < radius[c]
            out[c] += count
        start += _GROUP


@kernel(reads(float64, 4), reads(float64, 2), reads(float64, 2), reads(float64), writes(float64, 2))
def digamma_sums(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, digamma: np.ndarray, out: np.ndarray
) -> None:
    """Add psi(n_z + 1) - psi(n_xz + 1) - psi(n_yz + 1) of every point to out[block, column].

    x is (block, dimension, point, column), y and z are (dimension, point),
    and digamma[n] is psi(n + 1).
    """
    n = y.shape[1]
    distances = np.empty(n)
    order_z = np.zeros((_POINTS, n + _GROUP), np.int64)
    order_yz = np.zeros((_POINTS, n + _GROUP), np.int64)
    in_z = np.empty((_POINTS, 2, n + _GROUP))
    in_yz = np.empty((_POINTS, 2, n + _GROUP))
    nearest = np.empty((4, BLOCK))
    radius = nearest[3]
    counts = np.empty((3, BLOCK), np.int64)  # n_z, n_xz and n_yz
    for first in range(0, n, _POINTS):
        points = range(first, min(n, first + _POINTS))
        for k, i in enumerate(points):
            distances[:] = 0
            widen(z, i, distances)
            order_by_shell(distances, i, order_z[k], in_z[k])
            widen(y, i, distances)
            order_by_shell(distances, i, order_yz[k], in_yz[k])
        for block in range(len(x)):
            for k, i in enumerate(points):
                reach = find_nearest(x[block], i, order_yz[k], in_yz[k], nearest)
                count_near(in_z[k], radius, reach, counts[0])
                count_jointly_near(x[block], i, order_z[k], in_z[k], radius, reach, counts[1])
                count_near(in_yz[k], radius, reach, counts[2])
                for c in range(BLOCK):
                    out[block, c] += (
                        digamma[counts[0, c]] - digamma[counts[1, c]] - digamma[counts[2, c]]
                    )
