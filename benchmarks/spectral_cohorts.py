"""Cohorts that differ in spectrum alone, or in shape alone."""

import numpy as np

import eegdask as ed
from eegdask.corpus.simulate import phase_randomised, sawtooth_rhythm

SFREQ = 128


def with_gain(rng, n, gain):
    """Gaussian noise. It is cut from a longer one, so that its ends do not join."""
    hz = np.fft.rfftfreq(2 * n, 1 / SFREQ)
    series = np.fft.irfft(np.fft.rfft(rng.standard_normal(2 * n)) * gain(hz))[:n]
    return series / series.std()


def gaussian_eeg(rng, n, exponent, peak_hz, alpha):
    """1/f noise and an alpha peak, which vary between people about the given values."""
    exponent += rng.normal(0, 0.08)
    peak_hz += rng.normal(0, 0.6)
    background = with_gain(rng, n, lambda hz: np.maximum(hz, 1) ** -exponent)
    rhythm = with_gain(rng, n, lambda hz: np.exp(-0.5 * ((hz - peak_hz) / 0.8) ** 2))
    return background + alpha * rng.lognormal(0, 0.3) * rhythm


def saw_eeg(rng, n, size):
    """A sawtooth whose frequency wanders about 6 Hz, in 1/f noise."""
    wave = sawtooth_rhythm(rng, n, SFREQ, rng.normal(6, 0.5))
    return with_gain(rng, n, lambda hz: np.maximum(hz, 1) ** -0.8) + size * wave


def _cohort(first, second, sizes, seconds, n_channels):
    arrays = []
    for make, size, duration in zip((first, second), sizes, seconds, strict=True):
        for _ in range(size):
            arrays.append(np.array([make(duration * SFREQ) for _ in range(n_channels)]))
    return ed.from_arrays(arrays, sfreq=SFREQ, groups=np.repeat(["A", "B"], sizes))


def other_spectrum(seed, sizes, seconds, n_channels=1):
    """Both groups are Gaussian. A has a steeper slope, and slower and stronger alpha."""
    rng = np.random.default_rng([seed, *sizes, *seconds])
    return _cohort(
        lambda n: gaussian_eeg(rng, n, 1.1, 8.5, 1.5),
        lambda n: gaussian_eeg(rng, n, 0.7, 10.5, 0.5),
        sizes,
        seconds,
        n_channels,
    )


def other_shape(seed, sizes, seconds, n_channels=1, size=0.7):
    """A has a sawtooth. B is made alike, and then has its phases randomised."""
    rng = np.random.default_rng([seed, *sizes, *seconds])
    return _cohort(
        lambda n: saw_eeg(rng, n, size),
        lambda n: phase_randomised(rng, saw_eeg(rng, n, size)),
        sizes,
        seconds,
        n_channels,
    )
