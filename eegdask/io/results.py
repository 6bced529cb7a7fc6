"""The output folder of a run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegdask.errors import InputError
from eegdask.io.paths import Location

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
        with (self.location / f"{name}.parquet").open() as file:
            return pd.read_parquet(file, **options)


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
