"""Telling brief events apart by their form: a blink is slow and lone, and a spike is sharp.

Every function takes one series or (channel, time), with NaN at breaks, looks at most
REACH_SECONDS around a sample, and treats a signal and its negative alike.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from eegdask.cleaning.thresholds import BLINK_SDS, SPIKE_SDS
from eegdask.cleaning.window_kernels import moving_means

REACH_SECONDS = 7.0
_BASELINE_SECONDS = 1.5
_SLOW_SECONDS = 0.06  # twice over, it keeps nine tenths of a blink and half of a spike
_FINE_SECONDS = 0.02  # takes off most mains and muscle
_SIZE_SECONDS = 10.0
_LONE_SECONDS = 0.7
_SHARP_SHARE = 0.42  # of the slow wave beside it; the tips of 19 blinks in 20 are less sharp
_SPIKE_WAVE = (0.15, 0.45)  # seconds before and after the spike
_GEOMETRIC_MEAN = 0.53  # of the absolute values of a standard normal variable


def moving_mean(data: np.ndarray, seconds: float, sfreq: float) -> np.ndarray:
    """Return the centred moving mean over the samples that are not NaN."""
    rows = np.ascontiguousarray(np.atleast_2d(data), np.float64)
    means = np.empty(rows.shape)
    moving_means(rows, _odd_samples(seconds, sfreq) // 2, means)
    return means.reshape(data.shape)


def widened(marks: np.ndarray, before: float, after: float, sfreq: float) -> np.ndarray:
    """Widen each mark by `before` seconds before it and `after` seconds after it."""
    n_before, n_after = round(before * sfreq), round(after * sfreq)
    size = n_before + n_after + 1
    return maximum_filter1d(marks, size, mode="constant", origin=n_after - size // 2)


def local_sd(data: np.ndarray, seconds: float, sfreq: float) -> np.ndarray:
    """Return a moving SD by the geometric mean, which a lone event hardly raises."""
    logarithms = np.log(np.abs(data) + 1e-30)
    return np.exp(moving_mean(logarithms, seconds, sfreq)) / _GEOMETRIC_MEAN


def mean_frequency(data: np.ndarray, seconds: float, sfreq: float) -> np.ndarray:
    """Return Hjorth's mobility in Hz, which for a sine is its frequency."""
    steps = moving_mean(np.diff(data, prepend=np.nan) ** 2, seconds, sfreq)
    power = moving_mean(data**2, seconds, sfreq)
    half_chord = np.sqrt(np.clip(steps / np.maximum(4 * power, 1e-300), 0, 1))
    return np.arcsin(half_chord) * sfreq / np.pi


def slow_part(data: np.ndarray, sfreq: float) -> np.ndarray:
    return _smooth(data, sfreq) - moving_mean(data, _BASELINE_SECONDS, sfreq)


def near_spikes(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Mark each spike, with the slow wave that may follow it."""
    smooth = _smooth(data, sfreq)
    slow = smooth - moving_mean(data, _BASELINE_SECONDS, sfreq)
    return _near_spikes(data, smooth, _highest_around(np.abs(slow), sfreq), sfreq)


def _near_spikes(
    data: np.ndarray, smooth: np.ndarray, slow_height: np.ndarray, sfreq: float
) -> np.ndarray:
    sharp = moving_mean(data, _FINE_SECONDS, sfreq) - smooth
    height = np.abs(sharp)
    stands_out = height > SPIKE_SDS * local_sd(sharp, 1.0, sfreq)  # muscle raises that SD
    return widened(stands_out & (height > _SHARP_SHARE * slow_height), *_SPIKE_WAVE, sfreq)


def blink_peaks(data: np.ndarray, sfreq: float, sds: float = BLINK_SDS) -> np.ndarray:
    """Mark the peaks of large slow deflections that stand alone, and follow no spike."""
    smooth = _smooth(data, sfreq)
    height = np.abs(smooth - moving_mean(data, _BASELINE_SECONDS, sfreq))
    is_large = height > sds * local_sd(height, _SIZE_SECONDS, sfreq)
    if not is_large.any():
        return is_large
    highest = _highest_around(height, sfreq)
    return is_large & (height >= highest) & ~_near_spikes(data, smooth, highest, sfreq)


def _smooth(data: np.ndarray, sfreq: float) -> np.ndarray:
    return moving_mean(moving_mean(data, _SLOW_SECONDS, sfreq), _SLOW_SECONDS, sfreq)


def _highest_around(heights: np.ndarray, sfreq: float) -> np.ndarray:
    return maximum_filter1d(np.fmax(heights, 0), _odd_samples(_LONE_SECONDS, sfreq))


def _odd_samples(seconds: float, sfreq: float) -> int:
    return 2 * int(seconds * sfreq / 2) + 1
