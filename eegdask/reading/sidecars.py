"""What a recording's BIDS sidecars say. Where they and the file disagree, BIDS has them rule."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from eegdask.core.clones import NotFetchedError
from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.core.text import MISSING, ODD_MINUS, column_key, decode, read_small
from eegdask.corpus.channels import channel_key, guessed_kinds, is_standard
from eegdask.corpus.origins.units import MICROVOLTS
from eegdask.errors import InputError, listing
from eegdask.formats.common.codes import MOST_LABELS, hint_on
from eegdask.formats.common.opened import Event, Opened, is_event, is_join, microvolts_in
from eegdask.formats.common.stated_filters import cutoff
from eegdask.reading.events.marks import channels_in
from eegdask.reading.labels.table_files import MOST_BYTES, read_rows
from eegdask.reading.timeline import epoch_around, sample_at, with_joins

_KINDS = {"EEG": "eeg", "EOG": "eog", "HEOG": "eog", "VEOG": "eog"}
_UNITS = {factor: unit for unit, factor in MICROVOLTS.items()}
# BIDS's coordinate systems in which x points at the nose. In the others it points to the right.
_NOSE_FIRST = ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa")
_NAMES_OF_EVENTS = ("trial_type", "value")
_NO_LABELS = ("onset", "duration", "sample", "response_time", "hed")
_CHANNELS_OF_EVENTS = {"channel", "channels"}
Record = dict[str, str]  # of a row, the cells that have a value


class Sidecars:
    """`files` holds, for each ending such as "events.tsv", addresses with the nearest last."""

    def __init__(
        self,
        files: Mapping[str, Sequence[str]],
        encoding: str | None,
        event_column: str | None = None,
    ) -> None:
        self._files = files
        self._event_column = event_column
        self._encoding = encoding
        self._notes: list[str] = []
        self._channels = self._table("channels.tsv", encoding)
        self._events = self._table("events.tsv", encoding)
        self._stated = self._inherited("eeg.json", encoding)
        self._delimiter = None
        if any(_CHANNELS_OF_EVENTS & record.keys() for record in self._events or ()):
            self._delimiter = _delimiter_in(self._inherited("events.json", encoding))

    def _inherited(self, kind: str, encoding: str | None) -> dict[str, Any]:
        stated: dict[str, Any] = {}
        for url in self._files.get(kind, ()):
            with _blaming(url):
                stated |= _read_json(url, encoding)
        return stated

    def with_unit(self, options: InputOptions) -> InputOptions:
        """The unit of channels.tsv stands in where the file itself states none."""
        eeg = [row for row in self._channels or () if row.get("type", "").upper() == "EEG"]
        factors = {microvolts_in(row.get("units", "")) for row in eeg}
        if len(factors) != 1 or None in factors or options.unit != "uV" or options.unit_overrides:
            return options
        return options.model_copy(update={"unit": _UNITS[factors.pop() or 1.0]})

    def apply(self, opened: Opened) -> None:
        opened.notes += self._notes
        _apply_description(opened, self._stated)
        if self._channels is not None:
            with _blaming(self._files["channels.tsv"][-1]):
                _apply_channels(opened, self._channels)
        if not all(map(is_standard, opened.labels)):
            opened.positions = self._positions() or opened.positions
        if self._events is not None:
            with _blaming(self._files["events.tsv"][-1]):
                records = _with_names(self._events, self._event_column, opened)
                _apply_events(opened, records, self._delimiter)

    def _positions(self) -> dict[str, Any]:
        """They say nothing without their coordinate system."""
        system = self._inherited("coordsystem.json", self._encoding).get("EEGCoordinateSystem")
        if system in (None, "Other") or not (rows := self._table("electrodes.tsv", self._encoding)):
            return {}
        with _blaming(self._files["electrodes.tsv"][-1]):
            if not any("name" in row for row in rows):
                raise KeyError("name")
            placed = [row for row in rows if row.keys() >= {"name", "x", "y", "z"}]
            points = {row["name"]: [_coordinate(row[axis]) for axis in "xyz"] for row in placed}
        is_turned = system in _NOSE_FIRST
        return {name: (-y, x, z) if is_turned else (x, y, z) for name, (x, y, z) in points.items()}

    def _table(self, kind: str, encoding: str | None) -> list[Record] | None:
        if kind not in self._files:
            return None
        url = self._files[kind][-1]
        with _blaming(url):
            rows, notes = read_rows(Location(url), encoding)
        self._notes += [f"{kind}: {note}" for note in notes]
        rows = [row for row in rows if any(row)]
        if not rows:
            self._notes.append(f"{kind} is empty, and was passed over.")
            return None
        return _records(rows)


@contextmanager
def _blaming(url: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError) as error:
        if isinstance(error, NotFetchedError):
            raise NotFetchedError(f"its {PurePosixPath(url).name}{str(error)[2:]}") from None
        cause = f"the column {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"its {PurePosixPath(url).name} is not valid: {cause}") from None


def _read_json(url: str, encoding: str | None) -> dict[str, Any]:
    text, _, _ = decode(read_small(Location(url), MOST_BYTES), encoding)
    try:
        stated = json.loads(text.strip() or "{}")
    except RecursionError:
        stated = None
    if not isinstance(stated, dict):
        raise ValueError("it holds no keys and values.")
    return {key: value for key, value in stated.items() if value not in ("n/a", "", None)}


def _delimiter_in(described: Mapping[str, Any]) -> str | None:
    """Between the channels that one event concerns."""
    for name, column in described.items():
        if column_key(name) in _CHANNELS_OF_EVENTS and isinstance(column, dict):
            delimiter = column.get("Delimiter")
            return delimiter if isinstance(delimiter, str) and delimiter else None
    return None


def _records(rows: list[list[str]]) -> list[Record]:
    keys = [column_key(cell) for cell in rows[0]]
    records = []
    for row in rows[1:]:
        record = {}
        for key, cell in zip(keys, row, strict=False):
            # An event may well be called `null`, `NA` or `.`.
            if cell not in (("", "n/a") if key in _NAMES_OF_EVENTS else MISSING):
                record[key] = cell
        records.append(record)
    return records


def _coordinate(cell: str) -> float:
    return float(ODD_MINUS.sub("-", cell).replace(",", "."))


def _positive(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        if 0 < float(value) < math.inf:
            return float(value)
    return None


def _apply_description(opened: Opened, stated: Mapping[str, Any]) -> None:
    rate = _positive(stated.get("SamplingFrequency"))
    if rate and not math.isclose(rate, opened.sfreq or 0, rel_tol=2e-3):
        if opened.sfreq:
            opened.notes.append(
                f"eeg.json says {rate:g} Hz and the file {opened.sfreq:g} Hz. By the BIDS "
                "standard eeg.json rules; correct it if it is out of date."
            )
        opened.sfreq = rate
    if "EEGReference" in stated:
        opened.reference = str(stated["EEGReference"])
    keys = [key for key in ("Manufacturer", "ManufacturersModelName") if key in stated]
    opened.device = " ".join(str(stated[key]) for key in keys) or opened.device
    if opened.epoch_samples is None:
        _apply_recording_type(opened, stated)


def _apply_recording_type(opened: Opened, stated: Mapping[str, Any]) -> None:
    kind = str(stated.get("RecordingType", "")).lower()
    length = (_positive(stated.get("EpochLength")) or 0) * (opened.sfreq or 0)
    n_samples = opened.trace.n_samples
    if kind == "epoched" and length >= 2:
        # Some count an epoch from its first sample to its last, which is one sample less.
        if n_samples % round(length) and not n_samples % (round(length) + 1):
            length = round(length) + 1
        opened.breaks += np.arange(length, n_samples, length).round().astype(int).tolist()
    elif kind in ("epoched", "discontinuous") and not opened.breaks:
        opened.notes.append(
            f"eeg.json calls the recording {kind}, but not where its joins are. A `boundary` in "
            "events.tsv makes a break."
        )


def _apply_channels(opened: Opened, records: list[Record]) -> None:
    labels = _labels_of([record["name"] for record in records], opened)
    _apply_statuses(opened, records, labels)
    guessed = dict(zip(opened.labels, guessed_kinds(opened.labels), strict=True))
    overruled = []
    for record, label in zip(records, labels, strict=True):
        edges = (cutoff(record.get("low_cutoff")), cutoff(record.get("high_cutoff")))
        if label is not None and edges != (None, None):
            opened.filters[label] = edges
        if label is not None and "type" in record:
            kind = _KINDS.get(record["type"].upper(), "other")
            if (kind == "eeg") != (opened.kinds.get(label, guessed[label]) == "eeg"):
                overruled.append(f"{label} ({record['type']})")
            opened.kinds[label] = kind
    if overruled:
        opened.notes.append(
            f"channels.tsv gives another type than the file, and rules: {listing(overruled)}."
        )
    eeg = [record for record in records if record.get("type", "EEG").upper() == "EEG"]
    references = {record.get("reference") for record in eeg}
    if len(references) == 1:
        opened.reference = references.pop() or opened.reference


def _apply_statuses(opened: Opened, records: list[Record], labels: list[str | None]) -> None:
    cleared = []
    for record, label in zip(records, labels, strict=True):
        status = record.get("status", "").lower()
        if status not in ("good", "bad", ""):
            raise ValueError(f"{record['name']} has the status {status!r}, and not good or bad.")
        if status == "bad" and label is not None:
            opened.bad.append(label)
        elif status == "good" and label in set(opened.bad) - set(opened.unscaled):
            cleared.append(label)
    if cleared:
        opened.bad = [label for label in opened.bad if label not in cleared]
        opened.notes.append(
            f"channels.tsv calls good what the file marks bad, and rules: {listing(cleared)}."
        )


def _labels_of(names: list[str], opened: Opened) -> list[str | None]:
    """The file's label for each name. Channels that only their place matches are renamed."""
    by_key = {channel_key(label): label for label in opened.labels}
    labels = [name if name in opened.labels else by_key.get(channel_key(name)) for name in names]
    unknown = [name for name, label in zip(names, labels, strict=True) if label is None]
    if not unknown:
        return labels
    pairs = zip(labels, opened.labels, strict=False)
    is_in_order = all(label in (None, in_file) for label, in_file in pairs)
    if not is_in_order or not len(set(names)) == len(names) == len(opened.labels):
        opened.notes.append(
            f"channels.tsv names channels that were not read from the file: {listing(unknown)}."
        )
        return labels
    renamed = {}
    for name, label, in_file in zip(names, labels, opened.labels, strict=True):
        if label is None:
            renamed[in_file] = name
    _rename(opened, renamed)
    changes = [f"{old} is {new}" for old, new in renamed.items()]
    opened.notes.append(f"channels.tsv has other names, and rules: {listing(changes)}.")
    return list(opened.labels)


def _rename(opened: Opened, renamed: Mapping[str, str]) -> None:
    def new(label: Any) -> Any:
        return renamed.get(label, label)

    opened.labels = list(map(new, opened.labels))
    opened.bad = list(map(new, opened.bad))
    opened.unscaled = list(map(new, opened.unscaled))
    opened.kinds = {new(label): kind for label, kind in opened.kinds.items()}
    opened.filters = {new(label): edges for label, edges in opened.filters.items()}
    opened.limits = {new(label): limits for label, limits in opened.limits.items()}
    opened.bad_stretches = [(*span, new(label)) for *span, label in opened.bad_stretches]  # type: ignore[misc]
    opened.events = [
        event._replace(labels=tuple(map(new, event.labels))) for event in opened.events
    ]


def _with_names(records: list[Record], column: str | None, opened: Opened) -> list[Record]:
    """The records, with their labels as `trial_type`, from whichever column holds those."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    others = [
        key for key in keys if key not in (*_NO_LABELS, *_NAMES_OF_EVENTS, *_CHANNELS_OF_EVENTS)
    ]
    has_names = any(key in keys for key in _NAMES_OF_EVENTS)
    key = column_key(column or "")
    if not key and not has_names and len(others) == 1:
        (key,) = others
        opened.notes.append(f"events.tsv has no trial_type, so its column {key} gives the labels.")
    if not key:
        few = [
            name for name in others if 1 < len({row.get(name) for row in records}) <= MOST_LABELS
        ]
        opened.event_hints += hint_on(few if has_names else others)
        return records
    if records and key not in keys:
        raise ValueError(f"it has no column {column!r} with labels, only {listing(keys)}.")
    renamed = []
    for record in records:
        is_mark = not all(is_event(record.get(name, "")) for name in _NAMES_OF_EVENTS)
        named = {name: cell for name, cell in record.items() if name not in _NAMES_OF_EVENTS}
        renamed.append(record if is_mark else named | {"trial_type": record.get(key, "")})
    return renamed


def _apply_events(opened: Opened, records: list[Record], delimiter: str | None) -> None:
    # The sidecar replaces the file's own events, but what either calls bad stays bad.
    opened.events = [event for event in opened.events if not is_event(event.name)]
    timed = [record for record in records if "onset" in record]
    if records and not timed:
        raise ValueError("no row has an onset.")
    if len(timed) < len(records):
        opened.notes.append("events.tsv has rows without an onset, which were left out.")
    types = {record.get("trial_type") for record in timed}
    for record in timed:
        value = record.get("value", "")
        name = value if is_join(value) else record.get("trial_type", value)
        listed = record.get("channel", record.get("channels", ""))
        labels = channels_in(listed, opened.labels, delimiter)
        _add_event(opened, record, name, labels)
        # The value is a second name, unless it is what other rows have as their type.
        if value not in ("", name) and value not in types:
            _add_event(opened, record, value, labels, is_second_name=True)
    if any(event.start > opened.trace.n_samples for event in opened.events):
        opened.notes.append("events.tsv has events beyond the end of the recording.")


def _add_event(
    opened: Opened, record: Record, name: str, labels: list[str], is_second_name: bool = False
) -> None:
    sfreq = opened.sfreq or 0
    onset = _seconds(record, "onset")
    start = sample_at(opened, onset, sfreq)
    stop = sample_at(opened, onset + _seconds(record, "duration"), sfreq)
    if opened.epoch_samples is not None:
        has_duration = round(stop) > round(start) + 1
        start = with_joins(opened, round(start))
        stop = with_joins(opened, round(stop) - 1) + 1 if has_duration else start
        first, last = epoch_around(opened, start)
        if not has_duration and start - first == opened.epoch_lead and is_event(name):
            opened.events.append(Event(first, last, name, zero=start))
            return
    if is_second_name and not (is_event(name) and is_event(record["trial_type"])):
        name = f"{record['trial_type']}/{name}"  # only the type says whether it marks a bad stretch
    opened.annotate(start, stop, name, labels)


def _seconds(record: Record, column: str) -> float:
    text = record.get(column, "0")
    with suppress(ValueError):
        # BIDS allows an onset before the recording's start.
        if abs(seconds := float(ODD_MINUS.sub("-", text))) < 1e9 and (
            seconds >= 0 or column == "onset"
        ):
            return seconds
    raise ValueError(f"{text!r} in the column {column} is not a time in seconds, such as 1.5.")
