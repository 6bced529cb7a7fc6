"""A study's own measures, and what the registry's measures declare."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import own_measures
import pytest

import eegdask as ed
from eegdask.errors import InputError
from eegdask.features import spectral
from eegdask.features.dataset import lazy_features
from eegdask.features.recipe import Recipe
from eegdask.features.registry import MEASURES, FeatureOptions
from eegdask.report.references import bibliography, citation

SIGNALS = np.random.default_rng(0).normal(size=(3, 2, 1280)).astype(np.float32)
OWN = [own_measures.limits, own_measures.delay, own_measures.highest]


@pytest.fixture(scope="module")
def corpus():
    return ed.from_arrays(list(SIGNALS), sfreq=128, groups=["A"] * 3)


def test_a_study_measures_its_own_beside_the_registrys(corpus):
    features = lazy_features(corpus, Recipe.of(corpus, FeatureOptions(), [*OWN, "power"]))
    assert list(features) == ["power", "seconds", "limits", "delay", "highest"]
    np.testing.assert_array_equal(features["limits"].sel(end="low"), SIGNALS.min(axis=2))
    np.testing.assert_array_equal(features["highest"], SIGNALS.max(axis=(1, 2)))
    assert features["delay"][0, 0].values.tolist() == [1, 2, 4, 8]


def test_its_own_are_measured_in_epochs_too(corpus):
    features = lazy_features(corpus, Recipe.of(corpus, FeatureOptions(epoch=5), OWN))
    highs = SIGNALS.reshape(3, 2, 2, -1).max(axis=3).swapaxes(1, 2)  # (recording, epoch, channel)
    np.testing.assert_array_equal(features["limits"].sel(end="high"), highs)
    np.testing.assert_array_equal(features["highest"], highs.max(axis=2))


@pytest.mark.slow
def test_a_process_that_never_imported_them_measures_them(corpus):
    limits = lazy_features(corpus, Recipe.of(corpus, FeatureOptions(), OWN))["limits"].data
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).max().compute())"
    paths = [str(Path(own_measures.__file__).parent), os.environ.get("PYTHONPATH", "")]
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        input=pickle.dumps(limits),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
    )
    assert float(printed) == pytest.approx(SIGNALS.max())


@pytest.mark.parametrize("kind", ["limits", "motif_count"])
def test_users_are_not_offered_a_studys_measures(corpus, kind):
    with pytest.raises(InputError, match="kinds"):
        ed.extract_features(corpus, kinds=kind)


def test_a_studys_measure_cannot_take_a_known_name(corpus):
    with pytest.raises(ValueError, match="'power'"):
        Recipe.of(corpus, FeatureOptions(), [own_measures.power])


def test_the_spectrum_is_estimated_once_for_all_measures(corpus, monkeypatch):
    calls, estimate = [], spectral.one_second_densities

    def counted(*arguments):
        calls.append(arguments)
        return estimate(*arguments)

    monkeypatch.setattr(spectral, "one_second_densities", counted)
    ed.extract_features(corpus).compute(scheduler="synchronous")
    assert len(calls) == 3 * 2


def test_every_source_is_in_the_bibliography():
    cited = {citation(measure.source) for measure in MEASURES.values() if measure.source}
    assert "Bandt and Pompe 2002" in cited and cited <= set(bibliography())
