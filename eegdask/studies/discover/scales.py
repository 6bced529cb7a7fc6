"""Time scales, and the signal as each of them sees it."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import xarray as xr

from eegdask.corpus.store import logs
from eegdask.errors import InputError, listing, warn
from eegdask.studies.discover.settings import DiscoverOptions
from eegdask.studies.discover.signal_kernels import symmetric_filter

_LONGEST_STEP_MS = 1000
_HIGHEST_HZ = 40
_PASSED_SHARE = 0.4  # of a sampling rate, below which anti-aliasing leaves the spectrum alone
_REACH = 4  # steps, to each side of the low-pass filter


@dataclass(frozen=True)
class Scales:
    """How a corpus is brought to the study's rate, and what it can show there."""

    rate: float
    ratio: Fraction  # of `rate` to that of the corpus
    delays: tuple[int, ...]
    highest_hz: int  # of the spectrum
    too_fast: tuple[float, ...]  # the wanted scales that the recordings cannot hold, in ms

    @classmethod
    def of(cls, corpus: xr.Dataset, options: DiscoverOptions) -> "Scales":
        sfreq = corpus.attrs["sfreq"]
        rate = options.rate
        slowest = min(sfreq, *(log.get("recorded_sfreq") or sfreq for log in logs(corpus)))
        wanted = _delays(options)
        delays = tuple(delay for delay in wanted if cutoff_hz(rate, delay) <= slowest / 2)
        if not delays:
            raise InputError(
                f"Recordings at {slowest:g} Hz hold none of the time scales. Give scales_ms of "
                f"{2000 / (3 * slowest):.3g} or more, or check the sampling rate."
            )
        # A short fraction keeps the filter short, and is off by a thousandth at most.
        ratio = Fraction(rate / sfreq).limit_denominator(1000)
        highest_hz = min(_HIGHEST_HZ, int(_PASSED_SHARE * min(slowest, rate)))
        too_fast = tuple(1000 * delay / rate for delay in wanted if delay not in delays)
        return cls(rate, ratio, delays, highest_hz, too_fast)

    @property
    def ms(self) -> list[float]:
        return [1000 * delay / self.rate for delay in self.delays]

    @property
    def hz(self) -> np.ndarray:
        """The frequencies of the spectrum, from segments of one second."""
        return np.arange(1, self.highest_hz + 1)

    def announce(self) -> None:
        if self.too_fast:
            steps = listing([f"{ms:.3g}" for ms in self.too_fast], 12)
            warn(f"The sampling rate is too low for the scales of {steps} ms. They are left out.")


def _delays(options: DiscoverOptions) -> list[int]:
    delays = []
    for ms in options.scales_ms:
        delay = round(ms * options.rate / 1000)
        if delay < 1 or ms > _LONGEST_STEP_MS:
            raise InputError(
                f"scales_ms holds {ms:g}, but at a rate of {options.rate:g} Hz a scale is "
                f"{1000 / options.rate:.3g} to {_LONGEST_STEP_MS:,} ms. A shorter one needs a "
                "higher rate."
            )
        delays.append(delay)
    return sorted(set(delays))


def cutoff_hz(rate: float, delay: int) -> float:
    return rate / (3 * delay)


def smoothed(series: np.ndarray, delay: int) -> np.ndarray:
    """Low-passed for windows at this delay. Sample i is sample i + `lead(delay)` of the series.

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
