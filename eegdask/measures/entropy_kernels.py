"""Counting the templates that lie within a tolerance of each other."""

import numpy as np
from numba import float64, int64

from eegdask.compiled import kernel, reads, writes


@kernel(reads(float64), float64, writes(float64))
def widen(values: np.ndarray, own: float, distances: np.ndarray) -> None:
    for j in range(values.size):
        step = abs(values[j] - own)
        distances[j] = step if step > distances[j] else distances[j]


@kernel(reads(float64), float64, writes(int64))
def tally(distances: np.ndarray, tolerance: float, counts: np.ndarray) -> int:
    total = 0
    for j in range(distances.size):
        counts[j] += distances[j] <= tolerance
        total += distances[j] <= tolerance
    return total


@kernel(reads(float64, 2), float64, writes(int64, 2))
def count_neighbours(templates: np.ndarray, tolerance: float, counts: np.ndarray) -> None:
    """Add each template's other matches on m coordinates to counts[0], and on all to counts[1].

    `templates` is (m + 1, n), sorted on its first coordinate, so that the candidates of each
    are one short run. A last coordinate that does not exist is infinite.
    """
    m, n = templates.shape[0] - 1, templates.shape[1]
    buffer, stop = np.empty(n), 0
    for i in range(n):
        while stop < n and templates[0, stop] - templates[0, i] <= tolerance:
            stop += 1
        distances = buffer[: stop - i - 1]
        for j in range(distances.size):
            distances[j] = 0
        for k in range(1, m):
            widen(templates[k, i + 1 : stop], templates[k, i], distances)
        counts[0, i] += tally(distances, tolerance, counts[0, i + 1 : stop])
        if templates[m, i] < np.inf:
            widen(templates[m, i + 1 : stop], templates[m, i], distances)
            counts[1, i] += tally(distances, tolerance, counts[1, i + 1 : stop])
