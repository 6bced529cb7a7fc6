"""What is known of how a recording was made: what it states, its pass band, and its unit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from eegdask.core.quantiles import median
from eegdask.corpus.montage import Cap
from eegdask.corpus.store import logs
from eegdask.errors import InputError, counted, listing

_NO_FILTER = "none"  # as a log has it

# A filter of unknown design may be of low order, and then bends the spectrum well before its edge.
_FLAT_FROM = 2.0  # times a high-pass
_FLAT_TO = 0.8  # times a low-pass

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
WRONG_UNIT = (
    "The amplitude is implausible for microvolts, so nothing that has a unit will be measured."
)
# Both are within a second, which leaves out the drift of a DC amplifier.
_LEAST_RANGE = 0.9  # EEG in millivolts stays below it, and standardised signals reach it
_MOST_RANGE = 20_000
_SECONDS_LOOKED_AT = 16


@dataclass(frozen=True)
class Stated:
    """What a recording states, or None where it does not say. Its log keeps this to the end."""

    reference: str | None = None
    device: str | None = None
    recorded_sfreq: float | None = None
    cap: Cap | None = None  # where the electrodes lie, if their names do not say
    trial_step: float | None = None  # of stored epochs: the seconds from one to the next
    high_pass: float | None = None  # Hz; 0 is a stated lack of the filter
    low_pass: float | None = None
    has_wrong_unit: bool | None = None  # no EEG has its amplitude in microvolts

    @classmethod
    def of(cls, log: Mapping[str, Any]) -> "Stated":
        values: dict[str, Any] = {field.name: log.get(field.name) for field in fields(cls)}
        lacking = [name for name in ("high_pass", "low_pass") if values[name] == _NO_FILTER]
        values.update(dict.fromkeys(lacking, 0.0))
        return cls(**values)

    def as_log(self) -> dict[str, Any]:
        lacking = [name for name in ("high_pass", "low_pass") if getattr(self, name) == 0]
        values = vars(self) | dict.fromkeys(lacking, _NO_FILTER)
        return {name: value for name, value in values.items() if value}


def stated_in(corpus: xr.Dataset) -> list[Stated]:
    """Return what each recording states."""
    return list(map(Stated.of, logs(corpus)))


def require_microvolts(corpus: xr.Dataset) -> None:
    """Refuse to give an amplitude or a power of recordings whose unit must be wrong."""
    pairs = zip(corpus["recording"].to_numpy().tolist(), stated_in(corpus), strict=True)
    if names := [str(name) for name, stated in pairs if stated.has_wrong_unit]:
        raise InputError(
            f"No EEG has the amplitude of {counted(len(names), 'recording')} in microvolts: "
            f"{listing(names, 5)}. Read them again with their true unit. For files that is "
            "input.unit, with input.unit_overrides=true if their headers state another. For "
            '`from_arrays` and `from_mne` it is unit=, as in unit="V".'
        )


class PassBand(NamedTuple):
    """The frequencies in Hz that a recording still holds, after its stated filters and our own."""

    low: float = 0.0
    high: float = math.inf
    flat_low: float = 0.0  # between these, no filter bends the spectrum
    flat_high: float = math.inf

    def behind(self, low: float | None, high: float | None, is_sharp: bool) -> "PassBand":
        """Return what is left after one more filter. An edge of 0 or None is an open end."""
        low, high = low or 0.0, high or math.inf
        flat = (low, high) if is_sharp else (_FLAT_FROM * low, _FLAT_TO * high)
        return PassBand(
            max(self.low, low),
            min(self.high, high),
            max(self.flat_low, flat[0]),
            min(self.flat_high, flat[1]),
        )

    def holds(self, hz: np.ndarray) -> np.ndarray:
        return (hz >= self.low) & (hz <= self.high)


def pass_bands(corpus: xr.Dataset) -> list[PassBand]:
    """Return each recording's pass band."""
    applied = corpus.attrs.get("cleaning_applied", {})
    cleanings = [
        options | applied.get(str(number), {})
        for number, options in enumerate(corpus.attrs.get("cleaning", []))
    ]
    stated = stated_in(corpus)
    conditions = corpus["condition"].to_numpy() if "condition" in corpus else [""] * len(stated)
    bands = []
    for own, condition in zip(stated, conditions, strict=True):
        band = PassBand().behind(own.high_pass, own.low_pass, is_sharp=False)
        for options in cleanings:
            band = band.behind(*_edges(options, str(condition)), options["filter"] == "fir")
        bands.append(band)
    return bands


def _edges(options: Mapping[str, Any], condition: str) -> tuple[float, float]:
    by_name = {name.casefold(): band for name, band in options["bandpass_by_condition"].items()}
    low, high = by_name.get(condition.casefold(), options["bandpass"]) or (0, 0)
    return low, high


def can_be_microvolts(signal: np.ndarray, sfreq: float) -> bool:
    """Judge (channel, time) by a few of its seconds. Flat and very short signals always can."""
    size = max(3, round(sfreq))
    starts = np.arange(0, signal.shape[1] - size + 1, size)
    starts = starts[:: max(1, len(starts) // _SECONDS_LOOKED_AT)]
    seconds = signal[:, starts[:, None] + np.arange(size)].astype(float)  # (channel, second, time)
    highest, lowest = np.fmax.reduce(seconds, axis=2), np.fmin.reduce(seconds, axis=2)
    usual = median(highest - lowest)
    if not (is_live := usual > 0).any():
        return True
    is_rescaled = np.fmax.reduce(signal, axis=None) == 1  # as by min-max normalisation
    return bool(is_rescaled or _LEAST_RANGE < median(usual[is_live]) < _MOST_RANGE)
