"""Reading the confounds' gauges in a recording, and the form in which its log keeps the readings.

Cleaning hides blinks, filters and hum, so it reads the gauges first.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegdask.cleaning.confounds import GAUGES, Channels
from eegdask.compute.planning import BUDGET
from eegdask.core.quantiles import median
from eegdask.corpus.access import Recording
from eegdask.corpus.montage import Cap, Scalp
from eegdask.corpus.origins import Stated
from eegdask.corpus.spans import in_samples, without_long_breaks
from eegdask.corpus.trace import runs

# The gauges that every log has. Stores depend on these names and their order, so they never change.
# A log lists any further gauges under "added", and their columns in "by_channel" follow these.
_FIRST_COLUMNS = ("amplitude", "ties", "muscle", "high_pass", "line_50", "line_60")
_FIRST_GAUGES = {
    *_FIRST_COLUMNS,
    *("duration", "flat_channels", "missing_channels", "blinks", "low_pass", "peak_50", "peak_60"),
}
_MOST_EVENTS = 100  # of a recording, that are measured one by one
_ADDED = [name for name in GAUGES if name not in _FIRST_GAUGES]
Quality = dict[str, Any]  # as JSON can hold it


def measure_for_audit(
    recording: Recording,
    log: Mapping[str, Any],
    channels: Sequence[str],
    sfreq: float,
    cap: Cap | None,
) -> dict[str, Any]:
    """Return what an audit needs of a recording as it is: of the whole, and of each event."""
    cap = Stated.of(log).cap or cap
    kept: dict[str, Any] = {"quality": measure_quality(recording, channels, sfreq, cap)}
    spans = log.get("spans")
    if spans is None and len(stretches := find_stretches(recording)) > 1:
        spans = kept["stretches"] = (stretches / sfreq).tolist()
    if spans and 1 < len(spans) <= _MOST_EVENTS:
        samples = np.minimum(in_samples(spans, sfreq), recording.n_samples).tolist()
        is_small = recording.n_samples <= recording.trace().piece_samples
        source = (
            Recording(recording.read()[None], 0, len(channels), recording.n_samples)
            if is_small
            else recording
        )
        events = (measure_quality(source, channels, sfreq, cap, *at) for at in samples)
        kept["event_quality"] = [select_channels(quality, channels) for quality in events]
    return kept


def select_channels(quality: Quality, channels: Sequence[str]) -> Quality:
    """Return the readings over these channels alone, without each channel's own."""
    whole = dict(quality)
    texts = whole.pop("by_channel", {})
    chosen = [texts[name].split() for name in channels if name in texts]
    if chosen and len(chosen) < len(texts):
        columns = [*_FIRST_COLUMNS, *whole.get("added", [])]
        for name, values in zip(columns, np.array(chosen, float).T, strict=True):
            if name in whole and name in GAUGES and GAUGES[name].follows_selection:
                with np.errstate(all="ignore"):
                    whole[name] = float(GAUGES[name].over_channels(values))
    return whole


def unread_gauges(quality: Quality) -> list[str]:
    """Return the gauges that were added to the package after these readings were taken."""
    return [name for name in _ADDED if name not in quality.get("added", [])]


def find_stretches(recording: Recording) -> np.ndarray:
    """Return the first sample and the end of each stretch in which any channel has signal."""
    has_signal = [~np.isnan(piece).all(axis=0) for piece in recording.trace().pieces()]
    return runs(np.concatenate([np.zeros(0, bool), *has_signal]))


def measure_quality(
    recording: Recording,
    channels: Sequence[str],
    sfreq: float,
    cap: Cap | None,
    start: int = 0,
    stop: int | None = None,
) -> Quality:
    """Return every gauge's reading, each live channel's own, and the median `spectrum`."""
    scalp = Scalp.of(channels, cap)
    shows_blinks = scalp.frontmost if scalp.is_placed.any() else ~scalp.is_placed
    at_once = max(1, BUDGET.held_values // max(1, (stop or recording.n_samples) - start))
    parts = []
    for first in range(0, recording.n_channels, at_once):
        rows = range(first, min(first + at_once, recording.n_channels))
        signal = without_long_breaks(recording.read(rows, start, stop))
        parts.append(_read_gauges(Channels(signal, sfreq, shows_blinks[rows])))
    by_channel = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    is_live = by_channel["is_live"]

    quality: Quality = {"added": _ADDED} if _ADDED else {}
    for name, gauge in GAUGES.items():
        values = by_channel[name] if gauge.takes_dead_channels else by_channel[name][is_live]
        with np.errstate(all="ignore"):
            reading = float(gauge.over_channels(values))
        if np.isfinite(reading):
            quality[name] = float(f"{reading:.8g}")
    # The lists are text, since a large corpus's logs are parsed often.
    spectrum = median(by_channel["spectrum"].T)
    quality["spectrum"] = " ".join(f"{decibels:.2f}" for decibels in spectrum)
    columns = [
        by_channel[name] if GAUGES[name].follows_selection else np.full(len(is_live), np.nan)
        for name in (*_FIRST_COLUMNS, *_ADDED)
    ]
    quality["by_channel"] = {
        str(channels[row]): " ".join(f"{column[row]:.3g}" for column in columns)
        for row in np.flatnonzero(is_live).tolist()
    }
    return quality


def _read_gauges(channels: Channels) -> dict[str, np.ndarray]:
    with np.errstate(all="ignore"):  # A flat or missing channel gives NaN.
        readings = {name: gauge.in_channels(channels) for name, gauge in GAUGES.items()}
    return readings | {"is_live": channels.is_live, "spectrum": channels.median_spectra}
