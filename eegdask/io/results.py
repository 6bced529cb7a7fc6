"""The output folder of a run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegdask.errors import InputError
from eegdask.io.paths import Location, PathLike

RESULT_FORMAT = 1


@dataclass(frozen=True)
class Results:
    """`record` is the content of run.json."""

    location: Location
    record: dict[str, Any]

    def has(self, name: str) -> bool:
        return any(name in stage.get("tables", []) for stage in self.record["stages"].values())

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        """Read a table, such as "motifs". Options go to `pandas.read_parquet`."""
        path = self.location / f"{name}.parquet"
        if not self.has(name) or not path.exists():
            raise InputError(f"{self.location} has no table {name!r}. Was its stage turned off?")
        with path.open() as file:
            return pd.read_parquet(file, **options)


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
