"""The speed of discover, beside ordpy and release 0.2.0, and its findings in the public cohorts.

Name parts to run only those: counting, whole, public.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import ordpy
from common import (
    KNOWN_COHORTS,
    ROOT,
    capped_cluster,
    cohort_folder,
    one_core,
    python,
    released,
    run_on_cohort,
    seconds,
    show,
)
from scipy.io import loadmat

import eegdask as ed
from eegdask.corpus.origins import PassBand
from eegdask.engine.smoothing import smoothed
from eegdask.features.measuring import measure_series
from eegdask.features.recipe import Recipe
from eegdask.features.settings import ScaleOptions
from eegdask.studies.discover.tally import KINDS


def counting():
    """Ours smooths and takes the spectra too. ordpy is given the smoothed signals."""
    one_core()
    files = sorted(cohort_folder().glob("*/*.mat"))[::10]
    rows = [[loadmat(path)[path.stem][:, 0].astype(np.float32)] for path in files]
    corpus = ed.from_arrays([np.zeros((1, 9))], sfreq=128, groups=["A"])
    recipe = Recipe.of(corpus, ScaleOptions(), KINDS)
    signals = [(smoothed(x, delay), delay) for (x,) in rows for delay in recipe.scales.delays]

    def with_ordpy():
        for signal, delay in signals:
            for length in (3, 4, 5):
                ordpy.ordinal_distribution(signal, dx=length, taux=delay)

    ours = seconds(lambda: measure_series(recipe, [x for (x,) in rows], PassBand()), 7)
    peer = seconds(with_ordpy, 2)
    show(f"ordpy ({peer:.1f} s) over ours ({ours * 1e3:.0f} ms)", f"{peer / ours:.0f}x", "150x")


def whole():
    """From the command's start, in turns with release 0.2.0, which has less to audit."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = {"0.2.0": released(Path(scratch, "released"), "f1a1bf2"), "now": ROOT}
        timings = {name: [] for name in folders}
        for turn, name in enumerate([*folders] * 2):  # the first turn also compiles
            out = Path(scratch, str(turn))
            run = partial(run_on_cohort, out, pipeline="discover", code=folders[name])
            timings[name].append(seconds(run))
            stages = json.loads((out / "run.json").read_text())["stages"]
            print(name, {stage: entry["seconds"] for stage, entry in stages.items()})
    before, now = map(min, timings.values())
    show(f"discover ({now:.1f} s) over 0.2.0 ({before:.1f} s)", f"{now / before:.2f}x", "0.7x")


def public():
    with tempfile.TemporaryDirectory() as scratch, capped_cluster(2):
        for name, reading in KNOWN_COHORTS.items():
            settings = {f"input.{key}": value for key, value in reading.items()}
            data = cohort_folder().with_name(name)
            results = ed.run("discover", data=data, out=Path(scratch, name), settings=settings)
            print(f"\n{name}", *results.record["summary"], sep="\n")
            print(results.table("overall_tests").round(3).to_string())
            print(results.table("verdicts").round(3).to_string())
            places = results.table("place_tests")
            shown = places.query("p_fwer <= 0.05 or (channel == 'C3' and band == 'alpha')")
            columns = ["question", "channel", "scale_ms", "band", "p_fwer", "difference_db"]
            print(shown[columns].round(3).to_string(), flush=True)


if __name__ == "__main__":
    parts = {function.__name__: function for function in (counting, whole, public)}
    if len(sys.argv) == 2:
        parts[sys.argv[1]]()
    else:  # a process each, since one of them keeps to a single core
        for part in sys.argv[1:] or parts:
            print(python(__file__, part), end="", flush=True)
