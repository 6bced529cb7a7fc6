import dask
import numpy as np
import oracle
import pytest
from naive_patterns import N, assert_equals_oracle, naive_rows
from scipy import signal

import eegdask as ed


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def tones(frequencies, sfreq=64):
    return np.concatenate([np.sin(2 * np.pi * hz * np.arange(sfreq) / sfreq) for hz in frequencies])


@pytest.mark.slow
def test_band_sequences_equal_the_oracle_and_a_planted_one_is_found():
    rng = np.random.default_rng(0)
    steps = [rng.choice([3, 4, 7, 8], 150, p=[0.55, 0.25, 0.1, 0.1]) for _ in range(10)]
    for own in steps[:5]:
        own[20:23] = [20, 10, 31]
    arrays = [tones(own)[None] for own in steps]
    arrays[0][0, 64 * 50] = np.nan
    groups = ["A"] * 5 + ["B"] * 5
    tables = ed.band_sequence_patterns(
        ed.from_arrays(arrays, sfreq=64, groups=groups), seconds=[1], overlap=0, **N
    )

    def patterns(series):
        spectra = (
            signal.welch(series[at : at + 64], 64, nperseg=64) for at in range(0, len(series), 64)
        )
        hz = [
            np.nan if np.isnan(power).any() else f[1:][power[1:].argmax()] for f, power in spectra
        ]
        bands = {"delta": 4, "theta": 8, "alpha": 13, "beta": 30, "gamma": np.inf}

        def label(frequency):
            return next(band for band, top in bands.items() if frequency < top)

        return [
            oracle.text([*map(label, w), *oracle.pattern(w)])
            for n in range(3, 7) for _, w in oracle.windows(hz, n)
        ]  # fmt: skip

    def near(one, other):
        one, other = one.split(), other.split()
        return (
            len(one) == len(other) and np.equal(one, other).reshape(2, -1).mean(axis=1).min() >= 0.8
        )

    expected = naive_rows([patterns(array[0]) for array in arrays], groups, 0.8, near)
    assert any(row[1] != row[2] for row in expected.values())
    assert_equals_oracle(tables, "1 s", "ch1", expected)
    assert tables["patterns"].query("labels == 'beta alpha gamma'")[
        ["pattern", "gap"]
    ].values.tolist() == [["2 1 3", 1]]
