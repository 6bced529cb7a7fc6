"""Every pipeline on the cohort with two workers: its findings, and its time from a cleaned store.

Theta bursts use FastICA here. `eegdask run theta-bursts` itself runs AMICA, for half an hour.
"""

import json
import sys
import tempfile
from pathlib import Path

from common import cohort_folder, python, seconds, show

CASES = {
    "motifs": [],
    "segments": [],
    "band-power": [],
    "theta-bursts": ["--set", "preprocess.ica=fastica"],
    "band-sequences": [],
    "complexity": [],
    "networks": [],
}

with tempfile.TemporaryDirectory() as scratch:
    for name in sys.argv[1:] or CASES:
        out, source = Path(scratch, name), ["--data", cohort_folder(), "--preset", "adhd-children"]
        arguments = [
            "-m",
            "eegdask",
            "run",
            name,
            *source,
            "--out",
            out,
            "--workers",
            2,
            *CASES[name],
        ]
        total = seconds(lambda arguments=arguments: python(*arguments))
        record = json.loads((out / "run.json").read_text())
        rest = total - sum(record["stages"][stage]["seconds"] for stage in ("ingest", "clean"))
        show(f"{name}: {total:.0f} s in all, and without ingesting and cleaning", f"{rest:.1f} s")
        print(*record["summary"], *record["warnings"], sep="\n", flush=True)
