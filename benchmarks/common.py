"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path


def cohort_folder():
    folder = Path(os.environ.get("EEGDASK_TEST_DATA", "")) / "data/adhd-children"
    if not folder.is_dir():
        sys.exit("Set EEGDASK_TEST_DATA to the folder that holds data/adhd-children.")
    return folder


def one_core():
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def seconds(function, repeats=1):
    """The shortest of several timings."""
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        timings.append(time.perf_counter() - started)
    return min(timings)


def python(*arguments, **options):
    subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, capture_output=True, **options
    )


def run_on_cohort(out, *arguments, pipeline="motifs"):
    source = ["--data", cohort_folder(), "--preset", "adhd-children"]
    python("-m", "eegdask", "run", pipeline, *source, "--out", out, "--workers", 2, *arguments)


def show(what, value, target=""):
    print(f"{what:<62} {value:>14}   {target}", flush=True)


@contextmanager
def capped_cluster(n_workers):
    """The command's own cluster, with workers that are killed above 2 GB."""
    from eegdask.pipeline.cluster import connected

    with connected(n_workers, None, memory_limit="2GB") as client:
        yield client


def peak_megabytes():
    """Of this process. VmHWM, unlike ru_maxrss, does not inherit the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1.024e-3


def worker_peak(client):
    return max(client.run(peak_megabytes).values())
