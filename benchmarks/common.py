"""What the benchmarks share."""

import gc
import io
import os
import subprocess
import sys
import tarfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The public cohorts, by their folders' names, with the [input] settings that read them.
KNOWN_COHORTS = {
    "arithmetic": {"name_pattern": "{subject}_{condition}", "group_by": "condition"},
    "motor-task": {
        "name_pattern": "{subject}/*",
        "conditions": {"rest": "T0", "move": ["T1", "T2"]},
        "group_by": "condition",
    },
    "bonn": {"sfreq": 173.61},
    "adhd-children": {"preset": "adhd-children"},
}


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
    words = [sys.executable, *map(str, arguments)]
    ended = subprocess.run(words, check=False, capture_output=True, text=True, **options)
    if ended.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{ended.stdout}{ended.stderr}")
    return ended.stdout


def serial():
    """For the processes of a pool, each of which runs whole cohorts."""
    import dask
    from threadpoolctl import threadpool_limits

    from eegdask import AnalysisWarning

    dask.config.set(scheduler="synchronous")
    threadpool_limits(1)
    gc.freeze()  # or collecting would walk all that was imported, again and again
    gc.set_threshold(50_000)
    warnings.simplefilter("ignore", AnalysisWarning)


def run_on_cohort(out, *arguments, pipeline="motifs", code=ROOT):
    """`code` is the folder that holds the package."""
    source = ["--data", cohort_folder(), "--preset", "adhd-children"]
    words = ["run", pipeline, *source, "--out", out, "--workers", 2, *arguments]
    python("-m", "eegdask", *words, cwd=code, env=os.environ | {"PYTHONPATH": str(code)})


def released(folder, commit="58c4598"):
    """Unpack a release, by default 0.1.0. Python started in `folder` then imports that one."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    Path(folder, "pipelines").rename(Path(folder, "eegdask", "bundled"))
    return Path(folder)


def show(what, value, target=""):
    print(f"{what:<62} {value:>14}   {target}", flush=True)


@contextmanager
def capped_cluster(n_workers):
    """The command's own cluster, with workers that are killed above 2 GB."""
    from eegdask.compute.cluster import connected

    with connected(n_workers, None, memory_limit="2GB") as client:
        yield client


def busy_seconds(task):
    """For an entry of Dask's task stream."""
    steps = [step for step in task["startstops"] if step["action"] == "compute"]
    return sum(step["stop"] - step["start"] for step in steps)


def peak_megabytes():
    """Of this process. VmHWM, unlike ru_maxrss, does not inherit the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1.024e-3


def worker_peak(client):
    return max(client.run(peak_megabytes).values())
