"""What the spectral measures share: the spectrum, its fits, and where they are valid."""

from typing import NamedTuple

import numpy as np

from eegdask.corpus.origins import PassBand
from eegdask.corpus.spectra import band_masks, one_second_densities
from eegdask.errors import listing
from eegdask.features import validity
from eegdask.features.aperiodic import ALPHA_RANGE, BELOW_FILTERS, Fit, chance_sd
from eegdask.features.declaration import Setup, Signals, shared

_BEYOND_THE_FIT = 2  # Hz, so that hum at its end is seen whole
_ALPHA_MARGIN = 2  # Hz, on which a peak at the end of its range must be seen to fall


class PowerLaw(NamedTuple):
    """Each is (series,)."""

    exponents: np.ndarray
    peaks: np.ndarray  # in Hz
    statuses: np.ndarray  # of FIT_STATUSES


def highest_estimated_hz(setup: Setup) -> int:
    """Return where the estimated spectrum ends. A range for the fit may take it beyond `power`."""
    if not setup.wants("fit_status") or setup.fit_range[1] <= setup.scales.highest_hz:
        return setup.scales.highest_hz
    return min(setup.scales.held_hz, int(setup.fit_range[1]) + _BEYOND_THE_FIT)


@shared
def segment_densities(signals: Signals) -> list[np.ndarray]:
    """Return (segment, Hz from 1) for each series."""
    setup = signals.setup
    highest = highest_estimated_hz(setup)
    if not setup.scales.has_spectrum:
        return [np.zeros((0, highest))] * len(signals.series)
    return [one_second_densities(series, setup.options.rate, highest) for series in signals.series]


@shared
def _mean_spectrum(signals: Signals) -> np.ndarray:
    power = np.full((len(signals.series), highest_estimated_hz(signals.setup)), np.nan)
    for row, densities in enumerate(segment_densities(signals)):
        if len(densities):
            power[row] = densities.mean(axis=0, dtype=float)
    return power


@shared
def passed_spectrum(signals: Signals) -> np.ndarray:
    """Return Welch's density as (series, `setup.scales.hz`), with NaN outside the filters."""
    hz = signals.setup.scales.hz
    return np.where(signals.band.holds(hz), _mean_spectrum(signals)[:, : len(hz)], np.nan)


@shared
def _chance_sds(signals: Signals) -> np.ndarray:
    return np.array([chance_sd(own) if len(own) else 0.0 for own in segment_densities(signals)])


def _fit_between(signals: Signals, between: validity.Range) -> tuple[np.ndarray, Fit, np.ndarray]:
    """Return a mask of the series that have power, their fit, and their SDs of chance."""
    power = _mean_spectrum(signals)
    has_power = np.asarray((power > 0).all(axis=1))
    sds = _chance_sds(signals)[has_power]
    return has_power, Fit.of(np.arange(1, power.shape[1] + 1), power[has_power], between, sds), sds


@shared
def fit_power_law(signals: Signals) -> PowerLaw:
    """Return each series' aperiodic exponent and tallest peak, or NaN and the reason."""
    exponents, peaks = np.full((2, len(signals.series)), np.nan)
    statuses = np.full(len(signals.series), validity.OUTSIDE_FILTERS)
    if can_fit(signals.setup, signals.band):
        has_power, fit, sds = _fit_between(signals, signals.setup.fit_range)
        is_cut_off, tallest = fit.judged(sds)
        exponents[has_power] = np.where(is_cut_off, np.nan, fit.exponents)
        peaks[has_power] = np.where(is_cut_off, np.nan, tallest)
        statuses[:] = validity.TOO_LITTLE_SIGNAL
        statuses[has_power] = np.where(is_cut_off, validity.NO_POWER_LAW, validity.FITTED)
    return PowerLaw(exponents, peaks, statuses)


def can_fit(setup: Setup, band: PassBand) -> bool:
    """Return whether the filters leave the fit's range. A user's may go right up to their edges."""
    low, high = setup.fit_range
    first, last = (
        (band.low, band.high) if setup.options.fit_range else (band.flat_low, band.flat_high)
    )
    return first <= low and high <= last and high - low >= 4


def find_alpha_peaks(signals: Signals) -> np.ndarray:
    """Return the frequency of each series' alpha peak, or NaN."""
    frequencies = np.full(len(signals.series), np.nan)
    has_power, fit, sds = _fit_between(signals, _around_alpha(signals.setup, signals.band))
    frequencies[has_power] = fit.peaks(sds, ALPHA_RANGE)
    return frequencies


def can_find_alpha(setup: Setup, band: PassBand) -> bool:
    low, high = _around_alpha(setup, band)
    return low <= ALPHA_RANGE[0] - _ALPHA_MARGIN and high >= ALPHA_RANGE[1] + _ALPHA_MARGIN


def _around_alpha(setup: Setup, band: PassBand) -> validity.Range:
    """Return the range on which the alpha peak is sought."""
    low, high = BELOW_FILTERS
    return max(low, band.flat_low), min(high, band.flat_high, highest_estimated_hz(setup))


def filtered_power(setup: Setup, band: PassBand) -> str | None:
    """Name the part of `power` that these filters rule out."""
    return None if band.holds(setup.scales.hz).all() else "power outside them"


def filtered_bands(setup: Setup, band: PassBand) -> str | None:
    """Name the part of `band_power` that these filters or the rate rule out."""
    hz = setup.scales.hz
    masks = zip(band_masks(hz).items(), setup.scales.whole_bands, strict=True)
    cut = [
        name for (name, mask), is_whole in masks if not (is_whole and band.holds(hz[mask]).all())
    ]
    return f"band_power in {listing(cut)}" if cut else None


def short_epochs_warning(setup: Setup) -> str | None:
    if setup.options.epoch and setup.options.epoch < 1:
        return "A spectrum needs 1 s, so in these epochs it and its measures are NaN."
    return None
