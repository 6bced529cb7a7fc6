"""The cells of a small table that goes with the recordings, as text or as a spreadsheet."""

import io
import zipfile
from collections import Counter
from collections.abc import Iterable

from eegdask.core.paths import Location
from eegdask.core.roles import ROLES, role_columns
from eegdask.core.text import (
    MISSING,
    MOST_BYTES,
    column_key,
    decode,
    find_delimiter,
    read_small,
    split_lines,
    split_table,
    tidy,
)
from eegdask.errors import InputError, listing


def read_rows(location: Location, encoding: str | None) -> tuple[list[list[str]], list[str]]:
    """Return the cells of a small CSV, TSV or xlsx file, and notes on how it was read."""
    content = read_small(location)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or protected Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content), []
    text, _, notes = decode(content, encoding)
    lines = split_lines(text)
    return split_table(lines, find_delimiter(lines)), notes


def _read_workbook(content: bytes) -> list[list[str]]:
    """Return the cells of the first sheet that has a subject column."""
    from openpyxl import load_workbook

    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if sum(member.file_size for member in members) > 4 * MOST_BYTES:
            raise InputError(f"it unpacks to more than the limit of {4 * MOST_BYTES:,} bytes.")
        sheets = []
        for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # the stated size is often wrong, or the whole grid
            sheets.append([_cells_as_text(row) for row in sheet.values])
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is not a valid xlsx file: {error}") from None
    return next((rows for rows in sheets if header_row(rows) is not None), sheets[0])


def _cells_as_text(row: Iterable[object]) -> list[str]:
    return ["" if cell is None else tidy(str(cell)) for cell in row]


def header_row(rows: list[list[str]]) -> int | None:
    """Return the row with the most known column names; a title may be one such word too."""
    scores = {}
    for number, row in enumerate(rows[:50]):
        roles = role_columns([column_key(cell) for cell in row], ROLES)
        if "subject" in roles or "file" in roles:
            scores[number] = (len(roles), sum(map(bool, row)))
    return max(scores, key=lambda number: scores[number], default=None)


def header_and_body(rows: list[list[str]]) -> tuple[list[str], list[list[str | None]]]:
    """Return the columns' names, and the rows below them with a cell or None for each."""
    at = header_row(rows)
    if at is None:
        first = next((row for row in rows if sum(map(bool, row)) > 1), [])
        raise InputError(
            f"no column is named {listing(ROLES['subject'][:4])} or file. "
            f"It starts with: {listing(first) or 'nothing'}."
        )
    header = rows[at]
    times = Counter(map(column_key, header))
    if repeated := [key for key in times if key and times[key] > 1]:
        raise InputError(f"more than one column is named {listing(repeated)}.")
    width = len(header)
    body = []
    for line, row in enumerate(rows[at + 1 :], at + 2):
        if not any(row) or row[0].startswith("#") or row == header:
            continue
        if any(row[width:]):
            raise InputError(f"row {line} has {len(row)} fields, but the header has {width}.")
        padded = row + [""] * width
        body.append([None if cell in MISSING else cell for cell in padded[:width]])
    return header, body
