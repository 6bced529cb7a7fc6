"""The rates that motifs would have in a Gaussian process with a recording's own spectrum.

They are what phase-randomised copies of the recording show on average, without the copies. A
motif of n points says that n - 1 differences are positive, and for up to three Gaussian variables
that chance follows from their correlations (Bandt and Shiha 2007).
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from eegdask.features.series_kernels import add_step_products

_ROWS_AT_ONCE = 4096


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
    """Return (row, motif) rates from the sums of `add_steps_by_half`, or NaN without steps.

    Correlations from a short recording give biased rates, which a large cohort would take for a
    finding. Each half has twice that bias, and so shows how much to take off (Quenouille).
    """
    runs = np.array_split(halves, len(halves) // _ROWS_AT_ONCE + 1)
    return np.vstack([_unbiased_rates(run, motifs) for run in runs])


def _unbiased_rates(halves: np.ndarray, motifs: Sequence[tuple[int, ...]]) -> np.ndarray:
    whole = _rates(halves.sum(axis=1), motifs)
    of_halves = (_rates(halves[:, 0], motifs) + _rates(halves[:, 1], motifs)) / 2
    return whole - np.nan_to_num(of_halves - whole)


def _rates(step_products: np.ndarray, motifs: Sequence[tuple[int, ...]]) -> np.ndarray:
    weights, owners, n_rises = _pairs_of_rises(tuple(motifs))
    covariance, first, second = weights @ step_products.T
    variances = first * second
    spreads = np.sqrt(np.where(variances > 0, variances, np.nan))
    angles = np.arcsin(np.clip(covariance / spreads, -1, 1))  # (pair of rises, row)
    return (1 + 2 * np.add.reduceat(angles, owners).T / np.pi) / 2**n_rises


@cache
def _pairs_of_rises(motifs: tuple[tuple[int, ...], ...]) -> tuple[np.ndarray, ...]:
    """Each pair's covariance and two variances, as (3, pair, lag) weights of the step products.

    Then come each motif's first pair, and its number of rises.
    """
    lags = np.abs(np.subtract.outer(range(3), range(3))) == np.arange(3)[:, None, None]
    weights: list[list[np.ndarray]] = []
    owners = []
    for motif in motifs:
        owners.append(len(weights))
        among = _rises(motif) @ lags @ _rises(motif).T  # (lag, rise, rise)
        for a, b in combinations(range(len(motif) - 1), 2):
            weights.append([among[:, a, b], among[:, a, a], among[:, b, b]])
    n_rises = np.array([len(motif) - 1 for motif in motifs])
    return np.swapaxes(weights, 0, 1), np.array(owners), n_rises


def _rises(motif: tuple[int, ...]) -> np.ndarray:
    """Return, as (rise, step), the steps that lead from each point to the next higher one."""
    points_from_steps = np.tri(4, 3, k=-1)
    from_lowest = points_from_steps[np.argsort(motif)]
    return np.diff(from_lowest, axis=0)
