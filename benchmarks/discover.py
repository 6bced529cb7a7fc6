"""The speed of discover, beside ordpy and beside motifs.

Name parts to run only those: counting, whole.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import ordpy
from common import (
    cohort_folder,
    one_core,
    python,
    run_on_cohort,
    seconds,
    show,
)
from scipy.io import loadmat

import eegdask as ed
from eegdask.studies.discover.scales import Scales, smoothed
from eegdask.studies.discover.settings import DiscoverOptions
from eegdask.studies.discover.tally import tally_of
from eegdask.studies.discover.vocabulary import vocabulary


def counting():
    """Ours smooths and takes the spectra too. ordpy is given the smoothed signals."""
    one_core()
    files = sorted(cohort_folder().glob("*/*.mat"))[::10]
    rows = [[loadmat(path)[path.stem][:, 0].astype(np.float32)] for path in files]
    corpus = ed.from_arrays([np.zeros((1, 9))], sfreq=128, groups=["A"])
    scales = Scales.of(corpus, DiscoverOptions())
    signals = [(smoothed(x, delay), delay) for (x,) in rows for delay in scales.delays]

    def with_ordpy():
        for signal, delay in signals:
            for length in (3, 4, 5):
                ordpy.ordinal_distribution(signal, dx=length, taux=delay)

    ours = seconds(lambda: tally_of(rows, scales, vocabulary(5)), 7)
    peer = seconds(with_ordpy, 2)
    show(f"ordpy ({peer:.1f} s) over ours ({ours * 1e3:.0f} ms)", f"{peer / ours:.0f}x", "150x")


def whole():
    timings = {"motifs": [], "discover": []}
    with tempfile.TemporaryDirectory() as scratch:
        for turn, name in enumerate([*timings] * 2):
            out = Path(scratch, str(turn))
            timings[name].append(seconds(lambda o=out, n=name: run_on_cohort(o, pipeline=n)))
        stages = json.loads((out / "run.json").read_text())["stages"]
    print({name: stage["seconds"] for name, stage in stages.items()})
    motifs, discover = map(min, timings.values())
    name = f"discover ({discover:.1f} s) over motifs ({motifs:.1f} s)"
    show(name, f"{discover / motifs:.2f}x", "at most 2x")


if __name__ == "__main__":
    parts = {function.__name__: function for function in (counting, whole)}
    if len(sys.argv) == 2:
        parts[sys.argv[1]]()
    else:  # a process each, since one of them keeps to a single core
        for part in sys.argv[1:] or parts:
            print(python(__file__, part), end="", flush=True)
