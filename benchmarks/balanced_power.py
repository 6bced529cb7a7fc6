"""Power with groups of one size and length. It runs on whichever eegdask Python finds first."""

import json
import sys
from multiprocessing import Pool

import numpy as np
from common import serial
from scipy.signal import lfilter

import eegdask as ed

RANKS = np.array([2, 6, 3, 5, 1, 4])
# Subjects a group, the mean number of planted motifs in 2,000 samples, and whether paired.
CASES = ((30, 2, False), (10, 6, False), (6, 16, False), (15, 4, True))


def is_found(seed, n, mean_planted, paired):
    rng = np.random.default_rng([seed, n])
    arrays = [
        lfilter([1], [1, -rng.uniform(0.3, 0.6)], rng.normal(size=(1, 2000))) for _ in range(2 * n)
    ]
    for array in arrays[:n]:
        for start in 12 * rng.choice(2000 // 12, rng.poisson(mean_planted), replace=False):
            array[0, start : start + 6] = 0.8 * (RANKS - 3.5)
    subjects = np.arange(2 * n) % n if paired else None
    corpus = ed.from_arrays(arrays, sfreq=32, groups=["A"] * n + ["B"] * n, subjects=subjects)
    tests = ed.compare_subjects(corpus, seed=seed).compute()
    return bool((tests.loc[tests["pattern"] == " ".join(map(str, RANKS)), "p_fwer"] <= 0.05).any())


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]), int(sys.argv[2]))
    with Pool(2, serial) as pool:
        found = [pool.starmap(is_found, [(seed, *case) for seed in seeds]) for case in CASES]
    print(json.dumps(np.mean(found, axis=1).tolist()))
