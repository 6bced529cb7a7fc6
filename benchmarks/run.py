"""Run all benchmarks, or the named ones, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "engine",
    "ingest",
    "growth",
    "whole_run",
    "subject_tests",
    "agreement",
    "calibration",
    "discover",
    "discover_calibration",
    "cleaning",
    "verdicts",
    "sizes",
    "persons",
    "features",
    "coupling",
    "coupling_calibration",
    "compare_calibration",
    "companion_calibration",
    "published_errors",
    "long_recording",
    "scaling",
    "large_runs",
    "amica",
    "companions",
    "studies",
)

for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
