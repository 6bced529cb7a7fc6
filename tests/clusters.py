"""Clusters for tests to disturb, all on loopback."""

import logging
import subprocess
import sys
from contextlib import contextmanager

from distributed import LocalCluster


def run_of(study, out, *more):
    return ["run", study / "pipeline.toml", "--data", study / "data", "--out", out, *more]


def assert_refused(done, words):
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert words in done.stderr


def local_cluster(**options):
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.CRITICAL} | options
    return LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options)


@contextmanager
def dask_process(*arguments, **options):
    words = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
    words += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()
