"""The spectrum of some series, and the measures that are taken from it."""

from collections.abc import Sequence

import numpy as np

from eegdask.corpus import spectra
from eegdask.corpus.origins.pass_bands import PassBand
from eegdask.features import validity
from eegdask.features.aperiodic import ALPHA_RANGE, Fit, chance_sd
from eegdask.features.recipe import FITTED_KINDS, Recipe

SPECTRAL_KINDS = ("power", "band_power", "power_by_runs", "alpha_frequency", *FITTED_KINDS)


def spectral_measures(
    recipe: Recipe, all_series: Sequence[np.ndarray], band: PassBand
) -> dict[str, np.ndarray]:
    """Return each variable as (series, ...). What the filters have taken is NaN."""
    hz = np.arange(1, recipe.highest_hz + 1)
    power, by_runs = np.full((2, len(all_series), len(hz)), np.nan)
    n_segments, sds = np.zeros((2, len(all_series)))
    for row, series in enumerate(all_series if recipe.scales.has_spectrum else []):
        densities = spectra.one_second_densities(series, recipe.options.rate, len(hz))
        n_segments[row] = len(densities)
        if len(densities):
            power[row] = densities.mean(axis=0, dtype=float)
            if recipe.wants("power_by_runs"):
                by_runs[row] = spectra.decibels_by_runs(densities)
            if recipe.wants("alpha_frequency", *FITTED_KINDS):
                sds[row] = chance_sd(densities)
    shown = np.where(band.holds(hz), power, np.nan)[:, : recipe.scales.highest_hz]
    values = {"power": shown, "power_by_runs": by_runs, "segments": n_segments}
    by_band = [
        shown[:, chosen].sum(axis=1) * (1 if is_whole else np.nan)  # the steps are of 1 Hz
        for chosen, is_whole in zip(
            spectra.band_masks(recipe.scales.hz).values(), recipe.scales.whole_bands, strict=True
        )
    ]
    values["band_power"] = np.reshape(by_band, (-1, len(power))).T
    if recipe.wants(*FITTED_KINDS):
        values |= _fitted(recipe, hz, power, sds, band)
    if recipe.wants("alpha_frequency"):
        values["alpha_frequency"] = _alpha_frequencies(hz, power, sds, band)
    return values


def _fitted(
    recipe: Recipe, hz: np.ndarray, power: np.ndarray, sds: np.ndarray, band: PassBand
) -> dict[str, np.ndarray]:
    exponents, peaks = np.full((2, len(power)), np.nan)
    status = np.full(len(power), validity.OUTSIDE_FILTERS)
    if recipe.can_fit(band):
        has_power = (power > 0).all(axis=1)
        fit = Fit.of(hz, power[has_power], recipe.fit_range, sds[has_power])
        is_cut_off, tallest = fit.judged(sds[has_power])
        exponents[has_power], peaks[has_power] = np.where(
            is_cut_off, np.nan, [fit.exponents, tallest]
        )
        status[:] = validity.TOO_LITTLE_SIGNAL
        status[has_power] = np.where(is_cut_off, validity.NO_POWER_LAW, validity.FITTED)
    return {"aperiodic_exponent": exponents, "peak_frequency": peaks, "fit_status": status}


def _alpha_frequencies(
    hz: np.ndarray, power: np.ndarray, sds: np.ndarray, band: PassBand
) -> np.ndarray:
    frequencies = np.full(len(power), np.nan)
    if between := validity.around_alpha(band, hz[-1]):
        has_power = (power > 0).all(axis=1)
        fit = Fit.of(hz, power[has_power], between, sds[has_power])
        frequencies[has_power] = fit.peaks(sds[has_power], ALPHA_RANGE)
    return frequencies
