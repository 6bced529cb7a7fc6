"""Emotiv's CSV exports: EmotivPRO's, and the older ones that name their columns in the title."""

import re

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.channels import is_standard, plain_name
from eegdask.errors import InputError
from eegdask.formats.common.opened import Event
from eegdask.formats.tables.devices import check_rows, stated_number, stated_rate
from eegdask.formats.tables.markers import event_names
from eegdask.formats.tables.table import Table

_NO_SENSOR = re.compile(r"eeg_(counter|interpolated|raw_?cq|battery|marker|flag|fw|sync)\w*")


def labels_in_title(title: str) -> list[str] | None:
    match = re.search(r"\blabels: *([^,\n]*)", title, re.I)
    return match[1].split() if match and re.search(r"\btitle:", title, re.I) else None


def is_emotiv(title: str, keys: list[str]) -> bool:
    plain = {key.removeprefix("eeg_") for key in keys}
    has_title = re.search(r"\btitle:.*\b(headset type|labels):", title, re.I)
    return bool(has_title) or {"counter", "interpolated"} <= plain


def describe_emotiv(table: Table, title: str, options: InputOptions) -> None:
    model = re.search(r"headset type: *(\w+)", title, re.I)
    table.device = f"Emotiv {model[1].upper()}" if model else "Emotiv"
    table.rate = stated_rate(title, r"\bsampling(?: rate)?:(?:[^\n:]*?eeg_)?")
    table.usual_rates = (128, 256)
    table.microvolts = 1.0
    sensors = _sensors(table)
    if not sensors:
        raise InputError("it is an Emotiv export without raw EEG. Export the EEG stream too.")
    table.only_eeg(sensors)
    _join_stamps(table)
    stamps = table.numbers_named("timestamp")
    span = 0.0 if stamps is None else stamps[-1] - stamps[0]
    check_rows(table, stated_number(title, r"\bsamples:"), span, options)
    interpolated = table.numbers_named("eeg_interpolated", "interpolated")
    if interpolated is not None and (interpolated > 0).any():
        table.is_lost = interpolated > 0
        table.notes.append("Samples that were lost, and that Emotiv interpolated, became breaks.")
    _take_markers(table)
    _even_out_counter(table)


def _sensors(table: Table) -> list[int]:
    sensors = []
    for column, key in enumerate(table.keys):
        is_prefixed = key.startswith("eeg_") and not _NO_SENSOR.fullmatch(key)
        is_electrode = is_standard(plain_name(table.header[column]))
        if column in table.numbers and (is_prefixed or is_electrode):
            sensors.append(column)
    return sensors


def _join_stamps(table: Table) -> None:
    """Join the whole seconds and the milliseconds, which older exports have in two columns."""
    keys = table.keys
    parts = [column for column in table.numbers if keys[column].startswith("time_stamp_")]
    if [keys[column] for column in parts] != ["time_stamp_s", "time_stamp_ms"]:
        return
    milliseconds = table.numbers.pop(parts[1])
    table.numbers[parts[0]] = table.numbers[parts[0]] + milliseconds % 1000 / 1000
    table.header[parts[0]] = "Timestamp"


def _even_out_counter(table: Table) -> None:
    """Take the battery's charge out of the counter, where the first EPOC sends it after 127."""
    counter = table.numbers_named("counter")
    if counter is None:
        return
    is_charge = counter > 128
    before = counter[:-1][is_charge[1:]]
    if is_charge.mean() < 0.02 and 2 * np.count_nonzero(before == 127) > len(before):
        table.numbers[table.keys.index("counter")] = np.where(is_charge, 128, counter)


def _take_markers(table: Table) -> None:
    """Turn the columns of markers into events.

    Of EmotivPRO's columns, one has the marker's value, and the others say which one it is.
    """
    keys = table.keys
    by_key = {keys[column].replace("_", "").removeprefix("eeg"): column for column in table.markers}
    taken = []
    if "markerhardware" in by_key:
        taken.append(by_key["markerhardware"])
        is_high = ~np.isin(event_names(table.words[taken[0]]), ["", "0"])
        rises = np.flatnonzero(np.diff(is_high.astype(int), prepend=0) > 0).tolist()
        table.events += [Event(row, row + 1, "hardware") for row in rises]
    if "markervalueint" in by_key and "markerindex" in by_key:
        values = event_names(table.words[by_key["markervalueint"]])
        table.events += _indexed_events(event_names(table.words[by_key["markerindex"]]), values)
        parts = ("markerindex", "markertype", "markervalueint")
        taken += [by_key[part] for part in parts if part in by_key]
    for column in taken:
        table.markers.remove(column)
        del table.words[column]
    if taken:
        names = ", ".join(table.header[column] for column in sorted(taken))
        table.notes.append(f"Read as events, not as channels: {names}.")


def _indexed_events(indices: np.ndarray, values: np.ndarray) -> list[Event]:
    """Return the markers. An index that comes again, even with a minus, ends its interval."""
    events: list[Event] = []
    open_places: dict[str, int] = {}
    has_index = ~np.isin(indices, ["", "0"])
    for row in np.flatnonzero(has_index | ~np.isin(values, ["", "0"])).tolist():
        index = indices[row].lstrip("-")
        place = open_places.pop(index, None)
        is_negative = indices[row].startswith("-")
        if place is not None and (is_negative or values[row] in ("", "0", events[place].name)):
            events[place] = events[place]._replace(stop=row)
        elif values[row] and not is_negative:
            if has_index[row]:
                open_places[index] = len(events)
            events.append(Event(row, row + 1, values[row]))
    return events
