"""Running a pipeline: files, store, cleaned store, and then the study's own stages."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from operator import attrgetter
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import xarray as xr

import eegdask
from eegdask.cleaning.preprocess import clean_into
from eegdask.core.lock import locked
from eegdask.core.options import Options
from eegdask.core.paths import Location, PathLike, fingerprint
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.describe import describe, warnings_about
from eegdask.corpus.identity import identified
from eegdask.corpus.results import Results, open_results
from eegdask.corpus.store import holds, make_room, open_corpus, store_attrs
from eegdask.corpus.tables import tidy_parts, write_large, write_small
from eegdask.errors import InputError, warn
from eegdask.reading.ingest import Ingestion
from eegdask.reading.relabel import relabelled, shared_channels
from eegdask.report.render import write_page
from eegdask.running.ledger import Ledger, earlier_record
from eegdask.running.progress import Reporter
from eegdask.running.settings import load_pipeline, recorded_study
from eegdask.running.shared_stages import SHARED
from eegdask.running.study import Context, Stage, Study, StudySettings
from eegdask.running.watchdog import on_callers_client

_RECORDED = "corpus.zarr"
_CLEANED = "cleaned.zarr"


def run(
    pipeline: PathLike,
    *,
    data: PathLike | xr.Dataset,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    wait: float | None = None,
) -> Results:
    """Run a whole study, from recordings to a report, as `eegdask run` does.

    Stages that an earlier run in `out` finished are reused, so an interrupted run goes on where
    it stopped.

    Parameters
    ----------
    pipeline : str or path
        A TOML file, or a bundled study: "discover", "motifs", "segments", "band-power",
        "theta-bursts", "band-sequences", "complexity" or "networks".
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
        `table(name)` reads one of its `tables`, and `record` holds the content of `run.json`.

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


def write_report(folder: PathLike) -> str:
    """Draw report.html and the figures again from a finished run. Returns the page's path."""
    with locked(open_results(folder).location):
        results = open_results(folder)  # as it is now that no run can change it
        study = recorded_study(results.record["study"])
        return write_page(study.page(results), results).url


class Run:
    """Making one checks all that can be checked without a cluster."""

    def __init__(
        self,
        study: Study,
        settings: StudySettings,
        data: PathLike | xr.Dataset,
        out: PathLike,
    ) -> None:
        self.study = study
        self.settings = settings
        self.out = Location.of(out)
        self.ingestion: Ingestion | None = None
        self.data: Location | None
        earlier = earlier_record(self.out)
        if earlier.get("complete") and earlier["study"] != self.study.name:
            raise InputError(
                f"{self.out} holds the results of {earlier['study']}, which this run would remove. "
                "Choose another --out."
            )
        if isinstance(data, xr.Dataset):
            self.data = None
            corpus = identified(data)
        else:
            self.data = Location.of(data)
            if any((self.out / name).contains(self.data) for name in (_RECORDED, _CLEANED)):
                raise InputError(
                    f"A run in {self.out} may replace {self.data}. Choose another --out."
                )
            if store_attrs(self.data) is None:
                rate = self.settings.preprocess.resample or None
                self.ingestion = Ingestion(self.data, self.settings.input, rate, only_if_mixed=True)
                return
            corpus = open_corpus(self.data.url)
        self.stored = relabelled(corpus, self.settings.input)
        self._check_data(self.stored)

    def execute_quietly(self, wait: float | None = None) -> Results:
        """On the caller's own Dask client, with Python's warnings for those of the run."""
        watch = on_callers_client(wait, [self.data, self.out])
        results = self.execute(_quietly(watch))
        for text in results.record["warnings"]:
            warn(text)
        return results

    def execute(self, reporting: AbstractContextManager[Reporter]) -> Results:
        """`reporting` is entered once the folder is ours, and may start a cluster."""
        header = {
            "study": self.study.name,
            "data": self.data and self.data.url,
            "settings": self.settings.model_dump(mode="json"),
        }
        with locked(self.out) as confirm_lock, reporting as reporter:
            ledger = Ledger(self.out, header, reporter, confirm_lock)
            recorded = self._recorded(ledger, reporter)
            shared_channels(recorded)  # refuses before the long work if there are none
            cleaned = self._cleaned(ledger, recorded)
            shared, notes = shared_channels(cleaned)
            notes += warnings_about(cleaned.assign_attrs(notes=recorded.attrs.get("notes", [])))
            if len(shared) < cleaned.sizes["channel"]:
                cleaned = cleaned.sel(channel=shared)
            ledger.record |= {
                "input_fingerprint": recorded.attrs["fingerprint"],
                "skipped": recorded.attrs.get("skipped", []),
                "corpus": describe(cleaned) | {"recorded_sfreq": recorded.attrs["sfreq"]},
            }
            ledger.record["corpus"]["cleaning_applied"] = cleaned.attrs.get("cleaning_applied", {})
            self._run_stages(ledger, Context(self.settings, recorded, cleaned, ledger.results))
            ledger.settle(notes)
            with ledger.stage("report", ""):
                page = self.study.page(ledger.results)
                write_page(page, ledger.results)
            ledger.record["summary"] = [page.headline, *page.found, *page.threats]
            ledger.finish()
        return ledger.results

    def _run_stages(self, ledger: Ledger, context: Context) -> None:
        stages = [stage for stage in (*SHARED, *self.study.stages) if stage.enabled(self.settings)]
        keys: dict[str, str] = {}
        for stage in stages:
            keys[stage.name] = fingerprint(
                eegdask.__version__,
                self.study.name,
                context.cleaned.attrs["fingerprint"],
                [_plain(attrgetter(name)(self.settings)) for name in stage.settings],
                [keys.get(name) for name in stage.after],
            )
        ledger.expect(keys)
        for stage in stages:
            if not ledger.reuses(stage.name, keys[stage.name]):
                with ledger.stage(stage.name, keys[stage.name]) as entry:
                    entry["tables"] = self._write_tables(stage, context)

    def _check_data(self, corpus: xr.Dataset) -> None:
        """Needs only the corpus's description, and so runs before any signal is written."""
        options = self.settings.preprocess
        sfreq = corpus.attrs["sfreq"]
        longest = recording_table(corpus).groupby("group")["n_samples"].max()
        if len(longest) < 2 and self.settings.subjects.needs_groups:
            raise InputError(
                f"{self.data or 'The corpus'} holds a single group, {longest.index[0]!r}, and a "
                "study compares two or more. Put each group in a folder of its own, or give "
                "--participants or --group-by. One group can be tested against a number, with "
                "subjects.outcome, or for a change, with subjects.change."
            )
        self._check_grouping(corpus)
        if not corpus.attrs.get("cleaning"):
            options.check_against(corpus)
            longest = np.ceil(longest * options.final_rate(sfreq) / sfreq)
        if longest.min() < 3:
            raise InputError(f"The recordings of {longest.idxmin()!r} are too short to analyse.")
        self.study.check(self.settings, corpus)

    def _check_grouping(self, corpus: xr.Dataset) -> None:
        sizes = recording_table(corpus).groupby("group")["subject"].nunique()
        name = self.settings.input.group_by
        bins = self.settings.input.bins
        if name and bins is None and len(sizes) > 2 and sizes.min() == 1:
            raise InputError(
                f"{name} gives {len(sizes)} groups, and {sizes.idxmin()!r} has a single subject. "
                "Cut a number into fewer groups with --bins, or leave groups out with input.select."
            )

    def _recorded(self, ledger: Ledger, reporter: Reporter) -> xr.Dataset:
        if self.ingestion is None:
            return self.stored
        store = self.out / _RECORDED
        key = self.ingestion.key
        if not (holds(store, key) and ledger.reuses("ingest", key)):
            with reporter.working("check"):
                layout = self.ingestion.check()
            try:
                self._check_data(layout.outline())
            except InputError as error:
                raise InputError("\n".join([str(error), *layout.attrs["hints"]])) from None
            with ledger.stage("ingest", key):
                if make_room(store, key):
                    self.ingestion.write(store, layout)
        recorded = open_corpus(store.url)
        self._check_data(recorded)
        return recorded

    def _cleaned(self, ledger: Ledger, recorded: xr.Dataset) -> xr.Dataset:
        options = self.settings.preprocess
        seed = self.settings.seed
        cleanings = recorded.attrs.get("cleaning", [])
        # Parsed, so that a store from before a setting existed has that setting's default.
        done_before = [type(options).checked(settings) for settings in cleanings]
        if options.changes_nothing or done_before == [options]:
            return recorded
        if done_before:
            raise InputError(
                f"{self.data or 'The corpus'} is cleaned already, with other settings. Use the "
                "original recordings, or analyse it as it is by setting preprocess to false."
            )
        store = self.out / _CLEANED
        key = fingerprint(
            eegdask.__version__,
            recorded.attrs["fingerprint"],
            _plain(options),
            seed if options.ica else None,  # nothing else in cleaning is random
        )
        if not (holds(store, key) and ledger.reuses("clean", key)):
            with ledger.stage("clean", key):
                if make_room(store, key):
                    clean_into(store, recorded, options, seed, key)
        return open_corpus(store.url)

    def _write_tables(self, stage: Stage, context: Context) -> list[str]:
        tables = stage.compute(context)
        large = [name for name, table in tables.items() if isinstance(table, dd.DataFrame)]
        jobs = {name: write_large(tables[name], self.out, name) for name in large}
        (computed,) = dask.compute({**tables, **jobs})
        for name, table in computed.items():
            if name in large:
                tidy_parts(self.out, name)
            else:
                write_small(table, self.out, name)
        return list(tables)


@contextmanager
def _quietly(watch: AbstractContextManager[None]) -> Iterator[Reporter]:
    with watch:
        yield Reporter()


def _plain(value: Any) -> Any:
    return value.model_dump(mode="json") if isinstance(value, Options) else value
