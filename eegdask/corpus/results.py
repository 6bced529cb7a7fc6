"""What every study returns: its tables and its record, in memory or in a folder."""

from collections.abc import Callable, ItemsView, Iterator, KeysView, Mapping, ValuesView
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any, TypeVar

import pandas as pd
import xarray as xr

from eegdask.core.paths import Location, PathLike
from eegdask.corpus.sharing.names import with_groups_renamed, with_real_names
from eegdask.corpus.summaries import as_html, outline
from eegdask.corpus.upgrade import upgrade_cleaning
from eegdask.errors import InputError, in_brief, suggest

RESULT_FORMAT = 1
# What every analysis with several tables gives: each under the name that its pipeline writes.
Tables = dict[str, Any]
Read = TypeVar("Read")


@dataclass(init=False, repr=False, eq=False)  # so that `dask.compute` looks inside, as in a dict
class Results(dict[str, Any]):
    """The tables of a study, with the settings that made them.

    It is a dict of tables by name. Every study returns one, every function of `eegdask.figures`
    draws one, and `save` writes it with its report. That of a run reads its tables when asked.

    Attributes
    ----------
    record : dict
        The content of `run.json`: the settings, versions, corpus, summary and warnings. It has
        the real names and paths, for which that file has numbers.
    settings : dict
        The settings, by the tables and keys of a pipeline file.
    tables : list of str
        The names of the tables.
    location : path or None
        The folder, unless the results are in memory.

    Examples
    --------
    >>> import eegdask as ed
    >>> arrays = [ed.simulate_eeg(["O1"], seconds=10, seed=seed) for seed in range(8)]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, channels=["O1"], groups=["A", "B"] * 4)
    >>> results = ed.discover(corpus, n_permutations=99)
    >>> len(results["overall_tests"]), results.settings["n_permutations"]
    (3, 99)
    >>> results.save("saved").table("overall_tests").equals(results["overall_tests"])
    True
    """

    content: Mapping[str, Any]
    record: dict[str, Any]
    beside: Tables  # further tables that the report needs
    labels: xr.Dataset | None  # the corpus without its signals

    def __init__(
        self,
        content: Mapping[str, Any] | None,
        record: dict[str, Any],
        beside: Tables | None = None,
        labels: xr.Dataset | None = None,
    ) -> None:
        super().__init__(content or {})
        self.record = record
        self.beside = beside or {}
        self.labels = labels

    def __getattr__(self, name: str) -> dict[str, Any]:
        if name != "content":
            raise AttributeError(f"The results have no attribute {name!r}. Use results[name].")
        return dict(self)

    @property
    def location(self) -> Location | None:
        """The folder, unless the results are in memory."""
        return None

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, by the tables and keys of a pipeline file."""
        return self.record["settings"]

    @property
    def tables(self) -> list[str]:
        """The names of the tables."""
        return list(self)

    def has(self, name: str) -> bool:
        """Whether there is such a table."""
        return name in self or name in self.beside

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        """Give one table as a pandas DataFrame, also where it is an xarray Dataset in the dict.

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
        if not self.has(name):
            raise self._lacking(name)
        table = flat(self[name] if name in self else self.beside[name])
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"{name!r} is a {type(table).__name__}, and no table.")
        return _part_of(table, **options)

    def save(self, folder: PathLike) -> "Results":
        """Write the tables, `run.json` and `report.html`, as a run does.

        Parameters
        ----------
        folder : path
            A new or empty folder, or one to which results of this study were saved before.

        Returns
        -------
        Results
            Those in the folder.
        """
        # A study's page is known only above this package.
        return import_module("eegdask.running.saving").save(self, Location.of(folder))

    def _lacking(self, name: str) -> "MissingTableError":
        where = f"{self.location} has" if self.location else "The results have"
        return MissingTableError(
            f"{where} no table {name!r}: it is of another study, or of a stage that was off. "
            + suggest(str(name), self.tables)
        )

    def __missing__(self, name: str) -> Any:
        raise self._lacking(name)

    def _outlines(self) -> list[str]:
        return [f"{name}: {outline(table)}" for name, table in self.items()]

    def __repr__(self) -> str:
        tables = (f"  {line}" for line in self._outlines())
        return "\n".join([*self.record.get("summary", []), "Tables:", *tables])

    def _repr_html_(self) -> str:
        return as_html([*self.record.get("summary", []), "Tables:"], self._outlines())


class MissingTableError(InputError, KeyError):
    """As for any other mistake, and as for any other dict."""

    def __str__(self) -> str:
        return str(self.args[0])


def flat(table: Any) -> pd.DataFrame:
    """A lazy table computed, and a Dataset of tests with a row for each."""
    if not isinstance(table, xr.Dataset):
        return table.compute() if hasattr(table, "dask") else table
    dims = table["p"].dims
    labels = [*dims, *(name for name in table.coords if name not in dims)]
    rows = table.to_dataframe(dims).reset_index()[[*labels, *table.data_vars]]
    return rows.drop(columns="pair", errors="ignore")


def _part_of(
    table: pd.DataFrame, columns: list[str] | None = None, filters: Any = None
) -> pd.DataFrame:
    if filters:
        import pyarrow as pa
        import pyarrow.parquet as pq

        numbered = table.reset_index(drop=True)
        named = {name for name in table if repr(name) in repr(filters)}
        probed = pa.Table.from_pandas(numbered[list(named)].assign(_row=numbered.index))
        kept = probed.filter(pq.filters_to_expression(filters))["_row"].to_numpy()
        table = numbered.iloc[kept].reset_index(drop=True)
    return (table if columns is None else table[columns]).copy()


class StoredResults(Results):
    """Those of a folder. The dict stays empty, and each of its methods reads the tables."""

    def __init__(self, folder: Location, record: dict[str, Any]) -> None:
        super().__init__({}, record)
        self.folder = folder
        self._checked: dict[str, str | None] = {}  # each table's stamp when it was last hashed

    @property
    def location(self) -> Location:
        return self.folder

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        table = self._read(name, lambda file: pd.read_parquet(file, **options))
        groups = self.record.get("corpus", {}).get("groups", {}).items()
        real = {group["shown_as"]: name for name, group in groups if "shown_as" in group}
        return with_groups_renamed(table, real)

    def columns(self, name: str) -> list[str]:
        """Return the names of a table's columns."""
        import pyarrow.parquet as pq

        return self._read(name, pq.read_schema).names

    def _read(self, name: str, read: Callable[[IO[bytes]], Read]) -> Read:
        """Read a table's file, unless it is damaged or a later run has replaced it."""
        if name not in self:
            raise self._lacking(name)
        path = self.folder / f"{name}.parquet"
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
        return (read_record(self.folder) or {}).get("started") == self.record.get("started")

    def _digests(self) -> dict[str, str | None]:
        """By table. Releases before these were kept have none."""
        digests: dict[str, str | None] = {}
        for stage in self.record["stages"].values():
            files = stage.get("files", {})
            digests |= {name: files.get(f"{name}.parquet") for name in stage["tables"]}
        return digests

    def __iter__(self) -> Iterator[str]:
        return iter(self._digests())

    def __len__(self) -> int:
        return len(self._digests())

    def __contains__(self, name: object) -> bool:
        return name in self._digests()

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.table(name)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self.tables)

    def _refuse_a_change(self, *arguments: Any, **options: Any) -> Any:
        raise InputError(
            "Results in a folder cannot be changed. `dict(results)` copies the tables."
        )

    __setitem__ = __delitem__ = __ior__ = _refuse_a_change
    update = pop = popitem = setdefault = clear = _refuse_a_change

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, StoredResults):
            return False
        return (self.folder, self.record) == (other.folder, other.record)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredResults, (self.folder, self.record)

    def get(self, name: str, default: Any = None) -> Any:
        return self.table(name) if name in self else default

    def keys(self) -> Any:
        return KeysView(self)

    def values(self) -> Any:
        return ValuesView(self)

    def items(self) -> Any:
        return ItemsView(self)

    def copy(self) -> Tables:
        return dict(self.items())

    def __or__(self, other: Any) -> Any:
        return self.copy() | other

    def __repr__(self) -> str:
        lines = [f"Results of {self.record['study']} in {self.folder}"]
        lines += [*self.record.get("summary", []), f"Tables: {', '.join(self.tables)}"]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title = f"Results of {self.record['study']} in {self.folder}"
        headline, *details = self.record.get("summary") or [""]
        return as_html([title, headline], [*details, f"Tables: {', '.join(self.tables)}"])


def open_results(folder: PathLike) -> StoredResults:
    """Open the output folder of a finished run.

    Parameters
    ----------
    folder : path
        The `out` of the run.

    Returns
    -------
    Results
        `results[name]` reads one of its `tables`, and `record` holds the content of `run.json`.

    Raises
    ------
    InputError
        If the folder holds no run, an unfinished one, or one of a newer format.

    Examples
    --------
    >>> import eegdask as ed
    >>> arrays = [ed.simulate_eeg(["O1"], seconds=10, seed=seed) for seed in range(8)]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, channels=["O1"], groups=["A", "B"] * 4)
    >>> _ = ed.run("discover", data=corpus, out="results", settings={"predict": False})
    >>> ed.open_results("results").has("place_tests")
    True
    """
    location = Location.of(folder)
    record = read_record(location)
    if record is None:
        raise InputError(f"{location} holds no eegdask run.")
    if not record["complete"]:
        raise InputError(f"The run in {location} is not finished. The same command resumes it.")
    upgrade_cleaning(record)
    return StoredResults(location, record)


def read_record(location: Location) -> dict[str, Any] | None:
    """Return the run.json in `location` with its real names, if eegdask wrote it."""
    record = (location / "run.json").read_json()
    if record is None or "eegdask_result_format" not in record:
        return None
    if record["eegdask_result_format"] > RESULT_FORMAT:
        raise InputError(
            f"{location} has result format {record['eegdask_result_format']}, and this eegdask "
            f"reads up to {RESULT_FORMAT}. Upgrade eegdask."
        )
    return with_real_names(record, location)
