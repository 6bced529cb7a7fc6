"""What is measured in pairs of channels, against a naive count and against peers."""

from itertools import combinations

import numpy as np
import pytest
from scipy.signal import firwin

import eegdask as ed
from eegdask.engine.smoothing import smoothed
from eegdask.features import pairs
from eegdask.features.dataset import lazy_features
from eegdask.features.recipe import Recipe
from eegdask.features.settings import ScaleOptions

CHANNELS = ["Fz", "Cz", "Pz"]


def coupled(seconds=20, seed=0):
    array = np.random.default_rng(seed).normal(size=(3, 128 * seconds))
    array[1, 2:] += array[0, :-2]
    array[2] -= 0.5 * array[0]
    return array.astype(np.float32)


def corpus_of(*arrays):
    return ed.from_arrays(arrays, sfreq=128, channels=CHANNELS)


def naive_patterns(series, delay):
    low = np.convolve(series, firwin(8 * delay + 1, 1 / (3 * delay), fs=1), "valid")
    for start in range(len(low) - 2 * delay):
        points = low[start : start + 2 * delay + 1 : delay]
        is_whole = np.isfinite(low[start : start + 2 * delay + 1]).all()
        yield " ".join(str(sum(points <= point)) for point in points) if is_whole else None


@pytest.mark.parametrize("delay", [1, 4])
def test_the_excess_equals_a_naive_count(delay, monkeypatch):
    monkeypatch.setattr(pairs, "_VALUES_AT_ONCE", 3 * 128 * 3)
    array = coupled(8)
    array[0, 300:320] = array[:, 700:705] = np.nan
    got = ed.extract_features(corpus_of(array), kinds="excess", scales_ms=[delay * 1000 / 128])
    got = got["excess"].squeeze().compute()
    by_channel = {
        name: list(naive_patterns(x, delay)) for name, x in zip(CHANNELS, array, strict=True)
    }
    names = got["pattern_a"].values
    for table, (a, b) in zip(got, combinations(CHANNELS, 2), strict=True):
        assert (table["channel_a"], table["channel_b"]) == (a, b)
        seen = np.array([two for two in zip(by_channel[a], by_channel[b], strict=True) if all(two)])
        first, second = (seen[:, side, None] == names for side in (0, 1))
        joint = (first[:, :, None] & second[:, None]).mean(axis=0)
        np.testing.assert_allclose(
            table, joint - np.outer(first.mean(0), second.mean(0)), atol=1e-7
        )


@pytest.mark.slow
def test_wsmi_equals_that_of_mne_connectivity(monkeypatch):
    from mne_connectivity import wsmi

    monkeypatch.setattr(pairs, "_VALUES_AT_ONCE", 3 * 128 * 7)
    array = coupled()
    got = ed.extract_features(corpus_of(array), kinds="wsmi", scales_ms=[15.625])["wsmi"]
    low = np.array([smoothed(series, 2) for series in array], float)
    pieces = np.array([low[:, start : start + 496] for start in range(0, 5 * 492, 492)])
    options = {"sfreq": 128, "anti_aliasing": False, "average": True, "verbose": "error"}
    theirs = wsmi(pieces, kernel=3, tau=2, indices=np.triu_indices(3, 1), **options).get_data()
    np.testing.assert_allclose(got.squeeze(), theirs, atol=1e-12, rtol=0)
    assert theirs[0] > 5 * abs(theirs[2])


def test_wsmi_does_not_grow_in_short_or_broken_recordings():
    noise = np.random.default_rng(1).normal(size=(3, 128 * 400))
    broken = noise.copy()
    broken[:, ::150] = np.nan
    parts = np.split(noise, 40, axis=1)
    values = ed.extract_features(corpus_of(noise, broken, *parts), kinds="wsmi")["wsmi"].values
    whole = values[0].mean(axis=0)
    np.testing.assert_allclose(values[2:].mean(axis=(0, 1)), whole, rtol=0.25)
    np.testing.assert_allclose(values[1].mean(axis=0)[:3], whole[:3], rtol=0.3)


def test_an_epoch_is_measured_as_a_recording_and_a_store_keeps_the_pairs(tmp_path):
    array = coupled()
    kinds = ["excess", "wsmi"]
    kept = ed.extract_features(corpus_of(array), epoch=10, kinds=kinds, store=tmp_path / "f")
    alone = ed.extract_features(corpus_of(array[:, 1280:]), kinds=kinds, piece=10)
    for kind in kinds:
        np.testing.assert_array_equal(kept[kind].isel(epoch=1), alone[kind])
    assert kept["channel_b"].values.tolist() == ["Cz", "Pz", "Pz"]


def test_a_flat_or_absent_channel_has_no_pairs_and_one_channel_is_refused():
    for value in (0, np.nan):
        array = coupled()
        array[2] = value
        values = ed.extract_features(corpus_of(array), kinds=["excess", "wsmi"]).compute()
        for kind in ("excess", "wsmi"):
            assert np.isfinite(values[kind][0, 0]).all() and np.isnan(values[kind][0, 1:]).all()
    with pytest.raises(ed.InputError, match="2 to 300 channels"):
        ed.extract_features(ed.from_arrays([array[:1]], sfreq=128), kinds="wsmi")


@pytest.mark.slow
def test_coherency_equals_that_of_mne_connectivity():
    from mne_connectivity import spectral_connectivity_epochs

    array = coupled()
    corpus = corpus_of(array)
    got = lazy_features(corpus, Recipe.of(corpus, ScaleOptions(), ["coherency"]))["coherency"]
    segments = np.array(
        [array[:, start : start + 128] for start in range(0, 2560 - 127, 64)], float
    )
    options = {"sfreq": 128, "mode": "fourier", "faverage": True, "verbose": "error"}
    theirs = spectral_connectivity_epochs(
        segments, method="cohy", indices=np.triu_indices(3, 1), fmin=8, fmax=12, **options
    ).get_data()[:, 0]
    alpha = got.sel(band="alpha").squeeze().values
    np.testing.assert_allclose(alpha[:, 0] + 1j * alpha[:, 1], theirs, atol=1e-5)
