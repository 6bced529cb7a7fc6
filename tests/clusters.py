"""Clusters for tests to disturb, all on loopback."""

import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache

import dask
import pytest
from distributed import LocalCluster
from helpers import ROOT

from eegdask import cli
from eegdask.compute.processes import collect_less, start_fork_server


@cache
def start_method():
    """Workers and commands are forked from one server, which spares each seconds of imports."""
    files = [path.relative_to(ROOT) for path in ROOT.glob("eegdask/**/[a-z]*.py")]
    ours = [".".join(path.with_suffix("").parts) for path in files]
    others = ["mne.io", "pytest", "s3fs", "scipy.signal", "sklearn.linear_model", "sklearn.mixture"]
    return "forkserver" if start_fork_server([*ours, *others]) else "spawn"


def run_of(study, out, *more):
    return ["run", study / "pipeline.toml", "--data", study / "data", "--out", out, *more]


@contextmanager
def forked(*arguments, cwd=".", stdout=os.devnull):
    """The command in a process of its own, which need not import the libraries once more."""
    if os.name != "posix":
        pytest.skip("needs fork")
    context = multiprocessing.get_context(start_method())
    reader, writer = context.Pipe(duplex=False)
    words = list(map(str, arguments))
    process = context.Process(target=_command, args=(words, dict(os.environ), cwd, stdout, writer))
    process.start()
    writer.close()
    with reader, open(reader.fileno(), closefd=False) as process.stderr:
        try:
            yield process
        finally:
            process.kill()
            process.join()


def _command(words, environment, cwd, stdout, writer):
    os.environ.clear()  # which is the server's, as it was when that started
    os.environ.update(environment)
    os.chdir(cwd)
    os.dup2(os.open(stdout, os.O_WRONLY), 1)
    os.dup2(writer.fileno(), 2)
    collect_less()
    sys.exit(cli.main(words))


def forked_to_its_end(*arguments, cwd="."):
    with (
        tempfile.NamedTemporaryFile("r") as stdout,
        forked(*arguments, cwd=cwd, stdout=stdout.name) as process,
    ):
        process.join(200)
        process.kill()
        said = stdout.read(), process.stderr.read()
        return subprocess.CompletedProcess(arguments, process.exitcode, *said)


def assert_refused(done, words, code=2):
    assert (done.returncode, "Traceback" in done.stderr) == (code, False), done.stderr
    assert words in done.stderr


@contextmanager
def local_cluster(is_forked=True, **options):
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.CRITICAL} | options
    options["preload"] = ["from eegdask.compute.processes import collect_less; collect_less()"]
    options["env"] = dict(os.environ)  # The fork server's may be older.
    method = start_method() if is_forked else "spawn"
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": method}),
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster,
    ):
        yield cluster


@contextmanager
def dask_process(*arguments, **options):
    words = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
    words += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()
