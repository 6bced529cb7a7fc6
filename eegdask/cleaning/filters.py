"""Zero-phase filters, references and normalising. None of them reaches across a break."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Literal

import mne
import numpy as np
from scipy.signal import freqz, freqz_sos, oaconvolve, sos2zpk

from eegdask.corpus.trace import Trace, unbroken

_NOTCH_WIDTH = 1.0  # Hz
_RINGING_LEFT = 1e-7
Mirror = Literal["odd", "even"]  # how an FIR filter continues the ends of a stretch


def bandpassed(
    trace: Trace, sfreq: float, band: tuple[float, float], design: str, mirror: Mirror
) -> Trace:
    return _filtered(trace, sfreq, band[0] or None, band[1] or None, design, mirror)


@lru_cache(maxsize=32)
def gain_at(frequency: float, sfreq: float, band: tuple[float, float], design: str) -> float:
    """The largest share of an amplitude that `bandpassed` passes, as the mains drifts."""
    around = frequency + np.array([-0.1, 0, 0.1])
    edges = (band[0] or None, band[1] or None)
    if design == "butterworth":
        _, response = freqz_sos(_butterworth(sfreq, *edges)["sos"], around, fs=sfreq)
        return float(np.abs(response).max() ** 2)  # it runs both ways
    _, response = freqz(_taps(sfreq, *edges), worN=around, fs=sfreq)
    return float(np.abs(response).max())


def notched(trace: Trace, sfreq: float, frequency: float, design: str, mirror: Mirror) -> Trace:
    # To MNE, a low edge above the high edge means a stop band.
    low = frequency + _NOTCH_WIDTH / 2
    high = frequency - _NOTCH_WIDTH / 2
    if frequency + _NOTCH_WIDTH >= sfreq / 2:  # no room for a pass band above it
        return _filtered(trace, sfreq, None, high - 0.5, design, mirror, h_trans_bandwidth=0.5)
    transitions = {"l_trans_bandwidth": 0.5, "h_trans_bandwidth": 0.5}
    return _filtered(trace, sfreq, low, high, design, mirror, **transitions)


@lru_cache(maxsize=32)
def _taps(sfreq: float, low: float | None, high: float | None, **options: Any) -> np.ndarray:
    return mne.filter.create_filter(None, sfreq, low, high, verbose="error", **options)


def _butterworth(sfreq: float, low: float | None, high: float | None, **options: Any) -> Any:
    options |= {"method": "iir", "iir_params": {"order": 4, "ftype": "butter", "output": "sos"}}
    return mne.filter.create_filter(None, sfreq, low, high, verbose="error", **options)


def _convolved(stretch: np.ndarray, taps: np.ndarray, mirror: Mirror) -> np.ndarray:
    """Filter all channels at once. With an odd mirror, that is MNE's result up to rounding."""
    n_samples = stretch.shape[1]
    edge = min(len(taps) // 2, n_samples - 1)
    padded = np.pad(stretch, ((0, 0), (edge, edge)), mode="reflect", reflect_type=mirror)
    first = edge + len(taps) // 2
    return oaconvolve(padded, taps[None], axes=1)[:, first : first + n_samples]


def _filtered(
    trace: Trace,
    sfreq: float,
    low: float | None,
    high: float | None,
    design: str,
    mirror: Mirror,
    **options: Any,
) -> Trace:
    taps = None
    if design == "butterworth":
        options |= {"method": "iir", "iir_params": _butterworth(sfreq, low, high, **options)}
        # MNE's own estimate of the ringing is far too short for a high-pass or a notch.
        _, poles, _ = sos2zpk(options["iir_params"]["sos"])
        slowest = np.abs(poles).max()
        margin = int(np.log(_RINGING_LEFT) / np.log(slowest))
    else:
        taps = _taps(sfreq, low, high, **options)
        margin = len(taps)
    options |= {"sfreq": sfreq, "l_freq": low, "h_freq": high, "verbose": "error"}
    keeps_offset = low is None or (high is not None and low > high)

    def apply(data: np.ndarray) -> np.ndarray:
        out = np.full(data.shape, np.nan)
        for channels, start, stop in unbroken(data):
            stretch = data[channels, start:stop].astype(np.float64)
            # Without its offset, a stretch shorter than the filter gets no step at its ends,
            # and a flat one stays exactly flat instead of turning into rounding noise.
            offset = stretch.mean(axis=1, keepdims=True)
            stretch -= offset
            if taps is not None:
                stretch = _convolved(stretch, taps, mirror)
            elif stop - start > 1:
                stretch = mne.filter.filter_data(stretch, copy=False, **options)
            out[channels, start:stop] = stretch + offset if keeps_offset else stretch
        return out

    return trace.mapped(apply, margin).settled()


def referenced(
    trace: Trace, channels: Sequence[int] | None, changes: np.ndarray, averaged: np.ndarray
) -> Trace:
    """Subtract the mean of `channels`, or of the `averaged` that have signal at that moment.

    Only the rows of the mask `changes` are changed.
    """

    def apply(data: np.ndarray) -> np.ndarray:
        if channels is not None:
            reference = data[list(channels)].mean(axis=0, dtype=np.float64)
        else:
            present = np.maximum((~np.isnan(data[averaged])).sum(axis=0), 1)
            reference = np.nansum(data[averaged], axis=0, dtype=np.float64) / present
        return np.where(changes[:, None], data - reference, data)

    return trace.mapped(apply).settled()


def normalized(trace: Trace, method: str) -> Trace:
    if method == "zscore":
        shift, scale = moments(trace)
    else:
        shift = _over_time(trace, np.fmin.reduce)
        scale = _over_time(trace, np.fmax.reduce) - shift
    scale = np.where(scale > 0, scale, 1)
    return trace.mapped(lambda data: (data - shift[:, None]) / scale[:, None])


def moments(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's mean and standard deviation, or NaN where it has no signal."""
    n_valid = _over_time(trace.mapped(lambda data: ~np.isnan(data)), np.sum).astype(float)
    n_valid[n_valid == 0] = np.nan
    sums = _over_time(trace.mapped(lambda data: data.astype(np.float64)), np.nansum)
    mean = sums / n_valid
    squares = _over_time(trace.mapped(lambda data: (data - mean[:, None]) ** 2), np.nansum)
    return mean, np.sqrt(squares / n_valid)


def _over_time(trace: Trace, reduce: Callable[..., np.ndarray]) -> np.ndarray:
    by_piece = np.stack([reduce(piece, axis=1) for piece in trace.pieces()])  # (piece, channel)
    return reduce(by_piece, axis=0)
