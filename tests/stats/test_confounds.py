import numpy as np
import pytest
from scipy import signal, stats

import eegdask as ed
from eegdask.corpus.trace import Trace
from eegdask.stats.spectra import mean_spectrum


def test_spectra_agree_with_scipy():
    data = np.random.default_rng(0).normal(5, 3, (2, 2000))
    hz, density = mean_spectrum(Trace.of(data), 100)
    expected = signal.welch(data, 100, nperseg=200, noverlap=0)
    np.testing.assert_allclose(hz, expected[0])
    np.testing.assert_allclose(density, expected[1], rtol=1e-5)


def hum(hz):
    return lambda x: x + 5 * np.sin(2 * np.pi * hz * np.arange(x.shape[1]) / 128)


@pytest.mark.parametrize(
    ("confound", "change"),
    [
        ("duration", lambda x: np.where(np.arange(x.shape[1]) < 600, np.nan, x)),
        ("line_noise", hum(50)),
        ("line_noise", hum(60)),
        ("ties", np.round),
        ("amplitude", lambda x: 2 * x),
        ("flat_channels", lambda x: x * [[0], [1], [1]]),
        ("missing_channels", lambda x: x * [[np.nan], [1], [1]]),
    ],
)
def test_each_planted_confound_is_flagged(confound, change):
    rng = np.random.default_rng(0)
    arrays = [10 * rng.normal(size=(3, rng.integers(1500, 2000))) for _ in range(10)]
    groups = ["A"] * 10 + ["B"] * 10
    for second, flagged in ((arrays, False), (list(map(change, arrays)), True)):
        tests = ed.audit_confounds(ed.from_arrays(arrays + second, sfreq=128, groups=groups))[
            "confounds"
        ]
        assert (
            tests.set_index("confound").loc[confound, "flagged"]
            == tests["flagged"].any()
            == flagged
        )


def test_participant_columns_are_compared_over_subjects(client):
    age, sex = np.arange(12.0), list("FFFFFMFMMMMM")
    age[0] = np.nan
    corpus = ed.from_arrays(
        [np.random.default_rng(0).random((1, 300))] * 24,
        sfreq=32,
        subjects=list(range(12)) * 2,
        groups=list("AAAAAABBBBBB") * 2,
        covariates={"age": np.tile(age, 2), "sex": sex * 2},
    )
    tests, values = ed.audit_confounds(corpus).values()
    p = tests.set_index("confound")["p"]
    assert p["age"] == pytest.approx(stats.mannwhitneyu(age[1:6], age[6:]).pvalue)
    assert p["sex"] == pytest.approx(stats.fisher_exact([[5, 1], [1, 5]]).pvalue)
    assert np.isnan(p["line_noise"]) and values["duration"].tolist() == [600 / 32] * 12
