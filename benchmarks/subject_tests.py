"""The time of the tests over subjects on the cohort, beside that of release 0.1.0."""

import json
import os
import tempfile
from pathlib import Path

from cohorts import ONLY_FILTERED
from common import cohort_folder, one_core, python, released, show

# Each release makes its own store, since 0.1.0 cannot read today's format.
TIMED = """
import json, sys, dask, eegdask as ed
from common import seconds
dask.config.set(scheduler="synchronous")
recorded = ed.ingest(sys.argv[1], "recorded", preset="adhd-children")
corpus = ed.preprocess(recorded, store="cleaned", decimate=4, **json.loads(sys.argv[2]))
print(seconds(lambda: ed.compare_subjects(corpus, ["opm", "ctm"]).compute(), repeats=3))
"""


def timed(folder, cleaning):
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parent)}
    return float(python("-c", TIMED, cohort_folder(), json.dumps(cleaning), env=env, cwd=folder))


with tempfile.TemporaryDirectory() as scratch:
    one_core()
    before = timed(released(Path(scratch, "release")), {"ica": False})
    now = timed(scratch, ONLY_FILTERED)
show("compare_subjects, OPM and CTM", f"{now:.1f} s")
show(f"against release 0.1.0 ({before:.1f} s)", f"{now / before:.2f}x", "at most 1.5x")
