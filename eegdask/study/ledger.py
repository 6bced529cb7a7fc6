"""run.json: what a run was asked, which of its stages are finished, and which files it has made.

Nothing else in an output folder is replaced or removed.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import pandas as pd

from eegdask.compute.progress import Reporter
from eegdask.core.paths import Location, not_ours
from eegdask.corpus.private_names import PERSONAL_COLUMNS, TABLE, Names, with_groups_renamed
from eegdask.corpus.storage.root import known_attrs
from eegdask.corpus.tables import revoke_claims, suffixes_of, tidy_leftovers, write_small
from eegdask.errors import AnalysisWarning, InputError
from eegdask.report.page import Page
from eegdask.report.render import check_report_is_ours, write_page
from eegdask.report.shared import for_sharing
from eegdask.results.folder import Folder
from eegdask.results.record import Record, StageRecord, read_record
from eegdask.results.tables import ResultTables

# The stages that make a store, with its name.
STORES = {"ingest": "corpus.zarr", "clean": "cleaned.zarr", "measure": "features.zarr"}


def earlier_record(out: Location) -> Record | None:
    """Return the record of any earlier run in `out`. Refuse a folder that holds anything else."""
    record = read_record(out)
    if record is None and not out.is_empty():
        raise InputError(f"{out} exists and holds no eegdask run. Choose a new or empty folder.")
    return record


class Ledger:
    """A stage is entered only once its files are whole, and struck out before they change."""

    def __init__(
        self,
        out: Location,
        record: Record,
        reporter: Reporter,
        confirm_lock: Callable[[], None],
    ) -> None:
        self.out = out
        self._reporter = reporter
        self._confirm_lock = confirm_lock
        self._seen: list[str] = []
        self._remarks: list[str] = []
        self.earlier = earlier_record(out)
        check_report_is_ours(out)
        check_table_of_names(out)
        self.record = record.copy()
        self.record["complete"] = False
        self.record["stages"] = deepcopy(self.earlier["stages"]) if self.earlier else {}
        self.record.pop("summary", None)  # the report gives it anew
        self.folder = Folder(out, self.record)
        self.results = ResultTables(self.record, self.folder)
        self._names = Names(out, self.record)
        self._written_names: pd.DataFrame | None = None
        revoke_claims(out)

    def save(self) -> None:
        """Write run.json, with numbers in place of names, and the table of those numbers."""
        self._confirm_lock()
        shared = self._names.shared_record(self.record)
        # The table comes first, so that it knows every number. But only run.json marks a folder.
        if (self.earlier and self.earlier["stages"]) or self._written_names is not None:
            self._write_names(only_used=False)
        (self.out / "run.json").write_json(shared)
        self._write_names(only_used=self.record["complete"])

    def _write_names(self, only_used: bool) -> None:
        table = self._names.table(only_used)
        if self._written_names is None or not table.equals(self._written_names):
            if len(table) or (self.out / f"{TABLE}.parquet").exists():
                write_small(table, self.out, TABLE)
            self._written_names = table

    def personal_groups(self) -> dict[str, str]:
        """Return the numbers that stand for groups, and note them for readers of the tables."""
        numbers = self._names.personal_groups(self.record)
        for name, number in numbers.items():
            self.record["corpus"]["groups"][name]["shown_as"] = number
        return numbers

    def reuses(self, name: str, key: str) -> bool:
        """Whether this stage was finished with this key, and its files are as it wrote them."""
        stage = self.record["stages"].get(name, {})
        if stage.get("key") != key or "files" not in stage:
            return False
        for file, digest in files_of(stage).items():
            if (self.out / file).digest() != digest and not was_edited(self.out / file, digest):
                return False
        self._seen.append(name)
        stage["reused"] = True
        self._reporter.say(f"{name}: reused")
        return True

    @contextmanager
    def stage(self, name: str, key: str, started: float | None = None) -> Iterator[StageRecord]:
        """`started` is when the stage's preparation did, which writes nothing."""
        self._strike_out([name])
        entry: StageRecord = {"key": key, "reused": False, "tables": []}
        started = started or time.perf_counter()
        with self._reporter.working(name), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AnalysisWarning)
            yield entry
        ours = [warning for warning in caught if issubclass(warning.category, AnalysisWarning)]
        entry["warnings"] = sorted({str(warning.message) for warning in ours})
        claimed = self.record["stages"].get(name, {}).get("files", {})
        entry["files"] = {file: (self.out / file).digest() for file in claimed}
        entry["seconds"] = round(time.perf_counter() - started, 2)
        self._seen.append(name)
        self.record["stages"][name] = entry
        self.save()
        self._reporter.say(f"{name}: done in {entry['seconds']:.1f} s")

    def will_write(self, name: str, tables: Mapping[str, Any]) -> None:
        """Claim the files of these tables, so that the next run may remove them after a crash."""
        stage = self.record["stages"].setdefault(name, {"key": None, "tables": [], "files": {}})
        files = [f"{key}.{suffix}" for key in tables for suffix in suffixes_of(tables[key])]
        for file in files:
            if (self.out / file).exists():
                raise not_ours(self.out / file)
        stage["tables"] += tables
        stage["files"] |= dict.fromkeys(files)
        self.save()

    def write_tables(self, name: str, tables: Mapping[str, pd.DataFrame]) -> None:
        """Write a stage's small tables. Only those with a row for each person may name anyone."""
        self.will_write(name, tables)
        groups = self.personal_groups()
        for key, table in tables.items():
            is_personal = any(column in table for column in PERSONAL_COLUMNS)
            write_small(table if is_personal else with_groups_renamed(table, groups), self.out, key)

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
            if name not in STORES and (name not in keys or keys[name] != stage["key"])
        ]
        if stale:
            self._strike_out(stale)

    def remove_stale_stores(self, is_input: Callable[[Location], bool]) -> None:
        """Remove the stores that only an earlier run made, as they may hold removed subjects."""
        for name in (STORES.keys() & self.record["stages"]) - set(self._seen):
            store = self.out / STORES[name]
            if is_input(store):
                self.record["stages"][name] |= {"reused": True, "warnings": []}
                self._seen.append(name)
            elif made_store(self.out, name, self.earlier):
                self._strike_out([name])
                store.remove()

    def settle(self, notes: list[str]) -> None:
        """Gather the warnings, and remove what killed writes left."""
        tidy_leftovers(self.out)
        self.record["stages"] = {name: self.record["stages"][name] for name in self._seen}
        texts = [*self._remarks, *notes]
        for stage in self.record["stages"].values():
            texts += stage["warnings"]
        self.record["warnings"] = list(dict.fromkeys(texts))

    def report(self, page_of: Callable[[ResultTables], Page]) -> None:
        """The last step, after which the results are complete."""
        with self.stage("report", ""):
            self._draw(page_of)

    def redraw(self, page_of: Callable[[ResultTables], Page], opened: Folder) -> None:
        """Draw the report of a finished run again, from its tables as they were opened."""
        self.folder.upgraded = opened.upgraded
        self._draw(page_of)
        self.save()

    def _draw(self, page_of: Callable[[ResultTables], Page]) -> None:
        self._names.forget_uses()
        shared = for_sharing(self.folder, self._names)
        page = page_of(shared)
        write_page(page, shared)
        self.record["summary"] = page.findings.summary
        self.record["complete"] = True

    def _strike_out(self, names: list[str]) -> None:
        """A stage stays in the record, as unfinished, until its files are seen to be gone."""
        stages = self.record["stages"]
        struck = {name: files_of(stages[name]) for name in stages.keys() & names}
        for files in struck.values():
            for file, digest in files.items():
                if was_edited(self.out / file, digest):
                    raise not_ours(self.out / file)
        (self.out / "report.html").remove()  # it would describe tables that are gone
        for name, files in struck.items():
            stages[name] = {"key": None, "tables": stages[name]["tables"], "files": files}
        self.save()
        for name, files in struck.items():
            for file in files:
                (self.out / file).remove()
            del stages[name]


def made_store(out: Location, stage: str, earlier: Record | None) -> bool:
    """Whether the stage's store is the one that the run of the record `earlier` left."""
    store = out / STORES[stage]
    attrs = known_attrs(store) or {}
    if earlier is None or stage not in earlier["stages"]:
        # Earlier releases entered a stage only once its store was whole.
        return attrs.get("complete") is False and not (earlier and earlier["complete"])
    key = earlier["stages"][stage]["key"]
    if key is None or not attrs.get("complete"):  # it was interrupted, or is damaged
        return key is None or (store / "progress").exists()
    return attrs["eegdask_format"] == 1 or attrs["fingerprint"] == key


def check_stores(out: Location, stages: list[str], earlier: Record | None) -> None:
    """Refuse if a store of these stages would replace something of the user's."""
    for stage in stages:
        if not ((out / STORES[stage]).is_empty() or made_store(out, stage, earlier)):
            raise not_ours(out / STORES[stage])


def check_table_of_names(out: Location) -> None:
    """Refuse if a file of the user's has the name of the table of private names."""
    content = (out / f"{TABLE}.csv").read_bytes()
    if content is not None and b"number,name,subject\r\n" not in content[:30]:
        raise not_ours(out / f"{TABLE}.csv")


def files_of(stage: StageRecord) -> dict[str, str | None]:
    """Return the files of a stage in run.json, each with its hash where that is known."""
    # run.json can be edited; never follow it elsewhere.
    tables = filter(str.isidentifier, stage["tables"])
    possible = [f"{name}.{suffix}" for name in tables for suffix in ("parquet", "csv")]
    listed = stage.get("files", dict.fromkeys(possible))  # the first releases listed none
    return {name: listed[name] for name in possible if name in listed}


def was_edited(file: Location, digest: str | None) -> bool:
    """Whether the user has saved over a CSV file. A Parquet file that differs is damaged."""
    return file.url.endswith(".csv") and bool(digest) and file.digest() not in (None, digest)
