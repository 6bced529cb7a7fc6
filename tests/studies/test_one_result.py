"""Every study returns one kind of result, which is drawn, and is saved."""

from collections import Counter

import numpy as np
import pytest
from matplotlib.figure import Figure

import eegdask as ed
from eegdask.corpus.access import Recording

CHANNELS = ["Fp1", "Cz", "O1"]
QUICK = {"n_permutations": 19}


@pytest.fixture(scope="module")
def corpus():
    noise = np.random.default_rng(0).laplace(size=(16, 3, 1280))
    noise[:8, :, 1:] += noise[:8, :, :-1].copy()
    noise[:, :, 500:650] += 8 * np.sin(2 * np.pi * 6 * np.arange(150) / 128)
    labels = {"groups": ["A"] * 8 + ["B"] * 8, "covariates": {"age": np.arange(16) % 5}}
    return ed.from_arrays(noise, sfreq=128, channels=CHANNELS, **labels)


def test_saving_never_replaces_other_results(corpus, tmp_path):
    ed.audit_confounds(corpus).save(tmp_path)
    with pytest.raises(ed.InputError, match="holds other results"):
        ed.permute_selection(corpus, max_length=3, **QUICK).save(tmp_path)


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
    no_examples = "eegdask.studies.discover.examples.typical_excerpts"
    monkeypatch.setattr(no_examples, lambda *arguments: [])
    ed.discover(corpus, predict=True, **QUICK)
    assert n_read["samples"] == 16 * 3 * 1280
