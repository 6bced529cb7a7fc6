"""The time of the tests over subjects on the cohort, beside that of release 0.1.0."""

import os
import tempfile
from pathlib import Path

from cohorts import ONLY_FILTERED
from common import cohort_folder, one_core, python, released, show

import eegdask as ed

TIMED = """
import sys, dask, eegdask as ed
from common import seconds
dask.config.set(scheduler="synchronous")
corpus = ed.open_corpus(sys.argv[1])
print(seconds(lambda: ed.compare_subjects(corpus, ["opm", "ctm"]).compute(), repeats=3))
"""

with tempfile.TemporaryDirectory() as scratch:
    recorded = ed.ingest(cohort_folder(), Path(scratch, "recorded"), preset="adhd-children")
    cleaned = Path(scratch, "cleaned")
    ed.preprocess(recorded, store=cleaned, **ONLY_FILTERED, decimate=4)
    one_core()
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parent)}
    before = float(python("-c", TIMED, cleaned, env=env, cwd=released(Path(scratch, "release"))))
    now = float(python("-c", TIMED, cleaned, env=env, cwd=scratch))
show("compare_subjects, OPM and CTM", f"{now:.1f} s")
show(f"against release 0.1.0 ({before:.1f} s)", f"{now / before:.2f}x", "at most 1.5x")
