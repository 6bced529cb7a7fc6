"""Reading a participant table, and finding each recording's row."""

from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.labels import label_key, label_text, name_starts, subject_key
from eegdask.core.numbers import read_numbers
from eegdask.core.paths import Location
from eegdask.core.roles import ROLES, VISITS, role_columns
from eegdask.core.text import column_key, tidy
from eegdask.corpus.dataset import OWN_VARIABLES
from eegdask.errors import InputError, listing
from eegdask.reading.labels.table_files import header_and_body, read_rows


def infer_numbers(
    key: str, values: pd.Series, options: InputOptions, table: str, notes: list[str]
) -> pd.Series:
    """Return a column as numbers if every value is one, or else as it is. Adds to the notes."""
    numbers = read_numbers(values, key, options.decimal, "Set input.decimal.")
    words = values[values.notna() & ~np.isfinite(numbers)]
    if not len(words):
        return numbers
    if 2 * len(words) < values.count():
        notes.append(f"{table}: {key} is taken as text, because of {words.iloc[0]!r}.")
    return values


def as_column(key: str) -> str:
    """Return a column's name, with `_column` added if a variable of the corpus has that name."""
    is_taken = key in (*OWN_VARIABLES, "progress") and key not in ("group", "condition")
    return f"{key}_column" if is_taken else key


def _is_mentioned(value: object, words: str) -> bool:
    """Whether a cell's value is among the words, each of which has an underscore on both sides."""
    key = column_key(label_text(value))
    return bool(key) and f"_{key}_" in words


def _words_of(path: str, stated: Mapping[str, Any], rows: pd.DataFrame) -> str:
    """Return the words of a recording's path. Its subject is left out, as 1 may be a session."""
    words = "_" + column_key(f"{stated.get('condition') or ''} {path[-80:]}") + "_"
    subject = column_key(label_text(rows["subject"].iloc[0])) if "subject" in rows else ""
    return words.replace(f"_{subject}_", "_", 1) if subject else words


class Participants:
    """A participant table, in which each recording finds its row.

    `table` has a text `subject` or `file`, and other columns under plain lower-case names.
    """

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
        self._stated: dict[str, set[str]] = {}
        self._visits_of_row: dict[int, set[object]] = {}
        self._used: set[int] = set()
        self._labels: dict[str, dict[str, object]] = {}
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        by = "file" if "file" in self.table else "subject"
        for row, text in enumerate(self.table[by].fillna("")):
            self._exact.setdefault(text.replace("\\", "/").removeprefix("./"), []).append(row)
            self._loose.setdefault(subject_key(text), []).append(row)

    def _parse(self, rows: list[list[str]], options: InputOptions) -> pd.DataFrame:
        header, body = header_and_body(rows)
        keys = list(map(column_key, header))
        roles = {column: role for role, column in self._role_columns(keys, body).items()}
        self.aliases = {keys[column]: role for column, role in roles.items()}
        columns = {}
        for column, key in enumerate(keys):
            values = pd.Series([row[column] for row in body], dtype=object)
            if column in roles:
                columns[roles[column]] = values
            elif key and not key.startswith("unnamed"):
                columns[as_column(key)] = infer_numbers(key, values, options, self.name, self.notes)
        return pd.DataFrame(columns).drop_duplicates(ignore_index=True)

    def _role_columns(self, keys: list[str], body: list[list[str | None]]) -> dict[str, int]:
        """Return the column of each role. In BIDS the subject is always participant_id."""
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

    def row_for(self, path: str, stated: Mapping[str, Any]) -> dict[str, object]:
        """Return a recording's row, by its file or else by a subject in its name or folder.

        `stated` holds the columns that its path and its content give.
        """
        subject = stated["subject"]
        places = self._rows_for(PurePosixPath(tidy(path)), tidy(subject))
        self._used.update(places)
        rows = self.table.iloc[places]
        words = _words_of(path, stated, rows)
        if "file" not in rows or len(rows) > 1:
            rows = self._select_visit(rows, stated, words)
        if "group" in rows and any(fits := [_is_mentioned(name, words) for name in rows["group"]]):
            rows = rows[fits]
        if len(rows) > 1:
            raise InputError(
                f"{subject} has {len(rows)} different rows in {self.name}. Keep one, or tell them "
                "apart by a column `file`."
            )
        self._note_visit(rows.iloc[0], stated, words)
        row = {}
        for name, value in rows.iloc[0].items():
            # An empty cell takes from a recording nothing but its group.
            if name != "file" and (label_text(value) or name == "group" or name not in stated):
                row[str(name)] = value
        return row

    def _select_visit(
        self, rows: pd.DataFrame, stated: Mapping[str, Any], words: str
    ) -> pd.DataFrame:
        """Return those of a subject's rows that fit the recording's session or condition."""
        for column in rows.columns.drop(["subject", "group", "file"], errors="ignore"):
            name = VISITS.get(column, column)
            if label := label_text(stated.get(name)):
                wanted = {label_key(label)}
                if self._is_another_matter(column, name):
                    continue
            elif name in VISITS.values():
                named = self._labels_in(column).items()
                mentioned = {key: value for key, value in named if _is_mentioned(value, words)}
                if not mentioned:
                    continue
                wanted = set(mentioned)
                label = label_text(next(iter(mentioned.values())))
            else:
                continue
            keys = rows[column].map(label_key)
            fits = keys.isin(wanted)
            rows = rows[fits if fits.any() else keys == ""]  # an empty cell stands for any
            if rows.empty:
                raise InputError(f"{stated['subject']} has no row for {label} in {self.name}.")
        return rows

    def _labels_in(self, column: str) -> dict[str, object]:
        """Return a column's distinct values, by their keys."""
        if column not in self._labels:
            values = self.table[column].dropna().unique()
            self._labels[column] = {label_key(value): value for value in values}
        return self._labels[column]

    def expect(self, stated: Iterable[Mapping[str, Any]]) -> None:
        """Take note of the labels that all recordings have of themselves."""
        for columns in stated:
            for name, label in columns.items():
                self._stated.setdefault(name, set()).add(label_key(label))

    def _is_another_matter(self, column: str, name: str) -> bool:
        """Say whether a column has none of the recordings' labels, and so holds something else."""
        return self._stated.get(name, set()).isdisjoint(self._labels_in(column))

    def _note_visit(self, row: pd.Series, stated: Mapping[str, Any], words: str) -> None:
        """Remember the session that a row was used for, to warn if it serves several."""
        for column, value in row.items():
            if VISITS.get(str(column)) == "session" and label_text(value):
                visit = stated.get("session") or _is_mentioned(value, words)
                self._visits_of_row.setdefault(int(row.name), set()).add(visit)

    def _rows_for(self, file: PurePosixPath, subject: str) -> list[int]:
        if "file" in self.table:
            names = [str(file), file.name, str(file.with_suffix("")), subject]
            folders = []
        else:
            names = [*name_starts(subject), file.name]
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

    def unused(self) -> list[str]:
        """Return notes on rows that no recording has, or that several sessions share."""
        names = self.table["file" if "file" in self.table else "subject"]
        names = names.fillna("(a row without a name)")
        notes = []
        if idle := names.drop(index=list(self._used)).tolist():
            notes.append(f"Rows of {self.name} without a recording: {listing(idle, 200)}.")
        if shared := [names[row] for row, visits in self._visits_of_row.items() if len(visits) > 1]:
            notes.append(
                f"In {self.name}, the row of one session was taken for recordings that seem to be "
                f"of several: {listing(shared)}. Give each session a row."
            )
        return notes
