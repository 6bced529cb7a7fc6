import mne
import numpy as np
import pytest
from helpers import assert_same_motifs
from scipy import signal

import eegdask as ed
from eegdask.cleaning.ica.fastica import fastica
from eegdask.core.input_options import PRESETS
from eegdask.corpus import trace
from eegdask.corpus.simulate import simulate_recording
from eegdask.corpus.store import logs

CHANNELS = PRESETS["adhd-children"]["channels"]
# Each test turns on the steps that it is about.
OFF = dict.fromkeys(
    ["bandpass", "notch", "bad_channels", "bad_stretches", "ica", "ica_sized"], False
)
OFF |= {"artefacts": "size", "ica_kurtosis": 10, "ica_max_removed": 0.5, "padding": "odd"}


def eeg(seed=0, seconds=40):
    return simulate_recording(np.random.default_rng(seed), CHANNELS, seconds, 128).astype("f4")


def cleaned(data, sfreq=128, **settings):
    corpus = ed.from_arrays([data], sfreq=sfreq, channels=CHANNELS[: len(data)])
    result = ed.preprocess(corpus, **OFF | settings)
    return result["signal"][0].to_numpy(), logs(result)[0]


def tone(hz, sfreq=128, seconds=30):
    return np.sin(2 * np.pi * hz * np.arange(seconds * sfreq) / sfreq)[None]


def test_bandpass_is_that_of_mne_or_scipy():
    data = eeg()
    expected = mne.filter.filter_data(data.astype(float), 128, 1, 40, verbose="error")
    np.testing.assert_allclose(cleaned(data, bandpass=(1, 40))[0], expected, atol=1e-3)
    expected = signal.sosfiltfilt(signal.butter(4, (1, 40), "band", fs=128, output="sos"), data)
    got = cleaned(data, bandpass=(1, 40), filter="butterworth")[0]
    np.testing.assert_allclose(got[:, 900:-900], expected[:, 900:-900], atol=1e-3)


@pytest.mark.parametrize("design", ["fir", "butterworth"])
def test_notch_removes_only_its_frequency(design):
    got = cleaned(5 + tone(10) + tone(50), notch=50, filter=design)[0]
    np.testing.assert_allclose(got[:, 900:-900], 5 + tone(10)[:, 900:-900], atol=0.02)


def test_references_and_normalising():
    data = eeg()[:4]
    data[3, 100:200] = np.nan
    np.testing.assert_allclose(
        cleaned(data, reference="average")[0], data - np.nanmean(data, axis=0), atol=1e-4
    )
    np.testing.assert_allclose(
        cleaned(data, reference=["Fp1", "F3"])[0], data - data[[0, 2]].mean(axis=0), atol=1e-4
    )
    scores = cleaned(data, normalize="zscore")[0]
    np.testing.assert_allclose(np.nanmean(scores, axis=1), 0, atol=1e-5)
    np.testing.assert_allclose(np.nanstd(scores, axis=1), 1, atol=1e-5)
    unit = cleaned(data, normalize="minmax")[0]
    assert (np.nanmin(unit, axis=1) == 0).all() and (np.nanmax(unit, axis=1) == 1).all()


def test_decimation_aliases_and_resampling_does_not():
    data = tone(3) + tone(25)
    np.testing.assert_array_equal(cleaned(data, decimate=4)[0], data[:, ::4].astype("f4"))
    np.testing.assert_allclose(
        cleaned(data, resample=32)[0][:, 20:-20], tone(3, 32)[:, 20:-20], atol=0.01
    )


def test_resampled_stretches_keep_their_place_in_time():
    data = 1000 + tone(3, 250)
    data[:, 3001:3004] = np.nan
    got = cleaned(data, sfreq=250, resample=32)[0][0]
    assert np.flatnonzero(np.isnan(got)).tolist() == [384]
    np.testing.assert_allclose(got[400:-20], 1000 + tone(3, 32)[0, 400:-20], atol=0.01)


@pytest.mark.parametrize("settings", [{"decimate": 4}, {"resample": 32}, {"resample": 100}])
@pytest.mark.parametrize("at", [1000, 1001, 1002, 1003])
def test_a_break_of_one_sample_survives_a_change_of_rate(settings, at):
    data = tone(3)
    data[0, at] = np.nan
    assert np.isnan(cleaned(data, **settings)[0]).sum() == 1


@pytest.mark.parametrize("design", ["fir", "butterworth"])
def test_filters_never_reach_across_a_break(design):
    data = eeg()[:2]
    data[:, [2000, 2002, 2006]] = np.nan
    louder = data.copy()
    louder[:, 2001:] *= 1000
    settings = {"bandpass": (1, 40), "notch": 50, "filter": design, "resample": 64}
    first, second = (cleaned(x, **settings)[0][:, :1000] for x in (data, louder))
    np.testing.assert_array_equal(first, second)
    assert not np.isnan(first).any()


def test_a_flat_channel_stays_exactly_flat():
    data = eeg()
    data[4] = 37.3
    assert (cleaned(data, bandpass=(1, 40), ica="fastica", resample=32)[0][4] == 0).all()


@pytest.mark.parametrize("design", ["fir", "butterworth"])
def test_long_recordings_are_cleaned_in_pieces_with_the_same_result(monkeypatch, design):
    data = eeg(seconds=90)[:3]
    data[1, 4000:4100] = np.nan
    settings = {"bandpass": (1, 40), "filter": design, "reference": "average", "resample": 50}
    settings |= {"decimate": 2, "normalize": "zscore"}
    whole = cleaned(data, **settings)[0]
    monkeypatch.setattr(trace, "PIECE_VALUES", 3 * 1777)
    np.testing.assert_allclose(cleaned(data, **settings)[0], whole, atol=1e-3)


@pytest.mark.parametrize("method", ["fastica", "picard"])
@pytest.mark.parametrize("reference", [False, "average"])
def test_ica_removes_a_planted_artefact(method, reference):
    rng = np.random.default_rng(0)
    brain = rng.normal(size=(6, 6)) @ rng.uniform(-10, 10, (6, 8000))
    brain = np.vstack([brain, brain[:2].sum(axis=0)])
    spikes = 300 * (rng.random(8000) < 0.005)
    data = brain + rng.normal(size=(7, 1)) * (spikes - spikes.mean())
    got, log = cleaned(data, ica=method, reference=reference)
    assert (log["components"], len(log["removed"])) == (6 if reference else 7, 1)
    assert np.abs(got).max() < 2 * np.abs(brain).max() < np.abs(data).max()
    if not reference:
        assert np.std(got - brain) < 0.1 * np.std(brain)


# A fit that wanders magnifies rounding, so these are stopped early. test_evidence.py has
# fits that run until they converge.
@pytest.mark.parametrize(("seed", "rank", "steps"), [(0, 19, 4), (1, 18, 4), (2, 5, 5)])
@pytest.mark.filterwarnings("ignore:FastICA did not converge")
def test_fastica_is_that_of_mne(seed, rank, steps):
    data = eeg(seed, 20)[:, 7:].astype(float)
    data = data - data.mean(axis=1, keepdims=True)
    raw = mne.io.RawArray(data * 1e-6, mne.create_info(CHANNELS, 128, "eeg"), verbose="error")
    ica = mne.preprocessing.ICA(rank, max_iter=steps, rng=seed, verbose="error")
    expected = ica.fit(raw, verbose="error").get_sources(raw).get_data()
    unmixing, mixing, converged = fastica(data, rank, steps, seed)
    np.testing.assert_allclose(unmixing @ data, expected, atol=5e-3)  # of sources with an SD of 1
    np.testing.assert_allclose(unmixing @ mixing, np.eye(rank), atol=1e-9)
    assert not converged and ica.n_iter_ == steps


def test_ica_removes_the_worst_first_and_never_more_than_half():
    _, log = cleaned(eeg(), bandpass=(1, 40), ica="fastica", ica_kurtosis=0.01)
    assert log["removed"] == np.argsort(log["kurtosis"])[::-1][:9].tolist()


def test_ica_rejects_by_correlation_with_an_eye_channel():
    settings = {"bandpass": (1, 40), "ica": "fastica", "ica_kurtosis": False}
    kept, nothing = cleaned(eeg(), **settings)
    got, log = cleaned(eeg(), **settings, ica_eye_channels=["Fp1"])
    assert (len(nothing["removed"]), len(log["removed"])) == (0, 1)
    assert np.abs(got[0]).max() < 0.7 * np.abs(kept[0]).max()


def test_ica_says_when_it_cannot_run_or_converge():
    assert "two channels" in cleaned(eeg()[:1], ica="fastica")[1]["notes"][0]
    assert "too few samples" in cleaned(eeg()[:, :50], ica="fastica")[1]["notes"][0]
    for method in ("fastica", "picard"):
        assert "did not converge" in cleaned(eeg(), ica=method, ica_max_iter=2)[1]["notes"][0]


def test_cleaning_is_the_same_on_a_cluster_in_any_order(client, tmp_path):
    corpus = ed.from_arrays([eeg(i, 20 + i) for i in range(3)], sfreq=128, channels=CHANNELS)
    stored = ed.preprocess(corpus, store=tmp_path / "store", decimate=4)
    backwards = ed.preprocess(corpus.isel(recording=[2, 1, 0]), decimate=4)
    assert stored.attrs["sfreq"] == 32
    np.testing.assert_array_equal(stored["signal"], backwards["signal"][::-1])
    motifs = ed.mine(stored).compute()
    assert set(motifs["channel"]) == set(CHANNELS)
    assert_same_motifs(ed.mine(backwards).compute(), motifs)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bandpass": (1, 64)}, "below 64 Hz"),
        ({"bandpass": (40, 1)}, "low must be below high"),
        ({"bandpas": False}, "Did you mean 'bandpass'"),
        ({"ica": True}, "fastica"),
        ({"reference": "Fpp1"}, "Did you mean 'Fp1'"),
        ({"decimate": 0.5}, "whole number"),
    ],
)
def test_wrong_settings_are_explained(settings, message):
    with pytest.raises(ed.InputError, match=message):
        cleaned(eeg(), **settings)
