"""What the columns of BIDS's events.tsv mean. It is parsed as any other table of events."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import MISSING, column_key
from eegdask.errors import InputError, listing
from eegdask.formats.common.codes import MOST_LABELS, hints_on_columns
from eegdask.formats.common.epochs import epoch_around, with_joins
from eegdask.formats.common.opened import Event, Opened, is_event, is_join
from eegdask.formats.common.time_base import sample_at
from eegdask.reading.events.columns import EventTable, Rows
from eegdask.reading.events.marks import channels_in

_NAMES = ("trial_type", "value")
_CHANNELS = ("channel", "channels")
_NO_LABELS = ("onset", "duration", "sample", "response_time", "hed", *_CHANNELS)


def lists_channels(rows: Rows) -> bool:
    """Say whether the table ties its events to channels."""
    return any(column_key(cell) in _CHANNELS for cell in rows[0])


def add_bids_events(
    opened: Opened, rows: Rows, described: Mapping[str, Any], options: InputOptions
) -> None:
    """Replace the recording's own events by the table's. `described` is its events.json."""
    opened.drop_events()
    table = EventTable.from_rows(rows, options)
    if len(table.rows) == 1:
        return
    types, values = _find_names(table, options.event_column, opened)
    onsets = _read_seconds(table, "onset", options)  # BIDS allows one before the start
    durations = np.nan_to_num(_read_seconds(table, "duration", options))
    if (durations < 0).any():
        raise InputError(f"'{durations.min():g}' in the column duration is not a time in seconds.")
    timed = np.flatnonzero(~np.isnan(onsets)).tolist()
    if not timed:
        raise InputError("no row has an onset.")
    if len(timed) < len(onsets):
        opened.notes.append("events.tsv has rows without an onset, which were left out.")
    channels = _cells(table, "channel" if "channel" in table.keys else "channels")
    delimiter = _find_delimiter(described)
    in_file = opened.labels
    known_types = {types[row] for row in timed}
    times = np.column_stack([onsets, durations]).tolist()
    for row in timed:
        value = values[row]
        name = value if is_join(value) else types[row] or value
        labels = channels_in(channels[row], in_file, delimiter)
        _add_event(opened, times[row], name, labels)
        # The value is a second name, unless it is what other rows have as their type.
        if value not in ("", name) and value not in known_types:
            if not (is_event(value) and is_event(name)):
                value = f"{name}/{value}"  # only the type says whether it marks a bad stretch
            _add_event(opened, times[row], value, labels)
    if any(event.start > opened.trace.n_samples for event in opened.events):
        opened.notes.append("events.tsv has events beyond the end of the recording.")


def _cells(table: EventTable, key: str) -> list[str]:
    """Return a column's cells, which are empty where they are missing or it is absent."""
    if key not in table.keys:
        return [""] * (len(table.rows) - 1)
    missing = ("n/a",) if key in _NAMES else MISSING  # an event may well be called `null` or `NA`
    return ["" if cell in missing else cell for cell in table.cells(table.keys.index(key))]


def _read_seconds(table: EventTable, key: str, options: InputOptions) -> np.ndarray:
    """Return a column's seconds, with NaN where a row has none."""
    if key not in table.keys:
        return np.full(len(table.rows) - 1, np.nan)
    # BIDS prescribes the point, so input.decimal counts only where a table does have commas.
    has_commas = any("," in cell for cell in _cells(table, key))
    decimal = options.decimal if has_commas else "."
    return table.numbers(table.keys.index(key), decimal, may_lack=True)


def _find_names(
    table: EventTable, column: str | None, opened: Opened
) -> tuple[list[str], list[str]]:
    """Return each row's type and value, with the labels of another column as the types."""
    types, values = (_cells(table, key) for key in _NAMES)
    filled = [key for key in table.keys if any(_cells(table, key))]
    others = [key for key in filled if key not in (*_NO_LABELS, *_NAMES)]
    has_names = any(types) or any(values)
    key = column_key(column or "")
    if not key and not has_names and len(others) == 1:
        (key,) = others
        opened.notes.append(f"events.tsv has no trial_type, so its column {key} gives the labels.")
    if not key:
        few = [name for name in others if 1 < len(set(_cells(table, name))) <= MOST_LABELS]
        opened.event_hints += hints_on_columns(few if has_names else others)
    elif key not in filled:
        raise InputError(f"it has no column {column!r} with labels, only {listing(filled)}.")
    else:
        for row, label in enumerate(_cells(table, key)):
            if is_event(types[row]) and is_event(values[row]):  # joins and bad stretches stay
                types[row], values[row] = label, ""
    return types, values


def _find_delimiter(described: Mapping[str, Any]) -> str | None:
    """Return what events.json says stands between the channels of one event."""
    for name, column in described.items():
        if column_key(name) in _CHANNELS and isinstance(column, dict):
            delimiter = column.get("Delimiter")
            return delimiter if isinstance(delimiter, str) and delimiter else None
    return None


def _add_event(opened: Opened, time: list[float], name: str, labels: list[str]) -> None:
    """Add one event. In an epoched file, its onset counts the epochs laid end to end."""
    onset, duration = time
    sfreq = opened.sfreq or 0
    start = sample_at(opened, onset, sfreq)
    stop = sample_at(opened, onset + duration, sfreq)
    if opened.epoch_samples is not None:
        has_duration = round(stop) > round(start) + 1
        start = with_joins(opened, round(start))
        stop = with_joins(opened, round(stop) - 1) + 1 if has_duration else start
        first, last = epoch_around(opened, start)
        if not has_duration and start - first == opened.epoch_lead and is_event(name):
            opened.events.append(Event(first, last, name, zero=start))
            return
    opened.annotate(start, stop, name, labels)
