"""Clusters for tests to disturb, all on loopback."""

import logging
import multiprocessing
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest
from distributed import LocalCluster

from eegdask import cli


def run_of(study, out, *more):
    return ["run", study / "pipeline.toml", "--data", study / "data", "--out", out, *more]


@contextmanager
def forked(*arguments):
    """The command in a process of its own, which need not import the libraries once more."""
    if os.name != "posix":
        pytest.skip("needs fork")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["eegdask.compute.cluster", "eegdask.studies.motifs.study"])
    reader, writer = context.Pipe(duplex=False)
    process = context.Process(target=_command, args=(list(map(str, arguments)), writer))
    process.start()
    writer.close()
    with reader, open(reader.fileno(), closefd=False) as process.stderr:
        try:
            yield process
        finally:
            process.kill()
            process.join()


def _command(words, writer):
    os.dup2(writer.fileno(), 2)
    sys.exit(cli.main(words))


def forked_to_its_end(*arguments):
    with forked(*arguments) as process:
        process.join(200)
        process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, "", process.stderr.read())


def assert_refused(done, words, code=2):
    assert (done.returncode, "Traceback" in done.stderr) == (code, False), done.stderr
    assert words in done.stderr


def local_cluster(**options):
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.CRITICAL} | options
    options["preload"] = ["from eegdask.compute.processes import collect_less; collect_less()"]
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
