"""A first run on the cohort with two workers, from process start, beside serial MNE."""

import os
import tempfile
from pathlib import Path

from common import cohort_folder, python, run_on_cohort, seconds, show

with tempfile.TemporaryDirectory() as scratch:
    # One BLAS thread is the peer's faster setting.
    serial = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    script = Path(__file__).with_name("serial_mne.py")
    peer = seconds(lambda: python(script, cohort_folder(), env=serial))
    show("serial MNE: load, filter, ICA", f"{peer:.1f} s")
    os.environ["NUMBA_CACHE_DIR"] = f"{scratch}/kernels"
    for kernels in ("compiling", "cached"):
        ours = seconds(lambda out=f"{scratch}/{kernels}": run_on_cohort(out))
        what = f"whole run, kernels {kernels} ({ours:.1f} s), over serial MNE"
        show(what, f"{ours / peer:.2f}x", "at most 1.5x")
