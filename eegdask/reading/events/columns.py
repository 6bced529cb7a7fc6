"""Where the header of a table of events is, and what each of its columns holds."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdask.core import roles
from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import read_numbers
from eegdask.core.text import MISSING, column_key
from eegdask.errors import InputError, listing
from eegdask.reading.events.clock_times import is_clock, passes_midnight

_UNIT = r"(?:_(?:time|at))?(?:_in)?(?:_?(?P<unit>s|secs?|seconds?|ms|msec|millis\w*"
_UNIT += r"|min|minutes|samples?|hh?_mm_ss))?"
START = re.compile(r"(?:onset|recording_onset|start|starttime|begin|from|time)" + _UNIT)
STOP = re.compile(r"(?:offset|stop|stoptime|end|endtime|finish|until|to)" + _UNIT)
DURATION = re.compile(r"(?:duration|dur|length)" + _UNIT)
_LIKE_AN_END = re.compile(r"(?:^|_)(offset|stop|end|finish|duration|dur|length)(_|$)")
# As in seizure_start. The file's own start is no event.
_OF_A_KIND = re.compile(r"(?!file|record|session|edf)([a-z]+)_((?:onset|start|begin).*)")
NAMES = (
    "trial_type", "stage", "sleep_stage", "sleepstage", "label", "description", "annotation",
    "event", "condition", "state", "hypnogram", "stages", "labels", "name", "type", "value",
)  # fmt: skip
COUNTERS = ("", "epoch", "epochs", "epoch_number", "index", "number", "no", "nr")
CHANNELS = (*roles.CHANNELS, "ch_names", "electrodes")  # an event can list several
_DATES = {START: ("date", "start_date", "onset_date"), STOP: ("end_date", "stop_date")}
_MOST_TITLES = 100
_LONGEST_TIME = 1e12
_REMEDY = "Set input.decimal."
Rows = list[list[str]]


@dataclass
class EventTable:
    """`keys` are the names of the first row, which need not be a header."""

    rows: Rows
    keys: list[str]
    kind: str = "event"  # the name of its events, if no column gives them one

    @classmethod
    def from_rows(cls, rows: Rows, options: InputOptions) -> "EventTable":
        rows = _without_margins(rows, options)
        if not rows:
            raise InputError("it is empty.")
        if len(rows[0]) > 1:
            header, *body = rows[_header_row(rows, options) :]
            rows = [header, *(row for row in body if any(row) and row != header)]
        keys = list(map(column_key, rows[0]))
        kinds = {match[1] for match in map(_OF_A_KIND.fullmatch, keys) if match}
        if len(kinds) != 1 or any(map(START.fullmatch, keys)):
            return cls(rows, keys)
        kind = kinds.pop()
        return cls(rows, [key.removeprefix(f"{kind}_") for key in keys], kind)

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows[1:]]

    def numbers(self, column: int, decimal: str | None, may_lack: bool = False) -> np.ndarray:
        """Return a column of times in its own unit. With `may_lack`, a missing one is NaN."""
        cells = self.cells(column)
        given = [None if may_lack and cell in MISSING else cell for cell in cells]
        name = f"the column {self.keys[column]}"
        numbers = read_numbers(pd.Series(given, dtype=object), name, decimal, _REMEDY).to_numpy()
        is_wrong = ~(np.abs(numbers) < _LONGEST_TIME) & np.array(
            [cell is not None for cell in given], bool
        )
        if is_wrong.any():
            cell = cells[is_wrong.argmax()]
            raise InputError(f"{cell[:40]!r} in {name} is not a time, such as 1.5.")
        return numbers

    def find_column(self, names: Collection[str]) -> int | None:
        return next((self.keys.index(name) for name in names if name in self.keys), None)

    def holds_clock(self, column: int) -> bool:
        cells = [row[column] for row in self.rows[1:21] if row[column] not in MISSING]
        return 2 * sum(map(is_clock, cells)) > len(cells)

    def with_dates(self, column: int, pattern: re.Pattern[str]) -> list[str]:
        """Return the times of day in a column, each after its date if another column has that."""
        dates = self.find_column(_DATES[pattern])
        if dates is None or dates == column:
            return self.cells(column)
        days = [cell.removesuffix(" 00:00:00") for cell in self.cells(dates)]
        if len(set(days)) == 1 and passes_midnight(self.cells(column)):  # the date of the evening
            return self.cells(column)
        return [f"{day} {cell}".strip() for day, cell in zip(days, self.cells(column), strict=True)]

    def times(self) -> dict[re.Pattern[str], int]:
        """Return the column of the START, and any of the STOP and the DURATION."""

        def rank(column: int) -> tuple[bool, bool, bool]:
            # Seconds need no aligning, and beside `onset`, `onset_sample` says the same again.
            key = self.keys[column]
            return self.holds_clock(column), key.startswith("time"), "sample" in key

        columns = {}
        for pattern in (START, STOP, DURATION):
            if fitting := [at for at, key in enumerate(self.keys) if pattern.fullmatch(key)]:
                columns[pattern] = min(fitting, key=rank)
        others = [at for at in range(len(self.keys)) if at not in columns.values()]
        clocks = [at for at in others if self.holds_clock(at)]
        if START not in columns and len(clocks) == 1:
            columns[START] = clocks[0]
        elif START not in columns and clocks:
            raise InputError("several of its columns hold times. Name one start, and one stop.")
        unknown = [self.keys[at] for at in others if _LIKE_AN_END.search(self.keys[at])]
        if unknown and list(columns) == [START]:
            raise InputError(
                f"its column {unknown[0]} may say where events end, in a unit that is not known. "
                "Name it duration or stop, with _ms, _min or _samples unless it is in seconds."
            )
        return columns

    def free_columns(self) -> list[int]:
        """Return those that hold neither times, channels nor the rows' numbers."""
        taken = (*COUNTERS, *CHANNELS, *_DATES[START], *_DATES[STOP])
        return [
            column
            for column, key in enumerate(self.keys)
            if key not in taken
            and not any(pattern.fullmatch(key) for pattern in (START, STOP, DURATION))
            and not self.holds_clock(column)
        ]

    def label_column(self, owners: Collection[int], options: InputOptions) -> int | None:
        """Return None for a table that lists events of one kind, without a column to say so."""
        if options.event_column:
            if column_key(options.event_column) not in self.keys:
                keys = listing(self.keys)
                raise InputError(f"it has no column {options.event_column!r}, only {keys}.")
            return self.keys.index(column_key(options.event_column))
        free = [column for column in self.free_columns() if column not in owners]
        known = [column for name in NAMES for column in free if self.keys[column] == name]
        if not known and self.kind != "event":
            return None
        if not known and len(free) > 1:
            raise InputError(
                f"it is unclear which of its columns holds the labels: {listing(self.keys)}. Name "
                "it in input.event_column."
            )
        return next(iter([*known, *free]), None)


def _n_known(row: list[str], options: InputOptions) -> int:
    keys = [key for key in map(column_key, row) if key]
    patterns = (START, STOP, DURATION, _OF_A_KIND)
    is_time = [any(name.fullmatch(key) for name in patterns) for key in keys]
    known = (*NAMES, *COUNTERS, column_key(options.event_column or ""))
    return sum(is_time) + sum(key in known for key in set(keys)) if len(keys) > 1 else 0


def _header_row(rows: Rows, options: InputOptions) -> int:
    """Return the header's place below any titles: the first row with the most known names."""
    scores = [_n_known(row, options) for row in rows[:_MOST_TITLES]]
    return scores.index(max(scores))


def _is_comment(row: list[str], options: InputOptions) -> bool:
    """Say whether a row is a comment. Neither #VALUE! nor the header that MNE writes is one."""
    is_marked = row and re.match(r"#(?![A-Z/0]+[!?]|N/A)|%|sep=|```", row[0])
    return bool(is_marked) and _n_known(row, options) < 2 and not (row[0] == "#" and any(row[1:]))


def _without_margins(rows: Rows, options: InputOptions) -> Rows:
    """Return the rows without comments and empty edges. Cells a space apart are split."""
    rows = [row for row in rows if not _is_comment(row, options)]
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
