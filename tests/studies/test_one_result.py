"""Every study returns one kind of result, which is a dict, is drawn, and is saved."""

import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import eegdask as ed
from eegdask.corpus.access import Recording

CHANNELS = ["Fp1", "Cz", "O1"]
QUICK = {"n_permutations": 19}
MOTIFS = [{"channel": name, "pattern": "1 3 2"} for name in CHANNELS[:2]]
STUDIES = {
    "discover": lambda c: ed.discover(c, audit=True, predict=True, encoding="ctm", **QUICK),
    "segments": lambda c: ed.segment_patterns(c, seconds=[0.25], means=[3], **QUICK),
    "band-power": lambda c: ed.band_power_patterns(c, seconds=1, covariates=["age"], **QUICK),
    "band-sequences": lambda c: ed.band_sequence_patterns(c, seconds=[1], **QUICK),
    "theta-bursts": lambda c: ed.theta_burst_patterns(c, sources=["channels"], **QUICK),
    "networks": lambda c: ed.compare_networks(c, max_samples=200, n_surrogates=99, **QUICK),
    "complexity": lambda c: ed.compare_measures(
        ed.measure_complexity(c, seconds=2, n_surrogates=0)
    ),
    "selection": lambda c: ed.permute_selection(c, max_length=4, **QUICK),
    "prediction": lambda c: ed.cross_validate(c, max_length=4, n_folds=2),
    "lags": lambda c: ed.lagged_cooccurrence(c, MOTIFS, max_lag=3, **QUICK),
    "confounds": ed.audit_confounds,
    "compare": lambda c: ed.compare(ed.extract_features(c), outcome="age", **QUICK),
}


@pytest.fixture(scope="module")
def corpus():
    noise = np.random.default_rng(0).laplace(size=(16, 3, 1280))
    noise[:8, :, 1:] += noise[:8, :, :-1].copy()
    noise[:, :, 500:650] += 8 * np.sin(2 * np.pi * 6 * np.arange(150) / 128)
    labels = {"groups": ["A"] * 8 + ["B"] * 8, "covariates": {"age": np.arange(16) % 5}}
    return ed.from_arrays(noise, sfreq=128, channels=CHANNELS, **labels)


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.slow
def test_results_are_a_dict_that_is_drawn_and_saved(study, corpus, tmp_path, monkeypatch):
    results = STUDIES[study](corpus)
    assert isinstance(results, ed.Results) and isinstance(results, dict)
    assert list({**results}) == results.tables == list(pickle.loads(pickle.dumps(results)))
    with pytest.raises(KeyError, match="no table 'nothing'"):
        results["nothing"]

    def drawn_from_memory(plot, saved):
        source = saved if plot.name.startswith("cleaning") else results
        assert plot.draw(source, *plot.arguments).axes
        return b""

    monkeypatch.setattr("eegdask.report.render._svg", drawn_from_memory)
    results.save(tmp_path)
    saved = ed.open_results(tmp_path)
    assert saved.record["study"] == study and saved.settings["seed"] == 0
    assert (tmp_path / "report.html").exists() and set(results) <= set(dict(saved))
    for name in results:
        assert saved[name].shape == results.table(name).shape


def test_saving_never_replaces_other_results(corpus, tmp_path, undrawn):
    ed.audit_confounds(corpus).save(tmp_path)
    with pytest.raises(ed.InputError, match="holds other results"):
        STUDIES["lags"](corpus).save(tmp_path)


@pytest.mark.slow
def test_a_figure_of_one_panel_draws_in_the_users_axes(corpus):
    results = ed.discover(corpus, predict=True, **QUICK)
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert ed.figures.place_map(results, ax=left) is figure and left.images
    assert ed.figures.roc_curves(results, ax=right) is figure and right.lines


@pytest.mark.parametrize("function", [ed.discover, ed.segment_patterns, ed.compare_networks])
def test_a_misspelled_design_gets_the_right_hint(function, corpus):
    with pytest.raises(ed.InputError, match="Did you mean 'covariates'"):
        function(corpus, covariate="age")


@pytest.mark.parametrize(("encoding", "sfreq"), [("opm", 128), ("ctm", 128), ("opm", 200)])
def test_count_and_find_honour_the_scale_of_a_row(corpus, encoding, sfreq):
    corpus = corpus.drop_vars("recording_sfreq").assign_attrs(sfreq=sfreq)
    tests = ed.discover(corpus, encoding=encoding, **QUICK)["motif_tests"]
    row = tests[tests["scale_ms"] == 31.25].iloc[[3]]
    counted = ed.count(corpus, row).compute()
    rates = counted["rate"][:, 0].groupby("group").mean().values
    np.testing.assert_allclose(rates, row[["rate_a", "rate_b"]].iloc[0], rtol=1e-5)
    assert len(ed.find(corpus, row).compute()) == counted["occurrences"].sum()


def test_count_honours_the_delay_of_a_row(corpus):
    row = ed.mine(corpus, max_length=3, delay=4).compute().head(1)
    counted = ed.count(corpus, row)["occurrences"].compute()
    assert counted[counted["group"] == row["group"].item()].sum() == row["frequency"].item()


@pytest.mark.slow
def test_discover_reads_each_cleaned_signal_once(corpus, monkeypatch):
    corpus = ed.preprocess(corpus)
    n_read = Counter()
    read = Recording.read

    def counting(self, *arguments):
        values = read(self, *arguments)
        n_read["samples"] += values.size
        return values

    monkeypatch.setattr(Recording, "read", counting)
    no_examples = "eegdask.studies.discover.examples.motif_examples"
    monkeypatch.setattr(no_examples, lambda *arguments: pd.DataFrame())
    ed.discover(corpus, predict=True, **QUICK)
    assert n_read["samples"] == 16 * 3 * 1280
