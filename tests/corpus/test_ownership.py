"""A run that has lost its lock must not change what another run made."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, corpus_of, needs_posix, random_cohort, save_cohort

import eegdask as ed
from eegdask.compute.progress import Reporter
from eegdask.core import lock
from eegdask.core.paths import LOCK_NAME, Location
from eegdask.corpus.storage import writing
from eegdask.corpus.storage.update import Update
from eegdask.corpus.tables import write_large, write_small
from eegdask.reading.ingest import Ingestion
from eegdask.results.record import new_record
from eegdask.running.finished import write_report
from eegdask.study.ledger import Ledger

FIRST = random_cohort(seed=1, n=2, samples=(300, 301), groups="AB")
SECOND = random_cohort(seed=2, n=2, samples=(300, 301), groups="CD")
LOST = "Another run .*took over"
OTHER_NODE = {"host": "node2", "pid": 1, "space": "other-boot pid:[1]", "token": "theirs"}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def ingest(folder, name, cohort):
    source = save_cohort(folder / name, cohort)
    return ed.ingest(source, folder / "store", sfreq=128, channels=cohort["channels"])


def take_over(folder):
    """As a run on another node, which the first one's lock does not reach."""
    (folder / "store" / LOCK_NAME).unlink()
    return Context().run(ingest, folder, "second", SECOND)


def once(monkeypatch, owner, name, action, after=False, when=lambda *arguments: True):
    original = getattr(owner, name)

    def disturbed(*arguments, **options):
        if not when(*arguments):
            return original(*arguments, **options)
        monkeypatch.setattr(owner, name, original)
        if not after:
            action()
        result = original(*arguments, **options)
        if after:
            action()
        return result

    monkeypatch.setattr(owner, name, disturbed)


def assert_holds_the_second(folder, skipping=0):
    corpus = ed.open_corpus(folder / "store").isel(recording=slice(skipping, None))
    assert corpus["group"].values.tolist() == SECOND["groups"]
    np.testing.assert_array_equal(corpus["signal"], SECOND["arrays"])


@pytest.mark.parametrize(
    "step", [(Update, "_lay_out"), (writing, "write_recordings"), (Update, "_commit")]
)
def test_an_ingest_leaves_the_store_of_its_successor_alone(step, tmp_path, monkeypatch):
    once(monkeypatch, *step, lambda: take_over(tmp_path))
    with pytest.raises(ed.InputError, match=LOST):
        ingest(tmp_path, "first", FIRST)
    assert_holds_the_second(tmp_path)


def test_an_append_leaves_what_its_successor_added(tmp_path, monkeypatch):
    ingest(tmp_path, "base", random_cohort(n=1, samples=(300, 301), groups="Z"))
    once(monkeypatch, Ingestion, "check", lambda: take_over(tmp_path), after=True)
    with pytest.raises(ed.InputError, match=LOST):
        ingest(tmp_path, "first", FIRST)
    assert_holds_the_second(tmp_path, skipping=1)


def test_cleaning_leaves_the_store_of_its_successor_alone(tmp_path, monkeypatch):
    once(monkeypatch, Update, "_commit", lambda: take_over(tmp_path))
    with pytest.raises(ed.InputError, match=LOST):
        ed.preprocess(corpus_of(FIRST, 128), store=tmp_path / "store", ica=False, bandpass=False)
    assert_holds_the_second(tmp_path)


def test_a_lock_that_seems_held_again_does_not_allow_a_commit(tmp_path, monkeypatch):
    def take_over_unseen():  # a delayed beat puts a lapsed lease back
        (tmp_path / "kept").hardlink_to(tmp_path / "store" / LOCK_NAME)
        take_over(tmp_path)
        (tmp_path / "kept").rename(tmp_path / "store" / LOCK_NAME)

    once(monkeypatch, Update, "_commit", take_over_unseen)
    with pytest.raises(ed.InputError, match=LOST):
        ingest(tmp_path, "first", FIRST)
    assert_holds_the_second(tmp_path)


def is_chunk(target, content):
    return "/signal/c/" in target.url


def test_a_chunk_that_lands_after_a_takeover_is_never_read(tmp_path, monkeypatch):
    opened = []

    def take_over_as_a_worker_writes():
        opened.append(take_over(tmp_path))
        monkeypatch.setattr(Location, "confirm_ours", lambda self: None)  # workers hold no lock

    once(monkeypatch, Location, "write_unconfirmed", take_over_as_a_worker_writes, when=is_chunk)
    with pytest.raises(ed.InputError, match=LOST):
        ingest(tmp_path, "first", FIRST)
    for corpus in (opened[0], ed.open_corpus(tmp_path / "store")):
        with pytest.raises(ed.InputError, match=r"damaged at the recording [CD]/s0"):
            corpus["signal"].compute()
    ed.ingest(tmp_path / "second", tmp_path / "store", sfreq=128, channels=SECOND["channels"])
    assert_holds_the_second(tmp_path)


def test_a_late_write_into_an_unfinished_store_is_done_again(tmp_path, monkeypatch):
    def take_over_and_stop():
        once(monkeypatch, Update, "_commit", lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            take_over(tmp_path)
        monkeypatch.setattr(Location, "confirm_ours", lambda self: None)

    once(monkeypatch, Location, "write_unconfirmed", take_over_and_stop, when=is_chunk)
    with pytest.raises(ed.InputError, match=LOST):
        ingest(tmp_path, "first", FIRST)
    ed.ingest(tmp_path / "second", tmp_path / "store", sfreq=128, channels=SECOND["channels"])
    assert_holds_the_second(tmp_path)


def test_nothing_in_a_lost_folder_is_written_or_removed(tmp_path):
    out = Location.of(tmp_path)
    (tmp_path / "report.html").write_text("theirs")
    with lock.locked(out) as confirm:
        ledger = Ledger(Location.of(tmp_path / "run"), {}, Reporter(), confirm)
        (tmp_path / LOCK_NAME).write_text(json.dumps(OTHER_NODE))
        for change in (
            ledger.save,
            lambda: write_small(pd.DataFrame({"a": [1]}), out, "motifs"),
            lambda: (out / "report.html").write_text("ours"),
            (out / "report.html").remove,
        ):
            with pytest.raises(ed.InputError, match=r"node2\) took over"):
                change()
    assert {path.name for path in tmp_path.iterdir()} == {LOCK_NAME, "report.html"}
    assert (tmp_path / "report.html").read_text() == "theirs"


def test_a_worker_of_an_earlier_run_does_not_publish_its_table(tmp_path):
    out = Location.of(tmp_path)
    Ledger(out, new_record("motifs", None, {}), Reporter(), lambda: None).save()
    job = write_large(dd.from_pandas(pd.DataFrame({"a": [1]}), npartitions=1), out, "motifs")
    Ledger(out, {}, Reporter(), lambda: None)
    write_small(pd.DataFrame({"a": [2]}), out, "motifs")
    with pytest.raises(ed.InputError, match=LOST):
        job.compute()
    assert pd.read_parquet(tmp_path / "motifs.parquet")["a"].tolist() == [2]


def test_the_report_is_not_drawn_into_a_folder_that_a_run_holds(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-1/results", tmp_path, dirs_exist_ok=True)
    with lock.locked(Location.of(tmp_path)), pytest.raises(ed.InputError, match="Another run"):
        write_report(tmp_path)


@needs_posix
def test_a_lock_that_is_local_to_a_node_still_keeps_other_nodes_out(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *arguments: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    folder = Location.of(tmp_path)

    def second():
        with lock.locked(folder):
            pass

    with lock.locked(folder) as confirm, ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(lock, "_identity", lambda: OTHER_NODE)
        with pytest.raises(ed.InputError, match="is writing to"):
            pool.submit(second).result()
        confirm()


@pytest.mark.parametrize("is_this_machine", [True, False])
def test_a_dead_runs_lock_is_waited_for_only_from_another_machine(
    is_this_machine, tmp_path, monkeypatch
):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.1)
    waited = threading.Event()
    once(monkeypatch, lock, "_wait_out_holder", waited.set)
    holder = lock._identity() if is_this_machine else OTHER_NODE
    (tmp_path / LOCK_NAME).write_text(json.dumps(holder))
    with lock.locked(Location.of(tmp_path)) as confirm:
        confirm()
    assert waited.is_set() != is_this_machine
