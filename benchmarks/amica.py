"""AMICA's stop rule against a far longer fit, and against jamica's 500 steps.

It takes six children of the cohort, or as many as its argument says. Times are CPU seconds.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import cohort_folder, serial, show
from scipy.optimize import linear_sum_assignment
from scipy.stats import kurtosis

import eegdask as ed
from eegdask.corpus.access import recordings
from eegdask.corpus.store import logs
from eegdask.running.pipelines import load_pipeline
from eegdask.studies.theta_bursts.detection import BurstSeries

TUNED_ON = [5, 70]  # the rule's threshold was chosen on these rows
FITS = {
    "long": {"ica_stable": 1 - 1e-15, "ica_extra_iter": 3500},
    "rule": {},
    "jamica": {"ica_stable": False},
}


@dataclass
class Fit:
    steps: int
    converged: bool
    seconds: float
    sources: np.ndarray  # (component, time)
    removed: set  # by a kurtosis above 10, though theta-bursts itself removes none
    cleaned: np.ndarray  # (channel, time), without those
    bursts: list  # (component, start, stop)


def fitted(corpus, changes):
    settings = load_pipeline("theta-bursts", {})[1].preprocess.model_dump() | changes
    started = time.process_time()
    result = ed.preprocess(corpus, **settings)
    seconds = time.process_time() - started
    (log,) = logs(result)
    (recording,) = recordings(result)
    signal = recording.read(None, 0, recording.n_samples).astype(float)  # (channel, time)
    unmixing = np.array(list(log["unmixing"].values())).T  # (component, channel)
    sources = unmixing @ signal
    removed = peaked(sources)
    return Fit(
        steps=log.get("ica_steps", settings["ica_max_iter"]),
        converged=not any("not converge" in note for note in log["notes"]),
        seconds=seconds,
        sources=sources,
        removed=set(removed),
        cleaned=signal - np.linalg.pinv(unmixing)[:, removed] @ sources[removed],
        bursts=bursts_in(sources, result.attrs["sfreq"]),
    )


def peaked(sources):
    excess = kurtosis(sources, axis=1)
    worst = np.argsort(-excess)[: len(sources) // 2]
    return worst[excess[worst] > 10]


def bursts_in(sources, sfreq):
    series = BurstSeries()
    return [
        (component, start, start + edges[-1])
        for component, analytic in enumerate(series.analytic(sources, sfreq))
        for start, edges in series.detect(analytic)
    ]


def correlations(first, second):
    """(row of first, row of second)"""
    return np.corrcoef(first, second)[: len(first), len(first) :]


def compared(fit, long):
    """A burst is shared if it overlaps one of the long fit's, in the matched component."""
    alike = np.abs(correlations(fit.sources, long.sources))
    rows, partners = linear_sum_assignment(alike, maximize=True)
    shared = [
        any(
            partners[row] == other and start < end and begin < stop
            for row, start, stop in fit.bursts
        )
        for other, begin, end in long.bursts
    ]
    return {
        "steps": fit.steps,
        "converged": fit.converged,
        "seconds": fit.seconds,
        "worst_r": alike[rows, partners].min(),
        "median_r": np.median(alike[rows, partners]),
        "removed": len(fit.removed),
        "same_removed": {partners[row] for row in fit.removed} == long.removed,
        "worst_channel_r": correlations(fit.cleaned, long.cleaned).diagonal().min(),
        "bursts": len(fit.bursts),
        "shared_bursts": sum(shared),
    }


def measured(corpus, n_children):
    others = np.delete(np.arange(corpus.sizes["recording"]), TUNED_ON)
    rows = []
    for child in others[np.linspace(0, len(others) - 1, n_children).astype(int)]:
        single = corpus.isel(recording=[child])
        fits = {name: fitted(single, changes) for name, changes in FITS.items()}
        for name, fit in fits.items():
            rows.append({"fit": name, "child": child, **compared(fit, fits["long"])})
    return pd.DataFrame(rows)


def main():
    serial()
    with tempfile.TemporaryDirectory() as folder:
        corpus = ed.ingest(cohort_folder(), Path(folder, "corpus.zarr"), preset="adhd-children")
        for changes in ({"ica_extra_iter": 0}, FITS["jamica"]):  # imports are not timed
            fitted(corpus.isel(recording=[0]), changes | {"ica_max_iter": 1})
        table = measured(corpus, int(sys.argv[1]) if sys.argv[1:] else 6)
    print(table.sort_values(["fit", "child"]).round(4).to_string(index=False))
    totals = table.groupby("fit").sum()
    for name in ("rule", "jamica"):
        fits = table[table["fit"] == name]
        total = totals.loc[name]
        long = totals.loc["long"]
        show(f"{name}: converged", f"{total['converged']:.0f} of {len(fits)}")
        show(f"{name}: steps, to the long fit's", f"{total['steps'] / long['steps']:.2f}x")
        show(f"{name}: CPU time, to the long fit's", f"{total['seconds'] / long['seconds']:.2f}x")
        show(f"{name}: worst component's r with the long fit", f"{fits['worst_r'].min():.4f}")
        show(f"{name}: same components removed", f"{total['same_removed']:.0f} of {len(fits)}")
        show(f"{name}: worst cleaned channel's r", f"{fits['worst_channel_r'].min():.4f}")
        shared = f"{total['shared_bursts']:.0f} of {long['bursts']:.0f}"
        show(f"{name}: the long fit's bursts among its {total['bursts']:.0f}", shared)
    gain = totals.loc["jamica", "seconds"] / totals.loc["rule", "seconds"]
    show("The rule, faster than jamica's 500 steps by", f"{gain:.1f}x")


if __name__ == "__main__":
    main()
