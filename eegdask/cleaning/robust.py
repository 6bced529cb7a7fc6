"""The size of a signal, measured so that its artefacts do not count."""

import numpy as np

from eegdask.corpus.trace import Trace

_MOST_VALUES = 2**22
_MOST_FOR_A_QUANTILE = 4096  # which gives the SD to about 2%
_MEDIAN_DEVIATION = 0.6745  # of a standard normal variable
_NINTH_DECILE_DEVIATION = 1.645


def thinned(trace: Trace) -> np.ndarray:
    """A (channel, time) array of bounded size, from all over the recording."""
    times = _scattered(trace.n_samples, _MOST_VALUES // trace.n_channels)
    parts = []
    for start, stop in trace.spans():
        within = times[(times >= start) & (times < stop)] - start
        parts.append(trace.read(start, stop).take(within, axis=1).astype(np.float32))
    return np.hstack(parts)


def robust_sizes(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's median, and its SD as the median and the ninth decile of deviations give it.

    All are NaN for a channel without signal.
    """
    sizes = np.full((len(sample), 3), np.nan)
    for row, series in enumerate(sample):
        values = series[~np.isnan(series)]
        if len(values):
            values = values[_scattered(len(values), _MOST_FOR_A_QUANTILE)]
            centre = np.median(values)
            sizes[row] = [centre, *np.quantile(np.abs(values - centre), [0.5, 0.9])]
    return sizes[:, 0], sizes[:, 1] / _MEDIAN_DEVIATION, sizes[:, 2] / _NINTH_DECILE_DEVIATION


def _scattered(n_samples: int, most: int) -> np.ndarray:
    """Ascending places, always the same. Evenly spaced ones could meet a rhythm at one phase."""
    if n_samples <= most:
        return np.arange(n_samples)
    jitter = np.random.default_rng(0).random(most)
    return ((np.arange(most) + jitter) * (n_samples / most)).astype(int)
