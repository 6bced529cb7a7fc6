"""run.json: what a run was asked, and which of its stages are finished."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from eegdask.core.paths import Location
from eegdask.corpus.results import Results, StoredResults, read_record
from eegdask.corpus.tables import revoke_claims
from eegdask.errors import AnalysisWarning, InputError
from eegdask.report.page import Page
from eegdask.report.render import write_page
from eegdask.running.progress import Reporter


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
        record: dict[str, Any],
        reporter: Reporter,
        confirm_lock: Callable[[], None],
    ) -> None:
        self.out = out
        self._reporter = reporter
        self._confirm_lock = confirm_lock
        self._seen: list[str] = []
        self._remarks: list[str] = []
        self.record: dict[str, Any] = record | {
            "complete": False,
            "stages": earlier_record(out)["stages"],
        }
        self.results = StoredResults(out, self.record)
        revoke_claims(out)

    def save(self) -> None:
        self._confirm_lock()
        (self.out / "run.json").write_json(self.record)

    def reuses(self, name: str, key: str) -> bool:
        """Whether this stage was finished with this key, and its files are as it wrote them."""
        stage = self.record["stages"].get(name, {})
        if stage.get("key") != key or stage.get("files") != self._digests(stage["tables"]):
            return False
        self._seen.append(name)
        stage["reused"] = True
        self._reporter.say(f"{name}: reused")
        return True

    def _digests(self, tables: list[str]) -> dict[str, str]:
        digests = {name: (self.out / name).digest() for name in _files_of(tables)}
        return {name: digest for name, digest in digests.items() if digest}

    @contextmanager
    def stage(self, name: str, key: str, started: float | None = None) -> Iterator[dict[str, Any]]:
        """`started` is when the stage's preparation did, which writes nothing."""
        self._strike_out([name])
        entry: dict[str, Any] = {"key": key, "reused": False, "tables": []}
        started = started or time.perf_counter()
        with self._reporter.working(name), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AnalysisWarning)
            yield entry
        ours = [warning for warning in caught if issubclass(warning.category, AnalysisWarning)]
        entry["warnings"] = sorted({str(warning.message) for warning in ours})
        entry["files"] = self._digests(entry["tables"])
        entry["seconds"] = round(time.perf_counter() - started, 2)
        self._seen.append(name)
        self.record["stages"][name] = entry
        self.save()
        self._reporter.say(f"{name}: done in {entry['seconds']:.1f} s")

    def will_write(self, name: str, tables: list[str]) -> None:
        """If the stage is interrupted, the next run then knows which files to remove."""
        self.record["stages"][name] = {"key": None, "tables": tables}
        self.save()

    def say(self, text: str) -> None:
        self._reporter.say(text)

    def remark(self, texts: list[str]) -> None:
        """On what this run had to do again. A later run does not repeat it."""
        for text in texts:
            self._reporter.say(text)
        self._remarks += texts

    def expect(self, keys: Mapping[str, str]) -> None:
        """Remove the tables of all other stages, before a new one could stand beside them."""
        stale = [
            name
            for name, stage in self.record["stages"].items()
            if name not in self._seen and (name not in keys or keys[name] != stage["key"])
        ]
        if stale:
            self._strike_out(stale)

    def settle(self, notes: list[str]) -> None:
        """Gather the warnings, and remove what killed writes left."""
        for name in self.out.names():
            if name.startswith(".") and name.endswith((".partial", ".parts")):
                (self.out / name).tidy_away()
        self.record["stages"] = {name: self.record["stages"][name] for name in self._seen}
        texts = [*self._remarks, *notes]
        for stage in self.record["stages"].values():
            texts += stage["warnings"]
        self.record["warnings"] = list(dict.fromkeys(texts))

    def report(self, page_of: Callable[[Results], Page]) -> None:
        """The last step, after which the results are complete."""
        with self.stage("report", ""):
            page = page_of(self.results)
            write_page(page, self.results)
        self.record["summary"] = [page.headline, *page.found, *page.threats]
        self.record["complete"] = True
        self.save()

    def _strike_out(self, names: list[str]) -> None:
        """A stage stays in the record, as unfinished, until its files are seen to be gone."""
        (self.out / "report.html").remove()  # it would describe tables that are gone
        stages = self.record["stages"]
        for name in stages.keys() & names:
            stages[name] = {"key": None, "tables": stages[name]["tables"]}
        self.save()
        for name in stages.keys() & names:
            for file in _files_of(stages[name]["tables"]):
                (self.out / file).remove()
            del stages[name]


def _files_of(tables: list[str]) -> list[str]:
    # run.json can be edited; never follow it elsewhere.
    names = filter(str.isidentifier, tables)
    return [f"{name}.{suffix}" for name in names for suffix in ("parquet", "csv")]
