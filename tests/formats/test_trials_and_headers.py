"""Arrays of trials, the eyes of a polysomnogram, and free text in headers."""

import json
from itertools import permutations

import edfio
import numpy as np
import pytest
import writers
from ingesting import DATA, NAMES, read, said
from scipy.io import savemat

import eegdask as ed
from eegdask.corpus.channels import guessed_kinds
from eegdask.reading.header_words import shareable_device, shareable_reference

AXES = ("channels", "trials", "samples")
TRIALS = 20 * np.random.default_rng(0).normal(size=(3, 5, 256))


def assert_trials(corpus, trials):
    with_breaks = np.pad(trials, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
    np.testing.assert_allclose(corpus["signal"][0], with_breaks.reshape(3, -1)[:, :-1], rtol=1e-5)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_named_channels_and_a_short_axis_tell_the_axes(tmp_path, order):
    variables = {"x": TRIALS.transpose(order), "fs": 128, "channels": np.array(NAMES, object)}
    savemat(tmp_path / "a.mat", variables)
    assert_trials(read(tmp_path / "a.mat"), TRIALS)


@pytest.mark.parametrize(
    ("shape", "channels"), [((3, 5, 256), None), ((3, 3, 256), NAMES), ((3, 200, 70), NAMES)]
)
def test_axes_in_doubt_need_a_setting(tmp_path, shape, channels):
    trials = np.random.default_rng(0).normal(size=shape).cumsum(axis=2)
    np.save(tmp_path / "a.npy", trials)
    with pytest.raises(ed.InputError, match=r"input\.axes"):
        read(tmp_path / "a.npy", sfreq=128, channels=channels)
    assert_trials(
        read(tmp_path / "a.npy", sfreq=128, channels=channels, axes=",".join(AXES)), trials
    )


def test_a_variable_names_each_trial(tmp_path):
    np.savez(tmp_path / "a.npz", x=TRIALS, y=[1, 2, 2, 1, 2], sfreq=128, channels=NAMES)
    corpus = read(tmp_path / "a.npz", event_column="y", conditions={"one": 1})
    assert json.loads(corpus["log"].item())["spans"] == [[0, 2], [771 / 128, 1027 / 128]]


def test_e1_and_e2_are_eyes_except_in_a_net(outside_data, tmp_path):
    assert guessed_kinds(["C3", "O1", "EEG E1-REF", "E2"]) == ["eeg", "eeg", "eog", "eog"]
    assert set(guessed_kinds(["E1", "E2", "E3", "Fz"]) + guessed_kinds(["E1", "E2", "Cz"])) == {
        "eeg"
    }
    corpus = ed.ingest(outside_data / "data/faults/eyes-e1-e2", tmp_path / "store")
    assert corpus["eog_channel"].values.tolist() == ["E1", "E2"]
    assert corpus["channel"].values.tolist() == ["F3", "C3", "C4", "O1", "M1", "M2"]


def test_a_name_in_a_header_is_not_kept_but_still_tells_devices_apart(tmp_path):
    (tmp_path / "in").mkdir()
    for number, code in enumerate(["Maria_Gonzalez", "Maria_Gonzalez", "Natus_Okafor"]):
        path = tmp_path / f"in/{number}.edf"
        marks = [edfio.EdfAnnotation(1, 1, "bad lead, told Gonzalez")]
        writers.edf(path, DATA + number, NAMES, annotations=marks)
        edf = edfio.read_edf(path, lazy_load_data=False)
        edf.recording = edfio.Recording(equipment_code=code)
        edf.write(path)
    corpus = read(tmp_path / "in")
    text = "".join(corpus["log"].values) + said(corpus)
    assert not any(name in text for name in ("Maria", "Gonzalez", "Okafor"))
    first, second, third = (json.loads(log)["device"] for log in corpus["log"].values)
    assert first == second != third and third.startswith("Natus")


def test_makers_models_and_electrodes_keep_their_names():
    for name in (
        "NKC EEG",
        "ANT eego EE_225",
        "EGI HydroCel GSN 256 1.0",
        "Nihon Kohden EEG-1100C",
    ):
        assert shareable_device(name) == name
    assert "1971" not in shareable_device("BioSemi 1971-02-03")
    assert shareable_reference("Linked mastoids", []) == "linked mastoids"
    assert shareable_reference("X17-b", ["X17-b"]) == "x17-b"
    assert shareable_reference("Cz (Okafor 1971)", []).split()[:-1] == ["cz"]
