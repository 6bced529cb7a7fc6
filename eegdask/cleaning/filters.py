"""Zero-phase filters, references and normalising. None of them reaches across a break."""

from collections.abc import Callable, Sequence
from typing import Any

import mne
import numpy as np
from scipy.signal import sos2zpk

from eegdask.corpus.trace import Trace, unbroken

_NOTCH_WIDTH = 1.0  # Hz
_RINGING_LEFT = 1e-7


def bandpassed(trace: Trace, sfreq: float, band: tuple[float, float], design: str) -> Trace:
    return _filtered(trace, sfreq, band[0] or None, band[1] or None, design)


def notched(trace: Trace, sfreq: float, frequency: float, design: str) -> Trace:
    # To MNE, a low edge above the high edge means a stop band.
    low = frequency + _NOTCH_WIDTH / 2
    high = frequency - _NOTCH_WIDTH / 2
    return _filtered(trace, sfreq, low, high, design, l_trans_bandwidth=0.5, h_trans_bandwidth=0.5)


def _filtered(
    trace: Trace, sfreq: float, low: float | None, high: float | None, design: str, **options: Any
) -> Trace:
    options |= {"sfreq": sfreq, "l_freq": low, "h_freq": high, "verbose": "error"}
    if design == "butterworth":
        options |= {"method": "iir", "iir_params": {"order": 4, "ftype": "butter", "output": "sos"}}
        options["iir_params"] = mne.filter.create_filter(None, **options)
        # MNE's own estimate of the ringing is far too short for a high-pass or a notch.
        _, poles, _ = sos2zpk(options["iir_params"]["sos"])
        slowest = np.abs(poles).max()
        margin = int(np.log(_RINGING_LEFT) / np.log(slowest))
    else:
        margin = len(mne.filter.create_filter(None, **options))
    keeps_offset = low is None or (high is not None and low > high)

    def apply(data: np.ndarray) -> np.ndarray:
        out = np.full(data.shape, np.nan)
        for channels, start, stop in unbroken(data):
            stretch = data[channels, start:stop].astype(np.float64)
            # Without its offset, a stretch shorter than the filter gets no step at its ends,
            # and a flat one stays exactly flat instead of turning into rounding noise.
            offset = stretch.mean(axis=1, keepdims=True)
            stretch -= offset
            if stop - start > 1:
                stretch = mne.filter.filter_data(stretch, copy=False, **options)
            out[channels, start:stop] = stretch + offset if keeps_offset else stretch
        return out

    return trace.mapped(apply, margin).settled()


def referenced(trace: Trace, channels: Sequence[int] | None) -> Trace:
    """Subtract the mean of `channels`, or of all channels that have signal at that moment."""

    def apply(data: np.ndarray) -> np.ndarray:
        if channels is not None:
            return data - data[list(channels)].mean(axis=0, dtype=np.float64)
        present = np.maximum((~np.isnan(data)).sum(axis=0), 1)
        return data - np.nansum(data, axis=0, dtype=np.float64) / present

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
    """Each channel's mean and standard deviation; NaN where it has no signal."""
    n_valid = _over_time(trace.mapped(lambda data: ~np.isnan(data)), np.sum).astype(float)
    n_valid[n_valid == 0] = np.nan
    sums = _over_time(trace.mapped(lambda data: data.astype(np.float64)), np.nansum)
    mean = sums / n_valid
    squares = _over_time(trace.mapped(lambda data: (data - mean[:, None]) ** 2), np.nansum)
    return mean, np.sqrt(squares / n_valid)


def _over_time(trace: Trace, reduce: Callable[..., np.ndarray]) -> np.ndarray:
    by_piece = np.stack([reduce(piece, axis=1) for piece in trace.pieces()])  # (piece, channel)
    return reduce(by_piece, axis=0)
