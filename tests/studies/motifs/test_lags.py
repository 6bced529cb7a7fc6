import dask
import numpy as np
import pytest
from naive_patterns import sliding

import eegdask as ed
from eegdask.corpus.simulate import plant


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def test_a_planted_lag_is_found_and_equals_shifting_by_hand():
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(2, 600)) for _ in range(20)]
    for number, array in enumerate(arrays):
        for row, ranks in enumerate(([1, 4, 2, 3], [3, 1, 4, 2])):
            plant(
                np.random.default_rng(number + 99 * row * (number >= 10)),
                array[row, 5 * row :][:590],
                ranks,
                15,
                1,
            )
    motifs = [{"channel": "ch1", "pattern": "1 4 2 3"}, {"channel": "ch2", "pattern": "3 1 4 2"}]
    corpus = ed.from_arrays(arrays, sfreq=32, groups=["A"] * 10 + ["B"] * 10)
    results = ed.lagged_cooccurrence(corpus, motifs, max_lag=8, n_permutations=999)
    following, tests = results["lags"], results["lag_tests"]
    best = tests.nlargest(1, "t").squeeze()
    assert (best.leader, best.lag, best.p_fwer) == ("ch1 opm 1 4 2 3", 5, 0.001)
    strongest = following.nlargest(1, "z").squeeze()
    assert (strongest.group, strongest.lag) == ("A", 5) and strongest.p_fwer <= 0.05
    z = []
    for array in arrays[:10]:
        first, second = (
            np.array([*sliding(row, [4]), "", "", ""]) == m["pattern"]
            for row, m in zip(array, motifs, strict=True)
        )
        shifts = np.array([(first & np.roll(second, -lag)).sum() for lag in range(600)])
        z.append((shifts[5] - shifts.mean()) / shifts.std())
    assert best.mean_a == pytest.approx(
        np.mean(z), rel=0.01
    )  # the last three samples start no window


def test_pairs_that_cannot_be_tested_are_named_once_and_not_in_the_headline():
    arrays = np.random.default_rng(0).normal(size=(12, 2, 600))
    arrays[1:6, 0] = np.nan
    corpus = ed.from_arrays(arrays, sfreq=32, groups=["A"] * 6 + ["B"] * 6)
    motifs = [{"channel": name, "pattern": "1 3 2"} for name in ("ch1", "ch2")]
    record = ed.lagged_cooccurrence(corpus, motifs, n_permutations=19).record
    warnings = record["stages"]["lag_tests"]["warnings"]
    assert " ".join(warnings).count("ch1 opm 1 3 2") == 2
    assert not any(text in record["summary"][0] for text in warnings)
