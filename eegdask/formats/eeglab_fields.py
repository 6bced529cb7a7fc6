"""What an EEGLAB dataset says of its channels, events and epochs."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from eegdask.errors import InputError
from eegdask.formats.common.epochs import annotate_epoch, name_epoch, separate_epochs
from eegdask.formats.common.opened import Channel, Opened, is_event
from eegdask.formats.common.through_mne import set_kinds

# Any other word, such as that for a region of the scalp, leaves the choice to the label.
_TYPES = {
    "ecog", "seeg", "dbs", "ecg", "ekg", "emg", "misc", "stim", "trig", "trigger", "status",
    "resp", "gsr", "temp", "temperature", "bio", "ppg", "aux", "meg", "mag", "grad", "ref_meg",
    "csd", "syst", "exci", "ias", "chpi", "dipole", "gof", "fnirs", "eyetrack", "eyegaze", "pupil",
}  # fmt: skip
_METHODS = ("manual", "thresh", "const", "jp", "kurt", "freq")
_REJECTIONS = ("rejglobal", *(f"{on}rej{method}" for on in ("", "ica") for method in _METHODS))


class _Mark(NamedTuple):
    name: str
    start: float  # in samples, from 0
    length: float


def as_number(value: Any) -> float:
    """Return a field's number, or NaN if it is empty or anything but one number."""
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        return math.nan


def as_name(value: Any) -> str:
    """Return a field as a name, in which the number 1.0 is 1."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return " ".join(map(as_name, value))
    number = as_number(value)
    return "" if math.isnan(number) else f"{number:.15g}"


def _items(value: Any) -> list[Any]:
    """Return the items of a field. MATLAB's readers unwrap an array of one element."""
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.size > 1):
        return list(value)
    return [value]


def _column(struct: Any, field: str, count: int = 0) -> list[Any]:
    """Return a field of each element of a struct array, filled up to `count` with None."""
    values = []
    if isinstance(struct, dict) and field in struct:
        values = _items(struct[field])
    elif isinstance(struct, list):
        values = [item.get(field) for item in struct if isinstance(item, dict)]
    return values + [None] * (count - len(values))


def read_labels(dataset: dict[str, Any], n_channels: int) -> list[str]:
    """Return the channels' labels, or none if the dataset names no channel."""
    labels = [as_name(label) for label in _column(dataset.get("chanlocs"), "labels")]
    if not any(labels):
        return []
    if len(labels) != n_channels:
        raise InputError(f"it has {n_channels} channels, but chanlocs describes {len(labels)}.")
    return [label or f"EEG {row:03d}" for row, label in enumerate(labels)]


def describe_dataset(opened: Opened, dataset: dict[str, Any], n_samples: int) -> None:
    """Add the dataset's channel types, reference, positions and events to its recording.

    The trace holds epochs of `n_samples` end to end, or the one continuous stretch.
    """
    types = []
    for value in _column(dataset.get("chanlocs"), "type"):
        kind = as_name(value).strip().lower()
        types.append("eog" if "eog" in kind else kind if kind in _TYPES else "eeg")
    if len(types) == len(opened.labels):
        set_kinds(opened, types)
    opened.reference = _reference(dataset)
    _set_positions(opened.channels, dataset)
    marks = _marks(dataset.get("event"))
    if any(math.isnan(mark.start) for mark in marks):
        opened.notes.append("Events that have no latency were left out.")
    if as_number(dataset.get("trials")) > 1:
        _add_epochs(opened, dataset, marks, n_samples)
        _blank_rejected(opened, dataset, n_samples)
    else:
        _add_events(opened, marks)


def _set_positions(channels: list[Channel], dataset: dict[str, Any]) -> None:
    """Set the positions. EEGLAB's X points at the nose and Y left, unless chaninfo turns them."""
    x, y, z = (
        np.array(list(map(as_number, _column(dataset.get("chanlocs"), axis, len(channels)))))
        for axis in "XYZ"
    )
    nose = as_name(_column(dataset.get("chaninfo"), "nosedir", 1)[0]).upper()
    right, front = {"+Y": (x, y), "-X": (y, -x), "-Y": (-x, -y)}.get(nose, (-y, x))
    for channel, *position in zip(channels, right, front, z, strict=False):
        channel.position = position


def _blank_rejected(opened: Opened, dataset: dict[str, Any], n_samples: int) -> None:
    """Blank the epochs that are marked, by hand or by any of EEGLAB's methods."""
    is_rejected = np.zeros(int(as_number(dataset["trials"])), bool)
    by_method = dataset.get("reject")
    for field in _REJECTIONS if isinstance(by_method, dict) else ():
        marks = _column(by_method, field)
        if len(marks) == len(is_rejected):  # those of another number are from before a removal
            is_rejected |= np.array(list(map(as_number, marks))) > 0
    for first in (np.flatnonzero(is_rejected) * (n_samples + 1)).tolist():
        opened.bad_stretches.append((first, first + n_samples, None))
    if is_rejected.any():
        opened.notes.append("Epochs that the dataset marks as rejected were blanked.")


def _reference(dataset: dict[str, Any]) -> str | None:
    """Return the reference. The word "common" says only that all channels have the same one."""
    of_channels = Counter(map(as_name, _column(dataset.get("chanlocs"), "ref")))
    for value in [dataset.get("ref"), *(name for name, _ in of_channels.most_common(1))]:
        name = as_name(value).strip() if isinstance(value, str | list) else ""
        if name.lower() in ("averef", "average"):
            return "average"
        if name.lower() not in ("", "common", "unknown", "n/a"):
            return name
    return None


def _event_name(value: Any) -> str:
    name = as_name(value)
    # Where event types are numbers, EEGLAB writes a boundary as -99.
    return "boundary" if name in ("-99", "-99.0") else name


def _marks(events: Any) -> list[_Mark]:
    latencies = _column(events, "latency")
    types = _column(events, "type", len(latencies))
    durations = _column(events, "duration", len(latencies))
    marks = []
    for latency, kind, duration in zip(latencies, types, durations, strict=False):
        start = as_number(latency) - 1
        length = as_number(duration)
        start = start if math.isfinite(start) else math.nan
        marks.append(_Mark(_event_name(kind), start, length if 0 < length < math.inf else 0))
    return marks


def _add_events(opened: Opened, marks: list[_Mark]) -> None:
    n_samples = opened.trace.n_samples
    for name, start, length in marks:
        if start < n_samples and start + length >= -1:
            stop = min(max(start + length, 0), n_samples)
            opened.annotate(max(start, 0), stop, name)
    opened.breaks = [sample for sample in opened.breaks if 0 < sample < n_samples]
    if any(mark.start > n_samples + 1 for mark in marks):
        opened.notes.append("Events lie beyond the end of the data, which may be cut short.")


def _add_epochs(
    opened: Opened, dataset: dict[str, Any], marks: list[_Mark], n_samples: int
) -> None:
    n_epochs = opened.trace.n_samples // n_samples
    lead = -as_number(dataset.get("xmin", 0)) * (opened.sfreq or 0)
    if not math.isfinite(lead):
        raise InputError("it holds epochs, but its xmin does not say when they start.")
    separate_epochs(opened, n_samples, round(lead))
    by_epoch = _listed_by_epoch(dataset, marks, lead) or _placed_by_latency(marks, n_samples)
    for number in range(n_epochs):
        inside = by_epoch.get(number, [])
        locking = _time_locking(inside, lead)
        for name in dict.fromkeys(mark.name for mark in locking) or ["unknown"]:
            name_epoch(opened, number, name)
        for mark in inside:
            if mark not in locking:
                annotate_epoch(opened, number, mark.start, mark.start + mark.length, mark.name)


def _listed_by_epoch(
    dataset: dict[str, Any], marks: list[_Mark], lead: float
) -> dict[int, list[_Mark]]:
    """Return each epoch's events from EEG.epoch.

    Some exporters leave the latencies in EEG.event as they were before epoching.
    """
    types = _column(dataset.get("epoch"), "eventtype")
    latencies = _column(dataset.get("epoch"), "eventlatency", len(types))  # in ms from time zero
    if len(types) != as_number(dataset["trials"]):
        return {}
    per_ms = as_number(dataset["srate"]) / 1000
    by_epoch: dict[int, list[_Mark]] = {}
    position = 0  # in EEG.event, which has the same order
    for number in range(len(types)):
        for kind, latency in zip(_items(types[number]), _items(latencies[number]), strict=False):
            name = _event_name(kind)
            start = lead + as_number(latency) * per_ms
            if not math.isfinite(start):
                continue
            is_same = position < len(marks) and marks[position].name == name
            length = marks[position].length if is_same else 0
            by_epoch.setdefault(number, []).append(_Mark(name, start, length))
            position += 1
    return by_epoch


def _placed_by_latency(marks: list[_Mark], n_samples: int) -> dict[int, list[_Mark]]:
    by_epoch: dict[int, list[_Mark]] = {}
    for mark in marks:
        if not math.isnan(mark.start):
            number = round(mark.start) // n_samples
            start = mark.start - number * n_samples
            by_epoch.setdefault(number, []).append(mark._replace(start=start))
    return by_epoch


def _time_locking(marks: list[_Mark], lead: float) -> list[_Mark]:
    """Return the events that an epoch is locked to.

    Resampling can move them a sample from time zero. An epoch's only event always counts.
    """
    marks = [mark for mark in marks if mark.name.lower() != "boundary"]
    if len(marks) == 1 and is_event(marks[0].name):
        return marks
    near = [mark for mark in marks if abs(mark.start - lead) <= 1]
    near = [mark for mark in near if is_event(mark.name)] or near
    nearest = min((abs(mark.start - lead) for mark in near), default=0)
    return [mark for mark in near if abs(mark.start - lead) < nearest + 0.5]
