"""The speed of wSMI, of merged trees and of the coupling study, and its memory.

Name parts to run only those: wsmi, merged, study, channels_256, recordings_1210.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import cohort_folder, one_core, python, run_on_cohort, seconds, serial, show
from large_runs import apart, capped_run, simulate

import eegdask as ed
from eegdask.engine.smoothing import smoothed


def wsmi(scratch):
    """Ours from a corpus, with its low-pass. The peer gets the pieces, filtered and cut."""
    import mne_connectivity

    one_core()
    serial()
    for n_channels in (19, 64):
        arrays = np.random.default_rng(0).normal(size=(4, n_channels, 128 * 120)).astype("f4")
        corpus = ed.from_arrays(arrays, sfreq=128)
        features = ed.extract_features(corpus, kinds="wsmi", scales_ms=[15.625])["wsmi"]
        size = 512 - 20  # the windows in 4 s, after the filter's reach
        series = np.array([[smoothed(row, 2) for row in array] for array in arrays], float)
        starts = range(0, series.shape[2] - size - 3, size)
        pieces = np.concatenate([series[:, :, start : start + size + 4] for start in starts])
        options = {"sfreq": 128, "kernel": 3, "tau": 2, "anti_aliasing": False, "verbose": "error"}
        found = [mne_connectivity.wsmi(pieces[:1], **options)]  # which compiles
        theirs = seconds(
            lambda f=found, p=pieces, o=options: f.append(mne_connectivity.wsmi(p, **o)), 2
        )
        ours = seconds(features.compute, 5)
        dense = found[1].get_data("dense").reshape(len(starts), 4, n_channels, n_channels)
        error = np.abs(
            dense.mean(axis=0)[:, *np.triu_indices(n_channels, 1)[::-1]]
            - features.to_numpy()[:, :, 0]
        ).max()
        name = f"wSMI, {n_channels} channels: {theirs:.2f} s over {ours:.3f} s, off by {error:.0e}"
        show(name, f"{theirs / ours:.0f}x", "at least 100x")


def merged(scratch):
    corpus = ed.ingest(cohort_folder(), scratch / "store", preset="adhd-children")
    corpus = ed.preprocess(corpus, bandpass=False, ica=False, decimate=4).compute()
    one_core()
    serial()
    plain, classes = (
        seconds(lambda e=encoding: ed.mine(corpus, e, min_length=5, max_length=10).compute(), 3)
        for encoding in ("ctm", "ctm-merged")
    )
    show(f"ctm-merged ({classes:.2f} s) over ctm ({plain:.2f} s)", f"{classes / plain:.2f}x", "2x")


def study(scratch):
    taken = {}
    for name in ("discover", "coupling"):
        taken[name] = seconds(lambda name=name: run_on_cohort(scratch / name, pipeline=name))
        stages = ed.open_results(scratch / name).record["stages"]
        print(name, {stage: entry["seconds"] for stage, entry in stages.items()})
    name = "coupling ({coupling:.0f} s) over discover ({discover:.0f} s)".format(**taken)
    show(name, f"{taken['coupling'] / taken['discover']:.2f}x", "at most 1x")


def channels_256(scratch):
    channels = [f"E{number}" for number in range(1, 257)]
    apart(simulate, scratch, 40, sfreq=128, shortened=2, channels=channels)
    apart(capped_run, scratch, "coupling", {})


def recordings_1210(scratch):
    apart(simulate, scratch, 1210, sfreq=128)
    apart(capped_run, scratch, "coupling", {})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wsmi, merged, study, channels_256, recordings_1210)}
    if len(sys.argv) == 2:
        with tempfile.TemporaryDirectory() as folder:
            parts[sys.argv[1]](Path(folder))
    else:  # a process each, so that each peak belongs to one case
        for part in sys.argv[1:] or parts:
            print(python(__file__, part), end="", flush=True)
