"""Events as text or a spreadsheet: a table of times, or a label for each epoch."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import compress

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.labels import subject_key
from eegdask.core.numbers import parse_number, require_number
from eegdask.core.roles import ROLES
from eegdask.core.text import MISSING, column_key
from eegdask.errors import InputError
from eegdask.formats.tables.markers import event_name
from eegdask.reading.entry import Share
from eegdask.reading.events.clock_times import is_clock, length_in, starts_in, stops_in
from eegdask.reading.events.columns import (
    CHANNELS,
    COUNTERS,
    DURATION,
    NAMES,
    START,
    STOP,
    EventTable,
    Rows,
)
from eegdask.reading.events.extents import LONGEST_TRIAL, NO_LABEL
from eegdask.reading.events.marks import Marks, Signal, mark

_MILLISECONDS = ("ms", "mse", "mil")
_SHORTEST_LIKELY = 0.1  # seconds, for the longest event of a table
_SECONDS_IN = dict.fromkeys(_MILLISECONDS, 1e-3) | {"min": 60.0}  # by a unit's first letters
_NOT_BY_EPOCH = (
    "so its rows are not one for each epoch. Give a table of onsets, without input.event_seconds."
)
_Columns = dict[re.Pattern[str], int]


def read_event_table(
    rows: Rows, share: Share | None, signal: Signal, options: InputOptions
) -> Marks:
    table = EventTable.from_rows(rows, options)
    if share:
        table = replace(table, rows=[table.rows[0], *(table.rows[1 + row] for row in share.rows)])
    owners = share.owners if share else ()
    if len(table.rows) == 1 and (share or START in table.times()):
        return Marks(notes=["No row of the table of events is its own."], may_be_empty=True)
    if len(table.rows) == 1 or (len(table.keys) == 1 and not START.fullmatch(table.keys[0])):
        return Marks(by_epoch=_bare_labels(table, options))
    if any(_is_number(cell) or is_clock(cell) for cell in table.rows[0]):
        raise InputError(
            "it has no header to say what its columns are. Add one, such as onset, duration and "
            "label."
        )
    _check_one_subject(table, owners)
    if START not in table.times():
        return Marks(by_epoch=_by_epoch(table, owners, options))
    return replace(_timed(table, owners, signal, options), origin=_origin(rows))


def _check_one_subject(table: EventTable, owners: Collection[int]) -> None:
    """Refuse a file that is named after one recording, but holds the rows of several subjects."""
    for column, key in enumerate(table.keys):
        names_subjects = key in ROLES["subject"] and key != "id" and column not in owners
        if names_subjects and len(set(map(subject_key, table.cells(column))) - {""}) > 1:
            raise InputError(
                f"its column {key} names several subjects. Give one table for all recordings in "
                "input.events, without {stem}."
            )


def _origin(rows: Rows) -> datetime | None:
    """Return the time from which the onsets count, which MNE writes in a comment."""
    for row in rows[:5]:
        if row and (match := re.fullmatch(r"# ?orig_time ?: ?(.+)", row[0])):
            with suppress(ValueError):
                return datetime.fromisoformat(match[1]).replace(tzinfo=None)
            raise InputError("its orig_time is no date and time.")
    return None


def _timed(
    table: EventTable, owners: Collection[int], signal: Signal, options: InputOptions
) -> Marks:
    columns = table.times()
    label = table.label_column(owners, options)
    # A row without a time and a label lists a recording that has no event.
    header, *body = table.rows
    body = [
        row
        for row in body
        if row[columns[START]] not in MISSING or (label is not None and row[label] not in MISSING)
    ]
    if not body:
        return Marks(may_be_empty=True)
    table = replace(table, rows=[header, *body])
    by_clock = table.holds_clock(columns[START])
    if by_clock:
        starts = starts_in(table.with_dates(columns[START], START), signal, options)
    else:
        starts = _seconds(table, columns, START, signal, options)
    lengths = _lengths(table, columns, starts, signal, options)
    names, are_states = _names(table, label, options)
    if len(columns) == 1 and (epoch := _epoch_seconds(starts, names, options)):
        lengths[:] = epoch
        are_states = [True] * len(body)
    elif len(columns) == 1:  # a label holds until the next onset, also one without a label
        names = [name or NO_LABEL for name in names]
    else:
        _check_ends(names, starts, lengths)
    listed = table.find_column(CHANNELS)
    channels = [""] * len(body) if listed is None else table.cells(listed)
    rows = zip(
        starts.tolist(), np.nan_to_num(lengths).tolist(), names, are_states, channels, strict=True
    )
    marks = [
        mark(start, start + length, name, is_state and length > 0, "" if cell in MISSING else cell)
        for start, length, name, is_state, cell in rows
        if name
    ]
    has_unit = bool(_unit_of(START, table.keys[columns[START]]))
    return Marks(marks, is_in_seconds=by_clock or has_unit, is_placed=by_clock)


def _names(
    table: EventTable, label: int | None, options: InputOptions
) -> tuple[list[str], list[bool]]:
    """Return each row's label, and whether it is one that every moment has."""
    n_rows = len(table.rows) - 1
    names = [table.kind] * n_rows if label is None else list(map(event_name, table.cells(label)))
    is_of_stages = label is not None and bool(re.search("stage|hypnogram", table.keys[label]))
    events = table.cells(table.keys.index("event")) if "event" in table.keys else []
    if is_of_stages and any(event.startswith("SLEEP-") for event in events):
        # RemLogic also gives each arousal a row, with the stage in which it began.
        are_stages = [event.startswith("SLEEP-") for event in events]
        return np.where(are_stages, names, events).tolist(), are_stages
    return names, [is_of_stages or bool(options.event_seconds)] * n_rows


def _epoch_seconds(starts: np.ndarray, names: list[str], options: InputOptions) -> float | None:
    """Return the length of an epoch, if a table without durations has a row for each."""
    steps = np.diff(np.unique(starts))
    if not options.event_seconds:
        is_even = len(steps) > 1 and np.ptp(steps) < 1e-3 and steps[0] > LONGEST_TRIAL
        has_runs = any(map(str.__eq__, names, names[1:]))
        return float(steps[0]) if is_even and has_runs and not options.event_window else None
    if len(steps) and abs(steps.min() - options.event_seconds) > 0.01 * options.event_seconds:
        raise InputError(f"its times are {steps.min():g} s apart, {_NOT_BY_EPOCH}")
    return options.event_seconds


def _lengths(
    table: EventTable, columns: _Columns, starts: np.ndarray, signal: Signal, options: InputOptions
) -> np.ndarray:
    """Return each row's duration, or NaN where it has none."""
    lengths = np.full(len(starts), np.nan)
    for pattern in filter(columns.__contains__, (DURATION, STOP)):
        cells = np.array(table.cells(columns[pattern]), object)
        is_given = ~np.isin(cells, MISSING)
        by_clock = table.holds_clock(columns[pattern])
        if pattern is STOP and is_given.any() and by_clock != table.holds_clock(columns[START]):
            if DURATION in columns:
                continue
            raise InputError("only one of its start and its stop is a time of the clock.")
        if not by_clock:
            seconds = _seconds(table, columns, pattern, signal, options)
            lengths[is_given] = (seconds - starts * (pattern is STOP))[is_given]
        elif pattern is DURATION:
            lengths[is_given] = list(map(length_in, cells[is_given]))
        else:
            ends = (
                np.array(table.with_dates(columns[end], end))[is_given] for end in (STOP, START)
            )
            lengths[is_given] = stops_in(*(end.tolist() for end in ends))
    return lengths


def _check_ends(names: list[str], starts: np.ndarray, lengths: np.ndarray) -> None:
    """Refuse an event without an end, if others of its name have one. It would last too long."""
    lasting = set(compress(names, lengths > 0)) - {""}
    for name, start in compress(zip(names, starts, strict=True), np.isnan(lengths)):
        if name in lasting:
            raise InputError(
                f"its event {name[:40]!r} at {start:g} s has no end, unlike the others."
            )


def _seconds(
    table: EventTable,
    columns: _Columns,
    pattern: re.Pattern[str],
    signal: Signal,
    options: InputOptions,
) -> np.ndarray:
    """Return a column of numbers in seconds. Without a unit of its own, it has the start's."""
    key = table.keys[columns[pattern]]
    unit = _unit_of(pattern, key) or _unit_of(START, table.keys[columns[START]]) or "s"
    factor = 1 / signal.sfreq if unit.startswith("sample") else _SECONDS_IN.get(unit[:3], 1.0)
    seconds = factor * table.numbers(
        columns[pattern], options.decimal, may_lack=pattern is not START
    )
    is_borrowed = pattern is DURATION and not _unit_of(pattern, key) and unit[:3] in _MILLISECONDS
    if is_borrowed and 0 < np.nanmax([0, *seconds]) < _SHORTEST_LIKELY:
        raise InputError(f"its column {key} may be in seconds or not. Name it {key}_s or {key}_ms.")
    return seconds


def _unit_of(pattern: re.Pattern[str], key: str) -> str | None:
    match = pattern.fullmatch(key)
    return match["unit"] if match else None


def _bare_labels(table: EventTable, options: InputOptions) -> list[str]:
    """Return the labels of a file that has nothing else, in one row or in one column."""
    if len(table.rows) == 1:
        return [] if set(table.keys) & set(NAMES) else list(map(event_name, table.rows[0]))
    cells = [row[0] for row in table.rows]
    has_title = _is_title(cells, options)
    if "" in cells and not options.empty_rows:
        raise InputError(
            f"its row {cells.index('') + 1} is empty, which may be a blank line or an epoch "
            'without a label. Set input.empty_rows to "skip" or "break".'
        )
    kept = [cell for cell in cells[has_title:] if cell or options.empty_rows == "break"]
    return list(map(event_name, kept))


def _by_epoch(table: EventTable, owners: Collection[int], options: InputOptions) -> list[str]:
    for column, key in enumerate(table.keys):
        _check_steps(table.cells(column), key, options)
    label = table.label_column(owners, options)
    if label is None:
        raise InputError("it has neither onsets nor a column of labels.")
    return list(map(event_name, table.cells(label)))


def _check_steps(cells: list[str], key: str, options: InputOptions) -> None:
    """Refuse a table of epochs that skips a row, which would move every later label."""
    if 2 * sum(map(_is_number, cells)) <= len(cells):
        return
    if DURATION.fullmatch(key) and len(set(cells[:-1])) > 1:
        raise InputError(f"its column {key} varies, {_NOT_BY_EPOCH}")
    if key.startswith("epoch") or (key and key in COUNTERS):
        numbers = [require_number(cell, f"column {key}") for cell in cells]
        may_start_late = options.event_start is not None or not key.startswith("epoch")
        first = numbers[0] if may_start_late or numbers[0] == 1 else 0
        for row, number in enumerate(numbers):
            if number != first + row:
                cause = f"its column {key} has {cells[row]} in row {row + 1}"
                if not row:
                    raise InputError(
                        f"{cause}. Give the second of that epoch in input.event_start."
                    )
                raise InputError(f"{cause}, {_NOT_BY_EPOCH}")


def _is_number(cell: str) -> bool:
    return math.isfinite(parse_number(cell))


def _is_title(cells: list[str], options: InputOptions) -> bool:
    first, *others = cells
    names = (*NAMES, column_key(options.event_column or "stage"))
    if column_key(first) in COUNTERS[1:]:
        raise InputError(f"it has only the column {first}, and no labels.")
    if first in others or _is_number(first):
        return False
    if first.startswith("[") or column_key(first) in names:
        return True
    if all(_is_number(cell) or cell in MISSING for cell in others) and len(first) > 3:
        return True
    if len(first) > max([3, *map(len, others)]):
        raise InputError(
            f"its first row, {first[:40]!r}, may be a title or a label. If it is a title, name it "
            "in input.event_column; if not, add the title `label`."
        )
    return False
