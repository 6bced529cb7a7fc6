"""Finding the mains frequency in a recording's spectrum."""

from dataclasses import dataclass

import numpy as np

from eegdask.core.quantiles import median
from eegdask.corpus.rates import folded
from eegdask.corpus.spectra import MAINS, mean_spectrum
from eegdask.corpus.trace import Trace

_LOWEST_ALIAS = 25  # Hz. A narrow peak below it may be a rhythm of the brain.
_PEAK_WIDTH = 0.6  # Hz to each side
_FLANK = (1.4, 4.1)  # Hz from the peak
_SEGMENT_SECONDS = 2


@dataclass(frozen=True)
class Hum:
    mains: int
    size: float  # its amplitude relative to the rest of the signal, in the worst channel


def visible_mains(sfreq: float) -> dict[int, float]:
    """Return the mains frequencies that can be looked for at this rate, and where each appears."""
    places = {mains: folded(mains, sfreq) for mains in MAINS}
    return {mains: hz for mains, hz in places.items() if hz >= _LOWEST_ALIAS}


def find_hum(trace: Trace, sfreq: float, seconds: float) -> Hum | None:
    """Return the mains hum of an unfiltered recording with `seconds` of signal, if it has any."""
    places = visible_mains(sfreq)
    if not places:
        return None
    hz, density = _spectra(trace, sfreq, _SEGMENT_SECONDS)
    if not len(density):  # short epochs
        hz, density = _spectra(trace, sfreq, _SEGMENT_SECONDS / 2)
    if not len(density):
        return None
    heights = {mains: _height(hz, density, place) for mains, place in places.items()}
    mains = max(heights, key=lambda name: heights[name])
    # The spectrum of a short recording is rough, and has peaks by chance.
    n_segments = max(1, seconds / _SEGMENT_SECONDS)
    if heights[mains] < 2 + 12 / np.sqrt(n_segments):
        return None
    line = density[:, np.abs(hz - places[mains]) < _FLANK[0]].sum(axis=1)
    rest = density[:, (hz >= 1) & (hz < _LOWEST_ALIAS - 1)].sum(axis=1)
    return Hum(mains, float(np.sqrt(line / rest).max()))


def _spectra(trace: Trace, sfreq: float, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the density as (channel with signal, frequency)."""
    hz, density = mean_spectrum(trace, sfreq, seconds)
    return hz, density[(density[:, 1:] > 0).all(axis=1)]


def _height(hz: np.ndarray, density: np.ndarray, place: float) -> float:
    """Return the mean over channels of a peak over its higher flank, so that a slope is no peak."""
    distance = np.abs(hz - place)
    peak = density[:, distance <= _PEAK_WIDTH].max(axis=1)
    is_flank = (distance > _FLANK[0]) & (distance < _FLANK[1])
    sides = [is_flank & (hz < place), is_flank & (hz > place)]
    flanks = [median(density[:, side]) for side in sides if side.any()]
    return float(np.mean(peak / np.max(flanks, axis=0)))
