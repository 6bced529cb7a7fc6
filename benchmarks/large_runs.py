"""Whole studies on large simulated corpora, with two workers that are killed above 2 GB.

Name parts to run only those: motifs_1210, motifs_12100, discover_1210, discover_12100.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from common import (
    busy_seconds,
    capped_cluster,
    peak_megabytes,
    python,
    released,
    seconds,
    show,
    worker_peak,
)
from dask.utils import key_split
from distributed import get_task_stream
from large_corpus import make_store

import eegdask as ed


def motifs_1210(scratch):
    """From the command's start, beside release 0.1.0."""
    with capped_cluster(2):
        make_store(scratch / "store", 1210, sfreq=128)
    earlier = released(scratch / "released")
    timings = {}
    for name, folder in (("0.1.0", earlier), ("now", Path(__file__).parents[1])):
        options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
        compiling = "import eegdask as ed; ed.permute_selection, ed.mine, ed.compare_subjects"
        python("-c", compiling, **options)
        words = ["-m", "eegdask", "run", "motifs", "--data", scratch / "store", "--workers", 2]
        words += ["--out", scratch / name, "--set", "preprocess.ica=false"]
        timings[name] = seconds(lambda w=words, o=options: python(*w, **o))
        print(name, stage_seconds(json.loads((scratch / name / "run.json").read_text())))
    name = f"now ({timings['now']:.0f} s) over 0.1.0 ({timings['0.1.0']:.0f} s)"
    show(name, f"{timings['now'] / timings['0.1.0']:.2f}x", "at most 0.6x")


def motifs_12100(scratch):
    """The cohort's durations at the 32 Hz that the study analyses, so only a high-pass is left."""
    settings = {"preprocess": False, "preprocess.bandpass": [1, 0], "predict.enabled": True}
    capped_run(scratch, "motifs", settings, 12100, sfreq=32)


def discover_1210(scratch):
    capped_run(scratch, "discover", {}, 1210, sfreq=128)


def discover_12100(scratch):
    """A quarter of the cohort's durations, for which ICA is skipped. Durations differ."""
    capped_run(scratch, "discover", {}, 12100, sfreq=128, shortened=4)


def stage_seconds(record):
    return {name: stage["seconds"] for name, stage in record["stages"].items()}


def capped_run(scratch, pipeline, settings, n, **corpus):
    with capped_cluster(2) as client:
        workers = set(client.nthreads())
        show("samples", f"{make_store(scratch / 'store', n, **corpus):,}")
        with get_task_stream() as stream:
            results = ed.run(
                pipeline, data=scratch / "store", out=scratch / "out", settings=settings
            )
        assert set(client.nthreads()) == workers, "a worker was restarted"
        print(stage_seconds(results.record))
        peaks = f"{worker_peak(client):.0f}, {peak_megabytes():.0f} MB"
        show(f"{pipeline}, {n:,}: the peak of a worker, and of the client", peaks, "2 GB")
    show_work(stream.data)


def show_work(tasks):
    """What a projection to more workers rests on."""
    longest = {}
    total = 0
    for task in tasks:
        busy = busy_seconds(task)
        kind = key_split(task["key"])
        longest[kind] = max(longest.get(kind, 0), busy)
        total += busy
    show(f"work in {len(tasks):,} tasks", f"{total:.0f} s")
    show("the longest task of each kind, summed", f"{sum(longest.values()):.0f} s")
    print({kind: round(busy, 1) for kind, busy in longest.items() if busy > 1})


if __name__ == "__main__":
    functions = (motifs_1210, discover_1210, motifs_12100, discover_12100)
    parts = {function.__name__: function for function in functions}
    if len(sys.argv) == 2:
        with tempfile.TemporaryDirectory() as folder:
            parts[sys.argv[1]](Path(folder))
    else:  # a process each, so that each peak belongs to one case
        for part in sys.argv[1:] or parts:
            print(python(__file__, part), end="", flush=True)
