"""Changing a trace's sampling rate without closing its breaks."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from eegdask.corpus.trace import Trace, unbroken
from eegdask.errors import InputError

LOWEST_RATE = 1  # Hz, of a file
HIGHEST_RATE = 1_000_000
MOST_UPSAMPLING = 64
_LARGEST_FACTOR = 20_000
_NARROWEST_TRANSITION = 0.001  # Hz, of a filter
_MOST_TAPS = 2**23
_TAPS_A_CYCLE = 3.3  # of MNE's Hamming design, for each cycle of the transition's width


def check_upsampling(sfreq: float, target: float) -> None:
    if target > min(MOST_UPSAMPLING * sfreq, max(HIGHEST_RATE, sfreq)):
        raise InputError(
            f"Cannot resample {sfreq:g} Hz to {target:g} Hz: the limits are {MOST_UPSAMPLING} "
            f"times the recorded rate, and {HIGHEST_RATE:,} Hz."
        )


def check_band(setting: str, band: tuple[float, float], sfreq: float) -> None:
    """A filter grows without bound as an edge nears 0 Hz or half the rate. 0 is an open end."""
    room = max(_NARROWEST_TRANSITION, _TAPS_A_CYCLE * sfreq / _MOST_TAPS)
    for edge in filter(None, band):
        if min(edge, sfreq / 2 - edge) < room:
            raise InputError(
                f"{setting} has an edge at {edge:.12g} Hz. At {sfreq:g} Hz an edge must keep "
                f"{room:.2g} Hz from 0 and from {sfreq / 2:g} Hz, or its filter would be too long."
            )


def rate_ratio(sfreq: float, target: float) -> Fraction:
    check_upsampling(sfreq, target)
    ratio = Fraction(target / sfreq).limit_denominator(_LARGEST_FACTOR)
    if ratio.numerator > _LARGEST_FACTOR or abs(ratio * sfreq / target - 1) > 1e-5:
        raise InputError(f"Cannot resample {sfreq:g} Hz to {target:g} Hz: choose a rounder rate.")
    return ratio


def folded(frequency: float, sfreq: float) -> float:
    """Where a frequency appears in a signal at this rate: itself, or its alias."""
    return round(float(abs(frequency - sfreq * round(frequency / sfreq))), 6)


def scaled_length(n_samples: int, ratio: Fraction) -> int:
    return -(-n_samples * ratio.numerator // ratio.denominator)


def decimated(trace: Trace, step: int) -> Trace:
    """Samples 0, step, 2 step, ... with no filter."""
    return _rescaled(trace, Fraction(1, step), anti_alias=False)


def resampled(trace: Trace, ratio: Fraction) -> Trace:
    """Polyphase resampling, with its anti-aliasing filter, of each unbroken stretch."""
    return _rescaled(trace, ratio, anti_alias=True)


def _rescaled(trace: Trace, ratio: Fraction, anti_alias: bool) -> Trace:
    if ratio == 1:
        return trace
    up = ratio.numerator
    down = ratio.denominator
    reach = 10 * max(up, down) // up + 2 if anti_alias else 0  # half of the polyphase filter
    margin = (reach // down + 2) * down

    def read_piece(start: int, stop: int) -> np.ndarray:
        # `first`, `last`, `begin` and `end` count recorded samples; the others count new ones.
        first = max(0, start // up * down - margin)
        last = min(trace.n_samples, -(-stop // up) * down + margin)
        data = trace.read(first, last)
        out = np.full((len(data), scaled_length(data.shape[1], ratio)), np.nan)
        for channels, begin, end in unbroken(data):
            low = scaled_length(begin, ratio)
            high = scaled_length(end, ratio)
            if low == high:
                continue
            if anti_alias:
                values = _polyphase(data[channels, begin:end], begin % down, up, down)
                n_padding = low - begin // down * up
                values = values[:, n_padding : n_padding + high - low]
            else:
                values = data[channels, low * down : end : down]
            out[channels, low:high] = values
            if begin > 0:  # a short break may fall between two new samples, and must not vanish
                out[channels, low - 1] = np.nan
        offset = first // down * up
        return out[:, start - offset : stop - offset]

    def read(start: int, stop: int) -> np.ndarray:
        size = max(1, trace.piece_samples * up // down)
        return np.hstack([read_piece(at, min(stop, at + size)) for at in range(start, stop, size)])

    return Trace(trace.n_channels, scaled_length(trace.n_samples, ratio), read)


def _polyphase(data: np.ndarray, lead: int, up: int, down: int) -> np.ndarray:
    """Resample, after padding to a whole number of periods so that all stretches share a grid."""
    from scipy.signal import resample_poly

    tail = -(lead + data.shape[1]) % down + down
    padded = np.pad(data.astype(np.float64), ((0, 0), (lead, tail)), mode="reflect")
    # The filter's phases differ slightly in gain, which would turn an offset into a ripple.
    offset = np.median(padded, axis=1, keepdims=True)
    taps = _anti_aliasing(max(up, down))
    return resample_poly(padded - offset, up, down, axis=1, window=taps, padtype="reflect") + offset


@lru_cache(maxsize=4)
def _anti_aliasing(factor: int) -> np.ndarray:
    """SciPy's and MNE's default filter. From 173.61 Hz to 128 Hz it has 347,221 taps."""
    from scipy.signal import firwin

    return firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))
