"""What can set recordings apart without being brain activity, measured before cleaning.

Cleaning hides blinks, filters and hum, so it keeps these measures in each recording's log.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegdask.cleaning.blinks import Scalp
from eegdask.cleaning.transients import blink_peaks
from eegdask.core.quantiles import median, quantiles
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import SLAB_VALUES
from eegdask.corpus.montage import Cap
from eegdask.corpus.origins.stated import Stated
from eegdask.corpus.spans import in_samples, without_long_breaks
from eegdask.corpus.spectra import MAINS, band_power, frequencies, mean_spectrum, periodograms
from eegdask.corpus.trace import Trace, runs

_HIGHEST_HZ = 100
_BLINK_SDS = 3.5
_SAMPLES_AT_ONCE = 2**20
_MUSCLE_BAND = (23.5, 45)
_FEWEST_SEGMENTS = 8
_LOW_PASS_BANDS = ((40, 56), (14, 24))
_NOTCH_REACH = 3  # Hz
_MOST_EVENTS = 100  # of a recording, that are measured one by one
# Each channel's own are kept, so that a later selection of channels is audited by those.
_OF_CHANNELS = ("amplitude", "ties", "muscle", "high_pass", *(f"line_{hz}" for hz in MAINS))
Quality = dict[str, Any]  # as JSON can hold it


def log_of_quality(
    recording: Recording,
    log: Mapping[str, Any],
    channels: Sequence[str],
    sfreq: float,
    cap: Cap | None,
) -> dict[str, Any]:
    """Return what an audit needs of a recording as it is: of the whole, and of each event."""
    cap = Stated.of(log).cap or cap
    kept: dict[str, Any] = {"quality": quality_of(recording, channels, sfreq, cap)}
    spans = log.get("spans")
    if spans is None and len(stretches := stretches_of(recording)) > 1:
        spans = kept["stretches"] = (stretches / sfreq).tolist()
    if spans and 1 < len(spans) <= _MOST_EVENTS:
        samples = np.minimum(in_samples(spans, sfreq), recording.n_samples).tolist()
        is_small = recording.n_samples <= recording.trace().piece_samples
        source = (
            Recording(recording.read()[None], 0, len(channels), recording.n_samples)
            if is_small
            else recording
        )
        events = (quality_of(source, channels, sfreq, cap, *at) for at in samples)
        kept["event_quality"] = [of_channels(quality, channels) for quality in events]
    return kept


def of_channels(quality: Quality, channels: Sequence[str]) -> Quality:
    """Return the measures that hold for these channels, without those of each channel."""
    whole = dict(quality)
    texts = whole.pop("by_channel", {})
    chosen = [texts[name].split() for name in channels if name in texts]
    if chosen and len(chosen) < len(texts):
        own = dict(zip(_OF_CHANNELS, np.array(chosen, float).T, strict=True))
        whole |= {name: value for name, value in _summed_up(own).items() if name in whole}
    return whole


def stretches_of(recording: Recording) -> np.ndarray:
    """Return the first sample and the end of each stretch in which any channel has signal."""
    has_signal = [~np.isnan(piece).all(axis=0) for piece in recording.trace().pieces()]
    return runs(np.concatenate([np.zeros(0, bool), *has_signal]))


def quality_of(
    recording: Recording,
    channels: Sequence[str],
    sfreq: float,
    cap: Cap | None,
    start: int = 0,
    stop: int | None = None,
) -> Quality:
    """Return the recording's measures, and the median channel's `spectrum` at `spectrum_hz`."""
    has_blinks = _blink_channels(channels, cap)
    at_once = max(1, SLAB_VALUES // max(1, (stop or recording.n_samples) - start))
    parts = []
    for first in range(0, recording.n_channels, at_once):
        rows = range(first, min(first + at_once, recording.n_channels))
        signal = without_long_breaks(recording.read(rows, start, stop))
        parts.append(_by_channel(signal, sfreq, has_blinks[rows]))
    of = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    spectrum = median(of["spectrum"].T)
    is_live = of["tied"] < of["pairs"]  # neither flat nor missing
    live = {name: values[is_live] for name, values in of.items()}
    with np.errstate(all="ignore"):
        own = _own_measures(live, sfreq)
        numbers = _summed_up(own) | _of_the_whole(of, live, spectrum, sfreq)
    # The lists are text, since a large corpus's logs are parsed often.
    by_name = zip(
        np.compress(is_live, channels), *(own[name] for name in _OF_CHANNELS), strict=True
    )
    texts = {str(name): " ".join(f"{value:.3g}" for value in values) for name, *values in by_name}
    return {
        **{name: float(f"{value:.8g}") for name, value in numbers.items() if np.isfinite(value)},
        "spectrum": " ".join(f"{decibels:.2f}" for decibels in spectrum),
        "by_channel": texts,
    }


def _by_channel(signal: np.ndarray, sfreq: float, has_blinks: np.ndarray) -> dict[str, np.ndarray]:
    present = ~np.isnan(signal)
    hz, density = mean_spectrum(Trace.of(signal), sfreq)
    of = {
        "valid": np.count_nonzero(present, axis=1),
        "pairs": np.count_nonzero(present[:, 1:] & present[:, :-1], axis=1),
        "tied": np.count_nonzero(signal[:, 1:] == signal[:, :-1], axis=1),
        "blinks": _blinks_a_minute(signal, sfreq, has_blinks),
        "muscle": _muscle(signal, sfreq),
        "high_pass": _slowest_power(signal, sfreq),
        "total": band_power(hz, density, 1, np.inf),
        "spectrum": _usual_spectra(signal, sfreq),
    }
    for mains in MAINS:
        of[f"line_{mains}"] = band_power(hz, density, mains - 1, mains + 1.1)
        of[f"around_{mains}"] = band_power(hz, density, mains - 4, mains + 4.1)
    return of


def _own_measures(live: dict[str, np.ndarray], sfreq: float) -> dict[str, np.ndarray]:
    own = {name: live[name] for name in ("muscle", "high_pass")}
    own |= {"amplitude": np.sqrt(live["total"]), "ties": live["tied"] / live["pairs"]}
    for mains in MAINS:
        share = live[f"line_{mains}"] / live["total"]
        own[f"line_{mains}"] = share * (1 if mains + 1 < sfreq / 2 else np.nan)
    return own


def _summed_up(own: dict[str, np.ndarray]) -> dict[str, float]:
    muscle = own["muscle"]
    with np.errstate(all="ignore"):
        return {name: float(median(values)) for name, values in own.items()} | {
            **{f"line_{hz}": float(10 * np.log10(median(own[f"line_{hz}"]))) for hz in MAINS},
            "ties": _mean(own["ties"]),
            "muscle": _mean(muscle[muscle >= quantiles(muscle, [0.75])[0]]),  # the worst quarter
        }


def _of_the_whole(
    of: dict[str, np.ndarray], live: dict[str, np.ndarray], spectrum: np.ndarray, sfreq: float
) -> dict[str, Any]:
    fastest, middle = (without_mains(spectrum[None], *band)[0] for band in _LOW_PASS_BANDS)
    numbers = {
        "duration": of["valid"].max() / sfreq,
        "flat_channels": (of["pairs"] > 0).sum() - len(live["pairs"]),
        "missing_channels": (of["valid"] == 0).sum(),
        "blinks": _mean(live["blinks"]),
        "low_pass": median(fastest) - median(middle),
    }
    for mains in [mains for mains in MAINS if mains + 1 < sfreq / 2]:
        numbers[f"peak_{mains}"] = median(live[f"line_{mains}"] / live[f"around_{mains}"])
    return numbers


def _mean(values: np.ndarray) -> float:
    return np.nansum(values) / np.isfinite(values).sum()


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


def _blink_channels(channels: Sequence[str], cap: Cap | None) -> np.ndarray:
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


def without_mains(spectra: np.ndarray, low: float, high: float) -> np.ndarray:
    """Of (recording, `spectrum_hz`), the frequencies of a band that no notch filter touches."""
    hz = np.arange(1, spectra.shape[1] + 1)
    is_clear = np.abs(hz[:, None] - np.array(MAINS)).min(axis=1) > _NOTCH_REACH
    return spectra[:, (hz >= low) & (hz <= high) & is_clear]
