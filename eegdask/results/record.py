"""The record of how results were made, which a folder keeps as run.json."""

import functools
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NotRequired, TypedDict

from eegdask.core.paths import Location
from eegdask.corpus.private_names import with_real_names
from eegdask.errors import InputError
from eegdask.version import __version__

RESULT_FORMAT = 1
_PACKAGES = (
    "dask", "distributed", "mne", "numba", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy",
    "statsmodels", "xarray", "zarr",
)  # fmt: skip


class StageRecord(TypedDict, total=False):
    key: str | None  # of its inputs and settings, or None while it is unfinished
    tables: list[str]
    files: dict[str, str | None]  # the hash of each
    warnings: list[str]
    reused: bool
    seconds: float
    recordings: dict[str, int]  # of a store: how many were kept, and how many made


class Record(TypedDict):
    eegdask_result_format: int
    complete: bool
    started: str
    study: str
    data: str | None
    settings: dict[str, Any]
    versions: dict[str, str]
    stages: dict[str, StageRecord]
    input_fingerprint: NotRequired[str | None]
    skipped: NotRequired[list[Any]]
    corpus: NotRequired[dict[str, Any]]  # as from `describe`
    warnings: NotRequired[list[str]]
    summary: NotRequired[list[str]]
    caveats: NotRequired[list[str]]  # on the tests of an earlier release


def new_record(study: str, data: str | None, settings: dict[str, Any]) -> Record:
    """Return the record of a run that begins now."""
    return {
        "eegdask_result_format": RESULT_FORMAT,
        "complete": False,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "study": study,
        "data": data,
        "settings": settings,
        "versions": dict(_versions()),
        "stages": {},
    }


@functools.cache
def _versions() -> dict[str, str]:
    ours = {"eegdask": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _PACKAGES}


def read_record(location: Location) -> Record | None:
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
