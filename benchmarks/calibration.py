"""False findings and power of the tests over subjects, for every design.

Name parts to run only those: null, tiny, power, balanced, spread, wide_spread, segments.
"""

import json
import os
import sys
import tempfile
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from balanced_power import CASES
from cohorts import DESIGNS, PATTERN, SIZES, STRETCHES, Cell, Noise, RealEeg
from common import cohort_folder, python, released, serial, show

import eegdask as ed

FIRST_SEED = 1000  # the tests were developed on seeds below 200, and from 100,000
N_COHORTS = 200
N_TO_SETTLE = 1000  # for a cell above MOST_FALSE. They begin with the same 200.
N_FOR_POWER = 100
MOST_FALSE = 0.08
N_PERMUTATIONS = 299
SOURCES = {"noise": Noise(), "long noise": Noise(1000, 3)}  # forked workers inherit these
# Two groups meet every size with every length. For time, each other design meets these, which
# hold every size, every length, and both lengths with the most unequal sizes.
SHAPES = (
    ((6, 6), (1, 1)),
    ((6, 6), (3, 1)),
    ((30, 30), (1, 3)),
    ((15, 30), (1, 1)),
    ((10, 50), (3, 1)),
    ((10, 50), (1, 3)),
)
NULL_CELLS = [Cell(DESIGNS[0], *shape) for shape in product(SIZES, STRETCHES)]
NULL_CELLS += [Cell(design, *shape) for design, shape in product(DESIGNS[1:], SHAPES)]
NULL_CELLS += [Cell(design, (15, 30), (1, 3), with_age=True) for design in DESIGNS[1:-1]]
NULL_SOURCES = ("noise", "real EEG")
# Pilot studies, in which many shuffles repeat the true labelling.
TINY_SHAPES = (
    ("two groups", (3, 3)),
    ("two groups", (4, 4)),
    ("two groups", (3, 12)),
    ("paired", (5, 5)),
    ("paired", (7, 7)),
)
TINY_CELLS = [Cell(*shape, stretches) for shape, stretches in product(TINY_SHAPES, STRETCHES)]


def any_finding(seed, cell, source):
    tests = cell.tested(SOURCES[source], seed, N_PERMUTATIONS)
    return [tests[name].min() <= 0.05 for name in ("p_fwer", "q", "p_overall") if name in tests]


def finds_planted(seed, cell, source):
    tests = cell.tested(SOURCES[source], seed, N_PERMUTATIONS)
    planted = tests[(tests["channel"] == "ch1") & (tests["pattern"] == PATTERN)]
    planted = planted[planted["more_in"].isin(["A", "higher score"])]
    return (planted["p_fwer"] <= 0.05).any(), (planted["q"] <= 0.05).any()


def shares(pool, function, n, *arguments):
    cases = [(FIRST_SEED + number, *arguments) for number in range(n)]
    return np.mean(pool.starmap(function, cases, chunksize=5), axis=0)


def name_of(cell, source):
    sizes = f"{cell.sizes[0]} v {cell.sizes[1]}"
    lengths = f"{cell.stretches[0]}:{cell.stretches[1]}"
    return f"{source}, {cell.design}{' + age' * cell.with_age}, {sizes}, lengths {lengths}"


def null(pool, cells=NULL_CELLS):
    rates = []
    for cell, source in product(cells, NULL_SOURCES):
        rate, note = shares(pool, any_finding, N_COHORTS, cell, source), ""
        if rate.max() > MOST_FALSE:
            note = f"of {N_TO_SETTLE:,}, after {rate[0]:.1%} {rate[1]:.1%} of {N_COHORTS}"
            rate = shares(pool, any_finding, N_TO_SETTLE, cell, source)
        if len(rate) > 2:
            note += f" overall: {rate[2]:.1%}"
        rates.append(rate[:2])
        show(f"null: {name_of(cell, source)}", f"{rate[0]:.1%} {rate[1]:.1%}", note)
    show("highest p_fwer and q rates", "{:.1%} {:.1%}".format(*np.max(rates, 0)), "at most 8%")
    show("mean p_fwer and q rates", "{:.1%} {:.1%}".format(*np.mean(rates, 0)), "p_fwer 3% to 6%")


def tiny(pool):
    null(pool, TINY_CELLS)


def power(pool):
    for design, source in product(DESIGNS, ("long noise", "real EEG")):
        for sizes, stretches in (((10, 10), (1, 1)), ((10, 50), (1, 3))):
            cell = Cell(design, sizes, stretches, planted=6)
            rate = shares(pool, finds_planted, N_FOR_POWER, cell, source)
            show(f"power: {name_of(cell, source)}", f"{rate[0]:.0%} {rate[1]:.0%}")


def balanced(pool):
    script = Path(__file__).with_name("balanced_power.py")
    with tempfile.TemporaryDirectory() as folder:
        earlier = os.environ | {"PYTHONPATH": str(released(folder))}
        before = json.loads(python(script, FIRST_SEED, FIRST_SEED + N_COHORTS, env=earlier))
    now = json.loads(python(script, FIRST_SEED, FIRST_SEED + N_COHORTS))
    for (n, planted, paired), old, new in zip(CASES, before, now, strict=True):
        case = f"balanced: {n} v {n}{', paired' * paired}, {planted} planted"
        show(case, f"{new:.1%}", f"0.1.0: {old:.1%}")


def spread(pool):
    cases = (((30, 30), 1, 1), ((10, 50), -1, 1), ((10, 50), 1, 1), ((10, 50), 1, 3))
    for (sizes, side, stretch), source in product(cases, NULL_SOURCES):
        cell = Cell("two groups", sizes, (stretch, stretch), spread=side)
        rate = shares(pool, any_finding, N_COHORTS, cell, source)
        wider = "A" if side > 0 else "B"
        show(f"{wider} varies more: {name_of(cell, source)}", f"{rate[0]:.1%} {rate[1]:.1%}")


def wide_spread(pool):
    for sizes, side in (((30, 30), 1), ((10, 50), -1), ((10, 50), 1)):
        cell = Cell("two groups", sizes, planted=6, spread=side)
        rate = shares(pool, any_finding, N_COHORTS, cell, "real EEG")
        wider = "A" if side > 0 else "B"
        show(f"{wider} has 0 or 12: {name_of(cell, 'real EEG')}", f"{rate[0]:.1%} {rate[1]:.1%}")


def segments_differ(seed, cell):
    corpus, _ = cell.cohort(SOURCES["real EEG"], seed)
    settings = {"seconds": [0.125], "means": [], "n_permutations": N_PERMUTATIONS, "seed": seed}
    tables = ed.segment_patterns(corpus, **settings)
    gaps = tables["gap_tests"].query("configuration == 'all'").set_index("durations")["p"]
    tests = tables["pattern_tests"]
    return [p <= 0.05 for p in (tests["p_fwer"].min(), tests["q"].min(), gaps["matched"])]


def segments(pool):
    for smoothed in (0, 1):
        cell = Cell("two groups", (10, 50), (1, 3), smoothed=smoothed)
        rate = shares(pool, segments_differ, N_FOR_POWER, cell)
        name = f"segments{', A smoothed' * smoothed}: {name_of(cell, 'real EEG')}"
        show(name, f"{rate[0]:.1%} {rate[1]:.1%}", f"matched gap: {rate[2]:.1%}")


if __name__ == "__main__":
    functions = (null, tiny, power, balanced, spread, wide_spread, segments)
    parts = {function.__name__: function for function in functions}
    serial()
    with tempfile.TemporaryDirectory() as scratch:
        SOURCES["real EEG"] = RealEeg(cohort_folder(), Path(scratch, "store"))
    print("Pairs of shares are of p_fwer, and of q.")
    with get_context("fork").Pool(2) as workers:
        for part in sys.argv[1:] or parts:
            parts[part](workers)
