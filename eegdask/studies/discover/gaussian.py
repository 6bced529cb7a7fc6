"""The rates that motifs would have in a Gaussian process with a recording's own spectrum.

They are what phase-randomised copies of the recording show on average, without the copies. A
motif of n points says that n - 1 differences are positive, and for up to three Gaussian variables
that chance follows from their correlations (Bandt and Shiha 2007).
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np


def gaussian_rates(step_products: np.ndarray, motifs: Sequence[tuple[int, ...]]) -> np.ndarray:
    """From (row, 3) sums by `add_step_products` to (row, motif). NaN for a row without steps."""
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    covariance = step_products[:, lags]  # (row, step, step)
    rates = np.empty((len(step_products), len(motifs)))
    for column, motif in enumerate(motifs):
        rises = _rises(motif)
        among_rises = rises @ covariance @ rises.T  # (row, rise, rise)
        angles = np.zeros(len(step_products))
        for first, second in combinations(range(len(rises)), 2):
            variances = among_rises[:, first, first] * among_rises[:, second, second]
            spreads = np.sqrt(np.where(variances > 0, variances, np.nan))
            angles += np.arcsin(np.clip(among_rises[:, first, second] / spreads, -1, 1))
        rates[:, column] = (1 + 2 * angles / np.pi) / 2 ** len(rises)
    return rates


def _rises(motif: tuple[int, ...]) -> np.ndarray:
    """(rise, step): the way from each point to the next higher one, as a sum of steps."""
    points_from_steps = np.tri(4, 3, k=-1)
    from_lowest = points_from_steps[np.argsort(motif)]
    return np.diff(from_lowest, axis=0)
