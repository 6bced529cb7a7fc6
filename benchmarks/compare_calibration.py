"""False findings and power of `compare`.

Name parts to run only those: cleaned, logarithmic, uncleaned, many_groups, power, grid.
"""

import sys
import tempfile
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import MOST_FALSE, N_COHORTS, N_FOR_POWER, N_TO_SETTLE, NULL_CELLS, name_of, shares
from cohorts import Cell, RealEeg
from common import cohort_folder, serial, show
from discover_calibration import cleaned_cohort

import eegdask as ed

N_PERMUTATIONS = 199
ORDINAL = ["permutation_entropy", "statistical_complexity", "irreversibility"]
SOURCES = {}  # forked workers inherit these


def in_cell(seed, cell, source):
    """No value can pass unless the answer does."""
    corpus, design = replace(cell, louder_arm=True).cohort(SOURCES[source], seed)
    features = ed.extract_features(corpus, kinds=ORDINAL)
    results = ed.compare(features, n_permutations=N_PERMUTATIONS, seed=seed, **design)
    return [results["overall_tests"]["p"].item() <= 0.05, results["tests"]["p_fwer"].min() <= 0.05]


def in_cleaned_cohort(seed, sizes, widening, shift=0, power="linear"):
    """The children at random in two groups. Any finding of four kinds, and the first value's."""
    rng = np.random.default_rng([seed, *sizes])
    features = SOURCES[power]
    features = features.isel(recording=rng.permutation(features.sizes["recording"])[: sum(sizes)])
    features = features.assign_coords(group=("recording", np.repeat(["A", "B"], sizes)))
    features = features.copy(deep=True)
    for array in features.values():
        array.data[: sizes[0]] *= widening
    features[ORDINAL[0]].data[: sizes[0], 0, 0] += shift
    results = ed.compare(features, n_permutations=N_PERMUTATIONS, seed=seed)
    tests = results["tests"]
    smallest = [results["overall_tests"]["p"].item(), *tests[["p_fwer", "q", "p_cluster"]].min()]
    return [*(p <= 0.05 for p in smallest), tests["p_fwer"][0] <= 0.05, tests["detectable_g"][0]]


def grid(pool):
    source = "real EEG"
    for cell in NULL_CELLS:
        rate, note = shares(pool, in_cell, N_COHORTS, cell, source), ""
        if rate.max() > MOST_FALSE:
            note = f"of {N_TO_SETTLE:,}: {shares(pool, in_cell, N_TO_SETTLE, cell, source)[0]:.1%}"
        show(f"null: {name_of(cell, source)}", f"{rate[0]:.1%} {rate[1]:.1%}", note)


def cleaned(pool):
    for sizes, widening in (((30, 30), 1), ((10, 50), 1), ((10, 50), 2)):
        *rates, _, g = shares(pool, in_cleaned_cohort, N_COHORTS, sizes, widening)
        name = f"{sizes[0]} v {sizes[1]}, A {widening}x as wide: answer, p_fwer, q, cluster"
        show(name, " ".join(f"{rate:.1%}" for rate in rates))
        if widening == 1:
            found = shares(pool, in_cleaned_cohort, N_FOR_POWER, sizes, 1, g)[4]
            show(f"  a shift of the detectable g, {g:.2f}, is found in", f"{found:.0%}")


def logarithmic(pool):
    rates = shares(pool, in_cleaned_cohort, N_COHORTS, (10, 50), 2, 0, "log")[:4]
    show("the last of those, with log band power", " ".join(f"{rate:.1%}" for rate in rates))


def in_uncleaned_power(seed, sizes, widening=1, factor=1):
    """Side A's band power is `widening` times as far from the cohort's mean, or times `factor`."""
    rng = np.random.default_rng([seed, *sizes])
    everyone = SOURCES["uncleaned"]
    power = everyone[rng.permutation(len(everyone))[: sum(sizes)]].copy()
    mean = everyone.mean("recording").to_numpy()
    power.data[: sizes[0]] = factor * (mean + widening * (power.data[: sizes[0]] - mean))
    power = power.assign_coords(group=("recording", np.repeat(["A", "B"], sizes)))
    results = ed.compare(power, n_permutations=N_PERMUTATIONS, seed=seed)
    smallest = [
        results["overall_tests"]["p"].item(),
        *results["tests"][["p_fwer", "q", "p_cluster"]].min(),
    ]
    return [p <= 0.05 for p in smallest]


def uncleaned(pool):
    cases = [
        ((10, 50), 1, 1),
        ((10, 50), 2, 1),
        ((10, 50), 3, 1),
        ((30, 30), 2, 1),
        ((6, 12), 2, 1),
    ]
    for sizes, widening, factor in [*cases, ((6, 6), 2, 1), ((10, 50), 1, 2), ((10, 50), 1, 0.5)]:
        rates = shares(pool, in_uncleaned_power, 2 * N_COHORTS, sizes, widening, factor)
        name = f"uncleaned, {sizes[0]} v {sizes[1]}, A {widening}x as wide and {factor}x as high"
        show(name, " ".join(f"{rate:.1%}" for rate in rates))


def in_many_groups(seed, is_paired):
    """Eleven groups of eight, the first 10 SDs higher. Any other pair, and all of the first's."""
    rng = np.random.default_rng(seed)
    values = rng.choice(SOURCES["linear"][ORDINAL[0]].to_numpy()[:, 8, 0], 88, replace=False)
    values[:8] += 10
    table = pd.DataFrame({"x": values, "group": np.repeat(list("ABCDEFGHIJK"), 8)})
    table["subject"] = [f"s{n % 8 if is_paired else n}" for n in range(88)]
    tests = ed.compare(table, values="x", seed=seed, numbered_within_groups=False)["tests"]
    passes = (tests["p_fwer"] <= 0.05).groupby(tests["group_a"] == "A")
    return [passes.any()[False], passes.all()[True]]


def many_groups(pool):
    for is_paired in (True, False):
        rates = shares(pool, in_many_groups, N_COHORTS, is_paired)
        name = f"11 {'visits' if is_paired else 'groups'}: a false pair, and all ten true ones"
        show(name, " ".join(f"{rate:.1%}" for rate in rates))


def power(pool):
    for design in ("two groups", "three groups", "strata", "covariates"):
        for sizes, stretches in (((15, 15), (1, 1)), ((10, 50), (1, 3))):
            cell = Cell(design, sizes, stretches, smoothed=0.5)
            rate = shares(pool, in_cell, N_FOR_POWER, cell, "real EEG")
            show(f"power: {name_of(cell, 'real EEG')}", f"{rate[0]:.0%} {rate[1]:.0%}")


def standardised_features(folder):
    kinds = [*ORDINAL, "band_power", "aperiodic_exponent", "peak_frequency"]
    features = ed.extract_features(cleaned_cohort("adhd-children", folder), kinds=kinds)
    features = features[kinds].compute()
    both = {"linear": features, "log": features.assign(band_power=np.log(features["band_power"]))}
    return {name: (x - x.mean("recording")) / x.std("recording") for name, x in both.items()}


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (cleaned, logarithmic, uncleaned, many_groups, power, grid)
    }
    wanted = sys.argv[1:] or parts
    serial()
    with tempfile.TemporaryDirectory() as scratch:
        SOURCES["real EEG"] = RealEeg(cohort_folder(), Path(scratch, "store"), decimate=1)
        recorded = ed.open_corpus(Path(scratch, "store"))
        SOURCES["uncleaned"] = ed.extract_features(recorded, kinds="band_power")[
            "band_power"
        ].compute()
        if {"cleaned", "logarithmic", "many_groups"} & set(wanted):
            SOURCES |= standardised_features(scratch)
    print("Pairs of shares are of the answer, and of any p_fwer.")
    with get_context("fork").Pool(2) as workers:
        for part in wanted:
            parts[part](workers)
