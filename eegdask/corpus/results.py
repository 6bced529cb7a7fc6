"""The output folder of a run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegdask.core.paths import Location, PathLike
from eegdask.corpus.summaries import as_html
from eegdask.errors import InputError, suggest

RESULT_FORMAT = 1
# What every analysis with several tables returns: each under the name that its pipeline writes.
Tables = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Results:
    """A finished run, as `run`, `replicate` and `open_results` return it.

    Attributes
    ----------
    record : dict
        The content of `run.json`: the settings, versions, stages, summary and warnings.
    tables : list of str
        The names of the tables that the run wrote.
    """

    location: Location
    record: dict[str, Any]

    @property
    def tables(self) -> list[str]:
        """The names of the tables that the run wrote."""
        names = []
        for stage in self.record["stages"].values():
            names += stage["tables"]
        return names

    def has(self, name: str) -> bool:
        """Whether the run wrote this table."""
        return name in self.tables

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        """Read one of the run's tables.

        Parameters
        ----------
        name : str
            One of `tables`, such as "overall_tests".
        **options
            They go to `pandas.read_parquet`. `columns` and `filters` read a part of a large table.

        Returns
        -------
        pandas.DataFrame
        """
        path = self.location / f"{name}.parquet"
        if not self.has(name):
            raise InputError(
                f"{self.location} has no table {name!r}: it is of another pipeline, or of a stage "
                f"that was off. {suggest(name, self.tables)}"
            )
        if not path.exists():
            raise InputError(f"{path} is missing. The run's command makes it again.")
        with path.open() as file:
            return pd.read_parquet(file, **options)

    def __repr__(self) -> str:
        lines = [f"Results of {self.record['study']} in {self.location}"]
        lines += [*self.record.get("summary", []), f"Tables: {', '.join(self.tables)}"]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title = f"Results of {self.record['study']} in {self.location}"
        headline, *details = self.record.get("summary") or [""]
        return as_html([title, headline], [*details, f"Tables: {', '.join(self.tables)}"])


def open_results(folder: PathLike) -> Results:
    """Open the output folder of a finished run.

    Parameters
    ----------
    folder : path
        The `out` of the run.

    Returns
    -------
    Results
        `table(name)` reads one of its `tables`, and `record` holds the content of `run.json`.
        The functions of `eegdask.figures` draw it.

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
    return Results(location, record)


def read_record(location: Location) -> dict[str, Any] | None:
    """The run.json in `location`, if eegdask wrote it."""
    record = (location / "run.json").read_json()
    if record is None or "eegdask_result_format" not in record:
        return None
    if record["eegdask_result_format"] > RESULT_FORMAT:
        raise InputError(
            f"{location} has result format {record['eegdask_result_format']}, and this eegdask "
            f"reads up to {RESULT_FORMAT}. Upgrade eegdask."
        )
    return record
