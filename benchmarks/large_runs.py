"""Whole studies on large simulated corpora, with two workers that are killed above 2 GB.

Name parts to run only those: discover_1210, motifs_12100, series_1210, archive. The last needs
25 GB of disk and 2 million inodes.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from common import (
    busy_seconds,
    capped_cluster,
    peak_megabytes,
    python,
    released,
    show,
    worker_peak,
)
from dask.utils import key_split
from distributed import SchedulerPlugin
from large_corpus import CHANNELS, make_store

import eegdask as ed
from eegdask.compute.processes import collect_less

# The workers of 0.2.0 come close to their limit. A restart lengthens its time, so it is reported.
RELEASED_RUN = """
import pathlib, sys
sys.path.insert(0, "benchmarks")
import large_runs
try:
    getattr(large_runs, sys.argv[1])(pathlib.Path(sys.argv[2]))
except AssertionError as error:
    if str(error) != "a worker was restarted":
        raise
    print(error)
"""


class Cost(NamedTuple):
    seconds: float
    in_stages: float
    worker_megabytes: float


def discover_1210(scratch):
    apart(simulate, scratch, 1210, sfreq=128)
    beside_release(scratch, "discover_1210", apart(capped_run, scratch, "discover", {}), "0.5x")


def motifs_12100(scratch):
    """The cohort's durations at the 32 Hz that the study analyses, so only a high-pass is left."""
    settings = {"preprocess": False, "preprocess.bandpass": [1, 0], "predict.enabled": True}
    apart(simulate, scratch, 12100, sfreq=32)
    beside_release(scratch, "motifs_12100", apart(capped_run, scratch, "motifs", settings), "0.6x")


def series_1210(scratch):
    apart(simulate, scratch, 1210, sfreq=128)
    for pipeline in ("segments", "band-power", "band-sequences", "theta-bursts"):
        ica = "fastica" if pipeline == "theta-bursts" else False
        apart(capped_run, scratch, pipeline, {"preprocess.ica": ica})


def archive(scratch):
    """Recordings of 8 channels and 20 s, of which group A's are slightly smoother."""
    corpus = {"sfreq": 128, "channels": CHANNELS[:8], "seconds": 20, "effect": 0.02}
    folders = {n: scratch / str(n) for n in (10_000, 100_000)}
    for n, folder in folders.items():
        apart(simulate, folder, n, **corpus)
    for pipeline in ("discover", "features"):
        small, large = (apart(capped_run, folder, pipeline, {}) for folder in folders.values())
        show(f"{pipeline}, 100,000 over 10,000", f"{large.seconds / small.seconds:.1f}x", "11x")
        growth = large.worker_megabytes / small.worker_megabytes
        show("  the same for the peak of a worker", f"{growth:.2f}x", "1.3x")


def apart(function, *arguments, **options):
    """In a process of its own, so that each peak belongs to one case."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments, **options).result()


def simulate(scratch, n, **corpus):
    with capped_cluster(2):
        show(f"samples in {n:,} recordings", f"{make_store(scratch / 'store', n, **corpus):,}")


def beside_release(scratch, part, cost, target):
    """Release 0.2.0 runs its own benchmark of that name, which has the same recordings."""
    folder = released(scratch / "released", "f1a1bf2")
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
    compiling = "import eegdask as ed; ed.permute_selection, ed.mine, ed.discover"
    python("-c", compiling, **options)
    shutil.rmtree(scratch / "store")  # it writes its own
    printed = python("-c", RELEASED_RUN, part, scratch, **options)
    record = json.loads((scratch / "out/run.json").read_text())
    print(f"Release 0.2.0: {stage_seconds(record)}\n{printed}")
    earlier = sum(stage_seconds(record).values())
    now = cost.in_stages
    show(f"all stages ({now:.0f} s) over 0.2.0 ({earlier:.0f} s)", f"{now / earlier:.2f}x", target)


def stage_seconds(record):
    return {name: stage["seconds"] for name, stage in record["stages"].items()}


class Work(SchedulerPlugin):
    """The tasks' seconds by graph and kind. Dask's task stream would itself weigh on the client."""

    def __init__(self):
        self.by_step = defaultdict(list)
        self.n_graphs = 0

    def update_graph(self, *args, **kwargs):
        self.n_graphs += 1

    def transition(self, key, start, finish, *args, **kwargs):
        if start == "processing" and finish == "memory":
            self.by_step[self.n_graphs, key_split(key)].append(busy_seconds(kwargs))


def capped_run(scratch, pipeline, settings):
    collect_less()  # as the command does
    with capped_cluster(2) as client:
        workers = set(client.nthreads())
        work = Work()
        client.cluster.scheduler.add_plugin(work)
        started = time.perf_counter()
        results = ed.run(
            pipeline, data=scratch / "store", out=scratch / pipeline, settings=settings
        )
        taken = time.perf_counter() - started
        stages = stage_seconds(results.record)
        cost = Cost(taken, sum(stages.values()), worker_peak(client))
        print(stages, results.record["summary"][0])
        show(f"{pipeline}: the whole run", f"{taken:.0f} s")
        peaks = f"{cost.worker_megabytes:.0f}, {peak_megabytes():.0f} MB"
        show("the peak of a worker, and of the client", peaks, "2 GB")
        show_work(work.by_step, taken)
        assert set(client.nthreads()) == workers, "a worker was restarted"
    shutil.rmtree(scratch / pipeline)
    return cost


def show_work(by_step, taken):
    """What a projection to more workers rests on."""
    total = sum(map(sum, by_step.values()))
    longest = sum(map(max, by_step.values()))
    outside = taken - total / 2
    show(f"work in {sum(map(len, by_step.values())):,} tasks", f"{total:.0f} s")
    show("the time outside tasks", f"{outside:.0f} s")
    show("the longest task of each step, summed", f"{longest:.0f} s")
    show("those two over the work", f"{(outside + longest) / total:.1%}", "10% at 100,000")
    for (_, kind), busy in by_step.items():
        if sum(busy) > total / 100 or max(busy) > 1:
            print(
                f"  {kind}: {len(busy):,} tasks, {sum(busy):.0f} s, the longest {max(busy):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    functions = (discover_1210, motifs_12100, series_1210, archive)
    parts = {function.__name__: function for function in functions}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
