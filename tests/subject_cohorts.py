"""Small cohorts for the tests over subjects, and their rates counted naively."""

import numpy as np
import oracle
from helpers import random_cohort

from eegdask.corpus.simulate import plant


def naive_rates(cohort, tests):
    """(recording, row of tests), NaN where a recording has no window."""
    patterns = {}
    for channel, length in set(zip(tests["channel"], tests["length"], strict=True)):
        series = [array[cohort["channels"].index(channel)] for array in cohort["arrays"]]
        patterns[channel, length] = [
            [oracle.text(oracle.pattern(w)) for _, w in oracle.windows(one, length)]
            for one in series
        ]
    return np.array(
        [
            [
                own.count(row.pattern) / len(own) if own else np.nan
                for own in patterns[row.channel, row.length]
            ]
            for row in tests.itertuples()
        ]
    ).T


def cohort_by_group(seed=0, sizes=(7, 6), samples=(150, 300)):
    cohort = random_cohort(seed, sum(sizes), 2, samples, 1000)
    return cohort | {"groups": np.repeat(list("ABC")[: len(sizes)], sizes).tolist()}


def noise_cohort(seed, stretch=1, planted=0, n=15, samples=500):
    rng = np.random.default_rng(seed)
    arrays = [rng.normal(size=(2, samples * (stretch if i < n else 1))) for i in range(2 * n)]
    for array in arrays[:n]:
        plant(rng, array[0], [2, 5, 3, 1, 4], planted, 1)
    return {"arrays": arrays, "channels": ["Fz", "Cz"], "groups": ["A"] * n + ["B"] * n}
