"""The coupling study: what it finds, what it doubts, and what its page says."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pages import opened
from scipy.signal import lfilter

import eegdask as ed
from eegdask.report.wording import DesignWords
from eegdask.studies.coupling import pairs
from eegdask.studies.coupling.prediction import in_tangent_space
from eegdask.studies.coupling.study import TEST

CHANNELS = ["Fz", "Cz", "Pz", "O1"]
GROUPS = ["A"] * 10 + ["B"] * 16
QUICK = {"n_permutations": 199}


def cohort(change, seed=0, groups=GROUPS, **labels):
    rng = np.random.default_rng(seed)
    arrays = []
    for group in groups:
        sources = lfilter([1], [1, -rng.uniform(0.6, 0.8)], rng.normal(size=(4, 2560)))
        arrays.append(change(sources, group == "A"))
    return ed.from_arrays(arrays, sfreq=128, channels=CHANNELS, groups=groups, **labels)


def late_copy(sources, in_a):
    sources[2, 3:] += 0.6 * in_a * sources[0, :-3]
    return sources


def mixed(sources, in_a):
    return sources + (0.4 if in_a else 0.1) * sources.sum(axis=0)


def filtered(sources, in_a):
    """Cz follows Fz in everyone, but only in its slow waves, which group A has less of."""
    slow = lfilter([0.15], [1, -0.85], sources[0])
    sources[1, 2:] += 2 * slow[:-2]
    return lfilter([1, -0.7 * in_a], [1], sources)


def passing(results, question):
    tests = results["pair_tests"]
    return tests[(tests["question"] == question) & (tests["p_fwer"] <= 0.05)]


def test_a_lag_is_found_at_its_pair_and_the_leader_is_named():
    results = ed.coupling(cohort(late_copy), audit=True, **QUICK)
    assert results["verdicts"]["verdict"].tolist() == ["differs", "differs"]
    found = passing(results, "lagged_coupling")
    assert set(zip(found["channel_a"], found["channel_b"], strict=True)) == {("Fz", "Pz")}
    at_its_lag = found[found["scale_ms"] > 15]
    assert (at_its_lag["mean_a"] > 0.05).all() and (at_its_lag["mean_b"].abs() < 0.03).all()
    assert "the lead of Fz is higher in A" in results.record["summary"][2]


def test_instantaneous_mixing_is_coupling_without_a_lag():
    p = [ed.coupling(cohort(mixed, seed), **QUICK)["overall_tests"]["p"] for seed in range(6)]
    assert (np.array(p) <= 0.05).sum(axis=0).tolist() in ([6, 0], [6, 1])


def test_a_difference_in_spectrum_alone_is_in_doubt():
    results = ed.coupling(cohort(filtered), audit=True, **QUICK)
    assert (results["overall_tests"]["p"] <= 0.05).all()
    assert results["verdicts"]["verdict"].tolist() == ["in doubt", "in doubt"]
    assert results["verdicts"]["doubts"].str.contains("spectrum").all()


def test_a_group_upside_down_is_in_doubt():
    def peaked(sources, in_a):
        saw = np.cumsum(1 + 0.3 * sources[0]) % 16 / 2
        return (sources + saw) * (-1 if in_a else 1)

    verdicts = ed.coupling(cohort(peaked), audit=True, **QUICK)["verdicts"]
    assert verdicts["verdict"].tolist() == ["in doubt", "no clear difference"]
    assert "polarity" in verdicts["doubts"][0]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["paired", "three groups", "outcome", "change", "strata"])
def test_every_design_finds_the_lag(design):
    groups = {"three groups": list("ABC" * 8)}.get(design, list("AB" * 14))
    is_twice = design in ("paired", "change")
    numbers = np.arange(len(groups))
    columns = {"score": [float(group == "A") + n / 100 for n, group in enumerate(groups)]}
    columns |= {"site": numbers // 14, "condition": groups}
    corpus = cohort(late_copy, 1, groups, subjects=numbers // (1 + is_twice), covariates=columns)
    if design in ("outcome", "change"):
        arms = np.where(numbers < 14, "x", "y") if design == "change" else ["x"] * len(groups)
        corpus = corpus.assign_coords(group=("recording", np.array(arms, object)))
    if design == "change":  # only the first arm changes
        corpus = corpus.assign_coords(condition=("recording", [*groups[:14], *groups[14:][::-1]]))
    arguments = {
        "outcome": {"outcome": "score"},
        "change": {"change": ("A", "B")},
        "strata": {"strata": "site"},
    }
    results = ed.coupling(corpus, audit=True, predict=True, **QUICK, **arguments.get(design, {}))
    best = passing(results, "lagged_coupling").nlargest(1, "strength").squeeze()
    assert (best["channel_a"], best["channel_b"]) == ("Fz", "Pz")
    assert len(ed.figures.leading_pairs(results).axes) == 4


@pytest.mark.slow
def test_neither_the_runs_of_pairs_nor_a_cluster_change_the_result(client, monkeypatch):
    corpus = cohort(late_copy).compute()
    corpus["signal"][3, 1] = np.nan
    first = ed.coupling(corpus, **QUICK)
    monkeypatch.setattr(pairs, "_FEWEST_RUNS", 1)
    second = ed.coupling(corpus.chunk(recording=5), **QUICK)
    for name in ("overall_tests", "pair_tests"):
        pd.testing.assert_frame_equal(first[name], second[name], rtol=1e-4)
    with_cz = first["pair_tests"].query("'Cz' in channel_a or 'Cz' in channel_b")
    assert set(with_cz["n_a"]) == {9}


@pytest.mark.slow
def test_the_tangent_space_is_that_of_pyriemann():
    from pyriemann.tangentspace import TangentSpace

    signals = np.random.default_rng(0).normal(size=(12, 5, 20))
    matrices = signals @ signals.swapaxes(1, 2)
    training = np.arange(12) < 8
    theirs = TangentSpace({"mean": "logeuclid", "map": "riemann"}).fit(matrices[training])
    np.testing.assert_allclose(in_tangent_space(matrices, training), theirs.transform(matrices))


VERDICTS = {
    "differs": "differs between",
    "in doubt": "is in doubt",
    "no clear difference": "Nothing clear",
    "not tested": "could not be tested",
}


@pytest.mark.parametrize("pair", list(product(VERDICTS, repeat=2)))
def test_the_headline_says_each_verdict_and_no_other(pair):
    verdicts = pd.DataFrame({"verdict": pair, "doubts": "muscle", "p": 0.5})
    verdicts.index = ["coupling", "lagged_coupling"]
    text = TEST.verdicts.headline(
        verdicts, DesignWords(["A", "B"], [], None, [], None), pd.DataFrame()
    )
    alike = {
        "no clear difference": "Nothing in the EEG's coupling",
        "not tested": "Nothing could be tested",
    }
    if pair[0] == pair[1] and pair[0] in alike:
        assert text.startswith(alike[pair[0]])
    else:
        assert {verdict for verdict, words in VERDICTS.items() if words in text} == set(pair)


@pytest.mark.slow
def test_the_page_says_what_the_tables_hold(tmp_path, client):
    groups = ["A"] * 10 + ["<b>B</b>"] * 16
    settings = QUICK | {"preprocess.ica": False, "preprocess.reference": "average"}
    results = ed.run("coupling", data=cohort(late_copy, 2, groups), out=tmp_path, settings=settings)
    areas = results["prediction"].query("metric == 'auc' and positive == 'A'")
    models = {"coupling", "imaginary coherency", "band covariances", "confounds"}
    assert set(areas["model"]) == models
    assert areas.set_index("model")["value"][["coupling", "imaginary coherency"]].min() > 0.9
    with opened(results) as page:
        assert page.inner_text("h1").endswith("differs between the groups, also with a lag.")
        assert "most clearly in Fz with Pz" in page.inner_text(".found")
        assert "the reference, which here is: average" in page.inner_text("body")
        assert page.locator("#where img").count() == 2 and page.locator("#traces img").count() == 1
        assert page.locator("b").count() == 0
