"""The kernel that sums t over clusters of neighbouring columns."""

import numpy as np
from numba import float64, int64

from eegdask.core.compiled import kernel, reads, writes


@kernel(
    reads(float64, 2), reads(float64), reads(int64), reads(int64), writes(float64), writes(float64)
)
def cluster_masses(
    t: np.ndarray,
    thresholds: np.ndarray,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    largest: np.ndarray,
    first: np.ndarray,
) -> None:
    """A cluster is of neighbours whose t pass their thresholds on one side.

    `t` is (labelling, column), and column c borders neighbours[offsets[c]:offsets[c + 1]]. Writes
    each labelling's largest summed |t|, and for the first labelling that of each column's cluster.
    """
    n_labellings, n_columns = t.shape
    seen = np.full(n_columns, -1)
    members = np.empty(n_columns, np.int64)
    for labelling in range(n_labellings):
        row = t[labelling]
        for seed in range(n_columns):
            if seen[seed] == labelling or not abs(row[seed]) > thresholds[seed]:
                continue
            side = np.sign(row[seed])
            seen[seed] = labelling
            members[0] = seed
            n_members = 1
            n_visited = 0
            mass = 0.0
            while n_visited < n_members:
                column = members[n_visited]
                n_visited += 1
                mass += abs(row[column])
                for other in neighbours[offsets[column] : offsets[column + 1]]:
                    if seen[other] != labelling and side * row[other] > thresholds[other]:
                        seen[other] = labelling
                        members[n_members] = other
                        n_members += 1
            largest[labelling] = max(largest[labelling], mass)
            if labelling == 0:
                first[members[:n_members]] = mass
