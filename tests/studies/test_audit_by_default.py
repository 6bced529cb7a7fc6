"""The functions audit by default, and a cleaned corpus carries what the audit needs."""

import mne
import numpy as np
import pandas as pd
import pytest
import writers
import xarray as xr
from scipy import signal

import eegdask as ed
from eegdask.errors import collected_warnings

CHANNELS = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]
CHANGES = {
    "amplitude": lambda data: 2 * data,
    "low_pass": lambda data: signal.sosfilt(signal.butter(4, 28, fs=128, output="sos"), data),
}


def recorded(change):
    arrays = [ed.simulate_eeg(CHANNELS, seconds=30, seed=seed) for seed in range(24)]
    arrays[:12] = map(CHANGES[change], arrays[:12])
    return ed.from_arrays(arrays, sfreq=128, channels=CHANNELS, groups=np.repeat(["A", "B"], 12))


@pytest.mark.parametrize("is_cleaned", [False, True])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("study", [ed.discover, ed.coupling])
def test_equipment_never_differs(study, change, is_cleaned):
    corpus = ed.preprocess(recorded(change)) if is_cleaned else recorded(change)
    results = study(corpus, n_permutations=199)
    verdicts = results["verdicts"]
    assert "differs" not in set(verdicts["verdict"])
    assert change in set(results["confounds"].query("flagged")["confound"])
    if study is ed.discover:
        assert verdicts.set_index("question").loc["spectrum", "verdict"] == "in doubt"


def test_the_audit_is_the_same_after_storing_selecting_and_cleaning_again(tmp_path):
    corpus = recorded("low_pass")
    ed.preprocess(corpus, store=tmp_path / "cleaned")
    rows = np.arange(2, 22)
    cleaned = ed.open_corpus(tmp_path / "cleaned").sel(channel=["C3", "O1"]).isel(recording=rows)
    expected = ed.audit_confounds(corpus.isel(recording=rows))["confound_values"]
    assert expected["blinks"].min() > 0
    selected = ed.audit_confounds(corpus.isel(recording=rows).sel(channel=["C3", "O1"]))
    of_channels = ["amplitude", "line_noise", "ties", "muscle", "high_pass"]
    expected[of_channels] = selected["confound_values"][of_channels]
    for own in (cleaned, ed.preprocess(cleaned, bandpass=(1, 20), resample=64)):
        with collected_warnings() as said:
            got = ed.discover(own, n_permutations=19)["confound_values"]
        pd.testing.assert_frame_equal(got[list(expected)], expected, rtol=0.01, atol=0.01)
        assert not any("audit" in text for text in said)


@pytest.mark.parametrize("way", ["conditions", "epochs"])
def test_events_need_no_recorded_corpus_either(way, tmp_path):
    data = ed.simulate_eeg(CHANNELS, seconds=160)
    if way == "conditions":
        writers.edf(tmp_path / "a.edf", data, CHANNELS)
        rows = "".join(f"{8 * n},8,{'AB'[n % 2]}\n" for n in range(20))
        (tmp_path / "a.csv").write_text("onset,duration,label\n" + rows)
        conditions = {"events": "{stem}.csv", "conditions": {"A": "A", "B": "B"}}
        corpus = ed.ingest(tmp_path / "a.edf", tmp_path / "store", **conditions)
    else:
        trials = 1e-6 * data.reshape(6, 2, 10, -1).transpose(1, 2, 0, 3)
        epochs = [mne.EpochsArray(own, mne.create_info(CHANNELS, 128, "eeg")) for own in trials]
        corpus = ed.from_mne(epochs, subjects=["a", "a"], groups=["rest", "task"])
    cleaned = ed.preprocess(corpus)
    alone, beside = (
        ed.discover(cleaned, unit="event", n_permutations=19, **more)
        for more in ({}, {"recorded": corpus})
    )
    assert alone["person_tests"]["n_events"].tolist() == [20] * 3
    for name in ("person_tests", "confound_values"):
        pd.testing.assert_frame_equal(alone[name], beside[name])


def test_a_gain_in_the_selected_channels_alone_is_seen():
    arrays = [ed.simulate_eeg(CHANNELS, seconds=30, seed=seed) for seed in range(24)]
    for array in arrays[:12]:
        array[4:] *= 2
    corpus = ed.from_arrays(arrays, sfreq=128, channels=CHANNELS, groups=np.repeat(["A", "B"], 12))
    results = ed.discover(ed.preprocess(corpus).sel(channel=["O1", "O2"]), n_permutations=199)
    assert results["verdicts"].set_index("question").loc["spectrum", "verdict"] == "in doubt"


def test_corpora_are_joined_only_if_they_were_cleaned_alike():
    corpus = recorded("amplitude")
    first, second = (corpus.isel(recording=rows) for rows in (slice(0, 12), slice(12, None)))
    first = ed.preprocess(first)
    for unlike in (second, ed.preprocess(second, bandpass=(1, 30))):
        joined = xr.concat([first, unlike], "recording")
        for own in (joined, joined.isel(recording=[-1])):
            with pytest.raises(ed.InputError, match="cleaned differently"):
                ed.extract_features(own)
    alike = xr.concat([first, ed.preprocess(second)], "recording")
    assert ed.extract_features(alike).sizes["recording"] == 24


@pytest.mark.parametrize("times", [slice(500, None), slice(2050, None), slice(0, 6150)])
def test_a_slice_of_cleaned_trials_has_the_events_of_the_same_slice_before_cleaning(times):
    trials = 1e-6 * ed.simulate_eeg(CHANNELS, seconds=160).reshape(6, 40, -1).swapaxes(0, 1)
    events = np.c_[512 * np.arange(40), np.zeros(40, int), 1 + np.arange(40) % 2]
    info = mne.create_info(CHANNELS, 128, "eeg")
    epochs = mne.EpochsArray(trials, info, events, event_id={"a": 1, "b": 2}, verbose="error")
    corpus = ed.from_mne([epochs["a"], epochs["b"]], subjects=["p", "p"], groups=["a", "b"])
    before, after = (
        ed.discover(own.isel(time=times), unit="event", n_permutations=19)["confound_values"]
        for own in (corpus, ed.preprocess(corpus))
    )
    np.testing.assert_allclose(after["duration"], before["duration"], atol=0.02)
