"""Reading the columns of a text table whose shape is known."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from eegdask.core.input_options import InputOptions
from eegdask.core.text import MISSING, column_key
from eegdask.errors import InputError
from eegdask.formats.common.clocks import is_clock_column
from eegdask.formats.common.opened import CUT_NOTE, CUT_REMEDY, check_loadable
from eegdask.formats.tables.sniffing import Shape
from eegdask.formats.tables.table import Numbers, Words

_TAIL_BYTES = 2**22


@dataclass
class _OddRows:
    """Decides on each row that has too few or too many fields."""

    last_line: bytes
    allow_cut: bool
    is_cut: bool = False

    def __call__(self, row: Any) -> str:
        if not row.text.strip(' \t,;"\x1a') or row.text.startswith(("#", "%")):
            return "skip"
        is_last = _ascii(row.text.encode()) == self.last_line and not self.is_cut
        self.is_cut = is_last and row.actual_columns < row.expected_columns
        return "skip" if self.is_cut and self.allow_cut else "error"


def read_columns(
    path: str, shape: Shape, text_columns: Collection[int], options: InputOptions
) -> tuple[Numbers, Words, list[str]]:
    """Return the columns of numbers, those of words, and notes on them."""
    odd_rows = _OddRows(_last_line(path), options.allow_cut)
    table = _read_table(path, shape, text_columns, odd_rows)
    numbers = {i: table[i].to_numpy() for i in range(shape.width) if i not in text_columns}
    words = {i: table[i].to_pandas().array for i in sorted(text_columns)}
    is_empty = np.all([column.is_null().to_numpy() for column in table.columns], axis=0)  # (rows,)
    meaning = options.empty_rows or _meaning_of_empty_rows(shape, numbers, words, is_empty)
    keep = _kept_rows(is_empty, meaning)
    if options.layout and shape.width == 1 and meaning == "break":
        keep[:] = True  # a value's place says which channel it is of
    rows: Any = slice(None) if keep.all() else keep  # a slice makes no copy
    return (
        {i: values[rows] for i, values in numbers.items()},
        {i: values[rows] for i, values in words.items()},
        [CUT_NOTE] * odd_rows.is_cut,
    )


def _last_line(path: str) -> bytes:
    with open(path, "rb") as file:
        file.seek(max(0, os.path.getsize(path) - _TAIL_BYTES))
        tail = file.read().replace(b"\0", b"").rstrip()  # UTF-16 has zeros beside ASCII
    start = max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1
    return _ascii(tail[start:])


def _ascii(line: bytes) -> bytes:
    return re.sub(rb"[^!-~]", b"", line)


def _read_table(
    path: str, shape: Shape, text_columns: Collection[int], odd_rows: _OddRows
) -> pa.Table:
    """Parse the file in batches, so that one too large is refused before it fills the memory."""
    text_type = pa.dictionary(pa.int32(), pa.string())
    types = {str(i): text_type if i in text_columns else pa.float64() for i in range(shape.width)}
    batches = []
    n_rows = 0
    try:
        with pa.OSFile(path) as file:
            reading = csv.ReadOptions(
                block_size=max(2**22, 64 * shape.width),
                skip_rows=shape.skipped_lines,
                column_names=list(types),
                use_threads=False,
                encoding=shape.encoding,
            )
            parsing = csv.ParseOptions(delimiter=shape.delimiter, invalid_row_handler=odd_rows)
            converting = csv.ConvertOptions(
                column_types=types,
                null_values=[*MISSING, *(" " * length for length in range(1, 17))],
                decimal_point=shape.decimal,
                strings_can_be_null=True,
            )
            for batch in csv.open_csv(file, reading, parsing, converting):
                batches.append(batch)
                n_rows += len(batch)
                check_loadable(n_rows * shape.width)
    except (pa.ArrowInvalid, UnicodeError) as error:
        message = _explained(str(error), shape)
        if odd_rows.is_cut and not odd_rows.allow_cut:
            message += f" {CUT_REMEDY}"
        raise InputError(message) from None
    if not batches:
        raise InputError("it has no rows of numbers.")
    return pa.Table.from_batches(batches)


def _meaning_of_empty_rows(
    shape: Shape, numbers: Numbers, words: Words, is_empty: np.ndarray
) -> str | None:
    # A missing sample would still have its label or its time.
    if words:
        return "skip"
    filled = np.flatnonzero(~is_empty)
    for column, name in enumerate(shape.header or []):
        if is_clock_column(column_key(name), name, numbers[column][filled]):
            return "skip"
    for row in shape.sample:
        if any(cell.lower() == "nan" for cell in row):
            return "break"
    return None


def _kept_rows(is_empty: np.ndarray, meaning: str | None) -> np.ndarray:
    """Return a mask of the rows to keep. Empty rows at either end go, whatever they mean."""
    if meaning == "skip":
        return ~is_empty
    filled = np.flatnonzero(~is_empty)
    keep = np.zeros(len(is_empty), bool)
    if len(filled):
        keep[filled[0] : filled[-1] + 1] = True
    if meaning is None and (is_empty & keep).any():
        raise InputError(
            f"row {np.argmax(is_empty & keep) + 1} of its numbers is empty, which may be a "
            'blank line or a missing sample. Set input.empty_rows to "skip" or "break".'
        )
    return keep


def _explained(error: str, shape: Shape) -> str:
    if match := re.search(r"column #(\d+): Row #(\d+).*invalid value (.*)", error, re.S):
        column = shape.header[int(match[1])] if shape.header else int(match[1]) + 1
        return f"{match[3][:60]} in column {column}, row {match[2]}, is not a number."
    if match := re.search(r"Row #(\d+): Expected (\d+) columns, got (\d+)", error):
        return f"row {match[1]} has {match[3]} fields instead of {match[2]}. Is it cut short?"
    return f"it is not a valid table: {error[:200]}"
