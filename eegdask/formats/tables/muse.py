"""The Muse headband, as muse-lsl and Mind Monitor save it."""

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.common.opened import Event
from eegdask.formats.tables.devices import set_limits
from eegdask.formats.tables.markers import event_names
from eegdask.formats.tables.table import Table

_ELECTRODES = {"tp9", "af7", "af8", "tp10"}
_RATES = (220, 256)  # the model of 2014, and the later ones
_LSL_RANGE = (-1000.0, 2047 * 125 / 256)  # 12 bits, in microvolts
_MONITOR_RANGE = (0.0, 1682.815)


def is_muse_lsl(keys: list[str]) -> bool:
    return {"timestamps", "right_aux", *_ELECTRODES} <= set(keys)


def is_mind_monitor(keys: list[str]) -> bool:
    has_time = "timestamp" in keys or "time_stamp" in keys
    return has_time and bool({"raw_tp9", "delta_tp9"} & set(keys))


def describe_muse_lsl(table: Table, options: InputOptions) -> None:
    table.device = "Muse"
    table.usual_rates = _RATES
    keys = table.keys
    for column in table.numbers:
        if keys[column] in _ELECTRODES and options.unit == "uV":
            set_limits(table, column, *_LSL_RANGE)


def describe_mind_monitor(table: Table) -> None:
    table.device = "Muse"
    table.usual_rates = _RATES
    table.microvolts = 1.0
    keys = table.keys
    electrodes = [column for column in table.numbers if keys[column].startswith("raw_")]
    if not electrodes:
        raise InputError("it is an export of Mind Monitor with band powers, and without raw EEG.")
    if "elements" in keys and keys.index("elements") in table.markers:
        _take_event_rows(table, keys.index("elements"), electrodes)
    if not table.n_rows:
        raise InputError("it has events, and no samples.")
    table.only_eeg(electrodes)
    for column in electrodes:
        table.header[column] = table.header[column][len("RAW_") :]
        set_limits(table, column, *_MONITOR_RANGE)
    is_worn = table.numbers_named("headbandon")
    if is_worn is not None and (is_worn == 0).any():
        table.is_lost = is_worn == 0
        table.notes.append("Samples at which the headband was off (HeadBandOn) became breaks.")


def _take_event_rows(table: Table, column: int, electrodes: list[int]) -> None:
    """Turn each row that has an event and no samples into an event on the next sample."""
    table.markers.remove(column)
    names = event_names(table.words.pop(column))
    is_empty = np.all([np.isnan(table.numbers[electrode]) for electrode in electrodes], axis=0)
    is_sample = ~(is_empty & (names != ""))
    samples_before = np.cumsum(is_sample) - is_sample  # (rows,)
    marker_stop = int(is_sample.sum())
    for row in np.flatnonzero(names != "")[::-1].tolist():
        start = int(samples_before[row])
        # A button's marker holds until the next one: a blink does not end the condition.
        if names[row].lower().startswith("/marker"):
            table.events.append(Event(start, max(marker_stop, start + 1), names[row]))
            marker_stop = start
        else:
            table.events.append(Event(start, start + 1, names[row]))
    table.events.reverse()
    table.keep_rows(is_sample)
    table.notes.append(f"Read as events, not as channels: {table.header[column]}.")
