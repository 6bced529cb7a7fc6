"""The rates that motifs would have in a Gaussian process with a recording's own spectrum.

They are what phase-randomised copies of the recording show on average, without the copies. A
motif of n points says that n - 1 differences are positive, and for up to three Gaussian variables
that chance follows from their correlations (Bandt and Shiha 2007).
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from eegdask.studies.discover.signal_kernels import add_step_products


def add_steps_by_half(signal: np.ndarray, delay: int, sums: np.ndarray) -> None:
    """Add the step products of each half of the windows to its row of `sums`."""
    reach = 3 * delay
    middle = max(0, len(signal) - reach) // 2
    if np.isnan(signal.sum()):
        starts = np.flatnonzero(~np.isnan(signal[:-reach] + signal[reach:]))
        middle = starts[len(starts) // 2] if len(starts) else 0
    add_step_products(signal[: middle + reach], delay, sums[0])
    add_step_products(signal[middle:], delay, sums[1])


def gaussian_rates(halves: np.ndarray, motifs: Sequence[tuple[int, ...]]) -> np.ndarray:
    """From (row, half, 3) sums by `add_steps_by_half` to (row, motif). NaN for a row without steps.

    Correlations from a short recording give biased rates, which a large cohort would take for a
    finding. Each half has twice that bias, and so shows how much to take off (Quenouille).
    """
    whole = _rates(halves.sum(axis=1), motifs)
    of_halves = (_rates(halves[:, 0], motifs) + _rates(halves[:, 1], motifs)) / 2
    return whole - np.nan_to_num(of_halves - whole)


def _rates(step_products: np.ndarray, motifs: Sequence[tuple[int, ...]]) -> np.ndarray:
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
