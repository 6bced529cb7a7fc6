"""Where the defaults of MNE and pymatreader would misread a file."""

import mne
import numpy as np
import pytest
import writers
from ingesting import DATA, NAMES, read, said
from scipy.io import savemat
from writers import raw_of

import eegdask as ed
from eegdask.corpus import trace


def blank(corpus, channel="Fz", recording=0):
    return trace.runs(np.isnan(corpus["signal"].sel(channel=channel)[recording].values)).tolist()


def test_every_trigger_code_counts_also_the_first_and_a_falling_one(tmp_path):
    codes = np.repeat([1, 2, 1, 2, 0], 256)
    rows = np.vstack([DATA, 5e6 * (codes == 1), 1e6 * codes])
    raw = raw_of(rows, [*NAMES, "STI001", "STI101"], kinds=["eeg"] * 3 + ["stim"] * 2)
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    corpus = read(tmp_path / "a_raw.fif", conditions={"one": 1})
    assert blank(corpus) == [[256, 512], [768, 1280]]


@pytest.mark.parametrize(
    ("units", "factors"),
    [(["mV", "\N{MICRO SIGN}V", ""], [1e3, 1, 1]), ([4276, 4256, 0], [1e-3, 1e6, 1])],
)
def test_gdf_units(tmp_path, units, factors):
    writers.gdf(tmp_path / "a.gdf", DATA, NAMES, units)
    corpus = read(tmp_path / "a.gdf")
    np.testing.assert_allclose(corpus["signal"][0] / np.c_[factors], DATA, atol=1e-4)
    assert "for lack of a unit: O1" in said(corpus)


def test_gdf_is_never_upsampled(tmp_path):
    writers.gdf(tmp_path / "a.gdf", [DATA[2, ::2], *DATA[:2]], ["O1", "Fz", "Cz"], seconds=10)
    corpus = read(tmp_path / "a.gdf")
    np.testing.assert_allclose(corpus["signal"][0], DATA[:2], atol=1e-4)
    assert "not sampled at 128 Hz: O1" in said(corpus)
    writers.gdf(tmp_path / "a.gdf", [*DATA, DATA[0].repeat(2)], [*NAMES, "EMG"])
    corpus = read(tmp_path / "a.gdf")
    np.testing.assert_allclose(corpus["signal"][0], DATA, atol=1e-4)
    assert "not sampled at 128 Hz: EMG" in said(corpus)


def test_annotations_after_a_gap_keep_their_place_and_channel(tmp_path):
    marks = {3: "+5\x151\x14BAD_x@@Cz\x14\0", 6: "+9\x14boundary\x14\0"}
    writers.records(tmp_path / "a.EDF", DATA, NAMES, [0, 1, *range(4, 12)], marks)
    corpus = read(tmp_path / "a.EDF")
    assert blank(corpus) == [[256, 257], [896, 897]]
    assert blank(corpus, "Cz") == [[256, 257], [384, 512], [896, 897]]


def test_edf_labels_padded_with_nul_and_repeated_at_two_rates(tmp_path):
    rows, names = [*DATA, DATA[0], DATA[0, ::2]], [*NAMES, "EMG", "EMG"]
    writers.records(tmp_path / "a.edf", rows, names, range(10), padding=b"\0")
    corpus = read(tmp_path / "a.edf")
    assert corpus["channel"].values.tolist() == NAMES
    np.testing.assert_allclose(corpus["signal"][0], DATA, atol=1e-4)


@pytest.mark.parametrize("settings", [{"bandpass": (0.5, 0)}, {"bandpass": False, "notch": 50}])
def test_butterworth_in_pieces_has_no_seams(monkeypatch, settings):
    times = np.arange(2**17) / 2048
    data = 20 * np.random.default_rng(0).normal(size=(1, 2**17)) + 100 * np.sin(100 * np.pi * times)
    corpus, options = ed.from_arrays([data], sfreq=2048), {"filter": "butterworth", "ica": False}
    whole = ed.preprocess(corpus, **options, **settings)["signal"].values
    monkeypatch.setattr(trace, "PIECE_VALUES", 2**15)
    pieces = ed.preprocess(corpus, **options, **settings)["signal"].values
    np.testing.assert_allclose(pieces, whole, atol=0.01)


@pytest.mark.parametrize("source", ["sub-01", "sub-01/eeg/sub-01_task-a_eeg.edf", ".."])
def test_bids_sidecars_count_wherever_the_source_starts(tmp_path, source):
    (folder := tmp_path / "all/ADHD/sub-01/eeg").mkdir(parents=True)
    writers.edf(folder / "sub-01_task-a_eeg.edf", DATA, NAMES)
    (folder / "sub-01_task-a_channels.tsv").write_text("name\ttype\nO1\tECG\n")
    rows = ["onset duration trial_type value", "0 9 stim 7", "2 1 BAD_x n/a", "4 0 STATUS boundary"]
    (folder / "sub-01_task-a_events.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    corpus = ed.ingest(tmp_path / "all/ADHD" / source, tmp_path / "store", conditions={"on": 7})
    assert corpus["channel"].values.tolist() == ["Fz", "Cz"] and corpus["subject"] == "sub-01"
    assert corpus["group"] == ("ADHD" if source == ".." else "all")
    assert blank(corpus) == [[256, 384], [512, 513], [1152, 1280]]


def test_epochs_keep_their_projectors_unapplied_and_only_annotations_are_bad(tmp_path):
    raw = raw_of(DATA, NAMES).set_eeg_reference(projection=True, verbose="error")
    raw.set_annotations(mne.Annotations([2.25], [0.25], ["BAD_blink"]))
    options = {"baseline": None, "proj": False, "reject_by_annotation": False, "verbose": "error"}
    epochs = mne.Epochs(
        raw, [[0, 0, 2], [256, 0, 1]], {"good": 1, "bad": 2}, 0, 127 / 128, **options
    )
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    corpus = read(tmp_path / "a-epo.fif")
    np.testing.assert_allclose(corpus["signal"][0, :, :128], DATA[:, :128], atol=1e-4)
    assert blank(corpus) == [[128, 129], [161, 193]] and "Projectors" in said(corpus)


def test_eeglabs_numeric_boundary_and_an_upper_case_suffix(tmp_path):
    raw = raw_of(DATA, NAMES).set_annotations(mne.Annotations([2], [1], ["-99"]))
    raw.export(tmp_path / "a.set", verbose="error")
    assert blank(read(tmp_path / "a.set")) == [[256, 257]]
    assert blank(read((tmp_path / "a.set").rename(tmp_path / "b.SET"))) == [[256, 257]]


def test_a_matrix_takes_rate_and_names_from_its_own_struct(tmp_path):
    other = {"data": DATA[:, :90], "fs": 10, "labels": np.array(list("xyz"), object)}
    own = {"data": DATA, "labels": np.array(NAMES, object)}
    for header, expected in (({}, 128), ({"hdr": {"Fs": 250}}, 250), ({"fs": [64] * 3}, 64)):
        savemat(tmp_path / "a.mat", {"acc": other, "eeg": own | header})
        corpus = read(tmp_path / "a.mat", variable="eeg.data", sfreq=128)
        assert (corpus.attrs["sfreq"], corpus["channel"].values.tolist()) == (expected, NAMES)


@pytest.mark.parametrize(("rest", "pulse"), [(65280, [65283] * 5), (0, [3, 1])])
def test_the_end_of_a_pulse_does_not_end_a_condition(tmp_path, rest, pulse):
    codes = np.full(1280, rest)
    codes[100 : 100 + len(pulse)], codes[700] = pulse, rest + 4
    raw = raw_of([*DATA, 1e6 * codes], [*NAMES, "Status"], kinds=["eeg"] * 3 + ["stim"])
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    assert blank(read(tmp_path / "a_raw.fif", conditions={"on": rest + 3})) == [
        [0, 100],
        [700, 1280],
    ]


LABELS = np.array(NAMES, object)
EARLIER = {"orig": {"labels": LABELS[::-1], "srate": 1000}}


@pytest.mark.parametrize(
    "content",
    [
        {"EEG": {"etc": EARLIER, "data": DATA, "srate": 250, "chanlocs": {"labels": LABELS}}},
        {"data": DATA, "hdr": {"fs": 250, "labels": LABELS, "elec": {"pos": np.ones((3, 4))}}},
    ],
)
def test_a_header_counts_and_what_is_deeper_in_it_does_not(tmp_path, content):
    savemat(tmp_path / "a.mat", content)
    corpus = read(tmp_path / "a.mat")
    assert (corpus.attrs["sfreq"], corpus["channel"].values.tolist()) == (250, NAMES)


def test_a_shallow_table_is_not_taken_for_a_deep_signal(tmp_path):
    savemat(tmp_path / "a.mat", {"s": {"eeg": {"data": DATA, "fs": 250}, "events": DATA[:2, :40]}})
    with pytest.raises(ed.InputError, match="several matrices"):
        read(tmp_path / "a.mat")


def test_bids_values_stand_behind_types_and_derivatives_stay_out(tmp_path):
    for folder in ("A/sub-01/eeg", "A/derivatives/clean/sub-01/eeg"):
        (tmp_path / "all" / folder).mkdir(parents=True)
        writers.edf(tmp_path / "all" / folder / "sub-01_eeg.edf", DATA, NAMES)
    rows = "onset duration trial_type value\n0 2 1 2\n2 2 2 1\n4 2 1 badge"
    (tmp_path / "all/A/sub-01/eeg/sub-01_events.tsv").write_text(rows.replace(" ", "\t"))
    corpus = read(tmp_path / "all", conditions={"one": 1})
    assert corpus.sizes["recording"] == 1 and blank(corpus) == [[256, 512], [768, 1280]]
