"""False findings and power of the two questions of `coupling`, on real EEG.

Name parts to run only those: grid, mixing, changed.
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import changes
import numpy as np
from calibration import name_of, shares
from changes import cleaning, people
from cohorts import DESIGNS, Cell, RealEeg
from common import cohort_folder, serial, show
from scipy.signal import lfilter

import eegdask as ed

N_PERMUTATIONS = 199
SIZES = (20, 40)
GROUPS = ["A"] * SIZES[0] + ["B"] * SIZES[1]
TESTED = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
SECONDS = 60
KEPT = {}  # forked workers inherit these


def percents(rates):
    return " ".join(f"{rate:.1%}" for rate in rates)


def findings(corpus, seed, **arguments):
    options = {"n_permutations": N_PERMUTATIONS, "seed": seed, "audit": False}
    results = ed.coupling(corpus, **options, **arguments)
    return (results["overall_tests"]["p"] <= 0.05).tolist()


def in_cell(seed, cell):
    corpus, arguments = replace(cell, louder_arm=True).cohort(KEPT["real EEG"], seed)
    return findings(corpus, seed, **arguments)


def grid(pool):
    for design in DESIGNS:
        for stretches in ((1, 3), (3, 1)):
            cell = Cell(design, (10, 50), stretches)
            show(
                name_of(cell, "real EEG"), percents(shares(pool, in_cell, 200, cell)), "at most 9%"
            )


def mixed(seed, of_one_child):
    """Four real channels are the sources, and group A's electrodes see more of each other's."""
    rng = np.random.default_rng(seed)
    signals = KEPT["real EEG"].signals
    channels = rng.choice(19, 4, replace=False)
    distances = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    arrays = []
    for group, own in zip(GROUPS, rng.permutation(len(signals)), strict=False):
        children = [own] * 4 if of_one_child else rng.choice(len(signals), 4, replace=False)
        n = 128 * (30 if group == "A" and not of_one_child else SECONDS)
        sources = np.array([signals[i][c, :n] for i, c in zip(children, channels, strict=True)])
        arrays.append((0.6 if group == "A" else 0.2) ** distances @ sources)
    corpus = ed.from_arrays(arrays, sfreq=128, groups=GROUPS)
    if not of_one_child:
        return findings(corpus, seed)
    results = ed.coupling(corpus, n_permutations=N_PERMUTATIONS, seed=seed)
    return [
        *(results["overall_tests"]["p"] <= 0.05),
        results["verdicts"]["verdict"][1] == "differs",
    ]


def mixing(pool):
    show("mixing of independent real sources", percents(shares(pool, mixed, 200, False)), "9%")
    show(
        'of one child\'s channels, which have lags; and then "differs"',
        percents(shares(pool, mixed, 50, True)),
    )


def late_copy(rng, array, channels, sfreq, gain):
    """P4 gains a copy of F3, 23 ms late."""
    array = array.copy()
    source = changes.band_passed(array[channels.index("F3")], sfreq)
    array[channels.index("P4"), 3:] += gain * source[:-3]
    return array


CHANGES = {
    "unchanged": lambda rng, array, *_: array,
    "a late copy, 0.5": partial(late_copy, gain=0.5),
    "a late copy, 0.25": partial(late_copy, gain=0.25),
    "another spectrum": lambda rng, array, *_: lfilter([1, -0.6], [1], array - array[:, :1]),
    "slowing x2 in all channels": partial(changes.slowing, factor=2),
}


def prepare(name):
    """Every child as recorded and as cleaned, with all channels. Only some are then tested."""
    cohort = people("adhd-children")
    rng = np.random.default_rng(0)
    arrays = [array[:, : 128 * SECONDS].astype(float) for array in cohort.arrays]
    arrays = [CHANGES[name](rng, array, cohort.channels, 128) for array in arrays]
    recorded = cohort.corpus(arrays)
    both = (recorded, ed.preprocess(recorded, **cleaning()))
    return [corpus["signal"].sel(channel=TESTED).to_numpy() for corpus in both]


def in_changed(seed, name):
    """Each question's finding and its verdict "differs"; and whether F3 with P4 is lagged."""
    children = np.random.default_rng(seed).permutation(len(KEPT[name][0]))
    corpora = []
    for changed, unchanged in zip(KEPT[name], KEPT["unchanged"], strict=True):
        arrays = [*changed[children[: SIZES[0]]], *unchanged[children[SIZES[0] : sum(SIZES)]]]
        if name == "unchanged":  # then with unequal lengths
            arrays[: SIZES[0]] = [array[:, : 128 * SECONDS // 3] for array in arrays[: SIZES[0]]]
        corpora.append(ed.from_arrays(arrays, sfreq=128, channels=TESTED, groups=GROUPS))
    options = {"n_permutations": N_PERMUTATIONS, "seed": seed, "audit": name != "unchanged"}
    results = ed.coupling(corpora[1], recorded=corpora[0], **options)
    is_found = results["overall_tests"]["p"] <= 0.05
    differs = results["verdicts"]["verdict"] == "differs" if options["audit"] else is_found
    planted = "question == 'lagged_coupling' and channel_a == 'F3' and channel_b == 'P4'"
    return [*is_found, *differs, results["pair_tests"].query(planted)["p_fwer"].min() <= 0.05]


def changed(pool):
    print('Then come the shares of the verdict "differs", and of a lag at the planted pair.')
    for name in CHANGES:
        n = 200 if name == "unchanged" else 40
        show(f"{name} ({n})", percents(shares(pool, in_changed, n, name)))


if __name__ == "__main__":
    parts = {function.__name__: function for function in (grid, mixing, changed)}
    wanted = sys.argv[1:] or parts
    serial()
    with tempfile.TemporaryDirectory() as scratch:
        KEPT["real EEG"] = RealEeg(cohort_folder(), Path(scratch, "store"), 1, n_channels=3)
    if "changed" in wanted:
        people("adhd-children")
        with get_context("fork").Pool(2) as workers:
            KEPT |= dict(zip(CHANGES, workers.map(prepare, CHANGES), strict=True))
    print("Shares are of findings in coupling, and in lagged coupling.")
    with get_context("fork").Pool(2) as workers:
        for part in wanted:
            parts[part](workers)
