"""The tables in a run's folder, each of which is read when it is asked for."""

from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, TypeVar

import pandas as pd

from eegdask.core.paths import Location
from eegdask.corpus.private_names import with_groups_renamed
from eegdask.errors import InputError, in_brief
from eegdask.results.record import Record, read_record

Read = TypeVar("Read")


class Folder(Mapping[str, pd.DataFrame]):
    """The tables that the stages of `record` have written, by name."""

    def __init__(self, location: Location, record: Record) -> None:
        self.location = location
        self.record = record
        self.upgraded: dict[str, pd.DataFrame] = {}  # stand in for those of an earlier release
        self._checked: dict[str, str | None] = {}  # each table's stamp when it was last hashed

    def __iter__(self) -> Iterator[str]:
        return iter({**self._digests(), **self.upgraded})

    def __len__(self) -> int:
        return len(self._digests().keys() | self.upgraded)

    def __contains__(self, name: object) -> bool:
        return name in self._digests() or name in self.upgraded

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.read(name)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Folder):
            return False
        return (self.location, self.record) == (other.location, other.record)

    def read(self, name: str, **options: Any) -> pd.DataFrame:
        """Read a table, or with the options of `pandas.read_parquet` a part of it."""
        if name in self.upgraded:
            return select(self.upgraded[name], **options)
        table = self._read_file(name, lambda file: pd.read_parquet(file, **options))
        groups = self.record.get("corpus", {}).get("groups", {}).items()
        real = {group["shown_as"]: name for name, group in groups if "shown_as" in group}
        return with_groups_renamed(table, real)

    def columns(self, name: str) -> list[str]:
        """Return the names of a table's columns."""
        import pyarrow.parquet as pq

        if name in self.upgraded:
            return list(self.upgraded[name])
        return self._read_file(name, pq.read_schema).names

    def _read_file(self, name: str, read: Callable[[IO[bytes]], Read]) -> Read:
        """Read a table's file, unless it is damaged or a later run has replaced it."""
        path = self.location / f"{name}.parquet"
        remedy = "After a later run, open the results again. Otherwise the run's command mends it."
        if not path.exists():
            raise InputError(f"{path} is missing. {remedy}")
        changed = InputError(f"{path} is not as it was written. {remedy}")
        stamp = path.stamp()
        if (stamp is None or stamp != self._checked.get(name)) and not self._is_own(name, path):
            raise changed
        self._checked[name] = stamp
        try:
            with path.open() as file:
                content = read(file)
        except ValueError as error:  # as pyarrow's are
            raise InputError(f"Cannot read {path}: {in_brief(error)}") from None
        if path.stamp() != stamp:
            raise changed
        return content

    def _is_own(self, name: str, path: Location) -> bool:
        if digest := self._digests()[name]:
            return digest == path.digest()
        # Without a hash, it is enough that no other run has begun in the folder.
        current = read_record(self.location)
        return current is not None and current.get("started") == self.record.get("started")

    def _digests(self) -> dict[str, str | None]:
        """Return each table's hash, or None where an earlier release kept none."""
        digests: dict[str, str | None] = {}
        for stage in self.record["stages"].values():
            files = stage.get("files", {})
            digests |= {name: files.get(f"{name}.parquet") for name in stage["tables"]}
        return digests


def select(
    table: pd.DataFrame, columns: list[str] | None = None, filters: Any = None
) -> pd.DataFrame:
    """Copy the part of a table in memory that `pandas.read_parquet` would read from a file."""
    if filters:
        import pyarrow as pa
        import pyarrow.parquet as pq

        numbered = table.reset_index(drop=True)
        named = {name for name in table if repr(name) in repr(filters)}
        probed = pa.Table.from_pandas(numbered[list(named)].assign(_row=numbered.index))
        kept = probed.filter(pq.filters_to_expression(filters))["_row"].to_numpy()
        table = numbered.iloc[kept].reset_index(drop=True)
    return (table if columns is None else table[columns]).copy()
