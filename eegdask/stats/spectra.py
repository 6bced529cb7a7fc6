"""Power spectra of signals with breaks."""

import numpy as np

from eegdask.corpus.trace import Trace

RELATIVE_BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
BANDS = {"delta": (1, 4), **RELATIVE_BANDS}


def mean_spectrum(trace: Trace, sfreq: float, seconds: float = 2) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and each channel's mean density over its unbroken Hann segments, or NaN."""
    from scipy.fft import rfft

    size = max(4, round(seconds * sfreq))
    taper = np.hanning(size + 1)[:-1].astype(np.float32)
    hz = np.fft.rfftfreq(size, 1 / sfreq)
    total = np.zeros((trace.n_channels, len(hz)))
    n_unbroken = np.zeros((trace.n_channels, 1))
    segments_a_piece = max(1, trace.piece_samples // size)
    for start, stop in trace.spans(segments_a_piece * size):
        n_segments = (stop - start) // size
        samples = trace.read(start, stop)[:, : n_segments * size]
        segments = samples.reshape(trace.n_channels, n_segments, size)
        means = segments.mean(axis=2, keepdims=True)  # NaN where a segment has a break
        spectra = rfft((segments - means) * taper)
        power = spectra.real**2 + spectra.imag**2  # (channel, segment, frequency)
        power[np.isnan(means[..., 0])] = 0
        total += power.sum(axis=1, dtype=float)
        n_unbroken += (~np.isnan(means)).sum(axis=1)
    total[:, 1 : (size + 1) // 2] *= 2  # for the negative frequencies
    n_averaged = np.where(n_unbroken > 0, n_unbroken, np.nan)
    return hz, total / (n_averaged * sfreq * (taper**2).sum())


def band_power(hz: np.ndarray, density: np.ndarray, low: float, high: float) -> np.ndarray:
    """The power from `low` up to, but not including, `high`."""
    return density[..., (hz >= low) & (hz < high)].sum(axis=-1) * (hz[1] - hz[0])


def relative_power(hz: np.ndarray, density: np.ndarray) -> dict[str, np.ndarray]:
    """Each band's share of the power in all four, and the theta/beta ratio. NaN without power."""
    power = {name: band_power(hz, density, *edges) for name, edges in RELATIVE_BANDS.items()}
    with np.errstate(all="ignore"):
        total = sum(power.values())
        shares = {name: in_band / total for name, in_band in power.items()}
        ratio = np.where(power["beta"] > 0, power["theta"] / power["beta"], np.nan)
    return shares | {"theta_beta_ratio": ratio}
