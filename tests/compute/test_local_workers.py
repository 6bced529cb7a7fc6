"""The processes that the command starts on its own machine."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from clusters import run_of
from helpers import assert_same_tables, command, needs_linux, started, wait_until

from eegdask.compute import processes

pytestmark = needs_linux


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_forked_workers_have_their_settings_and_end_with_the_command(small_study, tmp_path):
    environment = {name: value for name, value in os.environ.items() if "_THREADS" not in name}
    with started(*run_of(small_study, tmp_path, "--workers", 2), env=environment) as process:
        assert "clean: started\n" in iter(process.stderr.readline, "")
        children = psutil.Process(process.pid).children()
        workers = [worker for child in children for worker in child.children()]
        at_their_start = [worker.environ() for worker in workers]
        said = process.communicate(timeout=200)[1]
    assert (process.returncode, len(workers)) == (0, 2), said
    for variables in at_their_start:
        assert variables["OPENBLAS_NUM_THREADS"] == "1"
        assert variables["MALLOC_TRIM_THRESHOLD_"] == "134217728"
    wait_until(lambda: not any(is_alive(each.pid) for each in children + workers), 10)
    assert_same_tables(tmp_path, small_study / "out")


def test_the_fork_server_imports_nothing_from_the_working_folder_and_is_not_left(tmp_path):
    (tmp_path / "colorsys.py").write_text("open('imported', 'w')")
    script = """
import multiprocessing, os
from eegdask.compute.processes import start_fork_server
assert start_fork_server(["colorsys"])
with multiprocessing.get_context("forkserver").Pool(1) as pool:
    print(pool.apply(os.getppid))
"""
    server = subprocess.check_output([sys.executable, "-P", "-c", script], cwd=tmp_path)
    assert not (tmp_path / "imported").exists()
    wait_until(lambda: not is_alive(int(server)), 10)


@pytest.mark.slow
def test_a_temporary_folder_too_long_for_a_socket(small_study, tmp_path):
    folder = tmp_path / ("long" * 30)
    folder.mkdir()
    words = ["ingest", small_study / "data", tmp_path / "store", "--sfreq", 128, "--workers", 1]
    done = command(*words, env=os.environ | {"TMPDIR": str(folder)})
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(("share_used", "is_returned"), [(0.3, False), (0.5, True)])
def test_a_full_worker_returns_its_freed_memory(share_used, is_returned):
    worker = SimpleNamespace(
        memory_manager=SimpleNamespace(memory_limit=100),
        monitor=SimpleNamespace(get_process_memory=lambda: 100 * share_used),
        periodic_callbacks={},
    )
    processes._trim_when_full(worker)
    pieces = [b"x" * size for size in [50_000] * 2000]
    kept = pieces[::20]  # these hold the heap's end, and leave holes before it
    del pieces
    before = psutil.Process().memory_info().rss
    worker.periodic_callbacks["trim"].callback()
    returned = before - psutil.Process().memory_info().rss
    assert (returned > 50e6) == is_returned, (returned, len(kept))
