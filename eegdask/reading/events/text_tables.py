"""Events as text or a spreadsheet: a table of times, or a label for each epoch."""

import re
from itertools import compress
from pathlib import PurePosixPath

from eegdask.core.text import MISSING, column_key, composed
from eegdask.errors import InputError, listing
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.tables.markers import event_name
from eegdask.reading.events.marks import Marks, mark, time_in

_UNIT = r"(?:_(?:time|at))?(?:_in)?(?:_?(?P<unit>s|secs?|seconds?|ms|msec|millis\w*"
_UNIT += r"|min|minutes|samples?))?"
_START = re.compile(r"(?:onset|recording_onset|start|starttime|begin|from|time)" + _UNIT)
_STOP = re.compile(r"(?:offset|stop|stoptime|end|endtime|finish|until|to)" + _UNIT)
_DURATION = re.compile(r"(?:duration|dur|length)" + _UNIT)
_LIKE_AN_END = re.compile(r"(offset|stop|end|finish|duration|dur|length)(_|$)")
_CLOCK = re.compile(r"(\d{1,2})[:.](\d\d)[:.](\d\d)(?:[.,]\d+)?")
_FILES = ("file", "filename", "file_name", "recording", "record", "edf")
_PERSONS = ("subject", "subject_id", "participant", "participant_id", "patient", "patient_id")
_UNLABELLED = "no label"
_NAMES = (
    "trial_type", "stage", "sleep_stage", "sleepstage", "label", "description", "annotation",
    "event", "condition", "state", "hypnogram", "stages", "labels", "name", "type", "value",
)  # fmt: skip
_COUNTERS = ("", "epoch", "epochs", "epoch_number", "index", "number", "no", "nr")
_SECONDS_IN = {"ms": 1e-3, "mse": 1e-3, "mil": 1e-3, "min": 60.0}  # by a unit's first letters
_MOST_TITLES = 30
_NOT_BY_EPOCH = (
    "so its rows are not one for each epoch. Give a table of onsets, without input.event_seconds."
)
Rows = list[list[str]]


def read_event_table(rows: Rows, recording: str, sfreq: float, options: InputOptions) -> Marks:
    rows = _without_margins(rows)
    if not rows:
        raise InputError("it is empty.")
    if len(rows[0]) > 1:
        rows = rows[_header_row(rows, options) :]
    if "{stem}" not in (options.events or ""):
        rows = _own_rows(rows, recording)
        if len(rows) == 1 and set(map(column_key, rows[0])) & set(_FILES):
            return Marks(notes=["No row of the table of events names it."], may_be_empty=True)
    keys = [column_key(cell) for cell in rows[0]]
    if not options.event_seconds and any(map(_START.fullmatch, keys)):
        return _timed(keys, [row for row in rows[1:] if any(row)], sfreq, options)
    return Marks(by_epoch=_by_epoch(rows, keys, options))


def _own_rows(rows: Rows, recording: str) -> Rows:
    """Of a table that several recordings share, and whose rows may say whose they are."""
    header, *body = rows
    keys = list(map(column_key, header))
    owners = [keys.index(name) for name in (*_FILES, *_PERSONS) if name in keys]
    if not owners:
        return rows
    column = owners[0]
    path = PurePosixPath(composed(recording).casefold())
    cells = [composed(row[column]).casefold().replace("\\", "/") for row in body]
    if keys[column] in _FILES:
        ends = (f"/{path}", f"/{path.with_suffix('')}")
        is_own = [
            any(end.endswith(f"/{cell}") or cell.endswith(end) for end in ends) for cell in cells
        ]
    else:
        if len(set(cells) - {""}) == 1:  # it is one person's table
            return rows
        is_own = [cell in (*path.parent.parts, path.stem) for cell in cells]
        if not any(is_own):
            raise InputError(f"its column {keys[column]} names several, but not this recording.")
    return [header, *compress(body, is_own)]


def _header_row(rows: Rows, options: InputOptions) -> int:
    """Titles may stand above it. It is the first with the most names that we know."""

    def n_known(row: list[str]) -> int:
        keys = [key for key in map(column_key, row) if key]
        is_time = [any(name.fullmatch(key) for name in (_START, _STOP, _DURATION)) for key in keys]
        known = (*_NAMES, *_COUNTERS, column_key(options.event_column or ""))
        return sum(is_time) + sum(key in known for key in set(keys)) if len(keys) > 1 else 0

    return max(range(min(len(rows), _MOST_TITLES)), key=lambda number: n_known(rows[number]))


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's error, such as #VALUE!, is none."""
    return bool(row and re.match(r"#(?![A-Z/0]+[!?]|N/A)|%|sep=|```", row[0]))


def _without_margins(rows: Rows) -> Rows:
    """Without comments, and the empty rows and columns at the edges. Cells may be a space apart."""
    rows = [row for row in rows if not _is_comment(row) or (row[0] == "#" and any(row[1:]))]
    filled = [number for number, row in enumerate(rows) if any(row)]
    rows = rows[filled[0] : filled[-1] + 1] if filled else []
    width = max((at + 1 for row in rows for at, cell in enumerate(row) if cell), default=0)
    rows = [(row + [""] * width)[:width] for row in rows]
    if width == 1 and rows[-1][0][:1].isdigit() and " " in rows[-1][0]:
        n_columns = len(rows[0][0].split())
        if len(rows) == 1 or n_columns > 1:
            return [
                (row[0].split(None, n_columns - 1) + [""] * n_columns)[:n_columns] for row in rows
            ]
    return rows


def _label_column(keys: list[str], others: list[int], options: InputOptions) -> int:
    if options.event_column:
        if column_key(options.event_column) not in keys:
            raise InputError(f"it has no column {options.event_column!r}, only {listing(keys)}.")
        return keys.index(column_key(options.event_column))
    others = [column for column in others if keys[column] not in _COUNTERS]
    known = [keys.index(name) for name in _NAMES if name in keys]
    if not (known or len(others) == 1):
        raise InputError(
            f"it is unclear which of its columns holds the labels: {listing(keys)}. Name it in "
            "input.event_column."
        )
    return [*known, *others][0]


def _timed(keys: list[str], body: Rows, sfreq: float, options: InputOptions) -> Marks:
    columns = {}
    for pattern in (_START, _STOP, _DURATION):
        fitting = [column for column, key in enumerate(keys) if pattern.fullmatch(key)]
        if fitting:
            columns[pattern] = min(fitting, key=lambda column: _is_second_best(keys[column]))
    if len(columns) == 1 and (unknown := list(filter(_LIKE_AN_END.match, keys))):
        raise InputError(
            f"its column {unknown[0]} may say where events end, in a unit that is not known. Name "
            "it duration or stop, with _ms, _min or _samples unless it is in seconds."
        )
    others = [column for column in range(len(keys)) if column not in columns.values()]
    names = [event_name(row[_label_column(keys, others, options)]) for row in body]
    unit = _unit_of(_START, keys[columns[_START]])
    times = {}
    for pattern, column in columns.items():
        own = _unit_of(pattern, keys[column]) or unit or "s"
        factor = 1 / sfreq if own.startswith("sample") else _SECONDS_IN.get(own[:3], 1.0)
        cells = [_with_point(row[column], options) for row in body]
        is_lacking = [pattern is not _START and cell in MISSING for cell in cells]
        times[pattern] = [
            None if lacks else factor * time_in(cell, f"the column {keys[column]}")
            for cell, lacks in zip(cells, is_lacking, strict=True)
        ]
    marks = []
    for row, name in enumerate(names):
        start, stop, duration = (
            times[kind][row] if kind in times else None for kind in (_START, _STOP, _DURATION)
        )
        if len(columns) == 1:  # a label holds until the next onset, also one without a label
            name = name or _UNLABELLED
        if name and start is not None:
            stop = start + (duration or 0) if stop is None else stop
            marks.append(mark(start, stop, name, stop > start and _holds_stages(keys)))
    return Marks(marks, is_in_seconds=bool(unit))


def _is_second_best(key: str) -> tuple[bool, bool]:
    """Beside `onset`, a column `time` is of the clock, and `onset_sample` says the same again."""
    return key.startswith("time"), "sample" in key


def _holds_stages(keys: list[str]) -> bool:
    return any("stage" in key or key == "hypnogram" for key in keys)


def _unit_of(pattern: re.Pattern[str], key: str) -> str | None:
    match = pattern.fullmatch(key)
    return match["unit"] if match else None


def _with_point(cell: str, options: InputOptions) -> str:
    if not options.decimal and re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise InputError(f"{cell!r} may be a decimal or thousands. Set input.decimal.")
    has_comma = options.decimal == "," if options.decimal else cell.rfind(",") > cell.rfind(".")
    return cell.replace(".", "").replace(",", ".") if has_comma else cell.replace(",", "")


def _by_epoch(rows: Rows, keys: list[str], options: InputOptions) -> list[str]:
    if len(rows) == 1 and not set(keys) & set(_NAMES):
        return list(map(event_name, rows[0]))
    if len(keys) == 1:
        cells = [row[0] for row in rows]
        has_title = _is_title(cells, options)
        if "" in cells and not options.empty_rows:
            raise InputError(
                f"its row {cells.index('') + 1} is empty, which may be a blank line or an epoch "
                'without a label. Set input.empty_rows to "skip" or "break".'
            )
        kept = [cell for cell in cells[has_title:] if cell or options.empty_rows == "break"]
        return list(map(event_name, kept))
    if any(map(_is_number, rows[0])):
        raise InputError(
            "it has no header to say what its columns are. Add one, such as onset, duration and "
            "label."
        )
    body = [row for row in rows[1:] if any(row)]
    for column, key in enumerate(keys):
        _check_steps([row[column] for row in body], key, options)
    others = [column for column, key in enumerate(keys) if not _START.fullmatch(key)]
    return [event_name(row[_label_column(keys, others, options)]) for row in body]


def _check_steps(cells: list[str], key: str, options: InputOptions) -> None:
    """A row that is left out would move every later label."""
    step = 1 if key.startswith("epoch") else options.event_seconds or 0
    clocks = [match for cell in cells if (match := _CLOCK.fullmatch(cell))]
    first = 0
    if step and key != "date" and len(clocks) == len(cells):
        of_day = [3600 * int(time[1]) + 60 * int(time[2]) + int(time[3]) for time in clocks]
        numbers: list[float] = [(seconds - of_day[0]) % 86_400 for seconds in of_day]
    elif 2 * sum(map(_is_number, cells)) <= len(cells):
        return
    elif key.startswith("epoch") or _START.fullmatch(key):
        numbers = [time_in(cell.replace(",", "."), f"the column {key}") for cell in cells]
        first = 1 if key.startswith("epoch") and numbers[0] == 1 else 0
    else:
        if _DURATION.fullmatch(key) and len(set(cells[:-1])) > 1:
            raise InputError(f"its column {key} varies, {_NOT_BY_EPOCH}")
        return
    for row, number in enumerate(numbers):
        if not abs(number - first - row * step) < 1e-3:
            raise InputError(f"its column {key} has {cells[row]} in row {row + 1}, {_NOT_BY_EPOCH}")


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell))


def _is_title(cells: list[str], options: InputOptions) -> bool:
    first, *others = cells
    names = (*_NAMES, column_key(options.event_column or "stage"))
    if column_key(first) in _COUNTERS[1:]:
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
