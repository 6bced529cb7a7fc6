"""The confounds: what can set recordings apart without being brain activity.

Each is one record in `CONFOUNDS`, at the end of this file. Cleaning reads from it what to measure,
the audit what to compare, the verdict how to test again, and the report what to say.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from eegdask.cleaning.batches import find_batches, without_mains
from eegdask.cleaning.transients import blink_peaks
from eegdask.core.quantiles import median, quantiles
from eegdask.corpus.spectra import MAINS, band_power, mean_spectrum, segment_spectra
from eegdask.corpus.trace import Trace

MEASURED_SUFFIX = "_measured"
_HIGHEST_HZ = 100
_BLINK_SDS = 3.5
_SAMPLES_AT_ONCE = 2**20
_MUSCLE_BAND = (23.5, 45)
_FEWEST_SEGMENTS = 8
_LOW_PASS_BANDS = ((40, 56), (14, 24))


@dataclass(frozen=True)
class Channels:
    """Some channels of one recording before cleaning, and what several gauges need of them."""

    signal: np.ndarray  # (channel, time) in microvolts, with NaN for breaks
    sfreq: float
    shows_blinks: np.ndarray  # (channel,)

    @cached_property
    def n_valid(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self.signal), axis=1)

    @cached_property
    def n_steps(self) -> np.ndarray:
        """Each channel's number of pairs of neighbouring samples."""
        present = ~np.isnan(self.signal)
        return np.count_nonzero(present[:, 1:] & present[:, :-1], axis=1)

    @cached_property
    def n_ties(self) -> np.ndarray:
        return np.count_nonzero(self.signal[:, 1:] == self.signal[:, :-1], axis=1)

    @property
    def is_live(self) -> np.ndarray:
        """Whether each channel is neither flat nor missing."""
        return self.n_ties < self.n_steps

    def power(self, low: float, high: float) -> np.ndarray:
        """Return each channel's power from `low` up to `high` Hz."""
        return band_power(*self._mean_spectrum, low, high)

    @cached_property
    def _mean_spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return mean_spectrum(Trace.of(self.signal), self.sfreq)

    @cached_property
    def median_spectra(self) -> np.ndarray:
        """(channel, Hz from 1) in decibels. Bursts of muscle hardly move a median over segments."""
        wanted = np.arange(1.0, min(_HIGHEST_HZ, max(1, 0.46 * self.sfreq)) + 1e-9)
        spectra = np.full((len(self.signal), len(wanted)), np.nan)
        rows = np.arange(len(self.signal))
        for seconds in (1, 0.5):  # the second for short epochs
            hz, densities = _segment_densities(self.signal[rows], self.sfreq, seconds)
            medians = median(densities.swapaxes(1, 2))
            for row, decibels in zip(rows, _decibels(medians), strict=True):
                spectra[row] = np.interp(wanted, hz, decibels)
            rows = rows[np.isnan(medians[:, 0])]
            if not len(rows):
                break
        return spectra


@dataclass(frozen=True)
class Gauge:
    """How a number is measured in a recording before cleaning, which keeps it in the log."""

    in_channels: Callable[[Channels], np.ndarray]  # a value for each channel, or NaN
    over_channels: Callable[[np.ndarray], Any] = median
    takes_dead_channels: bool = False  # whether flat and missing channels count
    # Whether it is taken again over the channels that a later selection leaves.
    follows_selection: bool = True


@dataclass(frozen=True)
class Audited:
    """What is known of the audited recordings, in their order, without reading a signal."""

    readings: pd.DataFrame  # (recording, gauge)
    spectra: np.ndarray  # (recording, Hz from 1) in decibels, before cleaning
    seconds: pd.Series  # the longest that each recording can be now
    logs: list[dict[str, Any]]
    cleaned_logs: list[dict[str, Any]]


@dataclass(frozen=True)
class Reach:
    """Where a confound can make a difference. A finding is tested again without that part."""

    below_hz: float = 0
    above_hz: float = np.inf
    frontal: bool = False


@dataclass(frozen=True)
class Confound:
    """One confound: how it is measured, how a finding is tested beside it, and its words.

    Attributes
    ----------
    name
        Its column in the audit's tables, and its name in a verdict's doubts.
    label, unit
        What figures and sentences call it.
    gauge
        Measures its value in a recording before cleaning.
    other_gauges
        Further numbers that `in_corpus` needs, by name.
    in_corpus
        Returns each recording's value where that is not just the gauge's reading, or None if
        the corpus has no such values.
    is_summed
        Whether a subject's recordings are added up. Otherwise they are averaged.
    yields_name
        Whether its column is `<name>_measured` where a header or a participant column has the name.
    reach
        What the retest leaves out. Without a reach, the confound becomes a covariate.
    negligible_below
        It can make no difference if the mean of the higher half of the subjects is below this.
    is_equipment
        Whether all that is cut from one file shares it, so that it cannot set conditions apart.
    remedy
        A sentence on what would settle a finding that it puts in doubt.
    remedy_by_study
        The sentence for the studies in which something else would.
    """

    name: str
    label: str
    unit: str = ""
    gauge: Gauge | None = None
    other_gauges: Mapping[str, Gauge] = field(default_factory=dict)
    in_corpus: Callable[[Audited], Any] | None = None
    is_summed: bool = False
    yields_name: bool = False
    reach: Reach | None = None
    negligible_below: float = 0
    is_equipment: bool = False
    remedy: str = ""
    remedy_by_study: Mapping[str, str] = field(default_factory=dict)

    @property
    def gauges(self) -> dict[str, Gauge]:
        """All of its gauges, by their names in a recording's log."""
        return {**({self.name: self.gauge} if self.gauge else {}), **self.other_gauges}

    def values(self, audited: Audited) -> Any:
        """Return each recording's value, or None if the audit has none."""
        if self.in_corpus:
            return self.in_corpus(audited)
        return audited.readings[self.name] if self.gauge else None


def find_confound(column: str) -> Confound:
    """Return the record for a column of the audit. That of a participant column is blank."""
    measured = _BY_NAME.get(column.removesuffix(MEASURED_SUFFIX))
    if measured and measured.yields_name:
        return measured
    return _BY_NAME.get(column) or Confound(column, label=column)


def _mean(values: np.ndarray) -> float:
    return np.nansum(values) / np.isfinite(values).sum()


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _segment_densities(
    signal: np.ndarray, sfreq: float, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and (channel, segment, frequency), NaN for segments without signal."""
    hz, densities = segment_spectra(signal, sfreq, seconds)
    densities[densities.sum(axis=2) == 0] = np.nan
    return hz, densities


def _mains_gauges(mains: int) -> dict[str, Gauge]:
    """Return gauges of the hum's share of all power, in decibels, and of the power around it."""

    def share(low: float, high: float, channels: Channels) -> np.ndarray:
        is_sampled = mains + 1 < channels.sfreq / 2
        hum = channels.power(mains - 1, mains + 1.1)
        return hum / channels.power(low, high) * (1 if is_sampled else np.nan)

    return {
        f"line_{mains}": Gauge(partial(share, 1, np.inf), lambda own: 10 * np.log10(median(own))),
        f"peak_{mains}": Gauge(partial(share, mains - 4, mains + 4.1), follows_selection=False),
    }


def _line_noise(audited: Audited) -> pd.Series | float:
    """Return the hum at the mains frequency that peaks most, or NaN if neither was sampled."""
    peaks = pd.Series({hz: audited.readings[f"peak_{hz}"].mean() for hz in MAINS}).dropna()
    return audited.readings[f"line_{peaks.idxmax()}"] if len(peaks) else np.nan


def _n_blanked(audited: Audited) -> pd.Series:
    """Count the flat channels that ingesting blanked, which the gauges take for missing."""
    return pd.Series([len(log.get("flat", [])) for log in audited.logs])


def _flat_channels(audited: Audited) -> pd.Series:
    return audited.readings["flat_channels"].astype(int) + _n_blanked(audited)


def _missing_channels(audited: Audited) -> pd.Series:
    return (audited.readings["missing_channels"].astype(int) - _n_blanked(audited)).clip(lower=0)


def _lost_to_cleaning(key: str, size: Callable[[Any], float], audited: Audited) -> Any:
    """Return the size of an entry in each log, or None if cleaning had no such step."""
    if not any(key in log for log in audited.cleaned_logs):
        return None
    return np.array([size(log[key]) if key in log else None for log in audited.cleaned_logs], float)


def _blinks_a_minute(channels: Channels) -> np.ndarray:
    signal, sfreq = channels.signal, channels.sfreq
    rates = np.full(len(signal), np.nan)
    for row in np.flatnonzero(channels.shows_blinks & (channels.n_valid > 0)):
        pieces = np.array_split(signal[row], -(-signal.shape[1] // _SAMPLES_AT_ONCE))
        n_blinks = sum(blink_peaks(piece, sfreq, _BLINK_SDS).sum() for piece in pieces)
        rates[row] = n_blinks * 60 * sfreq / channels.n_valid[row]
    return rates


def _muscle(channels: Channels) -> np.ndarray:
    """Return by how many decibels the fast activity of loud half seconds exceeds that of quiet."""
    power = band_power(*_segment_densities(channels.signal, channels.sfreq, 0.5), *_MUSCLE_BAND)
    quiet, loud = _decibels(quantiles(power, [0.2, 0.9]))
    return np.where((power > 0).sum(axis=1) >= _FEWEST_SEGMENTS, loud - quiet, np.nan)


def _mean_of_worst_quarter(values: np.ndarray) -> float:
    return _mean(values[values >= quantiles(values, [0.75])[0]])


def _slowest_power(channels: Channels) -> np.ndarray:
    """Return 0.25-0.5 Hz over 0.75-1.5 Hz in decibels. More delta or theta hardly moves it."""
    hz, density = mean_spectrum(Trace.of(channels.signal), channels.sfreq, 4)
    slowest, slow = band_power(hz, density, 0.1, 0.6), band_power(hz, density, 0.6, 1.6)
    return _decibels(slowest) - _decibels(slow) + 3  # for twice the width


def _fastest_power(spectra: np.ndarray) -> float:
    """Return 40-56 Hz over 14-24 Hz in decibels, in the median of (channel, Hz from 1)."""
    spectrum = median(spectra.T)[None]
    fastest, middle = (median(without_mains(spectrum, *band)[0]) for band in _LOW_PASS_BANDS)
    return float(fastest - middle)


_whole_gauge = partial(Gauge, takes_dead_channels=True, follows_selection=False)
_FAST = Reach(above_hz=12)

CONFOUNDS = [
    Confound(
        "duration",
        label="duration",
        unit="s",
        gauge=_whole_gauge(lambda channels: channels.n_valid / channels.sfreq, np.max),
        # The corpus may have been cut in time since it was cleaned.
        in_corpus=lambda audited: audited.readings["duration"].clip(upper=audited.seconds),
        is_summed=True,
        remedy="Longer recordings of the shorter group would settle it.",
    ),
    Confound(
        "line_noise",
        label="line noise",
        unit="dB",
        other_gauges={name: gauge for hz in MAINS for name, gauge in _mains_gauges(hz).items()},
        in_corpus=_line_noise,
        reach=_FAST,
    ),
    Confound(
        "ties",
        label="share of tied samples",
        gauge=Gauge(lambda channels: channels.n_ties / channels.n_steps, _mean),
        reach=_FAST,  # Rounding is white noise.
        negligible_below=0.1,  # Rounding then adds half a per cent to the variance of a step.
        is_equipment=True,
    ),
    Confound(
        "amplitude",
        label="amplitude",
        unit="\N{MICRO SIGN}V",
        gauge=Gauge(lambda channels: np.sqrt(channels.power(1, np.inf))),
        is_equipment=True,
        remedy="The finding goes once every recording has the same level. A calibration signal "
        "would show whether that is the gain, though the skull or the brain can do the same.",
    ),
    Confound(
        "flat_channels",
        label="flat channels",
        gauge=_whole_gauge(lambda channels: (channels.n_steps > 0) & ~channels.is_live, np.sum),
        in_corpus=_flat_channels,
    ),
    Confound(
        "missing_channels",
        label="missing channels",
        gauge=_whole_gauge(lambda channels: channels.n_valid == 0, np.sum),
        in_corpus=_missing_channels,
    ),
    Confound(
        "blanked_share",
        label="share blanked",
        in_corpus=partial(_lost_to_cleaning, "blanked_share", float),
    ),
    Confound(
        "bad_channels",
        label="bad channels",
        in_corpus=partial(_lost_to_cleaning, "bad_channels", len),
    ),
    Confound(
        "removed_components",
        label="removed components",
        in_corpus=partial(_lost_to_cleaning, "removed", len),
    ),
    Confound(
        "blinks",
        label="blinks",
        unit="a minute",
        gauge=Gauge(_blinks_a_minute, _mean, follows_selection=False),
        yields_name=True,
        reach=Reach(below_hz=8, frontal=True),
        negligible_below=4,  # So many "blinks" are found in noise.
        remedy="A finding from 8 Hz up and behind the frontal channels would settle it, or "
        "recordings with closed eyes.",
        remedy_by_study={
            "coupling": "A finding behind the frontal channels would settle it, or recordings "
            "with closed eyes."
        },
    ),
    Confound(
        "muscle",
        label="muscle",
        unit="dB",
        gauge=Gauge(_muscle, _mean_of_worst_quarter),
        yields_name=True,
        reach=_FAST,
        remedy="A finding below 13 Hz would settle it, or groups that are equally tense "
        "(recording_confounds.csv).",
    ),
    Confound(
        "high_pass",
        label="high-pass filter",
        gauge=Gauge(_slowest_power),
        yields_name=True,
        reach=Reach(below_hz=8),
        is_equipment=True,
        remedy="A finding in the spectrum from 8 Hz up would settle it, or putting all "
        "recordings through the same high-pass filter.",
        remedy_by_study={
            "coupling": "A finding in coherency would settle it, or putting all recordings "
            "through the same high-pass filter."
        },
    ),
    Confound(
        "low_pass",
        label="low-pass filter",
        gauge=_whole_gauge(lambda channels: channels.median_spectra, _fastest_power),
        yields_name=True,
        reach=_FAST,
        is_equipment=True,
        remedy="A finding below 13 Hz would settle it, or putting all recordings through the "
        "same low-pass filter.",
    ),
    Confound(
        "batch",
        label="recording batch",
        in_corpus=lambda audited: find_batches(audited.spectra),
        yields_name=True,
        reach=_FAST,
        is_equipment=True,
        remedy="Comparing within each batch (subjects.strata) would settle it.",
    ),
    # The rest are only words: a file's header states them, or a study raises the doubt itself.
    Confound("original_rate", label="original sampling rate"),
    Confound(
        "drift",
        label="drift over time",
        remedy="The conditions go with the time in the session. Blocks that alternate, or that "
        "come in a random order, would settle it.",
    ),
    Confound(
        "polarity",
        label="polarity",
        remedy="The finding goes with one group upside down. See whether blinks point the same "
        "way in both: if so, the waves are truly reversed.",
    ),
    Confound(
        "spectrum",
        label="the spectrum",
        remedy_by_study={
            "coupling": "The spectra differ too, and the finding does not show in coherency, which "
            "no spectrum changes. More subjects, or groups with like spectra, would settle it."
        },
    ),
    Confound(
        "mixing",
        label="volume conduction",
        remedy_by_study={
            "coupling": "The lags are no different in the mixtures of channels that show them "
            "most, which volume conduction cannot change. More subjects would settle it, or "
            "source reconstruction."
        },
    ),
]
GAUGES = {name: gauge for confound in CONFOUNDS for name, gauge in confound.gauges.items()}
_BY_NAME = {confound.name: confound for confound in CONFOUNDS}
