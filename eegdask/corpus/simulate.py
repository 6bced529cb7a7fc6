"""Simulated EEG: 1/f background, occipital alpha, blinks, mains hum, and planted motifs."""

from collections.abc import Sequence

import numpy as np

from eegdask.corpus.channels import region_of
from eegdask.errors import InputError, checked_seed

_MOST_VALUES = 2**27
_MAINS_HZ = 50


def simulate_eeg(
    channels: Sequence[str], *, seconds: float = 30, sfreq: float = 128, seed: int = 0
) -> np.ndarray:
    """Simulate one person's resting EEG, to try an analysis on data whose truth you know.

    It has a 1/f background that neighbouring channels share, alpha at the back of the head,
    blinks at the front, and 50 Hz mains hum. Add your own effect to the array.

    Parameters
    ----------
    channels : list of str
        10-05 names, which say where alpha and blinks are strong.
    seconds : float
        The duration, from 2 s to an hour. A recording may hold 2^27 values.
    sfreq : float
        The sampling rate in Hz, above 100.
    seed : int
        Each seed gives another person, with their own slope and alpha frequency.

    Returns
    -------
    numpy.ndarray of shape (channel, time)
        The signal in microvolts.

    Examples
    --------
    >>> import eegdask as ed
    >>> ed.simulate_eeg(["Fz", "Cz", "O1"], seconds=10, sfreq=250).shape
    (3, 2500)
    """
    if isinstance(channels, str) or not len(channels):
        raise InputError(f'channels must be a list of names, such as ["Cz"], not {channels!r}.')
    if not (2 <= seconds <= 3600 and sfreq > 2 * _MAINS_HZ):
        raise InputError(
            f"Give 2 to 3,600 seconds and an sfreq above 100 Hz, not {seconds!r} and {sfreq!r}."
        )
    if len(channels) * seconds * sfreq > _MOST_VALUES:
        raise InputError("A simulated recording may hold 2^27 values. Make it shorter.")
    return simulate_recording(np.random.default_rng(checked_seed(seed)), channels, seconds, sfreq)


def simulate_recording(
    rng: np.random.Generator, channels: Sequence[str], seconds: float, sfreq: float
) -> np.ndarray:
    """A (channel, time) array in microvolts."""
    n = int(seconds * sfreq)
    hz = np.fft.rfftfreq(n, 1 / sfreq)
    times = np.arange(n) / sfreq
    regions = np.array([region_of(channel) for channel in channels])

    def noise(gain: np.ndarray, n_series: int) -> np.ndarray:
        series = np.fft.irfft(np.fft.rfft(rng.standard_normal((n_series, n))) * gain, n)
        # Sources wax and wane, which is also what lets ICA tell them apart.
        slow = np.fft.irfft(np.fft.rfft(rng.standard_normal((n_series, n))) * (hz < 1), n)
        series *= np.exp(0.35 * slow / slow.std())
        return series / series.std(axis=1, keepdims=True)

    spread = np.eye(len(channels)) + 0.15 * (regions[:, None] == regions) + 0.03
    exponent = rng.uniform(0.7, 0.9)
    background = noise(np.maximum(hz, 1) ** -exponent, len(channels))
    signal = 9 * spread @ background

    peak_hz = rng.normal(10, 0.7)
    alpha = noise(np.exp(-0.5 * ((hz - peak_hz) / 0.7) ** 2), 1)
    alpha_sizes = np.select([regions == "occipital", regions == "parietal"], [12, 7], 2)
    signal += alpha_sizes[:, None] * alpha

    signal += _blinks(rng, channels, regions, times, seconds)

    hum_sizes = rng.uniform(0.5, 3, (len(channels), 1))
    return signal + hum_sizes * np.sin(2 * np.pi * _MAINS_HZ * times)


def _blinks(
    rng: np.random.Generator,
    channels: Sequence[str],
    regions: np.ndarray,
    times: np.ndarray,
    seconds: float,
) -> np.ndarray:
    """(channel, time): about one blink in eight seconds, largest near the eyes."""
    onsets = rng.uniform(0, seconds, max(1, int(seconds / 8)))
    blinks = sum(np.exp(-0.5 * ((times - onset) / 0.08) ** 2) for onset in onsets)
    near_eyes = np.array([channel.startswith("Fp") for channel in channels])
    sizes = np.select([near_eyes, regions == "frontal"], [150, 45], 8)
    return sizes[:, None] * blinks


def plant(
    rng: np.random.Generator, series: np.ndarray, ranks: Sequence[int], times: int, stride: int
) -> None:
    """Overwrite `series` in `times` places, so that every `stride`-th sample shows the ranks."""
    span = (len(ranks) - 1) * stride + 1
    shape = np.interp(np.arange(span), np.arange(len(ranks)) * stride, ranks)
    shape = 1.3 * series.std() * (shape - shape.mean()) / shape.std()
    slot = 2 * len(ranks) * stride
    for start in rng.choice(len(series) // slot, times, replace=False) * slot:
        series[start : start + span] = shape + 0.05 * series[start : start + span]


def sawtooth_rhythm(rng: np.random.Generator, n: int, sfreq: float, hz: float) -> np.ndarray:
    """A wave of unit SD that rises slowly and falls quickly, at a frequency that wanders."""
    from scipy.signal import sawtooth

    each_second = rng.normal(hz, 0.7, int(n / sfreq) + 2)
    frequency = np.interp(np.arange(n) / sfreq, np.arange(len(each_second)), each_second)
    cycles = rng.random() + np.cumsum(frequency) / sfreq
    return np.sqrt(3) * sawtooth(2 * np.pi * cycles, 0.9)


def phase_randomised(rng: np.random.Generator, series: np.ndarray) -> np.ndarray:
    """A nearly Gaussian series with the same spectrum."""
    spectrum = np.fft.rfft(series)
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(series))
