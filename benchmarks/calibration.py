"""False positives and power of the inference, on simulated cohorts whose truth is known."""

import sys
import warnings
from multiprocessing import Pool

import dask
import numpy as np
from common import show
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import eegdask as ed
from eegdask.signal.simulate import plant

N_COHORTS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
SUBJECTS, CHANNELS, SAMPLES = 30, ["Fz", "Cz", "Pz"], 2000
RANKS = [2, 6, 3, 5, 1, 4]


def cohort(seed, stretch=1, planted=0, n=SUBJECTS):
    """One autoregressive process for all; group A is `stretch` times as long."""
    rng = np.random.default_rng([seed, stretch, planted])
    arrays = []
    for number in range(2 * n):
        in_a = number < n
        noise = rng.normal(size=(len(CHANNELS), SAMPLES * (stretch if in_a else 1)))
        arrays.append(lfilter([1], [1, -rng.uniform(0.3, 0.6)], noise))
        if in_a and planted:
            plant(rng, arrays[-1][0], RANKS, rng.poisson(planted * stretch), stride=1)
    groups = ["A"] * n + ["B"] * n
    return ed.from_arrays(arrays, sfreq=32, channels=CHANNELS, groups=groups)


def null_cohort(seed, stretch, n):
    corpus = cohort(seed, stretch, n=n)
    tests = ed.compare_subjects(corpus, seed=seed).compute()
    found = {"any p_fwer <= 0.05": tests["p_fwer"].min(), "any q <= 0.05": tests["q"].min()}
    found["any published feature test passes"] = (
        ed.compare_features(ed.mine(corpus))["q"].min().compute()
    )
    selection = ed.permute_selection(corpus, seed=seed, sweep=[], n_permutations=199)
    counts = (
        selection["count_tests"].query("statistic == 'maximal_and_unique'").set_index("durations")
    )
    for durations, features in selection["feature_permutations"].groupby("durations"):
        found[f"count p <= 0.05, {durations}"] = counts.loc[durations, "p"]
        found[f"any feature p_fwer <= 0.05, {durations}"] = features["p_fwer"].min()
    return {name: p <= 0.05 for name, p in found.items()}


def planted_cohort(seed, stretch, planted):
    tests = ed.compare_subjects(cohort(seed, stretch, planted), seed=seed).compute()
    own = tests[(tests["channel"] == "Fz") & (tests["pattern"] == " ".join(map(str, RANKS)))]
    return (own["p_fwer"] <= 0.05).any(), own["hedges_g"].mean(), own["rate_b"].mean() * SAMPLES


def serial():
    dask.config.set(scheduler="synchronous")
    threadpool_limits(1)
    warnings.simplefilter("ignore", ed.AnalysisWarning)


if __name__ == "__main__":
    with Pool(2, serial) as pool:
        for stretch, n in ((1, SUBJECTS), (2, SUBJECTS), (4, SUBJECTS), (1, 6)):
            lengths = f"{n} a group, A {stretch}x as long"
            rows = pool.starmap(null_cohort, [(seed, stretch, n) for seed in range(N_COHORTS)])
            for name in rows[0]:
                share = f"{np.mean([row[name] for row in rows]):.1%}"
                show(f"null, {lengths}: {name}", share, "at most 9%" * name.startswith("any p_"))
        for stretch, planted in ((1, 2), (1, 3), (2, 3)):
            rows = pool.starmap(
                planted_cohort, [(seed, stretch, planted) for seed in range(N_COHORTS)]
            )
            found, g, chance = np.nanmean(rows, axis=0)
            show(
                f"A {stretch}x as long, {planted} planted beside {chance:.1f}, g = {g:.1f}",
                f"{found:.1%}",
            )
