"""Every study names the side that has more, in its tables, its summary and its page."""

import re
from html import unescape

import dask
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import eegdask as ed
from eegdask.corpus.simulate import plant

SIZES = {"first": 9, "second": 13}
TIMES = np.arange(128 * 16) / 128


def with_motif(rng, signal):
    plant(rng, signal[0], [2, 4, 1, 3], 120, 1)


def with_ramps(rng, signal):
    signal[0] += 10 * (TIMES % 0.5)


def with_growing_alpha(rng, signal):
    signal[0] += (1 + TIMES) * np.sin(2 * np.pi * 10 * TIMES)


def with_theta(rng, signal):
    signal[0] += 4 * np.sin(2 * np.pi * 6 * TIMES)


def with_link(rng, signal):
    signal[1, 1:] += signal[0, :-1]


def bursts(rng, signal, hz):
    signal[0] += 9 * np.sin(2 * np.pi * hz * TIMES) * (TIMES % 8 < 1.5)


# For each study: its settings, what is planted, its table of tests, and the row that has more.
STUDIES = {
    "motifs": (
        {"mine.encodings": ["opm"], "mine.max_length": 4, "permutations.sweep": []},
        with_motif,
        "subject_tests",
        "pattern == '2 4 1 3' and channel == 'Fp1'",
    ),
    "segments": (
        {"segments.seconds": [0.5], "segments.means": [3], "segments.whole": False},
        with_ramps,
        "pattern_tests",
        "pattern == '1 2 3' and channel == 'Fp1'",
    ),
    "band-power": (
        {"band_power.seconds": 0.5, "band_power.pool_channels": False},
        with_growing_alpha,
        "pattern_tests",
        "pattern == '1 2 3' and channel == 'Fp1' and configuration == 'alpha'",
    ),
    "theta-bursts": (
        {"bursts.sources": ["channels"], "bursts.length": 8},
        None,
        "pattern_tests",
        "pattern == '1 2 3 4 5 6 7 8' and channel == 'Fp1' and configuration == 'channels, signal'",
    ),
    "band-sequences": (
        {"sequences.seconds": [0.5], "sequences.max_length": 3},
        with_theta,
        "pattern_tests",
        "labels == 'theta theta theta' and pattern == '1 1 1' and channel == 'Fp1'",
    ),
    "complexity": (
        {"complexity.seconds": 8, "complexity.n_surrogates": 0},
        with_theta,
        "measure_tests",
        "measure == 'theta' and channel == 'Fp1'",
    ),
    "networks": (
        {"networks.max_samples": 300, "networks.max_lag": 1, "networks.alpha": 0.02},
        with_link,
        "score_tests",
        "measure == 'edges'",
    ),
}


def recording(rng, study, is_planted):
    signal = lfilter([1], [1, -0.3], rng.normal(size=(2, len(TIMES))))
    if study == "theta-bursts":
        bursts(rng, signal, 4.5 if is_planted else 7)  # slower waves rise for longer
    elif is_planted:
        STUDIES[study][1](rng, signal)
    return signal


def ran(study, planted, folder, subjects=None, copies=1, **labels):
    """`planted` and each label have a value for each recording."""
    rng = np.random.default_rng(0)
    arrays = [recording(rng, study, is_planted) for is_planted in planted]
    arrays = [np.roll(array, 128 * copy, axis=1) for copy in range(copies) for array in arrays]
    names = {name: labels.pop(name, None) for name in ("groups", "persons")}
    corpus = ed.from_arrays(
        arrays,
        sfreq=128,
        channels=["Fp1", "Cz"],
        groups=names["groups"],
        subjects=names["persons"],
        covariates=labels,
    )
    settings = {"preprocess": False, "n_permutations": 199, "subjects": subjects or {}}
    with dask.config.set(scheduler="synchronous"):
        return ed.run(study, data=corpus, out=folder, settings=settings | STUDIES[study][0])


def page_tables(results):
    html = (results.location / "report.html").read_bytes().decode()

    def cells(row):
        return [unescape(cell) for cell in re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row)]

    for table in re.findall(r"<table>(.*?)</table>", html, re.S):
        header, *rows = map(cells, re.findall(r"<tr.*?</tr>", table, re.S))
        yield pd.DataFrame(rows, columns=header)


def checked_summary(study, results, side):
    """After the tables and the page were seen to name `side` for what was planted."""
    _, _, name, planted = STUDIES[study]
    tests = results.table(name)
    (row,) = tests.query(planted).itertuples()
    assert row.p_fwer <= 0.05 and row.more_in == side
    assert np.sign(row.z) == np.sign(row.difference) == (1 if side == row.group_a else -1)

    shown = next(table for table in page_tables(results) if "more in" in table)
    key = [name for name in ("configuration", "measure", "channel", "pattern") if name in shown]
    key += ["labels"] * ("labels" in shown)
    compared = shown.merge(tests, on=key)
    assert len(compared) == len(shown) > 2
    assert compared["more in"].tolist() == compared["more_in"].fillna("").tolist()
    clear = compared[compared["p_fwer"] <= 0.05]
    assert (
        len(clear) and ((clear["more in"] == clear["group_a"]) == (clear["difference"] > 0)).all()
    )

    summary = " ".join(results.record["summary"])
    passing = tests[tests["p_fwer"] <= 0.05]
    assert f"{len(passing):,} of {tests['p'].count():,} tests" in summary
    best = passing.sort_values("p", kind="stable").iloc[0]
    assert re.search(f"The clearest is [^;]*, which is [a-z, ]+ (in|with) {best.more_in}", summary)
    assert all(sentence in unescape(_page(results)) for sentence in results.record["summary"])
    return summary, (passing["more_in"] == side).sum()


def _page(results):
    return (results.location / "report.html").read_bytes().decode()


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("side", SIZES)
@pytest.mark.slow
def test_an_effect_is_named_for_the_group_that_has_it(study, side, tmp_path):
    groups = np.repeat(list(SIZES), list(SIZES.values()))
    results = ran(study, groups == side, tmp_path, groups=groups)
    summary, n = checked_summary(study, results, side)
    (other,) = set(SIZES) - {side}
    assert re.search(f"\\b{n} (is|are) higher in {side} than in {other}", summary)
    if study == "motifs":
        top = results.table("top_motifs").query(STUDIES[study][3])
        assert top[["group", "more_in"]].values.tolist() == [[side, side]]
    if results.has("gap_tests"):
        patterns = results.table("patterns")
        for row in (
            results.table("gap_tests").query("configuration == 'all' and gap > 0").itertuples()
        ):
            assert f"{100 * row.gap:.0f} points, for {row.group}" in summary
        assert (patterns["gap"] == patterns["support"] - patterns["other_support"]).all()


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.slow
def test_every_study_tests_an_outcome_without_groups(study, tmp_path):
    age = np.arange(22.0)
    wishes = {"outcome": "age", "covariates": ["sex"]}
    results = ran(study, age < 11, tmp_path, wishes, age=age, sex=list("FM") * 11)
    summary, n = checked_summary(study, results, "lower age")
    assert re.search(f"\\b{n} (is|are) higher with lower age", summary)
    assert "with age" in results.record["summary"][0] and "adjusted for sex" in summary
    assert "between the groups" not in summary and results.has("outcome_confounds")


@pytest.mark.parametrize("study", ["motifs", "segments", "complexity", "networks"])
@pytest.mark.slow
def test_every_kind_of_study_tests_a_change_within_strata(study, tmp_path):
    groups = np.repeat(["placebo", "drug"], 20)
    condition = np.tile(["pre", "post"], 20)
    labels = {"groups": groups, "persons": np.arange(40) // 2, "site": list("xxyy") * 10}
    wishes = {"change": ["pre", "post"], "strata": "site"}
    planted = (groups == "placebo") & (condition == "post")
    results = ran(study, planted, tmp_path, wishes, condition=condition, **labels)
    summary, _ = checked_summary(study, results, "placebo")
    assert "rising more, or falling less, in placebo than in drug" in summary
    assert "differently in the groups from pre to post" in results.record["summary"][0]


@pytest.mark.parametrize("study", ["motifs", "segments", "complexity", "networks"])
@pytest.mark.slow
def test_a_null_result_says_what_it_could_have_shown(study, tmp_path):
    results = ran(study, [False] * 7, tmp_path, copies=3, groups=np.repeat(list("ABC"), 7))
    tests, summary = results.table(STUDIES[study][2]), " ".join(results.record["summary"])
    assert summary.startswith("No ") and "overall test of all groups finds no difference" in summary
    for (a, b), g in tests.groupby(["group_a", "group_b"])["detectable_g"].max().items():
        assert (
            f"For {a} against {b}, these subjects would have shown a difference of {g:.2f}"
            in summary
        )
