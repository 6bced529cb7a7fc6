"""Workers that stop without dying, tasks that block, and long tasks that only look like them."""

import hashlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import numpy as np
import psutil
import pytest
from clusters import dask_process, local_cluster
from distributed import Client, WorkerPlugin
from helpers import wait_until

import eegdask as ed
from eegdask.compute import stalls, watchdog
from eegdask.compute.cluster import connected
from eegdask.core.lock import locked
from eegdask.core.paths import Location
from eegdask.running.pipelines import load_pipeline
from eegdask.running.run import Run

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _quick_looks(monkeypatch):
    monkeypatch.setattr(watchdog, "_POLL_SECONDS", 0.1)


@pytest.fixture
def said(monkeypatch):
    """Not caplog, whose handler a cluster silences along with its own."""
    lines = []
    monkeypatch.setattr(stalls._log, "warning", lines.append)
    return lines


@contextmanager
def woken_after(seconds, pids):
    """A watchdog that misses a frozen process then fails its test, and does not hang it."""
    processes = [psutil.Process(pid) for pid in pids]

    def wake():
        for process in filter(psutil.Process.is_running, processes):
            process.resume()

    timer = threading.Timer(seconds, wake)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        wake()


def test_a_worker_that_freezes_while_cleaning(client, small_study, tmp_path, said, monkeypatch):
    # The later stages would only take time.
    monkeypatch.setattr(Run, "_run_stages", lambda *arguments: sys.exit())
    out = tmp_path / "out"
    victim = tmp_path / "victim"
    file = small_study / "pipeline.toml"

    class Freezer(WorkerPlugin):
        def setup(self, worker):
            self.address = worker.address

        def transition(self, key, start, finish, **details):
            if finish == "executing" and (out / "cleaned.zarr/progress/journal").exists():
                os.symlink(self.address, victim)  # which fails for all but the first
                os.kill(os.getpid(), signal.SIGSTOP)

    pids = client.run(os.getpid)
    client.register_plugin(Freezer(), name="freezer")
    try:
        with woken_after(60, pids.values()), pytest.raises(SystemExit):
            ed.run(file, data=small_study / "data", out=out, wait=2)
    finally:
        client.wait_for_workers(2, timeout=60)
        client.unregister_worker_plugin("freezer")
    frozen = os.readlink(victim)
    (line,) = said
    assert f"{frozen} has stood still" in line
    assert set(pids) - set(client.run(os.getpid)) == {frozen}
    stores = (ed.open_corpus(folder / "cleaned.zarr") for folder in (out, small_study / "out"))
    np.testing.assert_array_equal(*(store["signal"] for store in stores))


def test_a_blocked_task_is_named_and_withdrawn(client, cluster, tmp_path):
    def read_from_a_dead_disk():
        deadline = time.monotonic() + 120  # the test ends the wait as soon as it can
        while not (tmp_path / "back").exists() and time.monotonic() < deadline:
            time.sleep(0.5)

    message = r"read_from_a_dead_disk.* on the worker tcp://127.* for 1 s"
    try:
        with pytest.raises(ed.InputError, match=message), watchdog.on_callers_client(1, []):
            dask.delayed(read_from_a_dead_disk)().compute()
        wait_until(lambda: not cluster.scheduler.tasks, 10)
    finally:
        (tmp_path / "back").touch()
    assert client.status == "running" and "get" not in vars(client)


def test_long_tasks_are_no_stalls(client, cluster, said):
    def holding_the_gil():
        interval = sys.getswitchinterval()
        sys.setswitchinterval(100)
        end = time.monotonic() + 2
        while time.monotonic() < end:
            pass
        sys.setswitchinterval(interval)

    def in_a_librarys_threads(_):
        def compute():
            end = time.monotonic() + 2
            while time.monotonic() < end:
                hashlib.sha256(bytes(10**6))
                time.sleep(0.002)

        with ThreadPoolExecutor(1) as pool:
            pool.submit(compute).result()

    def in_a_child_process(_):
        code = "import time\nend = time.time() + 2\nwhile time.time() < end: pass"
        subprocess.run([sys.executable, "-c", code], check=True)

    before = set(cluster.scheduler.workers)
    chain = dask.delayed(holding_the_gil)()
    for task in (in_a_librarys_threads, in_a_child_process):
        chain = dask.delayed(task)(chain)
    waiting_for_a_peer = dask.delayed(time.sleep)(2)
    with connected(None, cluster.scheduler_address, wait=1):
        dask.compute(chain, waiting_for_a_peer)
    assert set(cluster.scheduler.workers) == before and not said


def test_a_silent_worker_that_nothing_can_vouch_for(said, monkeypatch):
    monkeypatch.setattr(stalls, "_NANNY_SECONDS", 0.2)
    with (
        local_cluster(n_workers=0) as cluster,
        Client(cluster) as client,
        dask_process("worker", cluster.scheduler_address, "--no-nanny") as process,
    ):
        wait_until(lambda: cluster.scheduler.workers)
        ((address, worker),) = cluster.scheduler.workers.items()
        process.send_signal(signal.SIGSTOP)
        lookout = stalls.Lookout(client, 0.5, "--wait")

        def lines_said():
            lookout.look(client.scheduler_info(n_workers=-1)["workers"])
            return len(said)

        wait_until(lambda: lines_said() == 1, 20)
        assert f"{address} has been silent" in said[0] and address in cluster.scheduler.workers
        worker.nanny = address  # now it has a nanny that is silent too, as on a lost machine
        wait_until(lambda: lines_said() == 2, 20)
        assert f"{address} has stood still" in said[1] and not cluster.scheduler.workers


@pytest.mark.parametrize("function", [ed.run, ed.replicate])
def test_python_gives_up_on_a_cluster_without_workers(function, small_study, tmp_path, monkeypatch):
    file = small_study / "pipeline.toml"
    monkeypatch.setattr(
        "eegdask.running.replicate.prepare",
        lambda study, data, out, settings: Run(*load_pipeline(study, settings), data, out),
    )
    places = {"data": small_study / "data", "out": tmp_path / "out"}
    with (
        local_cluster(n_workers=0) as cluster,
        Client(cluster),
        pytest.raises(ed.InputError, match=r"no workers for 0\.5 s.* with `wait`"),
    ):
        function(file, **places, wait=0.5)
    with locked(Location.of(tmp_path / "out")):
        pass


@pytest.mark.parametrize(
    ("wait", "words"),
    [(0, "seconds above 0"), ("20", "seconds above 0"), (True, "seconds"), (20, "no Dask client")],
)
def test_a_wait_that_cannot_work_is_refused(wait, words, small_study, tmp_path):
    with pytest.raises(ed.InputError, match=words):
        ed.run("discover", data=small_study / "out/corpus.zarr", out=tmp_path / "out", wait=wait)
    assert not (tmp_path / "out").exists()
