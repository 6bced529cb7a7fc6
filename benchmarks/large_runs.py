"""Whole studies on large simulated corpora, with two workers that are killed above 2 GB.

Name parts to run only those: discover_1210, motifs_12100, series_1210, and for the archive
features_10000, features_100000, discover_10000 and discover_100000. Each needs up to 35 GB of disk.
"""

import os
import sys
import tempfile
import time
from ast import literal_eval
from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path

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
from eegdask.running.own_process import collect_less


def beside_release(scratch, part, record, target):
    """Release 0.2.0 runs its own benchmark of that name, which has the same recordings."""
    folder = released(scratch / "released", "f1a1bf2")
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
    compiling = "import eegdask as ed; ed.permute_selection, ed.mine, ed.discover"
    python("-c", compiling, **options)
    printed = python("benchmarks/large_runs.py", part, **options)
    print(f"Release 0.2.0:\n{printed}")
    earlier = sum(literal_eval(printed.splitlines()[1]).values())
    now = sum(stage_seconds(record).values())
    show(f"all stages ({now:.0f} s) over 0.2.0 ({earlier:.0f} s)", f"{now / earlier:.2f}x", target)


def discover_1210(scratch):
    record = capped_run(scratch, "discover", {}, 1210, sfreq=128)
    beside_release(scratch, "discover_1210", record, "0.5x")


def motifs_12100(scratch):
    """The cohort's durations at the 32 Hz that the study analyses, so only a high-pass is left."""
    settings = {"preprocess": False, "preprocess.bandpass": [1, 0], "predict.enabled": True}
    record = capped_run(scratch, "motifs", settings, 12100, sfreq=32)
    beside_release(scratch, "motifs_12100", record, "0.6x")


def series_1210(scratch):
    for pipeline in ("segments", "band-power", "band-sequences", "theta-bursts"):
        settings = {"preprocess.ica": "fastica" if pipeline == "theta-bursts" else False}
        capped_run(scratch, pipeline, settings, 1210, sfreq=128)


def archive(pipeline, n, scratch):
    """Recordings of 8 channels and 20 s, of which group A's are slightly smoother."""
    corpus = {"sfreq": 128, "channels": CHANNELS[:8], "seconds": 20, "effect": 0.02}
    capped_run(scratch, pipeline, {}, n, **corpus)


def stage_seconds(record):
    return {name: stage["seconds"] for name, stage in record["stages"].items()}


class Work(SchedulerPlugin):
    """The tasks' seconds by kind. Dask's task stream would itself weigh on the client."""

    def __init__(self):
        self.by_kind = defaultdict(list)

    def transition(self, key, start, finish, *args, **kwargs):
        if start == "processing" and finish == "memory":
            self.by_kind[key_split(key)].append(busy_seconds(kwargs))


def capped_run(scratch, pipeline, settings, n, **corpus):
    collect_less()  # as the command does
    with capped_cluster(2) as client:
        workers = set(client.nthreads())
        if not (scratch / "store").exists():
            show("samples", f"{make_store(scratch / 'store', n, **corpus):,}")
        work = Work()
        client.cluster.scheduler.add_plugin(work)
        started = time.perf_counter()
        results = ed.run(
            pipeline, data=scratch / "store", out=scratch / pipeline, settings=settings
        )
        taken = time.perf_counter() - started
        peaks = f"{worker_peak(client):.0f}, {peak_megabytes():.0f} MB"
        print(stage_seconds(results.record), results.record["summary"][0])
        show(f"{pipeline}, {n:,}: the whole run", f"{taken:.0f} s")
        show("the peak of a worker, and of the client", peaks, "2 GB")
        show_work(work.by_kind, taken)
        assert set(client.nthreads()) == workers, "a worker was restarted"
    return results.record


def show_work(by_kind, taken):
    """What a projection to more workers rests on."""
    total = sum(map(sum, by_kind.values()))
    longest = sum(map(max, by_kind.values()))
    show(f"work in {sum(map(len, by_kind.values())):,} tasks", f"{total:.0f} s")
    show("the time outside tasks", f"{taken - total / 2:.0f} s")
    show("the longest task of each kind, summed", f"{longest:.0f} s")
    for kind, busy in by_kind.items():
        if sum(busy) > total / 100 or max(busy) > 1:
            print(
                f"  {kind}: {len(busy):,} tasks, {sum(busy):.0f} s, the longest {max(busy):.1f} s"
            )


if __name__ == "__main__":
    functions = (discover_1210, motifs_12100, series_1210)
    parts = {function.__name__: function for function in functions}
    for pipeline, n in product(("features", "discover"), (10_000, 100_000)):
        parts[f"{pipeline}_{n}"] = partial(archive, pipeline, n)
    if len(sys.argv) == 2:
        with tempfile.TemporaryDirectory() as folder:
            parts[sys.argv[1]](Path(folder))
    else:  # a process each, so that each peak belongs to one case
        for part in sys.argv[1:] or parts:
            print(python(__file__, part), end="", flush=True)
