"""The manual's SLURM recipe, on a real SLURM. `make test-deploy` runs this."""

import json
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import slurm as real_slurm
import strangers
import writers
from helpers import assert_same_tables, blocks, command, wait_until

from eegdask.core.lock import locked
from eegdask.core.paths import Location

# Loaded by the workers. The first job stops in the middle of cleaning, until SLURM ends it.
_SLOW_FIRST_JOB = """\
import os, pathlib, time
from eegdask.cleaning import recording

def dask_setup(worker):
    clean = recording.clean

    def slowly(*arguments):
        if os.path.exists("results/cleaned.zarr/progress/journal"):
            pathlib.Path("held").touch()
            time.sleep(600)
        return clean(*arguments)

    if os.environ["SLURM_ARRAY_TASK_ID"] == "1":
        recording.clean = slowly
"""


@pytest.fixture
def slurm(tmp_path_factory):
    with real_slurm.running(tmp_path_factory.mktemp("slurm")) as running:
        yield running


@pytest.fixture
def folder(tmp_path):
    rng = np.random.default_rng(0)
    for number in range(12):
        signal = 20 * rng.laplace(size=(3, 2560))
        group = tmp_path / "recordings" / "AB"[number % 2]
        group.mkdir(parents=True, exist_ok=True)
        writers.edf(group / f"s{number}.edf", signal, ["Fz", "Cz", "O1"])
    (tmp_path / "slow_first_job.py").write_text(_SLOW_FIRST_JOB)
    return tmp_path


@contextmanager
def recipe_started(slurm, folder, site, changes):
    """Only what depends on the site is changed: sizes, times and the network's name."""
    (code,) = blocks("docs/clusters.md", "python")
    changes = {"cores=8": "cores=2", "processes=8": "processes=2", '"ib0"': '"eth0"'} | changes
    for old, new in changes.items():
        assert code.count(old) == 1, old
        code = code.replace(old, new)
    (folder / "recipe.py").write_text(code)
    environment = slurm.environment | {
        "PYTHONPATH": str(site),
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([f"{folder}/slow_first_job.py"]),
    }
    words = slurm.on("login", sys.executable, "recipe.py")
    with (
        (folder / "said").open("w") as log,
        subprocess.Popen(words, cwd=folder, env=environment, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def test_the_recipe_goes_on_through_an_expiry_encrypted(slurm, folder, wheel_site):
    changes = {"1-24%4": "1-3%1"}
    with recipe_started(slurm, folder, wheel_site, changes) as process:
        wait_until(lambda: (folder / "held").exists() or process.poll() is not None, 400)
        assert process.poll() is None, (folder / "said").read_text()
        for machine, address in slurm.addresses.items():
            ports = slurm.listening(machine)
            assert {port.split(":")[0] for port in ports} == {"127.0.0.1", address}
            answers = slurm.ask(sys.executable, strangers.__file__, *ports, machine=machine)
            assert set(json.loads(answers)) == {"http", "needs-key"}
        keys = list(folder.glob(".dask-jobqueue*"))
        assert keys and all(key.stat().st_mode & 0o077 == 0 for key in keys)
        expire_first_job(slurm)
        assert process.wait(600) == 0, (folder / "said").read_text()
    expected = {"1": "TIMEOUT", "2": "CANCELLED", "3": "CANCELLED"}
    wait_until(lambda: slurm.job_states() == expected)
    assert not list(folder.glob(".dask-jobqueue*"))

    words = ["run", "discover", "--data", "recordings", "--out", "local", "--workers", 1]
    local = command(*words, cwd=folder, env=slurm.environment | {"PYTHONPATH": str(wheel_site)})
    assert local.returncode == 0, local.stderr
    assert_same_tables(folder / "results", folder / "local")


def test_the_recipe_ends_with_a_message_after_its_last_job(slurm, folder, wheel_site):
    changes = {"1-24%4": "1-1%1", "wait=3600": "wait=60"}
    with recipe_started(slurm, folder, wheel_site, changes) as process:
        wait_until(lambda: (folder / "held").exists() or process.poll() is not None, 400)
        # The workers are held on purpose, and must not be named for it before SLURM ends them.
        slurm.ask("scancel", "--name=dask-worker")
        assert process.wait(300) == 1
    assert "has had no workers for 60 s" in (folder / "said").read_text().splitlines()[-1]
    with locked(Location.of(folder / "results")):
        pass


def expire_first_job(slurm):
    """A minute is SLURM's shortest walltime. The next job keeps the time that it needs."""
    job = slurm.ask("squeue", "--noheader", "--states=running", "--format=%i").strip()
    slurm.ask("scontrol", "update", f"JobId={job}", "TimeLimit=1")
    wait_until(lambda: slurm.job_states()["1"] == "TIMEOUT", 200)
