import antropy
import numpy as np
import oracle
import pandas as pd
import pingouin
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pages import opened
from scipy import fft, signal, stats

import eegdask as ed
from eegdask.features.entropy import first_minimum_delay


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize("rounded", [False, True])
def test_entropies_agree_with_antropy(m, rounded):
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 4, 1500))
    x = x.round() if rounded else x
    assert ed.approximate_entropy(x, m) == pytest.approx(antropy.app_entropy(x, m), abs=1e-9)
    assert ed.sample_entropy(x, m) == pytest.approx(antropy.sample_entropy(x, m), abs=1e-9)
    assert ed.permutation_entropy(x, m + 1, 2) == pytest.approx(
        antropy.perm_entropy(x, m + 1, 2), abs=1e-9
    )


@given(seed=st.integers(0, 999), m=st.integers(2, 5), delay=st.integers(1, 4), broken=st.booleans())
@pytest.mark.slow
def test_entropies_equal_the_oracle(seed, m, delay, broken):
    x = np.random.default_rng(seed).integers(0, 4, 200).astype(float)
    x[[20, 55] * broken] = np.nan
    shorter, longer = (
        np.array([w[::delay] for _, w in oracle.windows(x, k * delay + 1)]) for k in (m - 1, m)
    )

    def matches(templates):
        return np.abs(templates[:, None] - templates).max(axis=2) <= np.nanstd(x)

    apen = (
        np.log(matches(shorter).mean(axis=1)).mean() - np.log(matches(longer).mean(axis=1)).mean()
    )
    assert ed.approximate_entropy(x, m, 1, delay) == pytest.approx(apen, abs=1e-9)
    sampen = np.log(
        (matches(longer[:, :-1]).sum() - len(longer)) / (matches(longer).sum() - len(longer))
    )
    assert ed.sample_entropy(x, m, 1, delay) == pytest.approx(sampen, abs=1e-9)
    patterns = pd.Series([oracle.pattern(w, ties="position") for w in shorter]).value_counts()
    assert ed.permutation_entropy(x, m, delay) == pytest.approx(
        stats.entropy(patterns, base=2), abs=1e-9
    )


@pytest.mark.parametrize(
    "entropy", [ed.approximate_entropy, ed.sample_entropy, ed.permutation_entropy]
)
def test_flat_short_and_empty_series(entropy):
    assert entropy(np.full(50, 3.0), delay="auto") == 0
    assert np.isnan([entropy([1.0, 2, 3]), entropy([np.nan] * 50), entropy(np.zeros(0))]).all()


def test_the_delay_of_a_noisy_sine_is_a_quarter_period():
    x = np.sin(2 * np.pi * np.arange(20000) / 40.3) + np.random.default_rng(0).normal(0, 0.3, 20000)
    assert abs(first_minimum_delay(x) - 10) <= 1


def naive_surrogate(x, order):
    """Schreiber and Schmitz's iteration, in single precision and with a full sort each time."""
    values = np.sort(x)
    scaled = ((values - values.mean()) / (values.std() or 1)).astype("f4")
    amplitudes = np.abs(fft.rfft(x - values.mean())).astype("f4")
    for _ in range(100):
        # As a row of a matrix, since scipy 1.18 rounds a lone series differently.
        spectrum = fft.rfft(scaled[None, np.argsort(order)])
        spectrum *= amplitudes / np.maximum(np.abs(spectrum), 1e-20)
        before = order
        order = np.argsort(fft.irfft(spectrum, len(x))[0])
        if (order == before).all():
            break
    return values[np.argsort(order)]


@pytest.mark.parametrize("n", [2, 7, 300, 2560])
@pytest.mark.parametrize("kind", ["smooth", "rounded", "spiky", "periodic", "flat"])
def test_surrogates_equal_the_oracle(kind, n):
    smooth = signal.lfilter([1], [1, -0.9], np.random.default_rng(n).normal(size=n))
    x = {
        "smooth": smooth,
        "rounded": smooth.round(),
        "spiky": smooth + 1e4 * (np.arange(n) == 1),
        "periodic": np.arange(n) % 4.0,
        "flat": np.ones(n),
    }[kind]
    rng = np.random.default_rng(5)
    expected = [naive_surrogate(x, rng.permutation(n)) for _ in range(2)]
    np.testing.assert_array_equal(ed.iaaft_surrogates(x, 2, seed=5), expected)


def test_surrogates_keep_values_and_spectrum_and_reject_only_henon():
    henon = [0.1, 0.1]
    for _ in range(1100):
        henon.append(1 - 1.4 * henon[-1] ** 2 + 0.3 * henon[-2])
    x = np.array(henon[102:])
    surrogates = ed.iaaft_surrogates(x, 5)
    assert (np.sort(surrogates) == np.sort(x)).all() and abs(
        np.corrcoef(surrogates[0], x)[0, 1]
    ) < 0.3
    own, theirs = np.abs(np.fft.rfft(x - x.mean())), np.abs(np.fft.rfft(surrogates - x.mean()))
    assert (np.linalg.norm(theirs - own, axis=1) < 0.05 * np.linalg.norm(own)).all()
    test = ed.surrogate_test(x)
    assert test.sigma > 2.093 and test.p == 1 / 21
    noises = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(200, 400)))
    assert (
        0.01
        <= np.mean([ed.surrogate_test(one, m=2, seed=n).p <= 0.05 for n, one in enumerate(noises)])
        <= 0.1
    )


def test_the_cleanest_segment_its_spectrum_and_awkward_recordings():
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(2, 128 * seconds)).astype("f4") for seconds in (16, 16, 3)]
    arrays[0][:, 128 * 9 : 128 * 13] *= 0.3
    arrays[0][0, 128:640], arrays[0][1, 700] = 0, np.nan
    arrays[1][1] = 5
    with pytest.warns(
        ed.AnalysisWarning, match=r"Flat or absent channels in 1 recording \(1\)|No 4 s .*\(2\)"
    ) as said:
        found = ed.measure_complexity(ed.from_arrays(arrays, sfreq=128), seconds=4, n_surrogates=0)
    assert len(said) == 2 and found["segment_start"][0] == 9
    assert found["apen"].isnull().values.tolist() == [[False, False], [False, True], [True, True]]
    hz, power = signal.welch(arrays[0][0, 128 * 9 : 128 * 13].astype(float), 128, nperseg=256)
    theta, beta, everything = (
        power[(hz >= a) & (hz < b)].sum() for a, b in ((4, 8), (13, 30), (4, 45))
    )
    assert [found["theta"][0, 0], found["theta_beta_ratio"][0, 0]] == pytest.approx(
        [theta / everything, theta / beta]
    )


def test_statistics_agree_with_pingouin_and_scipy():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        [(f"s{n}", "A" if n < 7 else "B", c) for n in range(18) for c in ("rest", "task")],
        columns=["subject", "group", "condition"],
    ).iloc[:-1]
    table = table.assign(
        value=rng.normal(size=35) * np.where(table["group"] == "A", 6, 1), age=np.arange(35) // 2
    )
    coords = {
        name: ("recording", table[name].to_numpy())
        for name in ("subject", "group", "condition", "age")
    }
    measures = xr.Dataset(
        {"x": (("recording", "channel"), table[["value"]])}, coords | {"channel": ["Fz"]}
    )
    with pytest.warns(ed.AnalysisWarning, match="lack a condition: s17"):
        results = ed.compare_measures(measures, regress=["age"])
    names = ("group_tests", "anova", "regression")
    groups, anova, regression = (results[name].isel(measure=0, channel=0) for name in names)
    expected = pingouin.mixed_anova(table, "value", "condition", "subject", "group").rename(
        columns=lambda n: n.replace("-", "_")
    )
    for ours, theirs in (
        ("f", "F"),
        ("p", "p_unc"),
        ("partial_eta_squared", "np2"),
        ("df2", "DF2"),
    ):
        np.testing.assert_allclose(anova[ours], expected[theirs])
    rest = table[table["condition"] == "rest"]
    a, b = (rest.loc[rest["group"] == group, "value"] for group in "AB")
    own = groups.sel(condition="rest", pair="A - B")
    assert own["test"] == "Welch" and own["p"] == pytest.approx(
        stats.ttest_ind(a, b, equal_var=False).pvalue
    )
    assert own["hedges_g"] == pytest.approx(pingouin.compute_effsize(a, b, eftype="hedges"))
    blank = measures.assign_coords(condition=("recording", [*table["condition"][:-1], ""]))
    with pytest.warns(ed.AnalysisWarning, match="without a condition"):
        np.testing.assert_allclose(
            ed.compare_measures(blank)["anova"]["f"].squeeze(), expected["F"]
        )
    assert regression["r"].sel(condition="rest").item() == pytest.approx(
        stats.pearsonr(rest["age"], rest["value"])[0]
    )


def test_the_pipeline_finds_a_planted_interaction(client, tmp_path):
    rng, channels, rows = np.random.default_rng(0), ["Fp1", "Fp2", "F7", "F8", "Pz"], []
    (tmp_path / "data").mkdir()
    for number, condition in (
        (n, c) for n in range(19) for c in ("rest", "task") if (n, c) != (18, "task")
    ):
        data = signal.lfilter([1], [1, -0.9], rng.normal(size=(5, 128 * 12)))
        if number < 8 and condition == "task":
            data[[1, 3]] += 6 * np.sin(2 * np.pi * 6 * np.arange(128 * 12) / 128)
        np.save(tmp_path / f"data/s{number}_{condition}.npy", data)
        rows.append((f"s{number}", "ADHD" if number < 8 else "Control", condition, number))
    pd.DataFrame(rows, columns=["subject", "group", "condition", "score"]).to_csv(
        tmp_path / "data/participants.csv", index=False
    )
    settings = {
        "input.sfreq": 128,
        "input.channels": channels,
        "complexity.seconds": 8,
        "complexity.n_surrogates": 3,
    }
    results = ed.run("complexity", data=tmp_path / "data", out=tmp_path / "out", settings=settings)
    anova = results.table("anova").query(
        "measure == 'apen' and effect == 'interaction' and p < 0.001"
    )
    assert sorted(anova["channel"]) == ["F8", "Fp2"] and results.has("regression")
    assert any("lack a condition: s18" in text for text in results.record["warnings"])
    slow = np.abs(np.fft.rfft(ed.open_corpus(tmp_path / "out/cleaned.zarr")["signal"][:2, 0]))[
        :, 14:22
    ].mean(axis=1)
    assert slow[1] < 0.2 * slow[0]  # the task's own high-pass
    with opened(results) as page:
        assert "depends on the condition" in page.inner_text("#summary")


def test_a_filtered_dropout_is_not_the_cleanest_segment():
    data = np.random.default_rng(0).normal(size=(2, 128 * 70))
    data[:, 128 * 40 : 128 * 65] = 0
    corpus = ed.preprocess(ed.from_arrays([data], sfreq=128), ica=False, filter="butterworth")
    found = ed.measure_complexity(corpus, n_surrogates=0)
    assert found["segment_start"] <= 21 and (found["apen"] > 0.8).all()


def test_a_series_too_long_for_narrow_ranks():
    x = np.random.default_rng(0).normal(size=66_000)
    expected = antropy.app_entropy(x, 2, tolerance=0.02 * x.std())
    assert ed.approximate_entropy(x, 2, 0.02) == pytest.approx(expected, abs=1e-9)
