"""IAAFT surrogates (Schreiber and Schmitz 1996), and the test of nonlinearity on them."""

import math
from typing import Any, NamedTuple

import numpy as np

from eegdask.errors import InputError, checked_seed
from eegdask.studies.complexity.entropy import Delay, approximate_entropy, first_minimum_delay

_MOST_ITERATIONS = 100


class SurrogateTest(NamedTuple):
    apen: float
    sigma: float
    p: float


def iaaft_surrogates(x: Any, n: int = 20, *, seed: int = 0) -> np.ndarray:
    """(n, time) series with exactly the values of x, and nearly its spectrum."""
    from scipy.fft import irfft, rfft

    series = np.asarray(x, float)
    if series.ndim != 1 or len(series) < 2 or not np.isfinite(series).all():
        raise InputError("Surrogates need one series of at least two numbers, without breaks.")
    values = np.sort(series)
    # Only the order of each iterate matters, so single precision is enough.
    scaled = ((values - values.mean()) / (values.std() or 1)).astype(np.float32)
    amplitudes = np.abs(rfft(series - values.mean())).astype(np.float32)
    rng = np.random.default_rng(checked_seed(seed))
    # (surrogate, rank): the time at which each value stands.
    order = rng.permuted(np.tile(np.arange(len(series)), (n, 1)), axis=1)
    moving = np.arange(n)  # the surrogates that have not settled
    for _ in range(_MOST_ITERATIONS):
        current = np.empty((len(moving), len(series)), np.float32)
        np.put_along_axis(current, order[moving], scaled, axis=1)
        spectra = rfft(current)
        spectra *= amplitudes / np.maximum(np.abs(spectra), 1e-20)
        new = np.argsort(irfft(spectra, len(series)), axis=1)
        changed = (new != order[moving]).any(axis=1)
        order[moving] = new
        moving = moving[changed]
        if not len(moving):
            break
    out = np.empty((n, len(series)))
    np.put_along_axis(out, order, values, axis=1)
    return out


def surrogate_test(
    x: Any, n: int = 20, *, m: int = 3, r: float = 0.2, delay: Delay = 1, seed: int = 0
) -> SurrogateTest:
    """ApEn, its distance from that of `n` surrogates in their SDs, and a rank p.

    The p is one-sided, for a series more regular than its surrogates. Both are NaN for a
    series that is flat, too short or broken.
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
