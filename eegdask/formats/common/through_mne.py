"""Recordings from MNE's Raw and Epochs, and notes from MNE's warnings."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.trace import Trace
from eegdask.formats.common.codes import is_noise, trigger_bits, trigger_events
from eegdask.formats.common.epochs import annotate_epoch, name_epoch, separate_epochs
from eegdask.formats.common.opened import Event, Opened, check_loadable, check_size, is_event
from eegdask.formats.common.stated_filters import cutoff

_SUMMED_TRIGGERS = ("STI101", "STI 014")  # Neuromag's sum of its single trigger lines
_INTRACRANIAL = ("ecog", "seeg", "dbs")
# Anything unknown is passed on, so a warning that a later MNE adds is not lost.
_HARMLESS = re.compile(
    "|".join(
        [
            r"does not conform to MNE naming conventions",
            r"measurement date|meas_date|birthday|patient information",
            r"(high|low)pass|filter settings?",
            r"coordinate|positions?\b|fiducial|montage|head radius|digiti[sz]",
            r"preload",
            r"Could not parse meas date",
            # Our own notes say these in our own terms.
            r"'boundary' events",
            r"Channel names are not unique",
            r"Number of records from the header",
            r"No (PNT|LOG) file exists|containing channel definitions|Event log version",
            r"unit for channel.* has changed",
        ]
    ),
    re.I,
)


def from_raw(raw: Any, options: InputOptions, scale: Any = 1e6) -> Opened:
    check_size(len(raw.ch_names), int(raw.n_times))
    factors = np.reshape(scale, (-1, 1))  # (channels or 1, 1)
    sfreq = float(raw.info["sfreq"])

    def read(start: int, stop: int) -> np.ndarray:
        return raw.get_data(picks="all", start=start, stop=stop) * factors

    opened = _described(Trace(len(raw.ch_names), int(raw.n_times), read), raw.info)
    opened.start = _start(raw)
    for event in raw.annotations:
        start = (event["onset"] - raw.first_time) * sfreq
        stop = start + np.nan_to_num(event["duration"]) * sfreq
        opened.annotate(start, stop, str(event["description"]), event.get("ch_names", ()))
    _add_triggers(opened, raw, options)
    return opened


def _start(raw: Any) -> datetime | None:
    """Return the local start. MNE calls a file's local time UTC, unless it knows the offset."""
    if raw.info["meas_date"] is None:
        return None
    start = raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    with suppress(ValueError):
        start = start.astimezone(datetime.strptime(raw.info.get("utc_offset") or "", "%z").tzinfo)
    return start.replace(tzinfo=None)


def _add_triggers(opened: Opened, raw: Any, options: InputOptions) -> None:
    rows = [row for row, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    summed = [raw.ch_names.index(name) for name in _SUMMED_TRIGGERS if name in raw.ch_names]
    if not rows:
        return
    rows = summed[:1] or rows
    codes = np.empty((len(rows), opened.trace.n_samples), np.uint16)
    for start, stop in opened.trace.spans():
        values = raw.get_data(picks=rows, start=start, stop=stop)  # (rows, samples)
        values = np.where(np.abs(values) < 2**62, values, 0)  # NaN is no code
        codes[:, start:stop] = trigger_bits(np.rint(values))
    events: set[Event] = set()
    for row, channel_codes in zip(rows, codes, strict=True):
        events.update(trigger_events(channel_codes, raw.info["sfreq"], options))
        if is_noise(channel_codes):
            opened.notes.append(
                f"The trigger channel {raw.ch_names[row]} changes too often to hold codes, "
                "and gives no events."
            )
    opened.events += sorted(events)


def from_epochs(epochs: Any, scale: float = 1e6) -> Opened:
    """Return one recording, with a break after each epoch."""
    check_loadable(len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
    data = epochs.get_data(picks=epochs.ch_names)
    n_epochs, n_channels, n_samples = data.shape
    check_size(n_channels, n_epochs * n_samples)
    packed = np.empty((n_channels, n_epochs, n_samples), np.float32)
    packed[:] = data.transpose(1, 0, 2) * scale
    opened = _described(Trace.of(packed.reshape(n_channels, -1)), epochs.info)
    separate_epochs(opened, n_samples, round(-epochs.tmin * epochs.info["sfreq"]))
    seconds = np.diff(epochs.events[:, 0]) / float(np.squeeze(epochs._raw_sfreq))
    opened.epoch_shifts = np.rint(seconds * epochs.info["sfreq"]).astype(int).tolist()
    names = {code: name for name, code in epochs.event_id.items()}
    for number, code in enumerate(epochs.events[:, 2].tolist()):
        name_epoch(opened, number, names.get(code, str(code)))
    if epochs.annotations is not None:
        _add_epoch_annotations(opened, epochs)
    return opened


def _add_epoch_annotations(opened: Opened, epochs: Any) -> None:
    """Add the annotations. MNE's own list for each epoch lacks their channels."""
    marks = epochs.annotations
    sfreq = epochs.info["sfreq"]
    n_samples = len(epochs.times)
    # Events are counted at the rate of the Raw, whatever resampling came later.
    epoch_starts = epochs.events[:, 0] / float(np.squeeze(epochs._raw_sfreq)) + epochs.tmin
    lengths = np.nan_to_num(marks.duration) * sfreq
    for number, epoch_start in enumerate(epoch_starts.tolist()):
        starts = (marks.onset - epoch_start) * sfreq
        stops = starts + lengths
        for index in np.flatnonzero((starts < n_samples) & (stops > -0.5)):
            name = str(marks.description[index])
            if is_event(name) and name in epochs.event_id:
                continue  # it has an epoch to itself
            annotate_epoch(opened, number, starts[index], stops[index], name, marks.ch_names[index])


def _described(trace: Trace, info: Any) -> Opened:
    opened = Opened(trace, list(info.ch_names), float(info["sfreq"]))
    set_kinds(opened, info.get_channel_types())
    if not all(projector["active"] for projector in info["projs"]):
        opened.notes.append("Projectors that were not applied stay so.")
    opened.reference = _reference(info)
    opened.has_unit = True
    # Where nothing is stated, MNE has 0 and half the rate.
    low_pass = cutoff(info["lowpass"]) if info["lowpass"] < 0.499 * info["sfreq"] else None
    filters = (cutoff(info["highpass"]) or None, low_pass)
    for channel, stated in zip(opened.channels, info["chs"], strict=True):
        channel.is_bad = channel.label in info["bads"]
        channel.filters = filters
        channel.position = stated["loc"][:3]
    device = info.get("device_info") or {}
    opened.device = " ".join(filter(None, [device.get("type"), device.get("model")])) or None
    return opened


def set_kinds(opened: Opened, types: list[str]) -> None:
    """Set each channel's kind from its type, as MNE names it."""
    signal_types: tuple[str, ...] = ("eeg",)
    if "eeg" not in types and set(types).intersection(_INTRACRANIAL):
        signal_types = _INTRACRANIAL
        opened.notes.append("With no scalp EEG, the intracranial channels were taken as the EEG.")
    for channel, kind in zip(opened.channels, types, strict=True):
        if kind == "eog":
            channel.kind = "eog"
        elif kind not in signal_types:
            channel.kind = "other"
        elif kind != "eeg":  # "eeg" is only the default in most formats, so there the name decides
            channel.kind = "eeg"


def _reference(info: Any) -> str | None:
    for projector in info["projs"]:
        if projector["active"] and projector["desc"].lower().startswith("average"):
            return "average"
    # MNE records that the reference was changed, but not to what.
    return "custom" if info["custom_ref_applied"] else None


def notes_from(warnings: list[str]) -> list[str]:
    texts = [" ".join(text.split())[:300] for text in warnings if not _HARMLESS.search(text)]
    return [f"MNE warns: {text.rstrip('.')}." for text in dict.fromkeys(texts)]
