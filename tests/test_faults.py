"""Lost workers, killed clients, and clusters that cannot do the work."""

import logging
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import dask
import pytest
import trustme
from distributed import Client, LocalCluster, WorkerPlugin
from helpers import assert_same_tables, command, free_port, started, wait_until

import eegdask as ed
from eegdask.io.lock import locked
from eegdask.io.paths import Location
from eegdask.motifs import blocks, candidates, mining
from eegdask.pipeline import watchdog
from eegdask.pipeline.cluster import connected

pytestmark = pytest.mark.usefixtures("undrawn")


def run_of(study, out, *more):
    return ["run", study / "pipeline.toml", "--data", study / "data", "--out", out, *more]


def local_cluster(**options):
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.CRITICAL} | options
    return LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options)


def test_workers_die_during_cleaning_and_during_the_shuffle(small_study, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 5000)
    monkeypatch.setattr(candidates, "_FEWEST_REQUIRED", 3)
    monkeypatch.setattr(mining, "_MOST_SHUFFLE_TASKS", 0)
    out = tmp_path / "out"

    class Killer(WorkerPlugin):
        def transition(self, key, start, finish, **kwargs):
            moments = {
                "cleaning": "_write_recordings" in str(key)
                and (out / "cleaned.zarr/progress/journal/c").exists(),
                "transfer": finish == "memory" and "shuffle-transfer" in str(key),
                "unpacking": "shuffle-barrier" in str(key) and finish == "memory",
            }
            for name, now in moments.items():
                if now and finish in ("executing", "memory") and not (tmp_path / name).exists():
                    (tmp_path / name).touch()
                    os.kill(os.getpid(), signal.SIGKILL)

    with local_cluster() as cluster, Client(cluster) as client:
        client.register_plugin(Killer())
        ed.run(small_study / "pipeline.toml", data=small_study / "data", out=out)
        assert {"cleaning", "transfer", "unpacking"} <= {path.name for path in tmp_path.iterdir()}
    with dask.config.set(scheduler="synchronous"):
        ed.run(small_study / "pipeline.toml", data=small_study / "data", out=tmp_path / "calm")
    assert_same_tables(out, tmp_path / "calm")


def test_the_client_is_killed_in_every_stage(cluster, small_study, tmp_path):
    arguments = run_of(small_study, tmp_path / "out", "--scheduler", cluster.scheduler_address)
    stages = ["check", *ed.open_results(small_study / "out").record["stages"]]
    for stage in stages:
        with started(*arguments) as process:
            assert f"{stage}: started\n" in iter(process.stderr.readline, "")
            if store := {"ingest": "corpus.zarr", "clean": "cleaned.zarr"}.get(stage):
                wait_until((tmp_path / "out" / store / "progress/journal/c").exists)
            process.kill()
        with pytest.raises(ed.InputError, match=r"not finished|no eegdask run"):
            ed.open_results(tmp_path / "out")
        assert not (tmp_path / "out/report.html").exists()
    done = command(*arguments)
    assert done.returncode == 0 and "clean: reused" in done.stderr and "\x1b" not in done.stderr
    assert_same_tables(tmp_path / "out", small_study / "out")
    assert not [path.name for path in (tmp_path / "out").glob(".*")]


def test_cleaning_goes_on_from_the_finished_recordings(small_study, tmp_path, monkeypatch):
    from eegdask.signal import cleaning

    calls, clean = [], cleaning.clean

    def failing_once(*arguments):
        calls.append(None)
        return 1 / 0 if len(calls) == 6 else clean(*arguments)

    monkeypatch.setattr(cleaning, "clean", failing_once)
    places = {"data": small_study / "data", "out": tmp_path / "out"}
    with dask.config.set(scheduler="synchronous"):
        with pytest.raises(ZeroDivisionError):
            ed.run(small_study / "pipeline.toml", **places)
        with pytest.raises(ed.InputError, match="incomplete"):
            ed.open_corpus(tmp_path / "out/cleaned.zarr")
        ed.run(small_study / "pipeline.toml", **places)
    assert len(calls) == 12 + 1
    assert_same_tables(tmp_path / "out", small_study / "out")


def assert_refused(done, words):
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert words in done.stderr


def test_a_second_run_on_the_same_output_is_refused(small_study, tmp_path):
    with locked(Location.of(tmp_path / "out")):
        assert_refused(command(*run_of(small_study, tmp_path / "out")), f"process {os.getpid()}")
        with pytest.raises(ed.InputError, match="Another run"):
            ed.ingest(small_study / "data", tmp_path / "out", sfreq=128)


def test_an_unreachable_scheduler(small_study, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    done = command(*run_of(small_study, tmp_path / "out", "--scheduler", address, "--wait", 1))
    assert_refused(done, f"Cannot reach a Dask scheduler at {address}")


def test_no_workers_and_then_late_ones(small_study, tmp_path):
    with local_cluster(n_workers=0) as cluster:
        arguments = run_of(small_study, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        assert_refused(command(*arguments, "--wait", 2), "has had no workers for 2 s")
        with started(*arguments) as process:
            assert process.stderr.readline() == "check: started\n"
            time.sleep(1)
            cluster.scale(2)
            assert process.wait(200) == 0
    assert_same_tables(tmp_path / "out", small_study / "out")


@contextmanager
def dask_process(*arguments, **options):
    words = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
    words += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_scheduler_that_dies_or_freezes(small_study, tmp_path, how):
    port = free_port()
    arguments = run_of(small_study, tmp_path / "out", "--scheduler", f"tcp://127.0.0.1:{port}")
    with (
        dask_process("scheduler", "--port", port) as scheduler,
        started(*arguments, "--wait", 6) as process,
    ):
        assert process.stderr.readline() == "check: started\n"
        time.sleep(0.5)
        scheduler.send_signal(how)
        try:
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 2 and "no longer answers" in said and "Traceback" not in said


def test_work_never_moves_to_the_client_once_the_scheduler_is_lost():
    port, pids = free_port(), []
    with (
        dask_process("scheduler", "--port", port) as scheduler,
        pytest.raises(ed.InputError, match="no longer answers"),
        connected(None, f"tcp://127.0.0.1:{port}", wait=60) as client,
    ):
        scheduler.kill()
        client.close()  # as it does by itself, after trying to reconnect
        pids.append(dask.delayed(os.getpid)().compute())
    assert not pids
    assert dask.delayed(os.getpid)().compute() == os.getpid()


def test_no_result_is_taken_from_a_late_worker_of_another_version(tmp_path, monkeypatch):
    monkeypatch.setattr(watchdog, "_POLL_SECONDS", 60)  # the work is done before the next look
    (tmp_path / "eegdask").mkdir()
    (tmp_path / "eegdask/__init__.py").write_text("__version__ = '0.0.1'")
    with (
        local_cluster(n_workers=0) as cluster,
        connected(None, cluster.scheduler_address),
        dask_process("worker", cluster.scheduler_address, "--no-nanny", cwd=tmp_path),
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


def test_a_full_disk(small_study, tmp_path):
    (out := tmp_path / "out").mkdir()
    mount = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs -o size=300k tmpfs "$0" && exec "$@"',
        out,
    ]
    if subprocess.run([*mount, "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a small file system here")
    words = [*mount, sys.executable, "-m", "eegdask", *run_of(small_study, out, "--workers", "1")]
    assert_refused(
        subprocess.run(words, capture_output=True, text=True, timeout=200), "disk is full"
    )


def test_tls_through_dasks_own_settings(small_study, tmp_path):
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
    arguments = run_of(small_study, tmp_path / "out", "--scheduler", address)
    with (
        dask_process("scheduler", "--port", port, "--protocol", "tls", env=env),
        dask_process("worker", address, "--no-nanny", "--protocol", "tls", env=env),
    ):
        done = command(*arguments, env=env)
        assert done.returncode == 0, done.stderr
        assert_refused(command(*arguments, "--wait", 2), "Cannot reach")
    assert_same_tables(tmp_path / "out", small_study / "out")


def test_workers_paused_for_memory(small_study, tmp_path):
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.01}),
        local_cluster(n_workers=1, memory_limit="2GB") as cluster,
    ):
        arguments = run_of(small_study, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        assert_refused(command(*arguments, "--wait", 2), "workers that lack memory")
