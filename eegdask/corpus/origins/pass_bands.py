"""The frequencies that a recording still holds, after its stated filters and our own."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from eegdask.corpus.origins.stated import stated_in

# A filter of unknown design may be of low order, and then bends the spectrum well before its edge.
_FLAT_FROM = 2.0  # times a high-pass
_FLAT_TO = 0.8  # times a low-pass


class PassBand(NamedTuple):
    """In Hz."""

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
    """Return each recording's."""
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
