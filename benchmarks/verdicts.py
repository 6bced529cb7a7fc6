"""The verdicts of `discover` on real people, split at random, with one half changed.

Everyone is cleaned and measured twice, as they are and changed, by the default pipeline. Each
cohort then draws its halves from those, which gives what a run on that cohort would.
Name cohorts or changes to run only those.
"""

import sys
from collections import Counter
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import changes
import numpy as np
import xarray as xr
from changes import COHORTS, cleaning, people
from common import serial, show
from discover_steps import context_of

import eegdask as ed
from eegdask.features.dataset import lazy_features
from eegdask.features.recipe import Recipe
from eegdask.features.settings import ScaleOptions
from eegdask.stats.audit import confound_tables
from eegdask.studies.discover.study import TEST
from eegdask.studies.discover.tally import KINDS

N_COHORTS = {"adhd-children": 10, "arithmetic": 10, "motor-task": 5, "bonn": 15}
SECONDS = 60
MOST_PEOPLE = 121
N_PERMUTATIONS = 199
MOST_IN_A_GROUP = 30
# By name: the change, and the doubt that names its cause.
FAULTS = {
    "polarity": (changes.polarity, "polarity"),
    "gain x1.7": (partial(changes.gain, factor=1.7), "amplitude"),
    "rounding to 1 SD": (partial(changes.rounding, size=1), "ties"),
    "muscle, 0.7 SD": (partial(changes.muscle, size=0.7, a_minute=14, seconds=0.7), "muscle"),
    "muscle, 2.5 SD": (partial(changes.muscle, size=2.5, a_minute=6, seconds=1.5), "muscle"),
    "blinks, 5 SD": (partial(changes.blinks, size=5, a_minute=20, sd=0.1), "blinks"),
    "blinks, 12 SD": (partial(changes.blinks, size=12, a_minute=10, sd=0.06), "blinks"),
    "high-pass 0.7 Hz, order 2": (partial(changes.high_pass, hz=0.7, order=2), "high_pass"),
    "high-pass 1.6 Hz, order 1": (partial(changes.high_pass, hz=1.6, order=1), "high_pass"),
    "low-pass 30 Hz, order 2": (partial(changes.low_pass, hz=30, order=2), "low_pass"),
    "low-pass 42 Hz, order 6": (partial(changes.low_pass, hz=42, order=6), "low_pass"),
}
EFFECTS = {
    "unchanged": changes.unchanged,
    "alpha x1.5": partial(changes.alpha, factor=1.5),
    "slowing x1.25": partial(changes.slowing, factor=1.25),
    "sawtooth, 0.7 SD, 7 Hz": partial(changes.sawtooth, size=0.7, hz=7),
    "sawtooth everywhere, 0.4 SD, 5 Hz": partial(changes.sawtooth, size=0.4, hz=5, width=9),
}


def measured(name, change):
    """The cleaned recordings and their features: plain, then changed."""
    cohort = people(name)
    rng = np.random.default_rng(0)
    plain = [array[:, : round(SECONDS * cohort.sfreq)] for array in cohort.arrays]
    plain = plain[:: -(-len(plain) // MOST_PEOPLE)]
    changed = [change(rng, array, cohort.channels, cohort.sfreq) for array in plain]
    recorded = cohort.corpus([*plain, *changed])
    cleaned = ed.preprocess(recorded, **cleaning())
    features = lazy_features(cleaned, Recipe.of(cleaned, ScaleOptions(), KINDS)).compute()
    if cleaned.sizes["recording"] == len(plain):  # a signal that is given twice is kept once
        return [part.isel(recording=[*range(len(plain))] * 2) for part in (cleaned, features)]
    assert cleaned.sizes["recording"] == 2 * len(plain)
    return cleaned, features


def one_cohort(everyone, key):
    n_people = everyone[0].sizes["recording"] // 2
    size = min(MOST_IN_A_GROUP, n_people // 2)
    rows = np.random.default_rng(key).permutation(n_people)[: 2 * size]
    rows[:size] += n_people
    groups = xr.Variable("recording", ["changed"] * size + ["plain"] * size)
    cleaned, features = (part.isel(recording=rows).assign_coords(group=groups) for part in everyone)
    context = context_of(cleaned, key[0], features.chunk(), n_permutations=N_PERMUTATIONS)
    test = replace(TEST, tables=None)
    overall = test.compute(context)["overall_tests"]
    audit = confound_tables(cleaned, cleaned, context.settings.subjects, 0.05)
    retests = test.retests(cleaned, test.pooled(context), test.verdicts.questions, overall)
    verdicts = retests.judge(audit, overall["p"].min() <= 0.05)["verdicts"]
    return verdicts, audit["confounds"].set_index("confound")


def cell(job):
    """Counts, by question: of cohorts, findings, the verdict "differs", and a cause named."""
    name, title = job
    change, cause = FAULTS.get(title) or (EFFECTS[title], None)
    everyone = measured(name, change)
    counts, doubts, n_batches = np.zeros((4, 3), int), Counter(), 0
    for seed in range(N_COHORTS[name]):
        verdicts, confounds = one_cohort(everyone, [seed, *title.encode()])
        n_batches += confounds.loc["batch", "flagged"]
        names = verdicts["doubts"].str.split(", ")
        differs = verdicts["verdict"] == "differs"
        found = differs | (verdicts["verdict"] == "in doubt")
        counts += [[1] * 3, found, differs, [cause in listed for listed in names]]
        doubts.update(filter(None, names.sum()))
    found, differs, named = (" ".join(map(str, row)) for row in counts[1:])
    last = f"named {named}" if cause else f"batch flagged {n_batches}"
    show(f"{name}: {title}", f"found {found}", f"differs {differs}; {last}; {dict(doubts)}")
    return counts


def totals(by_job):
    for title in wanted([*FAULTS, *EFFECTS]):
        n, found, differs, named = sum(counts for job, counts in by_job.items() if job[1] == title)
        if title in FAULTS:
            shares = " ".join(f"{share:.0%}" for share in differs / n)
            show(f"{title}: differs", shares, f"named in {named.sum()} of {found.sum()} findings")
        else:
            show(f"{title}: differs", f"{differs.sum()} of {found.sum()}", "findings")


def wanted(names):
    chosen = [name for name in names if any(name.startswith(word) for word in sys.argv[1:])]
    return chosen or names


if __name__ == "__main__":
    serial()
    print(f"Counts are for shape, spectrum and beyond the spectrum, of {N_COHORTS}.")
    jobs = [(name, title) for name in wanted(COHORTS) for title in wanted([*FAULTS, *EFFECTS])]
    for name in wanted(COHORTS):
        people(name)
    with get_context("fork").Pool(2) as pool:
        totals(dict(zip(jobs, pool.map(cell, jobs, chunksize=1), strict=True)))
