"""BIDS's tables of a subject's sessions and scans, whose columns can differ from visit to visit."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.labels import label_key
from eegdask.core.paths import Location
from eegdask.core.roles import ROLES
from eegdask.core.text import MISSING, column_key, composed
from eegdask.errors import InputError
from eegdask.reading import bids
from eegdask.reading.labels.participants import as_column, infer_numbers
from eegdask.reading.labels.table_files import read_rows

# Nearly every dataset has these, and they describe no participant.
_BOOKKEEPING = {"participant_id", "session_id", "filename", "acq_time", "source", "hed"}
_Key = tuple[str, str, str]  # a table, and in it a subject or "", and a session or a scan


class Visits:
    """A table is of the files in its own folder and below. A column has one type in all."""

    def __init__(self, tables: Mapping[str, Location], options: InputOptions) -> None:
        self.notes: list[str] = []
        self._unreadable: dict[str, str] = {}  # which matters only if its files are analysed
        self._by_folder: dict[PurePosixPath, list[str]] = {}
        rows: dict[_Key, dict[str, str]] = {}
        for name in sorted(tables, key=_is_of_scans):
            self._by_folder.setdefault(PurePosixPath(name).parent, []).append(name)
            try:
                rows |= self._read(name, tables[name], options)
            except InputError as error:
                self._unreadable[name] = f"{name} cannot be used: {error}"
        table = pd.DataFrame(list(rows.values()), dtype=object)
        for key in table:
            with suppress(InputError):  # a doubtful number stays text, and is named if it is used
                table[key] = infer_numbers(
                    key, table[key], options, "The sessions' tables", self.notes
                )
        records = table.rename(columns=as_column).to_dict("records") or [{}] * len(rows)
        self._rows = dict(zip(rows, records, strict=True))

    def _read(
        self, name: str, location: Location, options: InputOptions
    ) -> dict[_Key, dict[str, str]]:
        cells, notes = read_rows(location, options.encoding)
        self.notes += [f"{name}: {note}" for note in notes]
        needed = "filename" if _is_of_scans(name) else "session_id"
        cells = [row for row in cells if any(row) and not row[0].startswith("#")]
        headers = [at for at, row in enumerate(cells) if needed in map(_column_name, row)]
        if not cells:
            return {}
        if not headers:
            raise InputError(f"it has no column {needed}.")
        keys = list(map(_column_name, cells[headers[0]]))
        rows: dict[_Key, dict[str, str]] = {}
        for line in cells[headers[0] + 1 :]:
            if any(line[len(keys) :]):
                raise InputError(f"a row has {len(line)} fields, but the header has {len(keys)}.")
            pairs = zip(keys, line, strict=False)
            record = {key: cell for key, cell in pairs if key and cell not in MISSING}
            values = {key: cell for key, cell in record.items() if key not in _BOOKKEEPING}
            if needed in record and rows.setdefault(_key_of(name, record), values) != values:
                raise InputError(f"it has different rows for {record[needed]}.")
        return rows

    def row_for(self, name: str, stated: Mapping[str, Any]) -> dict[str, Any]:
        """Return what the tables say of a file. The nearest rules, and scans over sessions."""
        if not bids.is_named(name):
            return {}
        subject = label_key(bids.entities(name)["sub"])
        session = stated.get("session", "")
        row: dict[str, Any] = {}
        for table in self._tables_of(name, subject):
            if table in self._unreadable:
                raise InputError(self._unreadable[table])
            visit = _scan_key(name) if _is_of_scans(table) else label_key(session)
            found = self._rows.get((table, subject, visit), self._rows.get((table, "", visit)))
            if found is None and session and not _is_of_scans(table):
                self.notes.append(f"{table} has no row for sub-{subject}'s session {session}.")
            row |= {key: value for key, value in (found or {}).items() if pd.notna(value)}
        return row

    def _tables_of(self, name: str, subject: str) -> list[str]:
        tables = []
        for folder in PurePosixPath(name).parents[::-1]:
            for table in self._by_folder.get(folder, []):
                if label_key(bids.entities(table).get("sub", subject)) == subject:
                    tables.append(table)
        return tables


def _is_of_scans(table: str) -> bool:
    return table.endswith("_scans.tsv")


def _column_name(cell: str) -> str:
    key = column_key(cell)
    if key in ROLES["subject"]:
        return "participant_id"
    return "session_id" if key in ("session", "ses") else key


def _key_of(table: str, record: Mapping[str, str]) -> _Key:
    if _is_of_scans(table):
        return table, "", _scan_key(record["filename"].replace("\\", "/"))
    is_of_one = "sub" in bids.entities(table)
    subject = "" if is_of_one else label_key(record.get("participant_id", ""))
    return table, subject, label_key(record["session_id"])


def _scan_key(path: str) -> str:
    return composed(PurePosixPath(path).name).partition(".")[0].casefold()
