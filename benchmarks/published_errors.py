"""False findings of the published statistics, and of their tests against shuffled labels."""

import sys
from multiprocessing import Pool

import numpy as np
from common import serial, show
from scipy.signal import lfilter

import eegdask as ed

N_COHORTS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
SUBJECTS, CHANNELS, SAMPLES = 30, ["Fz", "Cz", "Pz"], 2000


def cohort(seed, stretch=1, n=SUBJECTS):
    """One autoregressive process for all; group A is `stretch` times as long."""
    rng = np.random.default_rng([seed, stretch, 0])
    arrays = []
    for number in range(2 * n):
        in_a = number < n
        noise = rng.normal(size=(len(CHANNELS), SAMPLES * (stretch if in_a else 1)))
        arrays.append(lfilter([1], [1, -rng.uniform(0.3, 0.6)], noise))
    groups = ["A"] * n + ["B"] * n
    return ed.from_arrays(arrays, sfreq=32, channels=CHANNELS, groups=groups)


def null_cohort(seed, stretch, n):
    corpus = cohort(seed, stretch, n=n)
    published = ed.compare_features(ed.mine(corpus))
    found = {"any published feature test passes": published["q"].min().compute()}
    selection = ed.permute_selection(corpus, seed=seed, sweep=[], n_permutations=199)
    counts = (
        selection["count_tests"].query("statistic == 'maximal_and_unique'").set_index("durations")
    )
    for durations, features in selection["feature_permutations"].groupby("durations"):
        found[f"count p <= 0.05, {durations}"] = counts.loc[durations, "p"]
        found[f"any feature p_fwer <= 0.05, {durations}"] = features["p_fwer"].min()
    return {name: p <= 0.05 for name, p in found.items()}


if __name__ == "__main__":
    with Pool(2, serial) as pool:
        for stretch, n in ((1, SUBJECTS), (2, SUBJECTS), (4, SUBJECTS), (1, 6)):
            lengths = f"{n} a group, A {stretch}x as long"
            rows = pool.starmap(null_cohort, [(seed, stretch, n) for seed in range(N_COHORTS)])
            for name in rows[0]:
                share = f"{np.mean([row[name] for row in rows]):.1%}"
                show(f"null, {lengths}: {name}", share)
