"""Reaching a cluster, and refusing one that cannot do the work."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import dask
import pytest
import trustme
from clusters import assert_refused, dask_process, forked, forked_to_its_end, local_cluster, run_of
from distributed import Client
from helpers import assert_same_tables, command, free_port, started, wait_until

import eegdask as ed
from eegdask.core.paths import Location
from eegdask.running import watchdog
from eegdask.running.cluster import connected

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


def test_tls_through_dasks_own_settings(light_study, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "own.pem"
    )
    prefix, port = "DASK_DISTRIBUTED__COMM__", free_port()
    tls = {
        f"{prefix}TLS__{role}__CERT": f"{tmp_path}/own.pem"
        for role in ("SCHEDULER", "WORKER", "CLIENT")
    }
    env = (
        os.environ
        | tls
        | {f"{prefix}TLS__CA_FILE": f"{tmp_path}/ca.pem", f"{prefix}REQUIRE_ENCRYPTION": "True"}
    )
    address = f"tls://127.0.0.1:{port}"
    arguments = run_of(light_study, tmp_path / "out", "--scheduler", address)
    with (
        dask_process("scheduler", "--port", port, "--protocol", "tls", env=env),
        dask_process("worker", address, "--no-nanny", "--protocol", "tls", env=env),
    ):
        done = command(*arguments, env=env)
        assert done.returncode == 0, done.stderr
        assert_refused(forked_to_its_end(*arguments, "--wait", 2), "Cannot reach")
    assert_same_tables(tmp_path / "out", light_study / "out")


def test_workers_paused_for_memory(small_study, tmp_path):
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.01}),
        local_cluster(n_workers=1, memory_limit="2GB") as cluster,
    ):
        arguments = run_of(small_study, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        assert_refused(forked_to_its_end(*arguments, "--wait", 2), "workers that lack memory", 75)
