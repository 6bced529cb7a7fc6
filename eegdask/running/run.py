"""Running a pipeline: files, store, cleaned store, and then the study's own stages."""

import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from eegdask.cleaning.preprocess import plan_cleaning
from eegdask.cleaning.settings import CleaningOptions
from eegdask.compute.blocks import gather
from eegdask.compute.progress import Reporter
from eegdask.compute.tables import LazyTable
from eegdask.compute.watchdog import on_callers_client
from eegdask.core.lock import locked
from eegdask.core.options import Options
from eegdask.core.paths import Location, PathLike, fingerprint
from eegdask.corpus.dataset import (
    checked,
    has_conditions,
    recording_table,
)
from eegdask.corpus.describe import describe, warnings_about
from eegdask.corpus.identity.hashes import content_keys, identified
from eegdask.corpus.origins import require_microvolts
from eegdask.corpus.storage.manifest import Memo
from eegdask.corpus.storage.root import attributes
from eegdask.corpus.storage.rows import narrowed, recognised, stores_behind
from eegdask.corpus.storage.update import Job, Update, update_store
from eegdask.corpus.store import open_corpus, open_in_order, store_attrs
from eegdask.corpus.tables import Spreadsheet, tidy_leftovers, write_large
from eegdask.errors import InputError, counted, unwarned, warn
from eegdask.reading.ingest import Ingestion
from eegdask.reading.labels.relabel import relabelled
from eegdask.results.record import new_record
from eegdask.results.tables import ResultTables, as_rows
from eegdask.running.pipelines import load_pipeline
from eegdask.stats.designs.design import ONE_PERSON
from eegdask.study.audit import cleaning_notes
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.ledger import STORES, Ledger, check_stores, earlier_record
from eegdask.study.results import Results
from eegdask.study.runner import analysed_channels, check_study, check_unit, stages_of
from eegdask.study.settings import StudySettings
from eegdask.version import __version__

_LAZY = (LazyTable, Spreadsheet)


def run(
    pipeline: PathLike,
    *,
    data: PathLike | xr.Dataset,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    wait: float | None = None,
) -> Results:
    """Run a whole study, from recordings to a report, as `eegdask run` does.

    What an earlier run in `out` finished is reused. So an interrupted run goes on where it
    stopped, and when recordings are added or changed, only those are read and cleaned.

    Parameters
    ----------
    pipeline : str or path
        A TOML file, or a bundled study: "discover", "features", "coupling", "motifs",
        "motifs-authors", "segments", "band-power", "theta-bursts", "band-sequences", "complexity"
        or "networks".
    data : path or xarray.Dataset
        A folder of recordings, a store or a corpus.
    out : path
        The folder for the tables and `report.html`.
    settings : dict, optional
        Dotted keys that override the pipeline's, as in `{"input.sfreq": 250}`.
    wait : float, optional
        Seconds for which a stalled cluster is borne. With it, your Dask client's cluster is
        watched: a frozen worker's work is moved, and a cluster that cannot go on raises
        `InputError`. Without it, the run waits for as long as Dask does.

    Returns
    -------
    Results
        `results[name]` reads one of its `tables`, and `record` holds the content of `run.json`.

    Examples
    --------
    >>> import eegdask as ed
    >>> arrays = [ed.simulate_eeg(["O1"], seconds=10, seed=seed) for seed in range(8)]
    >>> corpus = ed.from_arrays(arrays, sfreq=128, channels=["O1"], groups=["A", "B"] * 4)
    >>> results = ed.run("discover", data=corpus, out="results", settings={"predict": False})
    >>> results.table("overall_tests")["question"].tolist()
    ['shape', 'spectrum', 'beyond_spectrum']
    """
    study, resolved = load_pipeline(pipeline, settings or {})
    return Run(study, resolved, data, out).execute_quietly(wait)


class Run:
    """Making one checks all that can be checked without a cluster."""

    def __init__(
        self,
        study: Study,
        settings: StudySettings,
        data: PathLike | xr.Dataset,
        out: PathLike,
    ) -> None:
        check_unit(study, settings)
        self.study = study
        self.settings = settings
        self.out = Location.of(out)
        self.ingestion: Ingestion | None = None
        self.data: Location | None
        self._contents: list[str] = []  # of a corpus from Python, which is read to know them
        earlier = earlier_record(self.out)
        if earlier and earlier["complete"] and earlier["study"] != self.study.name:
            raise InputError(
                f"{self.out} holds the results of {earlier['study']}, which this run would remove. "
                "Choose another --out."
            )
        if isinstance(data, xr.Dataset):
            self.data = None
            corpus = recognised(checked(data))
            self._contents = content_keys(corpus)
            corpus = identified(corpus, self._contents)
        else:
            self.data = Location.of(data)
            if any((self.out / name).contains(self.data) for name in STORES.values()):
                raise InputError(
                    f"A run in {self.out} may replace {self.data}. Choose another --out."
                )
            if store_attrs(self.data) is None:
                pattern = (settings.input.name_pattern or "").lower()
                self._group_by_condition(
                    bool(settings.input.conditions) or "{condition}" in pattern
                )
                rate = self.settings.preprocess.resample or None
                self.ingestion = Ingestion(self.data, self.settings.input, rate, only_if_mixed=True)
                return
            corpus = open_corpus(self.data.url)
        self._group_by_condition(has_conditions(corpus))
        self.stored = relabelled(corpus, self.settings.input)
        if self.stored is not corpus:
            self._contents = []
        self._check_data(self.stored)

    def _group_by_condition(self, has_any: bool) -> None:
        """Events are compared between conditions, unless the user names another column."""
        options = self.settings.input
        if has_any and self.settings.subjects.by_event and not options.group_by:
            options = options.model_copy(update={"group_by": "condition"})
            self.settings = self.settings.model_copy(update={"input": options})

    def execute_quietly(self, wait: float | None = None) -> Results:
        """On the caller's own Dask client, with Python's warnings for those of the run."""
        watch = on_callers_client(wait, [self.data, self.out])
        results = self.execute(_quietly(watch))
        for text in results.record["warnings"]:
            warn(text)
        return results

    def execute(self, reporting: AbstractContextManager[Reporter]) -> Results:
        """`reporting` is entered once the folder is ours, and may start a cluster."""
        settings = self.settings.model_dump(mode="json")
        record = new_record(self.study.name, self.data.url if self.data else None, settings)
        with locked(self.out) as confirm_lock, reporting as reporter:
            ledger = Ledger(self.out, record, reporter, confirm_lock)
            check_stores(self.out, self._stages_with_stores(), ledger.earlier)
            recorded = self._recorded(ledger, reporter)
            analysed_channels(
                self.study, recorded
            )  # refuses before the long work if there are none
            cleaned = self._cleaned(ledger, recorded)
            channels, notes = analysed_channels(self.study, cleaned)
            features = self._features(ledger, cleaned)
            notes += warnings_about(cleaned.assign_attrs(notes=recorded.attrs.get("notes", [])))
            notes += cleaning_notes(cleaned)
            if len(channels) < cleaned.sizes["channel"]:
                cleaned = narrowed(cleaned, channels=channels)
                features = features and features.isel(channel=channels, missing_dims="ignore")
            ledger.record |= {
                "input_fingerprint": recorded.attrs["fingerprint"],
                "skipped": recorded.attrs.get("skipped", []),
                "corpus": describe(cleaned) | {"recorded_sfreq": recorded.attrs["sfreq"]},
            }
            context = Context(
                self.settings, cleaned, recorded, ledger.results, self.study.measures, features
            )
            self._run_stages(ledger, context)
            ledger.remove_stale_stores(self._is_input)
            ledger.settle(notes)
            ledger.report(self.study.page)
        return Results(ledger.record, ledger.folder, self.study.page)

    def _stages_with_stores(self) -> list[str]:
        """Return the stages that may write a store in this run."""
        is_cleaned = self.ingestion is None and self.stored.attrs.get("cleaning")
        is_written = {
            "ingest": self.ingestion is not None,
            "clean": not (is_cleaned or self.settings.preprocess.changes_nothing),
            "measure": self._stores_features,
        }
        return [stage for stage in STORES if is_written[stage]]

    def _is_input(self, store: Location) -> bool:
        """Whether the corpus that this run was given was opened from that store."""
        if self.data is not None:
            return False
        is_same = attributes(store).get("key", "") == self.stored.attrs.get("key")
        return is_same or store in stores_behind(self.stored)

    @property
    def _stores_features(self) -> bool:
        """Events are measured only once they have been cut out."""
        return self.study.measures is not None and not self.settings.subjects.by_event

    def _context_without_results(self, cleaned: xr.Dataset, recorded: xr.Dataset) -> Context:
        nothing = ResultTables(new_record(self.study.name, None, {}), {})
        return Context(self.settings, cleaned, recorded, nothing, self.study.measures)

    def _features(self, ledger: Ledger, cleaned: xr.Dataset) -> xr.Dataset | None:
        """Measure all channels, so that they do not depend on which the other recordings have."""
        if not self._stores_features:
            return None
        recipe = self._context_without_results(cleaned, cleaned).recipe
        from eegdask.features.store import open_rows, plan_extraction  # imports the kernels

        started = time.perf_counter()
        is_given = bool(self._contents) and cleaned is self.stored
        contents = self._contents if is_given else content_keys(cleaned)
        job = plan_extraction(cleaned, recipe, contents)
        rows = _bring_up_to_date(ledger, "measure", job, started)
        return open_rows(self.out / STORES["measure"], rows)

    def _run_stages(self, ledger: Ledger, context: Context) -> None:
        stages = stages_of(self.study, self.settings)
        keys: dict[str, str] = {}
        in_tables = ledger.personal_groups().values()  # the numbers that stand for groups
        for stage in stages:
            keys[stage.name] = fingerprint(
                __version__,
                self.study.name,
                context.cleaned.attrs["fingerprint"],
                [_plain(attrgetter(name)(self.settings)) for name in stage.settings],
                [keys.get(name) for name in stage.after],
                *in_tables,
            )
        ledger.expect(keys)
        for stage in stages:
            if not ledger.reuses(stage.name, keys[stage.name]):
                with ledger.stage(stage.name, keys[stage.name]) as entry:
                    entry["tables"] = self._write_tables(ledger, stage, context)

    def _check_data(self, corpus: xr.Dataset) -> None:
        """Needs only the corpus's description, and so runs before any signal is written."""
        options = self.settings.preprocess
        sfreq = corpus.attrs["sfreq"]
        longest = recording_table(corpus).groupby("group")["n_samples"].max()
        if len(longest) < 2 and self.study.compares and self.settings.subjects.needs_groups:
            raise InputError(
                f"{self.data or 'The corpus'} holds a single group, {longest.index[0]!r}, and a "
                "study compares two or more. Put each group in a folder of its own, or give "
                "--participants or --group-by. One group can be tested against a number, with "
                "subjects.outcome, or for a change, with subjects.change."
                + f" {ONE_PERSON}"
                * (len(set(corpus["subject"].to_numpy())) == 1)
            )
        self._check_grouping(corpus)
        require_microvolts(corpus)
        ratio = 1.0
        if not corpus.attrs.get("cleaning"):
            options.check_against(corpus)
            ratio = options.final_rate(sfreq) / sfreq
        if np.ceil(longest.min() * ratio) < 3:
            raise InputError(f"The recordings of {longest.idxmin()!r} are too short to analyse.")
        n_samples = (corpus["n_samples"] * ratio).round().astype(int)
        rate = sfreq if ratio == 1 else options.final_rate(sfreq)
        as_cleaned = corpus.assign_attrs(sfreq=rate).assign_coords(n_samples=n_samples)
        with unwarned():  # The stages will warn.
            check_study(self.study, self._context_without_results(as_cleaned, corpus))

    def _check_grouping(self, corpus: xr.Dataset) -> None:
        sizes = recording_table(corpus).groupby("group")["subject"].nunique()
        name = self.settings.input.group_by
        bins = self.settings.input.bins
        is_one_person = (
            self.settings.subjects.by_event or len(set(corpus["subject"].to_numpy())) == 1
        )
        is_tested = self.study.compares and not is_one_person
        if name and bins is None and is_tested and len(sizes) > 2 and sizes.min() == 1:
            raise InputError(
                f"{name} gives {len(sizes)} groups, and {sizes.idxmin()!r} has a single subject. "
                "Cut a number into fewer groups with --bins, or leave groups out with input.select."
            )

    def _recorded(self, ledger: Ledger, reporter: Reporter) -> xr.Dataset:
        if self.ingestion is None:
            return self.stored
        store = self.out / STORES["ingest"]
        started = time.perf_counter()
        with reporter.working("check"):
            layout = self.ingestion.check(Memo(store, "surveys"))
            try:
                self._check_data(layout.outline())
            except InputError as error:
                raise InputError("\n".join([str(error), *layout.attrs["hints"]])) from None
        job = self.ingestion.job_for(layout)
        checking = None if store.is_empty() else reporter.working("verify")
        return open_in_order(store, _bring_up_to_date(ledger, "ingest", job, started, checking))

    def _cleaned(self, ledger: Ledger, recorded: xr.Dataset) -> xr.Dataset:
        options = self.settings.preprocess
        seed = self.settings.seed
        cleanings = recorded.attrs.get("cleaning", [])
        done_before = list(map(options.stored, cleanings))
        if options.changes_nothing or (len(done_before) == 1 and self._serves(done_before[0])):
            return recorded
        if done_before:
            raise InputError(
                f"{self.data or 'The corpus'} is cleaned already, with other settings. Use the "
                "original recordings, or analyse it as it is by setting preprocess to false."
            )
        store = self.out / STORES["clean"]
        started = time.perf_counter()
        contents = self._contents or content_keys(recorded)
        job = plan_cleaning(recorded, options, seed, contents, store)
        return open_in_order(store, _bring_up_to_date(ledger, "clean", job, started))

    def _serves(self, done: CleaningOptions) -> bool:
        """Whether a cleaning is this run's. A study with a rate of its own takes any rate."""
        options = self.settings.preprocess
        return done == options or (self.study.measures is not None and done.is_like(options))

    def _write_tables(self, ledger: Ledger, stage: Stage, context: Context) -> list[str]:
        tables = stage.compute(context)
        large = {name: table for name, table in tables.items() if isinstance(table, _LAZY)}
        if large:
            ledger.will_write(stage.name, large)
        jobs = {name: write_large(table, self.out, name) for name, table in large.items()}
        small = {name: table for name, table in tables.items() if name not in large}
        small, _ = gather((small, jobs))
        if large:
            tidy_leftovers(self.out)
        ledger.write_tables(stage.name, {name: as_rows(table) for name, table in small.items()})
        return list(tables)


def _bring_up_to_date(
    ledger: Ledger,
    name: str,
    job: Job,
    started: float,
    checking: AbstractContextManager[None] | None = None,
) -> list[int]:
    """Update the store of the stage `name`, and return the row of each recording."""

    @contextmanager
    def as_stage(update: Update) -> Iterator[None]:
        key = job.layout.fingerprint
        if not update.is_needed and ledger.reuses(name, key):
            yield
            return
        ledger.remark(update.remarks())
        with ledger.stage(name, key, started) as entry:
            entry["recordings"] = {"kept": update.n_kept, "made": len(update.pending)}
            if update.n_kept:
                kept = counted(update.n_kept, "recording")
                ledger.say(f"{name}: {kept} kept, {len(update.pending):,} to do")
            if update.is_needed:
                ledger.will_write(name, {})
            yield

    return update_store(ledger.out / STORES[name], job, as_stage, checking)


@contextmanager
def _quietly(watch: AbstractContextManager[None]) -> Iterator[Reporter]:
    with watch:
        yield Reporter()


def _plain(value: Any) -> Any:
    return value.model_dump(mode="json") if isinstance(value, Options) else value
