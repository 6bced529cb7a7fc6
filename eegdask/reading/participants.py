"""Reading a participant table, and finding each recording's row."""

import io
import re
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from eegdask.core.paths import Location
from eegdask.core.text import (
    MISSING,
    column_key,
    decode,
    find_delimiter,
    lines_of,
    read_small,
    split,
    tidy,
)
from eegdask.corpus.dataset import OWN_VARIABLES
from eegdask.errors import InputError, listing
from eegdask.formats.common.roles import ROLES, role_columns
from eegdask.formats.common.settings import InputOptions

MOST_BYTES = 2**26


def read_rows(location: Location, encoding: str | None) -> tuple[list[list[str]], list[str]]:
    """The cells of a small CSV, TSV or xlsx file, and notes on how it was read."""
    content = read_small(location, MOST_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or protected Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content), []
    text, _, notes = decode(content, encoding)
    lines = lines_of(text)
    return split(lines, find_delimiter(lines)), notes


def _read_workbook(content: bytes) -> list[list[str]]:
    """The first sheet that has a subject column."""
    from openpyxl import load_workbook

    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > 4 * MOST_BYTES
        ):
            raise InputError(f"it unpacks to more than the limit of {4 * MOST_BYTES:,} bytes.")
        sheets = []
        for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # the stated size is often wrong, or the whole grid
            sheets.append(
                [["" if cell is None else tidy(str(cell)) for cell in row] for row in sheet.values]
            )
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is not a valid xlsx file: {error}") from None
    return next((rows for rows in sheets if _header_row(rows) is not None), sheets[0])


def _header_row(rows: list[list[str]]) -> int | None:
    """The row with the most known column names; a title may be one such word too."""
    found = [role_columns([column_key(cell) for cell in row], ROLES) for row in rows[:50]]
    named = [number for number, roles in enumerate(found) if roles.keys() & {"subject", "file"}]
    return max(named, key=lambda n: (len(found[n]), sum(map(bool, rows[n]))), default=None)


def subject_key(text: str) -> str:
    """`sub-01`, `01` and `1` are one subject, as are `S07` and `s7`."""
    key = re.sub(r"^(subject|subj|sub)[-_ ]*(?=\d)|^sub-", "", text.casefold())
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^(\d+)[.,]0$", r"\1", key))


class Participants:
    """`table` has a text `subject` or `file`, and other columns under plain lower-case names."""

    def __init__(self, location: Location, options: InputOptions) -> None:
        self.name = PurePosixPath(location.url).name
        try:
            rows, notes = read_rows(location, options.encoding)
            self.notes = [f"{self.name}: {note}" for note in notes]
            if self.name.lower().endswith(".xlsx"):  # its numbers have no decimal mark of their own
                options = options.model_copy(update={"decimal": None})
            self.table = self._parse(rows, options)
        except InputError as error:
            raise InputError(f"Cannot use the participant table {location}: {error}") from None
        self._used: set[int] = set()
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        by = "file" if "file" in self.table else "subject"
        for row, text in enumerate(self.table[by].fillna("")):
            self._exact.setdefault(text.replace("\\", "/").removeprefix("./"), []).append(row)
            self._loose.setdefault(subject_key(text), []).append(row)

    def _parse(self, rows: list[list[str]], options: InputOptions) -> pd.DataFrame:
        at = _header_row(rows)
        if at is None:
            first = next((row for row in rows if sum(map(bool, row)) > 1), [])
            raise InputError(
                f"no column is named {listing(ROLES['subject'][:4])} or file. "
                f"It starts with: {listing(first) or 'nothing'}."
            )
        keys = [column_key(cell) for cell in rows[at]]
        if repeated := [key for key, times in Counter(keys).items() if key and times > 1]:
            raise InputError(f"more than one column is named {listing(repeated)}.")
        body = []
        for line, row in enumerate(rows[at + 1 :], at + 2):
            if not any(row) or row[0].startswith("#") or row == rows[at]:
                continue
            if any(row[len(keys) :]):
                raise InputError(
                    f"row {line} has {len(row)} fields, but the header has {len(keys)}."
                )
            body.append(
                [
                    None if cell in MISSING else cell
                    for cell in [*row, *[""] * len(keys)][: len(keys)]
                ]
            )
        roles = {column: role for role, column in role_columns(keys, ROLES).items()}
        self.aliases = {keys[column]: role for column, role in roles.items()}
        columns = {}
        for column, key in enumerate(keys):
            values = pd.Series([row[column] for row in body], dtype=object)
            if column in roles:
                columns[roles[column]] = values
            elif key and not key.startswith("unnamed"):
                name = f"{key}_column" if key in (*OWN_VARIABLES, "progress") else key
                columns[name] = self._typed(key, values, options)
        return pd.DataFrame(columns).drop_duplicates(ignore_index=True)

    def _typed(self, key: str, values: pd.Series, options: InputOptions) -> pd.Series:
        texts = values.dropna().astype(str).str.replace("\N{MINUS SIGN}", "-")
        texts = texts.str.replace(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", regex=True)
        comma = options.decimal == "," or (
            not options.decimal
            and texts.str.fullmatch(r"[-+]?[\d.]*,(\d{1,2}|\d{4,})|-?0,\d+").any()
        )
        doubtful = texts[texts.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}")]
        if len(doubtful) and not (
            comma or options.decimal or texts.str.contains(".", regex=False).any()
        ):
            raise InputError(
                f"{doubtful.iloc[0]!r} in {key} may be a decimal or thousands. Set input.decimal."
            )
        thousands = r"\." if comma else ","
        plain = texts.str.replace(rf"(?<=\d){thousands}(?=\d{{3}}(?!\d))", "", regex=True)
        numbers = pd.to_numeric(plain.str.replace(",", ".") if comma else plain, errors="coerce")
        odd = texts[~np.isfinite(numbers.astype(float))]
        if not len(odd):
            return numbers.reindex(values.index).astype(float)
        if 2 * len(odd) < len(texts):
            self.notes.append(f"{self.name}: {key} is taken as text, because of {odd.iloc[0]!r}.")
        return values

    def row_for(self, path: str, subject: str, condition: str | None) -> dict[str, object]:
        """The row of a recording, by its file or else by a subject in its name or folder."""
        rows = self._rows_for(PurePosixPath(path), subject)
        self._used.update(rows)
        own, said = self.table.iloc[rows], "_" + column_key(f"{condition or ''} {path[-80:]}") + "_"

        def is_said(value: object) -> bool:
            text = f"{value:g}" if isinstance(value, float) else str(value or "")
            return bool(text) and f"_{column_key(text)}_" in said

        for column in ("condition", "session", "group"):
            if column in own and any(fits := list(map(is_said, own[column]))):
                own = own[fits]
        if "condition" in own and "file" not in own and not condition:
            named = list(filter(is_said, self.table["condition"].unique()))
            if named and not own["condition"].isin(named).any():
                raise InputError(f"{subject} has no row for {named[0]} in {self.name}.")
        if len(own) > 1:
            raise InputError(
                f"{subject} has {len(own)} different rows in {self.name}. Keep one, or tell them "
                "apart by a column `file`."
            )
        return {str(k): v for k, v in own.iloc[0].items() if k != "file" and (k != "subject" or v)}

    def _rows_for(self, file: PurePosixPath, subject: str) -> list[int]:
        words = re.split(r"(?<=.)(?=[_ .-])", subject)
        if "file" in self.table:
            names, folders = [str(file), file.name, str(file.with_suffix("")), subject], []
        else:
            names = [*("".join(words[:n]) for n in range(len(words), 0, -1)), file.name]
            # A bare number on a folder may be a group, so it must match to the letter.
            folders = [
                part for part in file.parts[-2::-1] if part in self._exact or not part.isdigit()
            ]
        by_name, by_folder = (
            next(
                filter(None, (self._exact.get(n) or self._loose.get(subject_key(n)) for n in own)),
                [],
            )
            for own in (names, folders)
        )
        if by_name and by_folder and by_name != by_folder:
            raise InputError(
                f"its name and its folder fit different rows of {self.name}. Add a column `file`."
            )
        if not (by_name or by_folder):
            raise InputError(f"{subject} has no row in {self.name}.")
        return by_name or by_folder

    def mark_used(self, path: str, subject: str) -> None:
        with suppress(InputError):
            self.row_for(path, subject, None)

    def unused(self) -> list[str]:
        rows = self.table.drop(index=list(self._used))
        names = rows["file" if "file" in rows else "subject"].fillna("(a row without a name)")
        return [f"Rows of {self.name} without a recording: {listing(names.tolist(), 200)}."] * (
            len(rows) > 0
        )
