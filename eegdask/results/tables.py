"""The tables of a study with their record: all that a page or a figure may read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from eegdask.core.paths import Location
from eegdask.errors import InputError, suggest
from eegdask.results.folder import Folder, select
from eegdask.results.record import Record

# What an analysis gives: each table under the name of its file. Some may be lazy.
Tables = dict[str, Any]


class MissingTableError(InputError, KeyError):
    """It is a user's mistake like any other, and what any other mapping raises."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True, repr=False, eq=False)  # so that `dask.compute` finds the lazy tables
class ResultTables(Mapping[str, Any]):
    """The read-only part of `Results`, which knows nothing of the study that made it."""

    record: Record
    content: Tables | Folder

    @property
    def location(self) -> Location | None:
        """The folder, unless the results are in memory."""
        return self.content.location if isinstance(self.content, Folder) else None

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, by the tables and keys of a pipeline file."""
        return self.record["settings"]

    @property
    def tables(self) -> list[str]:
        """The names of the tables."""
        return list(self.content)

    def has(self, name: str) -> bool:
        """Say whether there is such a table."""
        return name in self.content

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        """Give one table as a pandas DataFrame, also where it is lazy or an xarray Dataset.

        Parameters
        ----------
        name : str
            One of `tables`, such as "overall_tests".
        **options
            `columns` and `filters` take a part of a large table, as in `pandas.read_parquet`.

        Returns
        -------
        pandas.DataFrame
        """
        self._require(name)
        if isinstance(self.content, Folder):
            return self.content.read(name, **options)
        return select(as_rows(self.content[name]), **options)

    def _require(self, name: str) -> None:
        if name not in self.content:
            where = f"{self.location} has" if self.location else "The results have"
            raise MissingTableError(
                f"{where} no table {name!r}: it is of another study, or of a stage that was off. "
                + suggest(str(name), self.tables)
            )

    def __getitem__(self, name: str) -> Any:
        self._require(name)
        return self.content[name]

    def __contains__(self, name: object) -> bool:
        return name in self.content

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def __len__(self) -> int:
        return len(self.content)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ResultTables):
            return False
        return self is other or (self.location is not None and self.content == other.content)


def as_rows(table: Any) -> pd.DataFrame:
    """Compute a lazy table, or turn a Dataset of tests into a row for each."""
    if not isinstance(table, xr.Dataset):
        return table if isinstance(table, pd.DataFrame) else table.compute()
    dims = table["p"].dims
    labels = [*dims, *(name for name in table.coords if name not in dims)]
    rows = table.to_dataframe(dims).reset_index()[[*labels, *table.data_vars]]
    return rows.drop(columns="pair", errors="ignore")
