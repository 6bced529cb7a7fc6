"""False findings and power of discover's three questions.

Name parts to run only those: beyond, shuffled, grid, tiny, power.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from calibration import (
    FIRST_SEED,
    MOST_FALSE,
    N_COHORTS,
    N_FOR_POWER,
    N_TO_SETTLE,
    NULL_CELLS,
    NULL_SOURCES,
    TINY_CELLS,
    name_of,
    shares,
)
from cohorts import Cell, Noise, RealEeg
from common import KNOWN_COHORTS, cohort_folder, serial, show
from discover_steps import findings, tallied
from spectral_cohorts import other_shape, other_spectrum

import eegdask as ed
from eegdask.running.pipelines import load_pipeline
from eegdask.stats.labellings import Shuffling

N_PERMUTATIONS = 199
SOURCES = {"noise": Noise(1300, sfreq=128)}  # forked workers inherit these
# Sizes, and seconds.
SPECTRAL_SHAPES = (
    ((30, 30), (10, 30)),
    ((150, 150), (10, 10)),
    ((6, 6), (30, 10)),
    ((10, 50), (30, 10)),
    ((10, 50), (10, 30)),
)


def in_cell(seed, cell, source):
    corpus, arguments = replace(cell, louder_arm=True).cohort(SOURCES[source], seed)
    return findings(*tallied(corpus, seed, **arguments))


def in_spectral_cohort(seed, make, *shape):
    return findings(*tallied(make(seed, *shape), seed))


def with_shuffled_labels(seed, name):
    """The signals are dealt out anew: among everyone, or between a person's two conditions."""
    plan, by_channel = SOURCES[name]
    blocks = plan.design.comparisons[0].blocks
    rows = np.empty(len(blocks), int)
    keys = np.random.default_rng([seed, 2]).random(len(blocks))
    rows[np.argsort(blocks, kind="stable")] = np.argsort(blocks + keys)
    seeded = replace(plan, shuffling=Shuffling(N_PERMUTATIONS, seed))
    return findings(seeded, [tally.take_rows(rows) for tally in by_channel])


def percents(rates):
    return " ".join(f"{rate:.1%}" for rate in rates)


def null_rates(pool, name, function, *arguments, judged=slice(None)):
    """A rate above the limit is settled with more cohorts, which begin with the same ones."""
    rates = shares(pool, function, N_COHORTS, *arguments)
    note = ""
    if rates[judged].max() > MOST_FALSE:
        note = f"of {N_TO_SETTLE:,}, after {percents(rates)} of {N_COHORTS}"
        rates = shares(pool, function, N_TO_SETTLE, *arguments)
    show(name, percents(rates), note)
    return rates


def grid(pool, cells=NULL_CELLS):
    rates = []
    for cell, source in product(cells, NULL_SOURCES):
        rates.append(null_rates(pool, f"null: {name_of(cell, source)}", in_cell, cell, source))
    show("highest rates", percents(np.max(rates, axis=0)), "at most 8%")
    show("mean rates", percents(np.mean(rates, axis=0)))


def tiny(pool):
    grid(pool, TINY_CELLS)


def shuffled(pool):
    for name in KNOWN_COHORTS:
        null_rates(pool, f"shuffled labels: {name}", with_shuffled_labels, name)


def beyond(pool):
    for sizes, seconds in SPECTRAL_SHAPES:
        name = "{} v {}, {} s v {} s".format(*sizes, *seconds)
        cohort = (other_spectrum, sizes, seconds)
        null_rates(pool, f"another spectrum: {name}", in_spectral_cohort, *cohort, judged=[2])
        rates = shares(pool, in_spectral_cohort, N_FOR_POWER, other_shape, sizes, seconds)
        show(f"a sawtooth: {name}", percents(rates), "the third at least 90%")


def power(pool):
    """Side A has half of each recording smoothed. The other designs plant no such effect."""
    for design in ("two groups", "three groups", "strata", "covariates"):
        for sizes, stretches in (((15, 15), (1, 1)), ((10, 50), (1, 3))):
            cell = Cell(design, sizes, stretches, smoothed=0.5)
            rates = shares(pool, in_cell, N_FOR_POWER, cell, "real EEG")
            show(f"power: {name_of(cell, 'real EEG')}", percents(rates))


def cleaned_cohort(name, scratch):
    corpus = ed.ingest(cohort_folder().with_name(name), Path(scratch, name), **KNOWN_COHORTS[name])
    return ed.preprocess(corpus, **load_pipeline("discover", {})[1].preprocess.model_dump())


if __name__ == "__main__":
    parts = {function.__name__: function for function in (beyond, grid, tiny, shuffled, power)}
    wanted = sys.argv[1:] or parts
    serial()
    with tempfile.TemporaryDirectory() as scratch:
        SOURCES["real EEG"] = RealEeg(cohort_folder(), Path(scratch, "store"), decimate=1)
        for cohort in KNOWN_COHORTS if "shuffled" in wanted else ():
            SOURCES[cohort] = tallied(cleaned_cohort(cohort, scratch))
    print(f"Shares are of shape, spectrum and beyond the spectrum. Seeds start at {FIRST_SEED}.")
    with get_context("fork").Pool(2) as workers:
        for part in wanted:
            parts[part](workers)
