"""The size of a signal, measured so that its artefacts do not count."""

from functools import lru_cache

import numpy as np

from eegdask.core.quantiles import median, quantiles
from eegdask.corpus.trace import Trace

_MOST_VALUES = 2**22
_MOST_FOR_A_QUANTILE = 4096  # which gives the SD to about 2%
_MEDIAN_DEVIATION = 0.6745  # of a standard normal variable
_NINTH_DECILE_DEVIATION = 1.645


def thinned(trace: Trace) -> np.ndarray:
    """Return a (channel, time) sample of bounded size, from all over the recording."""
    if trace.n_channels * trace.n_samples <= _MOST_VALUES:
        return trace.read(0, trace.n_samples).astype(np.float32)
    times = _scattered(trace.n_samples, _MOST_VALUES // trace.n_channels)
    parts = []
    for start, stop in trace.spans():
        within = times[(times >= start) & (times < stop)] - start
        parts.append(trace.read(start, stop).take(within, axis=1).astype(np.float32))
    return np.hstack(parts)


def robust_sizes(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each channel's median, and its SD by the median and the ninth decile of deviations.

    All are NaN for a channel without signal.
    """
    is_break = np.isnan(sample)
    kept = sample.take(_scattered(sample.shape[1], _MOST_FOR_A_QUANTILE), axis=1)
    for row in np.flatnonzero(is_break.any(axis=1)):
        values = sample[row, ~is_break[row]]
        values = values[_scattered(len(values), _MOST_FOR_A_QUANTILE)]
        kept[row, : len(values)] = values
        kept[row, len(values) :] = np.nan
    centre = median(kept)
    middle, ninth = quantiles(np.abs(kept - centre[:, None]), [0.5, 0.9])
    return centre.astype(float), middle / _MEDIAN_DEVIATION, ninth / _NINTH_DECILE_DEVIATION


def _scattered(n_samples: int, most: int) -> np.ndarray:
    """Return jittered places, always the same. Evenly spaced ones could meet a rhythm's phase."""
    if n_samples <= most:
        return np.arange(n_samples)
    return (_jittered(most) * (n_samples / most)).astype(int)


@lru_cache(maxsize=4)
def _jittered(n: int) -> np.ndarray:
    return np.arange(n) + np.random.default_rng(0).random(n)
