"""A first run on the cohort with two workers, from process start, beside serial MNE."""

import json
import os
import tempfile
from pathlib import Path

from common import cohort_folder, python, run_on_cohort, seconds, show

INFERENCE_AND_REPORT = ("quality", "audit", "subjects", "permutations", "showcase", "report")

with tempfile.TemporaryDirectory() as scratch:
    # One BLAS thread is the peer's faster setting.
    serial = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    script = Path(__file__).with_name("serial_mne.py")
    peer = seconds(lambda: python(script, cohort_folder(), env=serial))
    show("serial MNE: load, filter, ICA", f"{peer:.1f} s")
    os.environ["NUMBA_CACHE_DIR"] = f"{scratch}/kernels"
    for kernels in ("compiling", "cached"):
        out = Path(scratch, kernels)
        total = seconds(lambda out=out: run_on_cohort(out))
        stages = json.loads((out / "run.json").read_text())["stages"]
        added = sum(stages[name]["seconds"] for name in INFERENCE_AND_REPORT)
        rest = total - added
        print(f"kernels {kernels}:", {name: stage["seconds"] for name, stage in stages.items()})
        show(
            f"  the published study ({rest:.1f} s) over serial MNE",
            f"{rest / peer:.2f}x",
            "at most 1.5x",
        )
        show(
            f"  inference and report ({added:.1f} s) over that",
            f"{added / rest:.2f}x",
            "at most 1x",
        )
        show(f"  the whole run ({total:.1f} s) over serial MNE", f"{total / peer:.2f}x")
    show("report.html", f"{(out / 'report.html').stat().st_size / 1e6:.1f} MB", "under 15 MB")
