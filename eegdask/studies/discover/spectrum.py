"""A subject's spectrum, estimated in two ways that a recording's length misleads differently.

The main one averages power over each run of 16 segments, as Welch does, and the runs in decibels.
It suits rare loud moments, of which a long recording holds more. But it drops further in a long
recording where a quiet state fills some share of each. Welch's one mean over everything is right
in that case and wrong in the first, so a finding must show in both. A mean of single segments'
logarithms would follow the shape of the waves too, and not only their power.
"""

import numpy as np

from eegdask.corpus.trace import runs
from eegdask.studies.discover.scales import Scales

_SEGMENTS_A_RUN = 16
_SEGMENTS_AT_ONCE = 4096


def both_estimates(all_series: list[np.ndarray], scales: Scales) -> np.ndarray:
    """(by runs or overall, frequency) in decibels. NaN without a second of unbroken signal."""
    parts = [np.zeros((0, scales.highest_hz), np.float32)]
    for series in all_series:
        parts += _periodograms(series, scales)
    densities = np.concatenate(parts)  # (segment, frequency)
    if not densities.size:
        return np.full((2, scales.highest_hz), np.nan)
    overall = densities.mean(axis=0, dtype=float, keepdims=True)
    return np.array([_by_runs(densities), _mean_decibels(overall, len(densities))])


def _by_runs(densities: np.ndarray) -> np.ndarray:
    from scipy.ndimage import correlate1d

    n = min(_SEGMENTS_A_RUN, len(densities))
    means = correlate1d(densities, np.full(n, 1 / n), axis=0, origin=-(n // 2))
    return _mean_decibels(means[: len(densities) - n + 1], n)


def _mean_decibels(means: np.ndarray, n: int) -> np.ndarray:
    """Each row of `means` is a mean of n periodograms."""
    from scipy.special import digamma

    logarithms = np.log(np.maximum(means, np.finfo(np.float32).tiny))
    bias = digamma(n) - np.log(n)  # of the logarithm of such a mean of noise
    return 10 / np.log(10) * (logarithms.mean(axis=0, dtype=float) - bias)


def _periodograms(series: np.ndarray, scales: Scales) -> list[np.ndarray]:
    """Of Hann segments of one second that are not flat, as batches of (segment, frequency)."""
    from scipy.fft import rfft

    size = round(scales.rate)
    taper = np.hanning(size + 1)[:-1].astype(np.float32)
    to_density = np.float32(2 / (scales.rate * (taper**2).sum()))
    starts = _segment_starts(series, size)
    batches = []
    for first in range(0, len(starts), _SEGMENTS_AT_ONCE):
        every_segment = np.lib.stride_tricks.sliding_window_view(series, size)
        segments = every_segment[starts[first : first + _SEGMENTS_AT_ONCE]]
        segments -= segments[:, :1]  # so that a flat one is exactly zero
        segments -= segments.mean(axis=1, keepdims=True)
        sizes = np.abs(rfft(segments * taper)[:, 1 : scales.highest_hz + 1])
        batches.append(to_density * sizes[sizes.any(axis=1)] ** 2)
    return batches


def _segment_starts(series: np.ndarray, size: int) -> np.ndarray:
    """Half a segment apart, within each unbroken stretch."""
    starts = [np.zeros(0, int)]
    for start, stop in runs(~np.isnan(series)):
        starts.append(np.arange(start, stop - size + 1, size // 2))
    return np.concatenate(starts)
