"""What is not signal becomes a break, and short runs of equal samples stay."""

import numpy as np
import pytest
import writers
from ingesting import NAMES, read, said

import eegdask as ed
from eegdask.corpus import trace
from eegdask.reading.dropouts import ALL, CODES, Clues, find_dropouts


def noise(offset=0.0, n_samples=2560, seed=0):
    return offset + 10 * np.random.default_rng(seed).normal(size=(3, n_samples))


def blanked(data, limits=(np.nan, np.nan), stated=()):
    clues = Clues(128, np.ones(len(data), bool), np.tile(limits, (len(data), 1)), CODES, stated)
    mask = np.zeros(data.shape, bool)
    for stretches in find_dropouts(trace.Trace.of(np.float32(data)), clues).values():
        for start, stop, row in stretches:
            mask[slice(None) if row == ALL else row, start:stop] = True
    return mask


EVERY = slice(None)
SPOILED = {
    "zeros at the end": (0, EVERY, slice(-70, None), 0),
    "three zeros at the start": (0, EVERY, slice(0, 3), 0),
    "a lost packet": (0, EVERY, slice(500, 512), 0),
    "a held value": (0, EVERY, slice(500, 700), 3.25),
    "one channel stuck": (0, 1, slice(500, 530), 3.25),
    "one zero on an offset": (4200, EVERY, slice(500, 501), 0),
    "a code": (0, 2, slice(500, 502), -9999),
    "a rail": (0, 0, slice(500, 510), 187.5),
}


@pytest.mark.parametrize("piece_values", [2**23, 3 * 505])
@pytest.mark.parametrize("kind", SPOILED)
def test_exactly_what_is_spoiled_is_blanked_in_pieces_of_any_size(kind, piece_values, monkeypatch):
    monkeypatch.setattr(trace, "PIECE_VALUES", piece_values)
    offset, rows, span, value = SPOILED[kind]
    data = noise(offset)
    data[rows, span] = value
    expected = np.zeros(data.shape, bool)
    expected[rows, span] = True
    np.testing.assert_array_equal(blanked(data), expected)


def test_a_stated_limit_or_code_needs_less_evidence():
    data = np.clip(40 * np.sin(np.arange(2560) / 3) + noise() / 5, -35, 35)
    assert not blanked(data).any()
    np.testing.assert_array_equal(blanked(data, limits=(-35, 35)), abs(data) == 35)
    data = noise()
    data[1, 77] = -1.5
    assert np.argwhere(blanked(data, stated=[-1.5])).tolist() == [[1, 77]]


@pytest.mark.parametrize("seed", range(20))
def test_a_coarse_converter_and_held_samples_are_signal(seed):
    slow = np.cumsum(noise(seed=seed), axis=1)
    slow -= np.array([np.convolve(row, np.ones(64) / 64, "same") for row in slow])
    coarse = 35 * np.round(slow[:, 64:-64] / 35) + 16
    assert np.mean(np.diff(coarse) == 0) > 0.5
    assert blanked(coarse).mean() < 0.005  # a run may stand alone by chance
    assert not blanked(np.repeat(noise(seed=seed), 4, axis=1)).any()


def test_padding_on_an_offset_does_not_ring(tmp_path):
    data = noise(4200).round()
    data[:, -70:] = 0
    writers.edf(tmp_path / "s1.edf", data, NAMES)
    corpus = read(tmp_path / "s1.edf")
    assert "Padding" in said(corpus)
    cleaned = ed.preprocess(corpus, ica=False)["signal"][0].to_numpy()
    assert np.isnan(cleaned[:, -70:]).all()
    assert abs(cleaned[:, :-70]).max() < 50
    assert not read(tmp_path / "s1.edf", find_dropouts=False)["signal"].isnull().any()


def test_a_missing_value_is_in_the_unit_of_the_file(tmp_path):
    data = noise() / 1000
    data[0, 100] = 0.02
    np.save(tmp_path / "a.npy", data)
    corpus = read(tmp_path / "a.npy", sfreq=128, unit="mV", missing_value=0.02)
    assert np.argwhere(corpus["signal"][0].isnull().to_numpy()).tolist() == [[0, 100]]


@pytest.mark.parametrize(
    ("reference", "share"), [(["M1", "M2"], {"M2": 1 / 2}), ("average", {"Fz": 1 / 3, "M2": 1 / 3})]
)
def test_a_flat_online_reference_takes_part(tmp_path, reference, share):
    data = noise().round()
    data[2] = 0
    writers.edf(tmp_path / "s1.edf", data, ["Fz", "M2", "M1"])
    corpus = read(tmp_path / "s1.edf")
    cleaned = ed.preprocess(corpus, bandpass=False, ica=False, reference=reference)
    subtracted = share.get("Fz", 0) * data[0] + share["M2"] * data[1]
    np.testing.assert_allclose(cleaned["signal"][0], data - subtracted, atol=1e-4)


def test_a_dead_electrode_is_no_reference():
    data = noise()
    data[2] = 0
    corpus = ed.from_mne(writers.raw_of(data, ["Fz", "Cz", "O1"]))
    signal = ed.preprocess(corpus, bandpass=False, ica=False, reference="average")["signal"][0]
    assert signal[2].isnull().all()
    np.testing.assert_allclose(signal[0], (data[0] - data[1]) / 2, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "lost"),
    [
        ("arithmetic/Subject00_2.edf", {}, (500, 1000)),
        ("motor-task/S001/S001R03.edf", {}, (80, 80)),
        ("adhd-children/ADHD/v231.mat", {"preset": "adhd-children"}, (0, 0)),
        ("bonn/eyes-open/Z001.txt", {"sfreq": 173.61}, (0, 0)),
    ],
)
def test_real_recordings_lose_their_padding_alone(outside_data, tmp_path, name, settings, lost):
    corpus = ed.ingest(outside_data / "data" / name, tmp_path / "store", **settings)
    is_blank = corpus["signal"][0].isnull().to_numpy()
    n_lost = is_blank[0].sum()
    assert lost[0] <= n_lost <= lost[1]
    assert not is_blank[:, : is_blank.shape[1] - n_lost].any()
