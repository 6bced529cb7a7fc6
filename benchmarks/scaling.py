"""Mining and testing 121, 1,210 and 12,100 simulated recordings on 2 GB workers."""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from common import busy_seconds, capped_cluster, peak_megabytes, seconds, show, worker_peak
from distributed import get_task_stream
from large_corpus import make_store

import eegdask as ed

JOBS = {
    "mine": lambda corpus: ed.mine(corpus),
    "census": lambda corpus: ed.mine(corpus, min_support=0, max_length=8),
    "subjects": lambda corpus: ed.compare_subjects(corpus),
}


def measure(store, job, n_workers, repeats):
    """Runs in a process of its own, so that each peak belongs to one case."""
    warnings.simplefilter("ignore", ed.AnalysisWarning)
    with capped_cluster(n_workers) as client:
        workers = set(client.nthreads())
        client.run(exec, "import eegdask.engine.mining, eegdask.stats.counts.count_tests, zarr", {})
        with get_task_stream() as stream:
            rows = []
            elapsed = seconds(lambda: rows.append(len(JOBS[job](ed.open_corpus(store)))), repeats)
        assert set(client.nthreads()) == workers, "a worker was restarted"
        counted = [task["nbytes"] for task in stream.data if "count_slab" in str(task["key"])]
        return {
            "seconds": elapsed,
            "busy": sum(map(busy_seconds, stream.data)) / repeats,
            "longest": max(map(busy_seconds, stream.data)),
            "rows": rows[0],
            "tasks": len(stream.data) // repeats,
            "moved": sum(counted) / 1e6 / repeats,
            "worker": worker_peak(client),
            "client": peak_megabytes(),
        }


def case(folder, n, job, n_workers=2, repeats=1):
    arguments = json.dumps([f"{folder}/{n}", job, n_workers, repeats])
    found = json.loads(subprocess.check_output([sys.executable, __file__, arguments]))
    print(
        f"{job}, {n:,} recordings, {n_workers} workers:",
        {k: round(v, 1) for k, v in found.items()},
        flush=True,
    )
    return found


def main():
    with tempfile.TemporaryDirectory() as folder:
        with capped_cluster(2):
            for n in (121, 1210, 12100):
                show(f"samples in {n:,} recordings", f"{make_store(Path(folder, str(n)), n):,}")
        small, medium = (case(folder, n, "mine", repeats=3) for n in (121, 1210))
        alone = case(folder, 1210, "mine", 1, repeats=3)
        show("time, 1,210 over 121", f"{medium['seconds'] / small['seconds']:.1f}x", "at most 11x")
        show(
            "worker memory, 1,210 over 121",
            f"{medium['worker'] / small['worker']:.2f}x",
            "at most 1.5x",
        )
        show(
            "two workers over one", f"{alone['seconds'] / medium['seconds']:.2f}x", "at least 1.8x"
        )
        case(folder, 1210, "census")
        mined, tested = (case(folder, 12100, job) for job in ("mine", "subjects"))
        ratio = tested["seconds"] / mined["seconds"]
        show("compare_subjects over mine, 12,100", f"{ratio:.2f}x", "at most 1.5x")
        show("  the peak of a worker", f"{tested['worker']:.0f} MB", "at most 1 GB")


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1])))) if sys.argv[1:] else main()
