from itertools import pairwise

import dask
import mne
import numpy as np
import oracle
import pytest
from naive_patterns import N, assert_equals_oracle, naive_rows, sliding, with_bursts
from scipy import signal

import eegdask as ed
from eegdask.cleaning import settings as cleaning_settings
from eegdask.corpus.store import logs
from eegdask.studies.theta_bursts.study import Bursts


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def naive_bursts(analytic):
    envelope, phase = np.abs(analytic), np.unwrap(np.angle(analytic).astype(float))
    above = [False, *(envelope > envelope.mean() + 1.5 * envelope.std()), False]
    edges = [at for at, (a, b) in enumerate(pairwise(above)) if a != b]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        if (cycles := int((phase[stop - 1] - phase[start]) / (2 * np.pi))) >= 3:
            yield [
                next(at for at in range(start, stop) if phase[at] - phase[start] >= 2 * np.pi * n)
                for n in range(cycles + 1)
            ]


def test_planted_bursts_are_found_and_two_cycles_are_not():
    arrays = [with_bursts(seed, [6, 2, 8]) for seed in range(3)] + [np.zeros((1, 2560))]
    corpus = ed.from_arrays(arrays, sfreq=128, groups=["A", "A", "B", "B"])
    with pytest.warns(ed.AnalysisWarning, match=r"No window in 1 recording \(3\)"):
        tables = ed.theta_burst_patterns(corpus, sources=["channels"], **N)
    bursts = tables["bursts"].compute()
    assert bursts["recording"].tolist() == list("001122")
    np.testing.assert_allclose(bursts["start"], [256, 1280] * 3, atol=15)
    np.testing.assert_allclose(bursts["cycles"], [5.5, 7.5] * 3, atol=0.5)
    assert tables["patterns"].query("group == 'B'")["support"].max() == 0.5


@pytest.mark.slow
def test_all_eight_burst_configurations_equal_the_oracle():
    arrays = [with_bursts(seed, [6, 5, 7], n_channels=2) for seed in range(6)]
    groups = list("AAABBB")
    corpus = ed.preprocess(
        ed.from_arrays(arrays, sfreq=128, groups=groups),
        bandpass=False,
        ica_keep=True,
        ica_kurtosis=False,
    )
    tables = ed.theta_burst_patterns(corpus, **N)
    appearances = tables["appearances"].compute()
    pieces = ed.theta_burst_patterns(corpus, pieces=True, sources=["channels"], **N)[
        "appearances"
    ].compute()
    assert appearances["configuration"].nunique() == 8
    for name, rows in appearances.groupby("configuration"):
        expected, whole = [], []
        for number, (array, log) in enumerate(zip(arrays, logs(corpus), strict=True)):
            analytic = Bursts().analytic(array.astype("f4"), 128)
            theta = mne.filter.filter_data(array, 128, 4, 8, verbose="error")
            np.testing.assert_allclose(analytic, signal.hilbert(theta), atol=1e-3)
            if "components" in name:
                analytic = np.array(list(log["unmixing"].values()), "f4").T @ analytic
            for source, row in enumerate(analytic, 1):
                for edges in naive_bursts(row):
                    values = (np.abs(row) if "envelope" in name else row.real)[
                        edges[0] : edges[-1]
                    ].astype(float)
                    values = (signal.detrend(values) if "detrended" in name else values).astype(
                        "f4"
                    )
                    place = str(number), ("IC" if "components" in name else "ch") + str(source)
                    expected += [
                        (*place, edges[0] + at, p) for at, p in enumerate(sliding(values, [5]))
                    ]
                    cuts = (values[a - edges[0] : b - edges[0]] for a, b in pairwise(edges[::3]))
                    whole += [oracle.text(oracle.pattern(cut)) for cut in cuts]
        assert (
            list(
                rows[["recording", "source", "sample", "pattern"]].itertuples(
                    index=False, name=None
                )
            )
            == expected
        )
        channel = "all" if "components" in name else "ch1"
        found = [
            [e[3] for e in expected if e[0] == str(n) and channel in ("all", e[1])]
            for n in range(6)
        ]
        assert_equals_oracle(tables, name, channel, naive_rows(found, groups, 0.1))
        if "channels" in name:
            assert pieces.loc[pieces["configuration"] == name, "pattern"].tolist() == whole


def test_a_repeated_three_cycle_piece_is_one_pattern():
    same = with_bursts(0, [5])
    arrays = [same, 2 * same, with_bursts(1, [5]), with_bursts(2, [5])]
    corpus = ed.from_arrays(arrays, sfreq=128, groups=list("AABB"))
    tables = ed.theta_burst_patterns(corpus, pieces=True, sources=["channels"], **N)
    own = tables["appearances"].compute().query("recording == '0'")
    assert sorted(tables["patterns"]["pattern"]) == sorted(own["pattern"]) and len(own) == 4


@pytest.mark.slow
def test_amica_recovers_a_small_mixture_and_says_what_it_lacks(monkeypatch):
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(2, 3000)), rng.uniform(-2, 2, (1, 3000))])
    mixed = rng.normal(size=(3, 3)) @ sources
    corpus = ed.from_arrays([mixed], sfreq=128)
    settings = {"bandpass": False, "ica": "amica", "ica_keep": True, "ica_kurtosis": False}
    (log,) = logs(ed.preprocess(corpus, **settings, ica_max_iter=200))
    found = np.array(list(log["unmixing"].values())).T @ mixed
    assert np.abs(np.corrcoef(sources, found)[:3, 3:]).max(axis=1).min() > 0.99
    assert (
        "did not converge" in logs(ed.preprocess(corpus, **settings, ica_max_iter=3))[0]["notes"][0]
    )
    monkeypatch.setattr(cleaning_settings, "find_spec", lambda name: None)
    with pytest.raises(ed.InputError, match="pip install"):
        ed.preprocess(corpus, **settings)
