"""The output folder of a run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegdask.core.paths import Location, PathLike
from eegdask.errors import InputError, suggest

RESULT_FORMAT = 1
# What every analysis with several tables returns: each under the name that its pipeline writes.
Tables = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Results:
    """A run's folder. `record` is the content of run.json."""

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
        """Read a table, such as "motifs". Options go to `pandas.read_parquet`."""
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


def open_results(folder: PathLike) -> Results:
    """Open the output folder of a finished run."""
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
