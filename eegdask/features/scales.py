"""The time scales and the frequencies that a corpus can show."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import xarray as xr

from eegdask.corpus.origins import stated_in
from eegdask.corpus.spans import usual_seconds
from eegdask.corpus.spectra import band_masks
from eegdask.corpus.store import logs
from eegdask.engine.smoothing import cutoff_hz, delay_of, lead, ratio_to
from eegdask.errors import InputError, listing, warn
from eegdask.features.settings import ScaleOptions

_HIGHEST_HZ = 40
_PASSED_SHARE = 0.4  # of a sampling rate, below which anti-aliasing leaves the spectrum alone


@dataclass(frozen=True)
class Scales:
    """How a corpus is brought to the study's rate, and what it can show there."""

    rate: float
    ratio: Fraction  # of `rate` to that of the corpus
    delays: tuple[int, ...]
    highest_hz: int  # of the spectrum
    too_fast: tuple[float, ...]  # the wanted scales that the recordings cannot hold, in ms
    too_slow: tuple[float, ...] = ()  # and those that their trials are too short for
    trial_seconds: float = np.inf
    recorded_hz: int = _HIGHEST_HZ  # up to which the slowest recording holds its spectrum

    @classmethod
    def of(cls, corpus: xr.Dataset, options: ScaleOptions) -> "Scales":
        sfreq = corpus.attrs["sfreq"]
        rate = options.rate
        slowest = min(sfreq, *(stated.recorded_sfreq or sfreq for stated in stated_in(corpus)))
        wanted = sorted({delay_of(ms, rate, "scales_ms") for ms in options.scales_ms})
        delays = tuple(delay for delay in wanted if cutoff_hz(rate, delay) <= slowest / 2)
        if not delays:
            raise InputError(
                f"Recordings at {slowest:g} Hz hold none of the time scales. Give scales_ms of "
                f"{2000 / (3 * slowest):.3g} or more, or check the sampling rate."
            )
        ratio = ratio_to(rate, sfreq)
        highest_hz = min(_HIGHEST_HZ, int(_PASSED_SHARE * min(slowest, rate)))
        too_fast = tuple(1000 * delay / rate for delay in wanted if delay not in delays)
        # Trials that happen to touch would make longer stretches, of a few moments that are unlike
        # the rest.
        seconds = usual_seconds(logs(corpus))
        needed = {delay: 2 * lead(delay) + (options.max_length - 1) * delay + 1 for delay in delays}
        held = tuple(delay for delay in delays if needed[delay] <= seconds * rate)
        if not held:
            raise InputError(
                f"Trials of {seconds:.3g} s are too short for any time scale: the fastest needs "
                f"{min(needed.values()) / rate:.3g} s. input.event_window sets their length."
            )
        too_slow = tuple(1000 * delay / rate for delay in delays if delay not in held)
        return cls(
            rate, ratio, held, highest_hz, too_fast, too_slow, seconds, int(_PASSED_SHARE * slowest)
        )

    @property
    def ms(self) -> list[float]:
        return [1000 * delay / self.rate for delay in self.delays]

    @property
    def hz(self) -> np.ndarray:
        """The frequencies of the spectrum, from segments of one second."""
        return np.arange(1, self.highest_hz + 1)

    @property
    def held_hz(self) -> int:
        """The highest frequency that every recording holds at the study's rate."""
        return min(self.recorded_hz, int(_PASSED_SHARE * self.rate))

    @property
    def whole_bands(self) -> list[bool]:
        """For each band that the spectrum reaches, whether it holds all of it."""
        usual = band_masks(np.arange(1, _HIGHEST_HZ + 1))
        return [mask.sum() == usual[band].sum() for band, mask in band_masks(self.hz).items()]

    @property
    def has_spectrum(self) -> bool:
        return self.trial_seconds >= 1 - 1 / self.rate

    def announce(self) -> None:
        lacking = [f"the scale of {ms:.3g} ms" for ms in self.too_slow]
        if not self.has_spectrum:
            lacking.append("the spectrum, which needs 1 s")
        if lacking:
            warn(f"Trials of {self.trial_seconds:.2g} s are too short for {' and '.join(lacking)}.")
        if self.too_fast:
            steps = listing([f"{ms:.3g}" for ms in self.too_fast], 12)
            warn(f"The sampling rate is too low for the scales of {steps} ms. They are left out.")
