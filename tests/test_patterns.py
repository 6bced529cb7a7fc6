"""The four OPM4EEG studies, against oracles written from their definitions."""

from collections import Counter
from itertools import pairwise

import dask
import mne
import numpy as np
import oracle
import pytest
from distributed import Client
from helpers import corpus_of, save_cohort
from scipy import signal
from test_report import opened
from test_subjects import cohort_by_group

import eegdask as ed
from eegdask.io.store import logs
from eegdask.patterns.bursts import Bursts
from eegdask.signal import settings as cleaning_settings
from eegdask.signal.simulate import plant
from eegdask.stats.permutations import Permutations

N = {"n_permutations": 19}


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def naive_rows(found, groups, min_support, near=None):
    """`found` has a list of patterns for each subject. Gives {(pattern, group): measures}."""
    counts, rows = [Counter(own) for own in found], {}
    for pattern in {pattern for own in found for pattern in own}:
        shows = np.array([pattern in own for own in counts])
        loosely = (
            shows
            if near is None
            else np.array([any(near(pattern, w) for w in own) for own in counts])
        )
        frequency = np.array([own[pattern] for own in counts])
        for group in set(groups) if shows.sum() > 1 else ():
            own = np.array(groups) == group
            if shows[own].mean() >= min_support:
                others = [np.array(groups) == other for other in set(groups) - {group}]
                rows[pattern, group] = (
                    frequency[own].sum() / frequency.sum(),
                    shows[own].mean() - max(loosely[other].mean() for other in others),
                    shows[own].mean() - max(shows[other].mean() for other in others),
                    1 - shows[~own].mean(),
                    own[shows].mean(),
                    (~own)[~shows].mean() if not shows.all() else np.nan,
                )
    return rows


def assert_equals_oracle(tables, configuration, channel, expected):
    table = tables["patterns"]
    table = table[(table["configuration"] == configuration) & (table["channel"] == channel)]
    keys = list(
        zip((table["labels"] + " " + table["pattern"]).str.strip(), table["group"], strict=True)
    )
    assert len(expected) > 3 and sorted(keys) == sorted(expected)
    got = table[["share", "gap", "exact_gap", "specificity", "ppv", "npv"]]
    np.testing.assert_allclose(got, [expected[key] for key in keys], atol=1e-6)


def sliding(series, lengths):
    return [oracle.text(oracle.pattern(w)) for n in lengths for _, w in oracle.windows(series, n)]


def test_segments_and_their_permutations_equal_the_oracle():
    cohort = cohort_by_group(0, (5, 4, 4))
    cohort["arrays"][0][0, 5] = np.nan
    options = {"seconds": [4], "means": [3], "pool_channels": True, "min_support": 0.5}
    tables = ed.segment_patterns(corpus_of(cohort, sfreq=1), **options, **N)

    def pieces(series, reduce):
        cuts = [series[at : at + 4] for at in range(0, len(series) - 3, 4)]
        return [oracle.text(oracle.pattern(reduce(cut))) for cut in cuts if not np.isnan(cut).any()]

    whole = [[pieces(row, list) for row in array] for array in cohort["arrays"]]
    assert_equals_oracle(
        tables, "4 s, whole", "Fz", naive_rows([w[0] for w in whole], cohort["groups"], 0.5)
    )
    means = [
        [p for row in a for p in pieces(row, lambda c: [c[0], c[1], c[2:].mean()])]
        for a in cohort["arrays"]
    ]
    assert_equals_oracle(
        tables, "4 s, 3 means, pooled", "all", naive_rows(means, cohort["groups"], 0.5)
    )
    ((_, donors),) = Permutations(np.zeros(13, int), 19, 0).batches(np.arange(13))
    best = [
        max(
            row[1]
            for c in (0, 1)
            for row in naive_rows(
                [w[c] for w in whole], list(np.array(cohort["groups"])[d]), 0.5
            ).values()
        )
        for d in donors
    ]
    nulls = tables["gap_nulls"].query("configuration == '4 s, whole' and durations == 'recorded'")
    np.testing.assert_allclose(nulls["gap"], best, atol=1e-6)


def test_the_worked_example_with_segments_of_256_samples():
    rng = np.random.default_rng(0)
    shape = rng.random(256)
    arrays = [rng.random((1, 512)) for _ in range(121)]
    for number in (*range(56), 61, 62):
        arrays[number][0, 256:] = shape * rng.uniform(1, 2)
    corpus = ed.from_arrays(arrays, sfreq=128, groups=["ADHD"] * 61 + ["Control"] * 60)
    tables = ed.segment_patterns(corpus, seconds=[2], means=[], **N)
    row = tables["patterns"].query("specific").squeeze()
    assert (row.group, row.length, row.share, row.support) == ("ADHD", 256, 56 / 58, 56 / 61)
    assert (row.specificity, row.ppv, row.npv) == (58 / 60, 56 / 58, 58 / 63)
    assert tables["gap_tests"]["p"].tolist() == [0.05] * 4
    assert tables["channel_ranking"].query("group == 'ADHD'")[
        ["specific", "rank"]
    ].values.tolist() == [[1, 1]]


def test_band_power_equals_the_oracle_and_short_recordings_show_nothing():
    cohort = cohort_by_group(1, (5, 5), (5000, 9000))
    cohort["arrays"][0] = cohort["arrays"][0][:, :100]
    cohort["arrays"][1][0, 2000] = np.nan
    with pytest.warns(ed.AnalysisWarning, match=r"No window in 1 recording \(0\)"):
        tables = ed.band_power_patterns(corpus_of(cohort), min_support=0.4, **N)

    def theta(series):
        spectra = (
            signal.periodogram(series[at : at + 256], 32) for at in range(0, len(series) - 255, 224)
        )
        return sliding([power[(hz >= 4) & (hz < 8)].sum() for hz, power in spectra], range(3, 12))

    found = [[theta(row) for row in array] for array in cohort["arrays"]]
    assert_equals_oracle(
        tables, "theta", "Fz", naive_rows([own[0] for own in found], cohort["groups"], 0.4)
    )
    assert_equals_oracle(
        tables, "theta, pooled", "all", naive_rows([a + b for a, b in found], cohort["groups"], 0.4)
    )


def test_longer_noise_has_a_gap_only_as_recorded():
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=(1, 3000)) for _ in range(30)]
    for array in arrays[15:]:
        array[:, :2400] = np.nan
    corpus = ed.from_arrays(arrays, sfreq=10, groups=["A"] * 15 + ["B"] * 15)
    tests = ed.segment_patterns(corpus, seconds=[0.5], means=[], n_permutations=99)["gap_tests"]
    p = tests.query("configuration == 'all'").set_index("durations")["p"]
    assert p["recorded"] == 0.01 and p["matched"] > 0.05


def tones(frequencies, sfreq=64):
    return np.concatenate([np.sin(2 * np.pi * hz * np.arange(sfreq) / sfreq) for hz in frequencies])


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


def with_bursts(seed, cycles, seconds=20, n_channels=1):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(n_channels, 128 * seconds))
    for number, n in enumerate(cycles):
        for row in data:
            wave = 10 * np.sin(
                2 * np.pi * 6 * np.arange(round(n * 128 / 6)) / 128 + rng.uniform(0, 6)
            )
            row[256 + 512 * number :][: len(wave)] += wave
    return data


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
    following, tests = ed.lagged_cooccurrence(
        corpus, motifs, max_lag=8, n_permutations=999
    ).values()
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


@pytest.mark.parametrize(
    ("name", "settings", "figure"),
    [
        ("segments", {}, "top_by_ppv"),
        ("band-power", {"band_power.seconds": 2}, "channel_ranking"),
        ("theta-bursts", {"preprocess.ica": "picard"}, "burst_examples"),
        ("band-sequences", {"select.min_support": 0.5}, "sequence_sketches"),
        (
            "motifs",
            {
                "permutations.enabled": False,
                "lags.motifs": [{"channel": c, "pattern": "1 3 2"} for c in ("Fz", "Cz")],
            },
            "lags",
        ),
    ],
)
def test_each_pipeline_runs_on_a_cluster(cluster, tmp_path, name, settings, figure):
    arrays = [with_bursts(seed, [6, 5], n_channels=3) for seed in range(8)]
    data = save_cohort(tmp_path / "data", {"arrays": arrays, "groups": "AB" * 4})
    settings = {"input.sfreq": 128, "input.channels": ["Fz", "Cz", "Pz"], **settings}
    with Client(cluster):
        results = ed.run(name, data=data, out=tmp_path / "out", settings=settings)
    assert (tmp_path / f"out/figures/{figure}.svg").exists()
    with opened(results) as page:
        assert ("too long to repeat" in page.inner_text("#summary")) == (name == "segments")
