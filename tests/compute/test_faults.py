"""Lost workers, killed clients, locked outputs and full disks."""

import os
import signal
import subprocess
import sys

import dask
import pytest
from clusters import assert_refused, forked, forked_to_its_end, local_cluster, run_of
from distributed import Client, WorkerPlugin
from helpers import assert_same_tables, needs_linux, wait_until

import eegdask as ed
from eegdask.core.lock import locked
from eegdask.core.paths import Location
from eegdask.engine import candidates, mining

pytestmark = pytest.mark.slow


def test_workers_die_during_cleaning_and_during_the_shuffle(small_study, tmp_path, monkeypatch):
    monkeypatch.setattr("eegdask.compute.planning.BUDGET.block_values", 5000)
    monkeypatch.setattr(candidates, "_FEWEST_REQUIRED", 3)
    monkeypatch.setattr(mining, "_MOST_SHUFFLE_TASKS", 0)
    out = tmp_path / "out"

    class Killer(WorkerPlugin):
        def transition(self, key, start, finish, **kwargs):
            moments = {
                "cleaning": "write_recordings" in str(key)
                and (out / "cleaned.zarr/progress/journal").exists(),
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
        with forked(*arguments) as process:
            # A quick stage may have been finished before the last kill arrived.
            assert any(line.startswith(f"{stage}: ") for line in iter(process.stderr.readline, ""))
            if store := {"ingest": "corpus.zarr", "clean": "cleaned.zarr"}.get(stage):
                wait_until((tmp_path / "out" / store / "progress/journal").exists)
        with pytest.raises(ed.InputError, match=r"not finished|no eegdask run"):
            ed.open_results(tmp_path / "out")
        assert not (tmp_path / "out/report.html").exists()
    done = forked_to_its_end(*arguments)
    assert done.returncode == 0 and "clean: reused" in done.stderr and "\x1b" not in done.stderr
    assert_same_tables(tmp_path / "out", small_study / "out")
    assert not [path.name for path in (tmp_path / "out").glob(".*")]


def test_cleaning_goes_on_from_the_finished_recordings(small_study, tmp_path, monkeypatch):
    from eegdask.cleaning import recording as cleaning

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


def test_a_second_run_on_the_same_output_is_refused(small_study, tmp_path):
    with locked(Location.of(tmp_path / "out")):
        done = forked_to_its_end(*run_of(small_study, tmp_path / "out"))
        assert_refused(done, f"process {os.getpid()}", 75)
        with pytest.raises(ed.InputError, match="Another run"):
            ed.ingest(small_study / "data", tmp_path / "out", sfreq=128)


@needs_linux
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
