"""From a loaded table to its recordings: one, or many in a long table."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.text import column_key, tidy
from eegdask.corpus.origins import MICROVOLTS
from eegdask.corpus.trace import Trace, runs
from eegdask.errors import InputError, listing
from eegdask.formats.common.codes import MOST_LABELS, find_runs, hints_on_columns
from eegdask.formats.common.opened import Channel, Opened, check_size, microvolts_in
from eegdask.formats.tables import bare, emotiv, muse, openbci
from eegdask.formats.tables.markers import event_names, events_in, is_measured
from eegdask.formats.tables.names import MARKER_KEY, is_auxiliary
from eegdask.formats.tables.table import Table
from eegdask.formats.tables.timeline import find_timeline, fit_table_clock

_WITH_UNIT = re.compile(r"(.+?)\s*[(\[_ ]\s*(\w+)\s*[)\]]?")


def open_recordings(table: Table, options: InputOptions) -> list[Opened]:
    """Return the recordings of a table with named columns. It is emptied, to free its memory."""
    n_rows = table.n_rows
    if not n_rows:
        raise InputError("it has no rows of numbers.")
    numeric = _names(table, list(table.numbers))
    trials = _take_trials(table)
    timeline = find_timeline(table)
    channels = [column for column in table.numbers if column not in timeline.columns]
    if not channels:
        raise InputError(f"it has no column of signal. Its only numbers: {numeric}.")
    check_size(len(channels), n_rows)
    like_labels = _like_labels(table, channels)
    labels, signal = _take_signal(table, channels, options)
    described = _describe_channels(table, channels, labels, options)
    markers = [column for column in table.markers if not is_measured(table.words[column])]
    names = {table.header[column]: event_names(table.words[column]) for column in markers}
    notes = [*table.notes, *_notes_on_columns(table, markers, timeline.unused)]
    recordings = []
    for columns, rows in _rows_by_recording(table, n_rows):
        opened = Opened(
            Trace.of(signal if len(rows) == n_rows else signal[:, rows]),
            labels,
            None,
            columns=columns,
            notes=list(notes),
            is_selected=table.is_selected,
            device=table.device,
            start=timeline.start(rows),
            event_hints=hints_on_columns(like_labels),
        )
        opened.channels = [replace(channel) for channel in described]
        fit_table_clock(table, timeline, rows, options).apply(opened)
        if timeline.times is None and timeline.counter is None:
            opened.breaks += _interruptions(rows)
        for trial_codes in trials:
            opened.breaks += (np.flatnonzero(np.diff(trial_codes[rows])) + 1).tolist()
        _add_from_device(opened, table, rows)
        for column, of_column in names.items():
            _add_events(opened, column, of_column[rows], options)
        opened.breaks = sorted(set(opened.breaks))
        recordings.append(opened)
    return recordings


def _add_events(opened: Opened, column: str, names: np.ndarray, options: InputOptions) -> None:
    """Add a column's events. A trigger has pulses with 0 between them; elsewhere 0 is a label."""
    if MARKER_KEY.fullmatch(column_key(column)):
        events = events_in(names, opened.sfreq or options.sfreq, options)
    else:
        events = find_runs(names)
    if options.event_column:
        opened.take_labels(column, [])
    for event in events:
        if event.is_state:
            opened.events.append(event)
        else:
            opened.annotate(event.start, event.stop, event.name)


def _like_labels(table: Table, channels: list[int]) -> list[str]:
    """Return the unread columns that may hold labels: a few texts, or a few lasting numbers."""
    names = []
    for column, cells in table.words.items():
        is_free = column not in table.markers and column not in table.dates
        is_free &= "subject" not in table.roles or column not in table.roles.values()
        if is_free and 1 < len(cells.categories) <= MOST_LABELS:
            names.append(table.header[column])
    for column in channels:
        values = table.numbers[column]
        n_changes = np.count_nonzero(values[1:] != values[:-1])
        is_free = column not in table.kinds and not is_auxiliary(table.keys[column])
        if is_free and 0 < n_changes < len(values) / 20:
            levels = np.unique(values)
            if len(levels) <= MOST_LABELS and (levels == np.rint(levels)).all():
                names.append(table.header[column])
    return list(filter(None, names))


def _take_trials(table: Table) -> list[np.ndarray]:
    """Take out each column that names the trial, and return its codes, (rows,)."""
    trials = []
    for column, key in enumerate(table.keys):
        if key in ("trial", "epoch") and (column in table.words or column in table.numbers):
            values = table.words[column] if column in table.words else table.numbers.pop(column)
            codes, _ = pd.factorize(values)
            trials.append(codes)
    return trials


def _take_signal(
    table: Table, channels: list[int], options: InputOptions
) -> tuple[list[str], np.ndarray]:
    """Take out the channels, and return their labels and their microvolts, (channels, rows)."""
    usual_scale = table.microvolts or MICROVOLTS[options.unit]
    labels = []
    signal = np.empty((len(channels), table.n_rows), np.float32)
    for row, column in enumerate(channels):
        label, scale = _label_and_scale(table.header[column], usual_scale)
        labels.append(label)
        with np.errstate(over="ignore"):  # infinite values get their message later
            signal[row] = table.numbers.pop(column) * scale
    return labels, signal


def _label_and_scale(name: str, usual_scale: float | None) -> tuple[str, Any]:
    name = re.sub(r"^\[([^][]+)\]$", r"\1", name)  # as the DREAMS databases write a channel
    match = _WITH_UNIT.fullmatch(name)
    if match and (scale := microvolts_in(match[2])):
        return match[1], scale
    return name, usual_scale


def _describe_channels(
    table: Table, columns: list[int], labels: list[str], options: InputOptions
) -> list[Channel]:
    keys = table.keys
    channels = []
    for column, label in zip(columns, labels, strict=True):
        is_unused_marker = options.event_column and MARKER_KEY.fullmatch(keys[column])
        by_name = "other" if is_auxiliary(keys[column]) or is_unused_marker else None
        kind = table.kinds.get(column, by_name)
        channels.append(Channel(label, kind, limits=table.limits.get(column)))
    return channels


def _notes_on_columns(table: Table, markers: list[int], not_rising: list[int]) -> list[str]:
    notes = []
    taken = list(table.markers)
    if "subject" in table.roles:
        taken += table.roles.values()
    if unused := [column for column in table.words if column not in taken]:
        notes.append(f"Left out, not numbers: {_names(table, unused)}.")
    if markers:
        notes.append(f"Read as events, not as channels: {_names(table, markers)}.")
    if measured := [column for column in table.markers if column not in markers]:
        notes.append(f"Left out, named like events but without codes: {_names(table, measured)}.")
    if not_rising:
        notes.append(f"Left out, named like time or an index: {_names(table, not_rising)}.")
    return notes


def _names(table: Table, columns: list[int]) -> str:
    return listing([table.header[column] or "(no name)" for column in columns]) or "none"


def _add_from_device(opened: Opened, table: Table, rows: np.ndarray) -> None:
    for event in table.events:
        start, stop = np.searchsorted(rows, [event.start, event.stop]).tolist()
        if start < len(rows) and rows[start] == event.start:
            opened.annotate(start, stop, event.name)
    if table.is_lost is not None:
        for start, stop in runs(table.is_lost[rows]).tolist():
            opened.bad_stretches.append((start, stop, None))


def _interruptions(rows: np.ndarray) -> list[int]:
    """Return the breaks where another recording's rows come between, unless they mostly do."""
    is_jump = np.diff(rows) > 1
    if len(rows) > 1 and np.mean(is_jump) < 0.5:
        return (np.flatnonzero(is_jump) + 1).tolist()
    return []


def _rows_by_recording(table: Table, n_rows: int) -> list[tuple[dict[str, str], np.ndarray]]:
    """Return each recording's labels, such as its subject, and its rows."""
    if "subject" not in table.roles:
        return [({}, np.arange(n_rows))]
    parts = pd.DataFrame()
    for name, column in table.roles.items():
        parts[name] = table.words[column].map(tidy, na_action="ignore")
    if (lacking := parts["subject"].isna()).any():
        raise InputError(f"row {lacking.argmax() + 1} of its numbers has no subject.")
    folded = parts.apply(lambda column: column.map(str.casefold, na_action="ignore"))
    codes = folded.groupby(list(table.roles), sort=False, dropna=False, observed=True).ngroup()
    recordings = []
    for rows in codes.groupby(codes).indices.values():
        first_row = parts.iloc[rows[0]].dropna()
        columns = {name: str(value) for name, value in first_row.items()}
        recordings.append((columns, rows))
    return recordings


def open_table(
    table: Table, options: InputOptions, title: str = "", is_eea: bool = False
) -> list[Opened]:
    """Return the recordings of any loaded table. `title` is the text above its header."""
    with np.errstate(invalid="ignore", over="ignore"):  # infinite values get their message later
        _describe_device(table, title, options)
        if opened := bare.from_one_column(table, is_eea, options):
            return [opened]
        if any(table.header):
            return open_recordings(table, options)
        if turned := bare.with_rows_as_columns(table):
            return open_recordings(turned, options)
        return [bare.from_unnamed_columns(table, options)]


def _describe_device(table: Table, title: str, options: InputOptions) -> None:
    keys = table.keys
    if openbci.is_openbci(title, keys):
        openbci.describe_openbci(table, title, options)
    elif emotiv.is_emotiv(title, keys):
        emotiv.describe_emotiv(table, title, options)
    elif muse.is_mind_monitor(keys):
        muse.describe_mind_monitor(table)
    elif muse.is_muse_lsl(keys):
        muse.describe_muse_lsl(table, options)
