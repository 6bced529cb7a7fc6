"""Power spectra of signals with breaks. Every one is made of these periodograms."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegdask.corpus.origins import PassBand
from eegdask.corpus.trace import Trace, runs

MAINS = (50, 60)
RELATIVE_BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
BANDS = {"delta": (1, 4), **RELATIVE_BANDS}
_USUAL_LOW_PASS = 40  # Hz, up to which gamma must reach
_SEGMENTS_A_RUN = 16
_SEGMENTS_AT_ONCE = 4096


def periodograms(segments: np.ndarray, sfreq: float, *, tapered: bool = True) -> np.ndarray:
    """Return the one-sided density along the last axis, with a Hann taper, or NaN at a break."""
    from scipy.fft import rfft

    size = segments.shape[-1]
    taper = (np.hanning(size + 1)[:-1] if tapered else np.ones(size)).astype(segments.dtype)
    centred = np.subtract(
        segments, segments[..., :1], order="C"
    )  # so that a flat one is exactly zero
    centred -= centred.mean(axis=-1, keepdims=True)
    centred *= taper
    parts = rfft(centred).view(centred.dtype)  # real and imaginary, in turns
    parts *= parts
    density = parts[..., ::2] + parts[..., 1::2]
    density /= sfreq * (taper**2).sum()
    density[..., 1 : (size + 1) // 2] *= 2  # for the negative frequencies
    return density


def frequencies(size: int, sfreq: float) -> np.ndarray:
    return np.fft.rfftfreq(size, 1 / sfreq)


def _segment_samples(seconds: float, sfreq: float) -> int:
    return max(4, round(seconds * sfreq))


def segment_spectra(
    signal: np.ndarray, sfreq: float, seconds: float, hop: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the densities of (channel, time) as (channel, segment, frequency).

    The segments lie on one grid for all channels, `hop` samples apart or else end to end.
    """
    size = _segment_samples(seconds, sfreq)
    if signal.shape[1] < size:
        segments = np.empty((len(signal), 0, size), signal.dtype)
    else:
        segments = sliding_window_view(signal, size, axis=1)[:, :: hop or size]
    return frequencies(size, sfreq), periodograms(segments, sfreq)


def segment_starts(has_signal: np.ndarray, size: int) -> np.ndarray:
    """Return the first samples of segments that overlap by half, within each stretch of a mask."""
    by_stretch = [np.arange(start, stop - size + 1, size // 2) for start, stop in runs(has_signal)]
    return np.concatenate([np.zeros(0, int), *by_stretch])


def mean_spectrum(
    trace: Trace, sfreq: float, seconds: float = 2, *, overlapping: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and each channel's mean density over its unbroken segments (Welch)."""
    size = _segment_samples(seconds, sfreq)
    hop = size - size // 2 if overlapping else size
    hz = frequencies(size, sfreq)
    total = np.zeros((trace.n_channels, len(hz)))
    n_unbroken = np.zeros((trace.n_channels, 1))
    for start, stop in trace.spans(max(1, trace.piece_samples // size) * hop):
        samples = trace.read(start, min(trace.n_samples, stop + size - hop))
        _, density = segment_spectra(samples, sfreq, seconds, hop)
        is_broken = np.isnan(density[..., 0])
        density[is_broken] = 0
        total += density.sum(axis=1, dtype=float)
        n_unbroken += (~is_broken).sum(axis=1, keepdims=True)
    return hz, total / np.where(n_unbroken > 0, n_unbroken, np.nan)


def one_second_densities(series: np.ndarray, sfreq: float, highest_hz: int) -> np.ndarray:
    """Return the density of each second, overlapping by half, as (segment, Hz from 1).

    Flat segments are left out.
    """
    size = round(sfreq)
    starts = segment_starts(~np.isnan(series), size)
    batches = [np.zeros((0, highest_hz), series.dtype)]
    for first in range(0, len(starts), _SEGMENTS_AT_ONCE):
        every_segment = sliding_window_view(series, size)
        segments = every_segment[starts[first : first + _SEGMENTS_AT_ONCE]]
        density = periodograms(segments, sfreq)[:, 1 : highest_hz + 1]
        batches.append(density[density.any(axis=1)])
    return np.concatenate(batches)


def decibels_by_runs(densities: np.ndarray) -> np.ndarray:
    """Average power over each run of 16 segments, as Welch does, and then the runs in decibels.

    That suits rare loud moments, of which a long recording holds more. But it drops further in a
    long recording where a quiet state fills some share of each. Welch's one mean over everything
    is right in that case and wrong in the first, so a finding must show in both. A mean of single
    segments' logarithms would follow the shape of the waves too, and not only their power.
    """
    from scipy.ndimage import correlate1d

    n = min(_SEGMENTS_A_RUN, len(densities))
    means = correlate1d(densities, np.full(n, 1 / n), axis=0, origin=-(n // 2))
    return decibels(means[: len(densities) - n + 1], n).mean(axis=0)


def decibels(means: np.ndarray, n: np.ndarray | int) -> np.ndarray:
    """Convert means of n periodograms to decibels, without the bias of their logarithm in noise."""
    from scipy.special import digamma

    logarithms = np.log(np.maximum(means, np.finfo(np.float32).tiny))
    return 10 / np.log(10) * (logarithms.astype(float) - (digamma(n) - np.log(n)))


def band_masks(hz: np.ndarray) -> dict[str, np.ndarray]:
    """Return a mask of the frequencies for each band that has any."""
    masks = {band: (low <= hz) & (hz < high) for band, (low, high) in BANDS.items()}
    return {band: mask for band, mask in masks.items() if mask.any()}


def band_power(hz: np.ndarray, density: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the power from `low` up to, but not including, `high`."""
    return density[..., (hz >= low) & (hz < high)].sum(axis=-1) * (hz[1] - hz[0])


def relative_power(hz: np.ndarray, density: np.ndarray, passed: PassBand) -> dict[str, np.ndarray]:
    """Return each band's share of the power in all four, and the theta/beta ratio.

    It is NaN without power, and for a band that the filters or the rate cut into.
    """
    power = {name: band_power(hz, density, *edges) for name, edges in RELATIVE_BANDS.items()}
    total = sum(power.values())
    for name, (low, high) in RELATIVE_BANDS.items():
        if passed.low > low or min(passed.high, hz[-1]) < min(high, _USUAL_LOW_PASS):
            power[name] = np.full_like(power[name], np.nan)
    with np.errstate(all="ignore"):
        shares = {name: in_band / total for name, in_band in power.items()}
        ratio = np.where(power["beta"] > 0, power["theta"] / power["beta"], np.nan)
    return shares | {"theta_beta_ratio": ratio}
