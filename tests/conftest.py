import gc
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pytest
from clusters import local_cluster
from distributed import Client
from helpers import save_cohort
from hypothesis import HealthCheck, settings
from pages import drawing

import eegdask as ed
from eegdask.compute.processes import collect_less
from eegdask.report import render

# No test may find real credentials, or look for them on the network.
os.environ |= {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}
os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
# As docs/clusters.md advises for workers.
os.environ |= {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
# Watching itself costs an idle cluster a tenth of a core, and several are up at once.
os.environ |= {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "2s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
dask.config.refresh()
collect_less()

# These stop and kill processes by signals, and the last needs Linux's account of their threads.
collect_ignore = []
if os.name != "posix":
    collect_ignore += ["compute/test_cluster_checks.py", "compute/test_faults.py"]
if sys.platform != "linux":
    collect_ignore += ["compute/test_stalls.py"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"cluster", "outside_data", "small_study", "wheel_site"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    # Left to the end, these would keep one core busy while the other has nothing to do.
    items.sort(key=lambda item: item.path.name not in ("test_install.py", "test_contract.py"))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def outside_data():
    folder = os.environ.get("EEGDASK_TEST_DATA")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("EEGDASK_TEST_DATA does not point at the outside test data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cluster():
    with local_cluster(silence_logs=logging.ERROR) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


@pytest.fixture(scope="session", autouse=True)
def undrawn():
    """Reports have empty figures, which are most of the time of a small run, unless `drawn`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(render, "_svg", lambda plot, results: b"")
        yield


@pytest.fixture(scope="module")
def drawn():
    with drawing():
        yield


@pytest.fixture(scope="session")
def small_study(tmp_path_factory):
    """Recordings, a pipeline file for them, and the output of an undisturbed run."""
    folder = tmp_path_factory.mktemp("study")
    rng = np.random.default_rng(0)
    arrays = [20 * rng.laplace(size=(3, rng.integers(2000, 3000))) ** 3 for _ in range(12)]
    save_cohort(folder / "data", {"arrays": arrays, "groups": "AB" * 6})
    (folder / "pipeline.toml").write_text(
        "input = {sfreq = 128, channels = ['Fz', 'Cz', 'O1']}\nn_permutations = 50\n"
        "mine.encodings = ['ctm']\npermutations.sweep = []\n"
    )
    with dask.config.set(scheduler="synchronous"):
        ed.run(folder / "pipeline.toml", data=folder / "data", out=folder / "out")
    return folder


@pytest.fixture(scope="session")
def wheel_site(tmp_path_factory):
    """A folder into which the built wheel is installed, without its dependencies."""
    folder, root = tmp_path_factory.mktemp("wheel"), Path(__file__).parents[1]
    ignored = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info", "eegdask-demo*")
    source = shutil.copytree(root, folder / "source", ignore=ignored)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, source], check=True)
    wheel = next(folder.glob("*.whl"))
    subprocess.run([*pip, "install", "--no-deps", "--target", folder / "site", wheel], check=True)
    return folder / "site"
