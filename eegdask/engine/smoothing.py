"""The signal as a time scale sees it: at a common rate, and low-passed for the scale's delay."""

from fractions import Fraction
from functools import cache

import numpy as np

from eegdask.corpus.rates import check_upsampling, resampled
from eegdask.corpus.trace import Trace
from eegdask.engine.smoothing_kernels import symmetric_filter
from eegdask.errors import InputError

USUAL_RATE = 128.0
LONGEST_SCALE_MS = 1000
_REACH = 4  # steps, to each side of the low-pass filter


def delay_of(ms: float, rate: float, setting: str) -> int:
    """Return the samples from one point of a motif to the next."""
    delay = round(ms * rate / 1000) if 0 < ms <= LONGEST_SCALE_MS else 0
    if delay < 1:
        raise InputError(
            f"{setting} holds {ms:g}, but at a rate of {rate:g} Hz a scale is {1000 / rate:.3g} to "
            f"{LONGEST_SCALE_MS:,} ms. A shorter one needs a higher rate."
        )
    return delay


def ratio_to(rate: float, sfreq: float) -> Fraction:
    """Return the ratio by which `sfreq` is resampled to `rate`.

    A short fraction keeps the filter short, and is off by a thousandth at most.
    """
    check_upsampling(sfreq, rate)
    return Fraction(rate / sfreq).limit_denominator(1000) or Fraction(1, round(sfreq / rate))


def at_rate(trace: Trace, ratio: Fraction, start: int = 0, stop: int | None = None) -> np.ndarray:
    """Resample to a float32 (channel, time) array. `start` and `stop` count the new samples."""
    trace = resampled(trace, ratio)
    stop = trace.n_samples if stop is None else stop
    if stop <= start:
        return np.empty((trace.n_channels, 0), np.float32)
    return np.ascontiguousarray(trace.read(start, stop), np.float32)


def cutoff_hz(rate: float, delay: int) -> float:
    return rate / (3 * delay)


def smoothed(series: np.ndarray, delay: int) -> np.ndarray:
    """Low-pass a series for windows at this delay. Sample i was sample i + `lead(delay)`.

    Nothing is padded, since padding has shapes of its own. A break widens by the filter's reach.
    """
    out = np.empty(max(0, len(series) - 2 * lead(delay)), np.float32)
    symmetric_filter(series, _taps(delay), out)
    return out


def lead(delay: int) -> int:
    return _REACH * delay


@cache
def _taps(delay: int) -> np.ndarray:
    from scipy.signal import firwin

    return firwin(2 * lead(delay) + 1, cutoff_hz(1, delay), fs=1).astype(np.float32)
