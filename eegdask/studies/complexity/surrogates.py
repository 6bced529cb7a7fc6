"""IAAFT surrogates (Schreiber and Schmitz 1996), and the test of nonlinearity on them."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eegdask.errors import InputError, checked_seed
from eegdask.features.entropy import Delay, approximate_entropy, first_minimum_delay
from eegdask.studies.complexity import surrogate_kernels as kernels

_MOST_ITERATIONS = 100


class SurrogateTest(NamedTuple):
    apen: float
    sigma: float
    p: float


def iaaft_surrogates(x: Any, n: int = 20, *, seed: int = 0) -> np.ndarray:
    """Make series that have the values of `x`, nearly its spectrum, and are otherwise random.

    Parameters
    ----------
    x : array of shape (time,)
        One series without NaN, in any unit.
    n : int
        The number of surrogates.
    seed : int
        The seed of the permutations that they start from.

    Returns
    -------
    numpy.ndarray of shape (n, time)
        Each row holds exactly the values of `x`, in another order.

    References
    ----------
    :cite:t:`SchreiberSchmitz1996`.

    Examples
    --------
    >>> import eegdask as ed
    >>> (x,) = ed.simulate_eeg(["O1"], seconds=4)
    >>> first, second = ed.iaaft_surrogates(x, 2)
    >>> sorted(first) == sorted(x)
    True
    """
    from scipy.fft import irfft, rfft

    series = np.asarray(x, float)
    if series.ndim != 1 or len(series) < 2 or not np.isfinite(series).all():
        raise InputError("Surrogates need one series of at least two numbers, without breaks.")
    values = np.sort(series)
    # Only the order of each iterate matters, so single precision is enough.
    scaled = ((values - values.mean()) / (values.std() or 1)).astype(np.float32)
    amplitudes = np.abs(rfft(series - values.mean())).astype(np.float32)
    # (surrogate, rank): the time at which each value stands.
    order = _shuffles(n, len(series), checked_seed(seed)).copy()
    moving = np.arange(n)  # the surrogates that have not settled
    current = _placed(scaled, order)  # (moving surrogate, time)
    for _ in range(_MOST_ITERATIONS):
        spectra = rfft(current)
        kernels.impose_amplitudes(amplitudes, np.abs(spectra), spectra.view(np.float32))
        current = irfft(spectra, len(series))
        changed = _impose_values(current, scaled, moving, order)
        if not changed.all():
            moving = moving[changed]
            current = current[changed]
        if not len(moving):
            break
    return _placed(values, order)


@lru_cache(maxsize=1)  # a recording's channels all start from the same
def _shuffles(n: int, n_samples: int, seed: int) -> np.ndarray:
    times = np.tile(np.arange(n_samples, dtype=np.uint32), (n, 1))
    return np.random.default_rng(seed).permuted(times, axis=1)


def _placed(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    out = np.empty(order.shape, values.dtype)
    for row, times in zip(out, order, strict=True):
        row[times.astype(np.intp)] = values
    return out


def _impose_values(
    iterates: np.ndarray, values: np.ndarray, moving: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Update `iterates` and order[moving] in place, and tell which of them changed."""
    outcomes = np.empty(len(moving), np.int8)
    kernels.impose_values(iterates, values, moving, order, outcomes)
    changed = outcomes == kernels.MOVED
    for row in np.flatnonzero(outcomes == kernels.UNDECIDED):
        times = np.argsort(iterates[row])
        changed[row] = (times != order[moving[row]]).any()
        order[moving[row]] = times
        iterates[row][times] = values
    return changed


def surrogate_test(
    x: Any, n: int = 20, *, m: int = 3, r: float = 0.2, delay: Delay = 1, seed: int = 0
) -> SurrogateTest:
    """Test whether one series is more regular than linear noise of its spectrum and values.

    Parameters
    ----------
    x : array of shape (time,)
        One series, in any unit.
    n : int
        The number of surrogates. The smallest possible p is 1 / (n + 1).
    m, r, delay
        As for `approximate_entropy`.
    seed : int
        The seed of the surrogates.

    Returns
    -------
    apen : float
        The approximate entropy of `x`.
    sigma : float
        Its distance from the surrogates' mean, in their SDs.
    p : float
        One-sided, by rank. It and `sigma` are NaN for a series that is flat, too short or broken.

    References
    ----------
    :cite:t:`SchreiberSchmitz1996`.

    Examples
    --------
    The logistic map looks like noise, and is not.

    >>> import eegdask as ed
    >>> x = [0.3]
    >>> for _ in range(500):
    ...     x.append(3.9 * x[-1] * (1 - x[-1]))
    >>> ed.surrogate_test(x, 19).p
    0.05
    """
    series = np.asarray(x, float)
    apen = approximate_entropy(x, m, r, delay)
    if n < 2 or math.isnan(apen) or not np.ptp(series) > 0:
        return SurrogateTest(apen, math.nan, math.nan)
    step = first_minimum_delay(series) if delay == "auto" else delay
    surrogates = iaaft_surrogates(series, n, seed=seed)
    null = np.array([approximate_entropy(surrogate, m, r, step) for surrogate in surrogates])
    sigma = abs(apen - null.mean()) / null.std(ddof=1) if np.ptp(null) else math.nan
    return SurrogateTest(apen, float(sigma), float(1 + (null <= apen).sum()) / (n + 1))
