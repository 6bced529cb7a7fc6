"""run.json: what a run was asked, and which of its stages are finished."""

import platform
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import eegdask
from eegdask.core.paths import Location
from eegdask.corpus.results import RESULT_FORMAT, Results, read_record
from eegdask.corpus.tables import revoke_claims
from eegdask.errors import AnalysisWarning, InputError
from eegdask.running.progress import Reporter

_PACKAGES = (
    "dask", "distributed", "mne", "numba", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy",
    "statsmodels", "xarray", "zarr",
)  # fmt: skip


def earlier_record(out: Location) -> dict[str, Any]:
    """The record of an earlier run in `out`. Refuses a folder that holds anything else."""
    record = read_record(out)
    if record is None and not out.is_empty():
        raise InputError(f"{out} exists and holds no eegdask run. Choose a new or empty folder.")
    return record or {"stages": {}}


class Ledger:
    """A stage is entered only once its files are whole, and struck out before they change."""

    def __init__(
        self,
        out: Location,
        header: dict[str, Any],
        reporter: Reporter,
        confirm_lock: Callable[[], None],
    ) -> None:
        self.out = out
        self._reporter = reporter
        self._confirm_lock = confirm_lock
        self._seen: list[str] = []
        versions = {"eegdask": eegdask.__version__, "python": platform.python_version()}
        self.record: dict[str, Any] = {
            "eegdask_result_format": RESULT_FORMAT,
            "complete": False,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            **header,
            "versions": versions | {name: version(name) for name in _PACKAGES},
            "stages": earlier_record(out)["stages"],
        }
        self.results = Results(out, self.record)
        revoke_claims(out)

    def save(self) -> None:
        self._confirm_lock()
        (self.out / "run.json").write_json(self.record)

    def reuses(self, name: str, key: str) -> bool:
        """Whether this stage was finished with this key, and its tables are still there."""
        stage = self.record["stages"].get(name, {})
        tables = (self.out / f"{table}.parquet" for table in stage.get("tables", []))
        if stage.get("key") != key or not all(table.exists() for table in tables):
            return False
        self._seen.append(name)
        stage["reused"] = True
        self._reporter.say(f"{name}: reused")
        return True

    @contextmanager
    def stage(self, name: str, key: str) -> Iterator[dict[str, Any]]:
        self._discard(name)
        self.save()
        (self.out / "report.html").remove()  # it would describe tables that are gone
        entry: dict[str, Any] = {"key": key, "reused": False, "tables": []}
        started = time.perf_counter()
        with self._reporter.working(name), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AnalysisWarning)
            yield entry
        ours = [warning for warning in caught if issubclass(warning.category, AnalysisWarning)]
        entry["warnings"] = sorted({str(warning.message) for warning in ours})
        entry["seconds"] = round(time.perf_counter() - started, 2)
        self._seen.append(name)
        self.record["stages"][name] = entry
        self.save()
        self._reporter.say(f"{name}: done in {entry['seconds']:.1f} s")

    def expect(self, keys: Mapping[str, str]) -> None:
        """Remove the tables of all other stages, before a new one could stand beside them."""
        stale = [
            name
            for name, stage in self.record["stages"].items()
            if name not in self._seen and keys.get(name) != stage["key"]
        ]
        for name in stale:
            self._discard(name)

    def settle(self, notes: list[str]) -> None:
        """Gather the warnings, and remove what killed writes left."""
        for name in self.out.names():
            if name.startswith(".") and name.endswith((".partial", ".parts")):
                (self.out / name).remove()
        self.record["stages"] = {name: self.record["stages"][name] for name in self._seen}
        texts = list(notes)
        for stage in self.record["stages"].values():
            texts += stage["warnings"]
        self.record["warnings"] = list(dict.fromkeys(texts))

    def finish(self) -> None:
        self.record["complete"] = True
        self.save()

    def _discard(self, name: str) -> None:
        stage = self.record["stages"].pop(name, {})
        for table in stage.get("tables", []):
            for suffix in ("parquet", "csv"):
                if table.isidentifier():  # run.json can be edited; never follow it elsewhere
                    (self.out / f"{table}.{suffix}").remove()
