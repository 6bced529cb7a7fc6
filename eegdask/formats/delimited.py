"""CSV and TSV: a recording with a column for each channel, or many in one long table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.text import column_key, tidy
from eegdask.corpus.channels import is_standard, plain_name
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.clocks import TIME_KEY, is_clock_column, timing
from eegdask.formats.common.columns import Numbers, Words, read_columns
from eegdask.formats.common.format import Format
from eegdask.formats.common.matrices import from_matrix
from eegdask.formats.common.opened import Opened, check_size, microvolts_in
from eegdask.formats.common.roles import ROLES, role_columns
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.sniffing import Shape, is_text, sniff

_WITH_UNIT = re.compile(r"(.+?)\s*[(\[_ ]\s*(\w+)\s*[)\]]?")
_PARTS = ("subject", "group", "condition", "session", "run", "recording")


def open_delimited(path: str, options: InputOptions) -> list[Opened]:
    shape = sniff(path, options)
    if shape is None:
        return []
    header = shape.header or [""] * shape.width
    roles = _roles(header, shape)
    if roles is None:
        return []
    text_columns = [
        i for i in range(shape.width) if i in roles.values() or is_text(shape.sample, i)
    ]
    numbers, words = read_columns(path, shape, text_columns, options)
    for column in list(numbers):
        if not header[column] and np.isnan(numbers[column]).all():
            del numbers[column]  # such as after a delimiter at the end of every line
    if not numbers:
        raise InputError("it has no column of numbers.")
    if shape.header is not None:
        return _from_named_columns(header, numbers, words, roles, shape.notes, options)
    if words:
        raise InputError("it has text in its rows, and no header. Give a column for each channel.")
    opened = from_matrix(np.array(list(numbers.values())), options)
    opened.notes += shape.notes
    return [opened]


def _roles(header: list[str], shape: Shape) -> dict[str, int] | None:
    """The columns that tell recordings apart. None for a participant table."""
    keys = [column_key(name) for name in header]
    roles = role_columns(keys, {name: ROLES.get(name, (name,)) for name in _PARTS})
    if "subject" not in roles:
        return roles
    subjects = [row[roles["subject"]] for row in shape.sample]
    n_distinct = len(set(subjects))
    has_electrodes = any(is_standard(plain_name(name)) for name in header)
    if 2 * n_distinct > len(subjects) and not has_electrodes:
        return None  # a row for each subject
    if n_distinct == len(subjects) > 7 and all(map(str.isdigit, subjects)):
        del roles["subject"]  # it only counts the rows
    return roles


def _from_named_columns(
    header: list[str],
    numbers: Numbers,
    words: Words,
    roles: dict[str, int],
    notes: list[str],
    options: InputOptions,
) -> list[Opened]:
    keys = [column_key(name) for name in header]
    trials = _take_trials(keys, numbers, words)
    clocks = [i for i in numbers if is_clock_column(keys[i], header[i], numbers[i])]
    labels, signal = _take_signal(header, numbers, clocks, options)
    if unused := [i for i in words if i not in roles.values()]:
        notes.append(f"Left out, not numbers: {_names(header, unused)}.")
    clock, not_rising = _choose_clock(keys, numbers, clocks)
    if not_rising:
        notes.append(f"Left out, named like time or an index: {_names(header, not_rising)}.")
    recordings = []
    for columns, rows in _recordings(words, roles, signal.shape[1]):
        trace = Trace.of(signal[:, rows])
        opened = Opened(trace, list(labels), None, columns=columns, notes=list(notes))
        if clock is not None:
            opened.sfreq, opened.breaks = timing(numbers[clock][rows], keys[clock], options)
        else:
            opened.breaks = _interruptions(rows)
        for trial_codes in trials:
            opened.breaks += (np.flatnonzero(np.diff(trial_codes[rows])) + 1).tolist()
        recordings.append(opened)
    return recordings


def _take_trials(keys: list[str], numbers: Numbers, words: Words) -> list[np.ndarray]:
    """Codes, (rows,), for each column that names the trial. Removes it from `numbers`."""
    trials = []
    for column, key in enumerate(keys):
        if key in ("trial", "epoch"):
            values = words[column] if column in words else numbers.pop(column)
            codes, _ = pd.factorize(values)
            trials.append(codes)
    return trials


def _take_signal(
    header: list[str], numbers: Numbers, clocks: list[int], options: InputOptions
) -> tuple[list[str], np.ndarray]:
    """Labels, and microvolts of shape (channels, rows). Empties `numbers` to free the memory."""
    channels = [column for column in numbers if column not in clocks]
    n_rows = len(next(iter(numbers.values())))
    check_size(len(channels), n_rows)
    labels = []
    scaled = []
    for column in channels:
        label, scale = _label_and_scale(header[column], options)
        labels.append(label)
        scaled.append(numbers.pop(column) * scale)
    return labels, np.array(scaled, np.float32)


def _label_and_scale(name: str, options: InputOptions) -> tuple[str, Any]:
    match = _WITH_UNIT.fullmatch(name)
    if match and (scale := microvolts_in(match[2])):
        return match[1], scale
    return name, microvolts_in(options.unit)


def _choose_clock(
    keys: list[str], numbers: Numbers, clocks: list[int]
) -> tuple[int | None, list[int]]:
    """The column to go by, with time before an index; and those that do not rise."""
    rising = [i for i in clocks if np.mean(np.diff(numbers[i]) < 0) < 0.2]
    not_rising = [i for i in clocks if i not in rising]
    clock = min(rising, key=lambda i: not TIME_KEY.fullmatch(keys[i]), default=None)
    return clock, not_rising


def _names(header: list[str], columns: list[int]) -> str:
    return listing([header[column] or "(no name)" for column in columns])


def _interruptions(rows: np.ndarray) -> list[int]:
    """Where another recording's rows come between. If they mostly do, the two are interleaved."""
    is_jump = np.diff(rows) > 1
    if len(rows) > 1 and np.mean(is_jump) < 0.5:
        return (np.flatnonzero(is_jump) + 1).tolist()
    return []


def _recordings(
    words: Words, roles: dict[str, int], n_rows: int
) -> list[tuple[dict[str, str], np.ndarray]]:
    """For each recording of the table its columns, such as the subject, and its rows."""
    if "subject" not in roles:
        return [({}, np.arange(n_rows))]
    table = pd.DataFrame(
        {name: words[column].map(tidy, na_action="ignore") for name, column in roles.items()}
    )
    if (lacking := table["subject"].isna()).any():
        raise InputError(f"row {lacking.argmax() + 1} of its numbers has no subject.")
    folded = table.apply(lambda column: column.map(str.casefold, na_action="ignore"))
    codes = folded.groupby(list(roles), sort=False, dropna=False, observed=True).ngroup()
    recordings = []
    for rows in codes.groupby(codes).indices.values():
        first_row = table.iloc[rows[0]].dropna()
        columns = {name: str(value) for name, value in first_row.items()}
        recordings.append((columns, rows))
    return recordings


FORMAT = Format((".csv", ".tsv"), open_delimited)
