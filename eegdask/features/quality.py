"""What can set recordings apart without being brain activity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.blinks import Scalp
from eegdask.cleaning.transients import blink_peaks
from eegdask.core.quantiles import median, quantiles
from eegdask.corpus.spectra import BANDS, band_power, frequencies, mean_spectrum, periodograms
from eegdask.corpus.trace import Trace

MAINS = (50, 60)
QUALITY_KINDS = ("quality", "recorded_spectrum")
_HIGHEST_HZ = 100
_BLINK_SDS = 3.5
_SAMPLES_AT_ONCE = 2**20
_MUSCLE_BAND = (23.5, 45)
_FEWEST_SEGMENTS = 8
_LOW_PASS_BANDS = ((40, 56), (14, 24))
_NOTCH_REACH = 3  # Hz
# Of each channel: numbers of samples, three measures of artefacts, and then power.
QUANTITIES = (
    "valid", "pairs", "tied", "blinks", "muscle", "high_pass", "total",
    *(f"{part}_{mains}" for mains in MAINS for part in ("line", "around")),
    *BANDS,
)  # fmt: skip


def channel_quality(
    signal: np.ndarray, sfreq: float, has_blinks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From (channel, time) as recorded, to (channel, QUANTITIES) and the spectrum in decibels."""
    present = ~np.isnan(signal)
    hz, density = mean_spectrum(Trace.of(signal), sfreq)
    columns = [
        np.count_nonzero(present, axis=1),
        np.count_nonzero(present[:, 1:] & present[:, :-1], axis=1),
        np.count_nonzero(signal[:, 1:] == signal[:, :-1], axis=1),
        _blinks_a_minute(signal, sfreq, has_blinks),
        _muscle(signal, sfreq),
        _slowest_power(signal, sfreq),
        band_power(hz, density, 1, np.inf),
    ]
    for mains in MAINS:
        columns.append(band_power(hz, density, mains - 1, mains + 1.1))
        columns.append(band_power(hz, density, mains - 4, mains + 4.1))
    columns += [band_power(hz, density, *edges) for edges in BANDS.values()]
    return np.column_stack(columns), _usual_spectra(signal, sfreq)


def spectrum_hz(sfreq: float) -> np.ndarray:
    return np.arange(1.0, min(_HIGHEST_HZ, max(1, 0.46 * sfreq)) + 1e-9)


def _usual_spectra(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """The median over segments, which bursts of muscle hardly move."""
    wanted = spectrum_hz(sfreq)
    spectra = np.full((len(signal), len(wanted)), np.nan)
    rows = np.arange(len(signal))
    for seconds in (1, 0.5):  # the second for short epochs
        hz, densities = _densities(signal[rows], sfreq, seconds)
        medians = median(densities.swapaxes(1, 2))
        for row, decibels in zip(rows, _decibels(medians), strict=True):
            spectra[row] = np.interp(wanted, hz, decibels)
        rows = rows[np.isnan(medians[:, 0])]
        if not len(rows):
            break
    return spectra


def _densities(signal: np.ndarray, sfreq: float, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and (channel, segment, frequency), with NaN for segments without signal."""
    size = max(4, round(seconds * sfreq))
    n_segments = signal.shape[1] // size
    segments = signal[:, : n_segments * size].reshape(len(signal), n_segments, size)
    densities = periodograms(segments, sfreq)
    densities[densities.sum(axis=2) == 0] = np.nan
    return frequencies(size, sfreq), densities


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def blink_channels(channels: Sequence[str], cap: str | None) -> np.ndarray:
    """A mask: the frontmost, or all where none has a known place."""
    scalp = Scalp.of(channels, cap)
    return scalp.frontmost if scalp.is_placed.any() else ~scalp.is_placed


def _blinks_a_minute(signal: np.ndarray, sfreq: float, has_blinks: np.ndarray) -> np.ndarray:
    rates = np.full(len(signal), np.nan)
    for row in np.flatnonzero(has_blinks):
        if n_valid := np.count_nonzero(~np.isnan(signal[row])):
            pieces = np.array_split(signal[row], -(-signal.shape[1] // _SAMPLES_AT_ONCE))
            n_blinks = sum(blink_peaks(piece, sfreq, _BLINK_SDS).sum() for piece in pieces)
            rates[row] = n_blinks * 60 * sfreq / n_valid
    return rates


def _muscle(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """Decibels by which the fast activity of the loud half seconds exceeds that of the quiet."""
    power = band_power(*_densities(signal, sfreq, 0.5), *_MUSCLE_BAND)
    quiet, loud = _decibels(quantiles(power, [0.2, 0.9]))
    return np.where((power > 0).sum(axis=1) >= _FEWEST_SEGMENTS, loud - quiet, np.nan)


def _slowest_power(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """At 0.25-0.5 Hz over 0.75-1.5 Hz, in decibels. More delta or theta hardly moves it."""
    hz, density = mean_spectrum(Trace.of(signal), sfreq, 4)
    slowest, slow = band_power(hz, density, 0.1, 0.6), band_power(hz, density, 0.6, 1.6)
    return _decibels(slowest) - _decibels(slow) + 3  # for twice the width


def median_spectrum(by_channel: np.ndarray) -> np.ndarray:
    return median(by_channel.T)


def without_mains(spectra: np.ndarray, low: float, high: float) -> np.ndarray:
    """Of (recording, `spectrum_hz`), the frequencies of a band that no notch filter touches."""
    hz = np.arange(1, spectra.shape[1] + 1)
    is_clear = np.abs(hz[:, None] - np.array(MAINS)).min(axis=1) > _NOTCH_REACH
    return spectra[:, (hz >= low) & (hz <= high) & is_clear]


def _of_worst_quarter(values: pd.DataFrame) -> pd.Series:
    return values[values.ge(values.quantile(0.75, axis=1), axis=0)].mean(axis=1)


def relative_band_power(quality: np.ndarray, sfreq: float) -> np.ndarray:
    """The logarithm of each share, as (recording, channel, band that the rate reaches)."""
    reached = [QUANTITIES.index(band) for band, (low, _) in BANDS.items() if low < sfreq / 2]
    power = quality[:, :, reached]
    with np.errstate(all="ignore"):
        return np.log(power / power.sum(axis=2, keepdims=True))


def recording_quality(measured: xr.Dataset) -> pd.DataFrame:
    """From the QUALITY_KINDS of features to a row for each recording."""
    sfreq = measured.attrs["sfreq"]
    quality, spectra = (measured[kind].to_numpy() for kind in QUALITY_KINDS)
    fastest, middle = (pd.DataFrame(without_mains(spectra, *band)) for band in _LOW_PASS_BANDS)
    of = {name: pd.DataFrame(quality[:, :, at]) for at, name in enumerate(QUANTITIES)}
    live = of["tied"] < of["pairs"]  # neither flat nor missing
    columns = {
        "duration": of["valid"].max(axis=1) / sfreq,
        "ties": of["tied"][live].sum(axis=1) / of["pairs"][live].sum(axis=1),
        "amplitude": np.sqrt(of["total"][live]).median(axis=1),
        "flat_channels": ((of["pairs"] > 0) & ~live).sum(axis=1),
        "missing_channels": (of["valid"] == 0).sum(axis=1),
        "blinks": of["blinks"][live].mean(axis=1),
        "muscle": _of_worst_quarter(of["muscle"][live]),
        "high_pass": of["high_pass"][live].median(axis=1),
        "low_pass": fastest.median(axis=1) - middle.median(axis=1),
    }
    for mains in MAINS:
        if mains + 1 < sfreq / 2:
            line = of[f"line_{mains}"][live]
            with np.errstate(divide="ignore"):
                columns[f"line_{mains}"] = 10 * np.log10((line / of["total"]).median(axis=1))
            columns[f"peak_{mains}"] = (line / of[f"around_{mains}"]).median(axis=1)
    return pd.DataFrame(columns)
