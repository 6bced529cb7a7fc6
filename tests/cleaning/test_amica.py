"""AMICA that stops when its components are stable."""

from itertools import count

import numpy as np
import pandas as pd
import pytest
from helpers import methods_of_cleaning

import eegdask as ed
from eegdask.cleaning import settings
from eegdask.cleaning.ica.amica import amica, until_stable
from eegdask.cleaning.ica.removal import decompose
from eegdask.cleaning.losses import loss_columns
from eegdask.cleaning.settings import CleaningOptions
from eegdask.corpus.store import logs
from eegdask.running.pipelines import load_pipeline

STABLE = {"bandpass": False, "ica": "amica", "ica_stable": 0.999, "ica_sized": False}


def mixture(n_samples=2000):
    """Three sources, and the four centred channels that they are mixed into."""
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(2, n_samples)), rng.uniform(-2, 2, (1, n_samples))])
    mixed = rng.normal(size=(4, 3)) @ sources
    return sources, mixed - mixed.mean(axis=1, keepdims=True)


def turning(angle_at):
    """Unmixing matrices of which only the last component moves."""
    for step in count(1):
        angle = angle_at(step)
        yield np.array([[1, 0, 0], [0, step, 0], [0, np.sin(angle), np.cos(angle)]])


# AMICA magnifies rounding as it goes. Newton's steps begin at 50.
@pytest.mark.filterwarnings("ignore:JAMICA did not converge")
@pytest.mark.parametrize(("n_steps", "tolerance"), [(5, 1e-9), (58, 1e-3)])
def test_the_steps_are_those_of_jamica_through_mne(n_steps, tolerance):
    _, mixed = mixture()
    options = CleaningOptions(ica="amica", ica_max_iter=n_steps)
    unmixing, mixing, _ = decompose(mixed, 128, 3, options, seed=3)
    ours = amica(mixed, 3, 0.999, n_steps, seed=3)
    factor = np.linalg.norm(ours[0]) / np.linalg.norm(unmixing)  # MNE's pre-whitener
    np.testing.assert_allclose(ours[0], unmixing * factor, atol=tolerance)
    np.testing.assert_allclose(ours[1], mixing / factor, atol=10 * tolerance)


def test_a_single_moving_component_keeps_the_fit_going():
    # Over 100 steps it turns by 0.1, a correlation of 0.995. Over 25, that is 0.9997.
    assert until_stable(turning(lambda step: step / 1000), 0.999, 610)[1:] == (False, 610)
    assert until_stable(turning(lambda step: step / 1000), 0.99, 610)[1:] == (True, 150)
    assert until_stable(turning(lambda step: min(step, 300) / 100), 0.999, 610)[1:] == (True, 400)


def test_a_component_that_comes_back_is_not_stable():
    assert not until_stable(turning(lambda step: np.sin(np.pi * step / 50)), 0.999, 500)[1]


def test_a_stable_fit_has_the_sources_is_repeatable_and_needs_no_jamica(monkeypatch):
    monkeypatch.setattr(settings, "find_spec", lambda name: None)
    sources, mixed = mixture()
    corpus = ed.from_arrays([mixed], sfreq=128)
    (log,) = logs(ed.preprocess(corpus, **STABLE, ica_keep=True))
    assert log["converged"] and log["ica_steps"] < 500 and not log["notes"]
    components = np.array(list(log["unmixing"].values())).T @ mixed
    assert np.abs(np.corrcoef(sources, components)[:3, 3:]).max(axis=1).min() > 0.99
    assert logs(ed.preprocess(corpus, **STABLE, ica_keep=True)) == [log]


def test_a_fit_that_meets_its_limit_is_not_called_converged():
    corpus = ed.from_arrays([mixture()[1]], sfreq=128)
    (log,) = logs(ed.preprocess(corpus, **STABLE, ica_max_iter=40, ica_extra_iter=20))
    assert (log["converged"], log["ica_steps"]) == (False, 60)
    assert log["notes"] == ["ICA did not converge in 60 steps."]


@pytest.mark.parametrize("kind", ["spike", "two levels", "sines", "silence"])
def test_signals_that_are_no_eeg_give_finite_components(kind):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(3, 600))
    if kind == "spike":
        signal[0, 9] = 1e4
    elif kind == "two levels":
        signal = np.sign(signal)
    elif kind == "sines":
        signal = np.sin(np.outer([0.1, 0.37, 0.9], np.arange(600)))
    else:
        signal[:, 10:] = 0
    unmixing, mixing, *_ = amica(signal - signal.mean(axis=1, keepdims=True), 3, 0.999, 500, 0)
    np.testing.assert_allclose(unmixing @ mixing, np.eye(3), atol=1e-6)


def test_the_methods_count_the_fits_that_converged():
    entries = [{"converged": n < 3000, "ica_steps": n} for n in (600, 800, 3000)]
    table = pd.DataFrame(loss_columns([*entries, {}]))  # the last had no ICA
    options = load_pipeline("theta-bursts", {})[1].preprocess.model_dump(mode="json")
    text = " ".join(methods_of_cleaning(options, table))
    assert "at least 0.999 with itself over 100 steps" in text
    assert "in 2 of 3 recordings, after a median of 700 steps" in text
    assert "In 1 recording the fit was stopped after 3,000 steps without converging" in text
    del options["ica_stable"], options["ica_extra_iter"]  # as in a run from before the rule
    assert "converge" not in " ".join(methods_of_cleaning(options, table))


@pytest.mark.parametrize(("method", "is_same"), [("amica", False), ("fastica", True)])
def test_a_cleaning_from_before_the_rule_is_the_same_only_without_amica(method, is_same):
    options = load_pipeline("theta-bursts", {"preprocess.ica": method})[1].preprocess
    earlier = options.model_dump(mode="json", exclude={"ica_stable", "ica_extra_iter"})
    assert (CleaningOptions.checked(earlier) == options) == is_same
