"""Reading a participant table, and finding each recording's row."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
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
    split_table,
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
    return split_table(lines, find_delimiter(lines)), notes


def _read_workbook(content: bytes) -> list[list[str]]:
    """The first sheet that has a subject column."""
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
    return next((rows for rows in sheets if _header_row(rows) is not None), sheets[0])


def _cells_as_text(row: Iterable[object]) -> list[str]:
    return ["" if cell is None else tidy(str(cell)) for cell in row]


def _header_row(rows: list[list[str]]) -> int | None:
    """The row with the most known column names; a title may be one such word too."""
    scores = {}
    for number, row in enumerate(rows[:50]):
        roles = role_columns([column_key(cell) for cell in row], ROLES)
        if "subject" in roles or "file" in roles:
            scores[number] = (len(roles), sum(map(bool, row)))
    return max(scores, key=lambda number: scores[number], default=None)


def _keys_and_body(rows: list[list[str]]) -> tuple[list[str], list[list[str | None]]]:
    """The columns' keys, and the rows below them with a cell or None for each."""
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
    return keys, _body(rows, at)


def _body(rows: list[list[str]], header_row: int) -> list[list[str | None]]:
    header = rows[header_row]
    width = len(header)
    body = []
    for line, row in enumerate(rows[header_row + 1 :], header_row + 2):
        if not any(row) or row[0].startswith("#") or row == header:
            continue
        if any(row[width:]):
            raise InputError(f"row {line} has {len(row)} fields, but the header has {width}.")
        padded = row + [""] * width
        body.append([None if cell in MISSING else cell for cell in padded[:width]])
    return body


def _has_decimal_comma(key: str, texts: pd.Series, options: InputOptions) -> bool:
    if options.decimal:
        return options.decimal == ","
    if texts.str.fullmatch(r"[-+]?[\d.]*,(\d{1,2}|\d{4,})|-?0,\d+").any():
        return True
    doubtful = texts[texts.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}")]
    if len(doubtful) and not texts.str.contains(".", regex=False).any():
        raise InputError(
            f"{doubtful.iloc[0]!r} in {key} may be a decimal or thousands. Set input.decimal."
        )
    return False


def _is_mentioned(value: object, words: str) -> bool:
    """Whether a cell's value is among the words, each of which has an underscore on both sides."""
    text = f"{value:g}" if isinstance(value, float) else str(value or "")
    return bool(text) and f"_{column_key(text)}_" in words


def _narrowed(rows: pd.DataFrame, words: str) -> pd.DataFrame:
    """Of a subject's rows, those with a condition, session or group that the words mention."""
    for column in ("condition", "session", "group"):
        if column in rows:
            fits = [_is_mentioned(value, words) for value in rows[column]]
            if any(fits):
                rows = rows[fits]
    return rows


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
        keys, body = _keys_and_body(rows)
        roles = {column: role for role, column in self._role_columns(keys, body).items()}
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

    def _role_columns(self, keys: list[str], body: list[list[str | None]]) -> dict[str, int]:
        """In BIDS the key is participant_id, whatever else a column is called."""
        columns = role_columns(keys, ROLES)
        if "participant_id" in keys:
            column = keys.index("participant_id")
            has_prefix = all((row[column] or "").startswith("sub-") for row in body)
            if has_prefix or self.name.lower() == "participants.tsv":
                columns["subject"] = column
                if "file" in columns and not keys[columns["file"]].startswith("file"):
                    del columns["file"]
        rivals = [key for key in keys if key in ROLES["subject"]]
        if len(rivals) > 1:
            self.notes.append(
                f"{self.name}: several columns could name the subject ({listing(rivals)}), and "
                f"{keys[columns['subject']]} was taken."
            )
        return columns

    def _typed(self, key: str, values: pd.Series, options: InputOptions) -> pd.Series:
        """As numbers if every value is one, and otherwise as they are."""
        texts = values.dropna().astype(str).str.replace("\N{MINUS SIGN}", "-")
        # Thousands may be set off by a space or an apostrophe.
        texts = texts.str.replace(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", regex=True)
        has_comma = _has_decimal_comma(key, texts, options)
        thousands = r"\." if has_comma else ","
        plain = texts.str.replace(rf"(?<=\d){thousands}(?=\d{{3}}(?!\d))", "", regex=True)
        if has_comma:
            plain = plain.str.replace(",", ".")
        numbers = pd.to_numeric(plain, errors="coerce")
        words = texts[~np.isfinite(numbers.astype(float))]
        if not len(words):
            return numbers.reindex(values.index).astype(float)
        if 2 * len(words) < len(texts):
            self.notes.append(f"{self.name}: {key} is taken as text, because of {words.iloc[0]!r}.")
        return values

    def row_for(self, path: str, subject: str, condition: str | None) -> dict[str, object]:
        """The row of a recording, by its file or else by a subject in its name or folder."""
        places = self._rows_for(PurePosixPath(path), subject)
        self._used.update(places)
        words = "_" + column_key(f"{condition or ''} {path[-80:]}") + "_"
        rows = _narrowed(self.table.iloc[places], words)
        if "condition" in rows and "file" not in rows and not condition:
            self._check_condition(rows, subject, words)
        if len(rows) > 1:
            raise InputError(
                f"{subject} has {len(rows)} different rows in {self.name}. Keep one, or tell them "
                "apart by a column `file`."
            )
        row = {str(name): value for name, value in rows.iloc[0].items()}
        row.pop("file", None)
        if not row.get("subject"):  # the recording keeps the one that it has
            row.pop("subject", None)
        return row

    def _check_condition(self, rows: pd.DataFrame, subject: str, words: str) -> None:
        """A file that is named for one condition must not get the row of another."""
        named = [name for name in self.table["condition"].unique() if _is_mentioned(name, words)]
        if named and not rows["condition"].isin(named).any():
            raise InputError(f"{subject} has no row for {named[0]} in {self.name}.")

    def _rows_for(self, file: PurePosixPath, subject: str) -> list[int]:
        if "file" in self.table:
            names = [str(file), file.name, str(file.with_suffix("")), subject]
            folders = []
        else:
            # The subject's name with ever fewer words: s1_rest_a, s1_rest, s1.
            words = re.split(r"(?<=.)(?=[_ .-])", subject)
            names = ["".join(words[:n]) for n in range(len(words), 0, -1)]
            names.append(file.name)
            # A bare number on a folder may be a group, so it must match to the letter.
            folders = [
                part for part in file.parts[-2::-1] if part in self._exact or not part.isdigit()
            ]
        by_name = self._first_match(names)
        by_folder = self._first_match(folders)
        if by_name and by_folder and by_name != by_folder:
            raise InputError(
                f"its name and its folder fit different rows of {self.name}. Add a column `file`."
            )
        if not (by_name or by_folder):
            raise InputError(f"{subject} has no row in {self.name}.")
        return by_name or by_folder

    def _first_match(self, names: list[str]) -> list[int]:
        for name in names:
            if rows := self._exact.get(name) or self._loose.get(subject_key(name)):
                return rows
        return []

    def mark_used(self, path: str, subject: str) -> None:
        with suppress(InputError):
            self.row_for(path, subject, None)

    def unused(self) -> list[str]:
        rows = self.table.drop(index=list(self._used))
        if not len(rows):
            return []
        names = rows["file" if "file" in rows else "subject"].fillna("(a row without a name)")
        return [f"Rows of {self.name} without a recording: {listing(names.tolist(), 200)}."]
