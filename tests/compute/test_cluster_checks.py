"""Reaching a cluster, and refusing one that cannot do the work."""

import os
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import dask
import pytest
from clusters import assert_refused, dask_process, forked, forked_to_its_end, local_cluster, run_of
from distributed import Client
from helpers import assert_same_tables, blocks, free_port, needs_linux, started, wait_until
from manifests import TOOLS, stop
from strangers import answers_of, listening

import eegdask as ed
from eegdask.compute import watchdog
from eegdask.compute.cluster import connected
from eegdask.core.paths import Location

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def light_study(small_study, tmp_path_factory):
    """Like `small_study`, but a new worker need not load the libraries that clean and mine."""
    folder = tmp_path_factory.mktemp("light")
    (folder / "data").symlink_to(small_study / "data")
    (folder / "pipeline.toml").write_text(
        "study = 'networks'\ninput.sfreq = 128\npreprocess = false\nn_permutations = 50"
    )
    with dask.config.set(scheduler="synchronous"):
        ed.run(folder / "pipeline.toml", data=folder / "data", out=folder / "out")
    return folder


@contextmanager
def scheduler_process(port):
    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with dask_process("scheduler", "--port", port) as process:
        wait_until(listens)
        yield process


def worker_of_another_version(cluster, folder):
    (folder / "eegdask").mkdir()
    (folder / "eegdask/__init__.py").write_text("__version__ = '0.0.1'")
    return dask_process("worker", cluster.scheduler_address, "--no-nanny", cwd=folder)


def test_an_unreachable_scheduler(small_study, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    arguments = run_of(small_study, tmp_path / "out", "--scheduler", address)
    done = forked_to_its_end(*arguments, "--wait", 1)
    assert_refused(done, f"Cannot reach a Dask scheduler at {address}")


def test_no_workers_and_then_late_ones(light_study, tmp_path):
    with local_cluster(n_workers=0) as cluster:
        arguments = run_of(light_study, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        done = forked_to_its_end(*arguments, "--wait", 2)
        assert_refused(done, "has had no workers for 2 s", 75)
        with forked(*arguments) as process:
            assert process.stderr.readline() == "check: started\n"
            time.sleep(1)
            cluster.scale(1)
            process.join(200)
            assert process.exitcode == 0
    assert_same_tables(tmp_path / "out", light_study / "out")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_scheduler_that_dies_or_freezes(small_study, tmp_path, how):
    port = free_port()
    arguments = run_of(small_study, tmp_path / "out", "--scheduler", f"tcp://127.0.0.1:{port}")
    with (
        scheduler_process(port) as scheduler,
        started(*arguments, "--wait", 3) as process,
    ):
        assert process.stderr.readline() == "check: started\n"
        time.sleep(0.5)
        scheduler.send_signal(how)
        try:
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 75 and "no longer answers" in said and "Traceback" not in said


def test_a_run_rides_out_a_restart_of_its_scheduler(light_study, tmp_path):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with (
        scheduler_process(port) as first,
        forked(*run_of(light_study, tmp_path / "out", "--scheduler", address)) as process,
    ):
        assert process.stderr.readline() == "check: started\n"
        time.sleep(0.5)
        first.kill()
        assert process.stderr.readline().startswith("The scheduler was lost")
        with scheduler_process(port), dask_process("worker", address, "--no-nanny"):
            process.join(200)
        assert process.exitcode == 0, process.stderr.read()
    assert_same_tables(tmp_path / "out", light_study / "out")


@contextmanager
def watched_from_python(address):
    restored = dask.config.set(scheduler=None)  # which a client that is cut off may not do
    with restored, Client(address) as client, watchdog.on_callers_client(60, []):
        yield client


@pytest.mark.parametrize("watched", [partial(connected, None, wait=60), watched_from_python])
def test_work_never_moves_to_the_client_once_the_scheduler_is_lost(watched):
    port, pids = free_port(), []
    with (
        scheduler_process(port) as scheduler,
        pytest.raises(ed.InputError, match="no longer answers"),
        watched(f"tcp://127.0.0.1:{port}") as client,
    ):
        scheduler.kill()
        client.close()  # as it does by itself, after trying to reconnect
        pids.append(dask.delayed(os.getpid)().compute())
    assert not pids
    assert dask.delayed(os.getpid)().compute() == os.getpid()


def test_a_scheduler_that_is_replaced_between_two_computations():
    port = free_port()
    with (
        scheduler_process(port) as first,
        pytest.raises(ed.InputError, match="was restarted"),
        connected(None, f"tcp://127.0.0.1:{port}", wait=60) as client,
    ):
        kept = dask.delayed(os.getpid)().persist()
        first.kill()
        wait_until(lambda: client.status == "connecting")
        with scheduler_process(port):
            wait_until(lambda: client.status == "running")
            (kept + 1).compute()


def test_a_cluster_that_another_client_restarts():
    with local_cluster(n_workers=0) as cluster, Client(cluster, set_as_default=False) as other:

        def restart_once_busy():
            wait_until(lambda: cluster.scheduler.tasks)
            other.restart()

        with (
            ThreadPoolExecutor(1) as pool,
            pytest.raises(ed.InputError, match="was restarted"),
            connected(None, cluster.scheduler_address),
        ):
            pool.submit(restart_once_busy)
            dask.delayed(os.getpid)().compute()


def test_a_silent_worker_does_not_hide_one_of_another_version(tmp_path):
    with (
        local_cluster(n_workers=0) as cluster,
        dask_process("worker", cluster.scheduler_address, "--no-nanny") as silent,
        worker_of_another_version(cluster, tmp_path),
    ):
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        silent.send_signal(signal.SIGSTOP)
        with (
            pytest.raises(ed.InputError, match=r"eegdask 0\.0\.1"),
            connected(None, cluster.scheduler_address, wait=5),
        ):
            pass


def test_no_result_is_taken_from_a_late_worker_of_another_version(tmp_path, monkeypatch):
    monkeypatch.setattr(watchdog, "_POLL_SECONDS", 60)  # the work is done before the next look
    with (
        local_cluster(n_workers=0) as cluster,
        connected(None, cluster.scheduler_address),
        worker_of_another_version(cluster, tmp_path),
    ):
        for _ in range(2):
            with pytest.raises(ed.InputError, match=r"eegdask 0\.0\.1 \(here"):
                dask.delayed(os.getpid)().compute()


def test_a_worker_that_cannot_see_the_data(cluster, tmp_path):
    with (
        pytest.raises(ed.InputError, match=r"cannot see .*elsewhere"),
        connected(None, cluster.scheduler_address, shared=[Location.of(tmp_path / "elsewhere")]),
    ):
        pass


@needs_linux
def test_the_manuals_recipe_runs_a_study_and_admits_no_stranger(light_study, tmp_path):
    port = free_port()
    recipe = blocks("docs/clusters.md", "sh")[0].replace("8786", str(port))
    recipe = recipe.replace("run discover", f"run {light_study}/pipeline.toml")
    (tmp_path / "recordings").symlink_to(light_study / "data")
    env = os.environ | {"PATH": f"{TOOLS}:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}
    words = ["sh", "-ec", f"{recipe}\ntouch finished; wait"]
    with subprocess.Popen(words, cwd=tmp_path, env=env, start_new_session=True) as shell:
        try:
            wait_until(lambda: (tmp_path / "finished").exists() or shell.poll() is not None, 200)
            assert shell.poll() is None
            wait_until(lambda: len(listening(shell.pid)) == 8)  # the second worker may be late
            assert answers_of(listening(shell.pid)) == ["http"] * 3 + ["needs-key"] * 5
            keyless = run_of(
                light_study, tmp_path / "out", "--scheduler", f"tls://127.0.0.1:{port}"
            )
            assert_refused(forked_to_its_end(*keyless, "--wait", 2), "Cannot reach")
        finally:
            stop(shell)
    assert_same_tables(tmp_path / "results", light_study / "out")


def test_workers_paused_for_memory(small_study, tmp_path):
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.01}),
        local_cluster(n_workers=1, memory_limit="2GB") as cluster,
    ):
        arguments = run_of(small_study, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        assert_refused(forked_to_its_end(*arguments, "--wait", 2), "workers that lack memory", 75)
