"""Simulated EEG: 1/f background, occipital alpha, blinks, mains hum, and planted motifs."""

from collections.abc import Sequence

import numpy as np

from eegdask.corpus.channels import region_of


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
    return signal + hum_sizes * np.sin(2 * np.pi * 50 * times)


def _blinks(
    rng: np.random.Generator,
    channels: Sequence[str],
    regions: np.ndarray,
    times: np.ndarray,
    seconds: float,
) -> np.ndarray:
    """(channel, time): about one blink in eight seconds, largest near the eyes."""
    onsets = rng.uniform(0, seconds, max(1, int(seconds / 8)))
    blinks = np.exp(-0.5 * ((times - onsets[:, None]) / 0.08) ** 2).sum(axis=0)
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
