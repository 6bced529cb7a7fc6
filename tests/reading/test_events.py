"""Events land on the right samples, and every condition is accounted for."""

import json

import edfio
import mne
import numpy as np
import pytest
import writers
from eeglabio.epochs import export_set
from ingesting import NAMES, read, said

import eegdask as ed
from eegdask.corpus.describe import describe, overview

AB = {"a": "A", "b": "B"}


def levels(*pairs):
    """Noise around each level, for so many samples."""
    means = np.concatenate([np.full(n, level) for level, n in pairs])
    return (means + 3 * np.random.default_rng(0).normal(size=(3, len(means)))).round()


def kept(corpus):
    """For each condition, how many samples it has near each hundred."""
    by_condition = {}
    for name, signal in zip(corpus["condition"].values, corpus["signal"].values, strict=True):
        values, counts = np.unique(signal[0][~np.isnan(signal[0])].round(-2), return_counts=True)
        by_condition[name] = dict(zip(values.tolist(), counts.tolist(), strict=True))
    return by_condition


@pytest.fixture
def bids(tmp_path):
    """The path of a recording or sidecar, by its ending."""
    folder = tmp_path / "data/sub-01/eeg"
    folder.mkdir(parents=True)
    return lambda ending: folder / f"sub-01_task-t_{ending}"


def ingested(bids, **settings):
    return read(bids("eeg.edf").parents[2], **settings)


def write_events(bids, *rows, header="onset\tduration\ttrial_type"):
    lines = [header, *("\t".join(map(str, row)) for row in rows)]
    bids("events.tsv").write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize("duration", [1, 0])
def test_a_sidecar_counts_time_without_the_joins_of_epochs(bids, duration):
    data = levels(*[(100, 128), (-100, 128)] * 100).reshape(3, 200, 128).transpose(1, 0, 2)
    events = np.column_stack([np.arange(200) * 128, np.zeros(200, int), [1, 2] * 100])
    export_set(
        str(bids("eeg.set")), data * 1e-6, 128, events, 0, 127 / 128, NAMES, {"A": 1, "B": 2}
    )
    write_events(bids, *[(second, duration, "AB"[second % 2]) for second in range(200)])
    assert kept(ingested(bids, conditions=AB)) == {"a": {100: 12_800}, "b": {-100: 12_800}}


def test_a_window_counts_from_an_epochs_zero_and_stays_inside_it(tmp_path):
    data = levels(*[(0, 100), (100, 100), (0, 100), (300, 100)] * 3)
    events = np.column_stack([np.arange(6) * 500 + 100, np.zeros(6, int), [1, 2] * 3])
    epochs = data.reshape(3, 6, 200).transpose(1, 0, 2) * 1e-6
    info = mne.create_info(NAMES, 100, "eeg")
    mne.EpochsArray(epochs, info, events, -1, {"A": 1, "B": 2}).save(tmp_path / "a-epo.fif")
    for stop in (1, 5):
        corpus = read(tmp_path / "a-epo.fif", conditions=AB, event_window=(0, stop))
        assert kept(corpus) == {"a": {100: 300}, "b": {300: 300}}


def test_events_and_windows_over_a_gap_in_time(bids):
    data = levels((100, 256), (200, 256), (300, 256))
    writers.records(bids("eeg.edf"), data, NAMES, onsets=[0, 1, 20, 21, 22, 23])
    write_events(bids, (1, 0, "A"), (22, 0, "B"))
    corpus = ingested(bids, conditions=AB, event_window=(0, 2))
    assert kept(corpus) == {"a": {100: 128}, "b": {300: 256}}


@pytest.mark.parametrize("words", [['"Come', "here", 'please"'], ['"a"', '5"', "null"]])
def test_quotation_marks_in_events_are_text(bids, words):
    writers.edf(bids("eeg.edf"), levels((100, 1280)), NAMES)
    rows = [(second, 1, "w", word) for second, word in enumerate(["She", *words, "and"] * 2)]
    write_events(bids, *rows, header="onset\tduration\ttrial_type\tword")
    assert kept(ingested(bids, conditions={"w": "w"})) == {"w": {100: 1280}}


@pytest.mark.parametrize(
    ("names", "asked"),
    [
        (("good_outcome", "bad_outcome"), ("good_outcome", "bad_outcome")),
        (("1.0", "2.0"), (1, 2)),
        (("null", "NA"), ("null", "NA")),
        (("a", "A"), ("a", "A")),
    ],
)
def test_events_of_any_name_are_conditions(bids, names, asked):
    writers.edf(bids("eeg.edf"), levels((100, 640), (200, 640)), NAMES)
    write_events(bids, (0, 4, names[0]), (5, 4, names[1]), (1, 1, "BAD_move"))
    corpus = ingested(bids, conditions=dict(zip("xy", asked, strict=True)))
    assert kept(corpus) == {"x": {100: 384}, "y": {200: 512}}
    assert overview(describe(corpus))[-1] == "Over all recordings, x kept 3 s, y kept 4 s."


def test_markers_of_the_equipment_and_responses_do_not_end_a_block(tmp_path):
    writers.brainvision(tmp_path / "a.vhdr", levels((100, 3000), (200, 3000)), NAMES)
    marks = ["Stimulus,S  1,1", "Stimulus,S  2,3001", "Response,R  1,77", "Stimulus,S  9,5001"]
    marks += [f"SyncStatus,Sync On,{at}" for at in range(150, 6000, 200)]
    with open(tmp_path / "a.vmrk", "a") as file:
        file.writelines(f"Mk{number}={mark},1,0\n" for number, mark in enumerate(marks, 2))
    corpus = read(tmp_path / "a.vhdr", conditions={"a": "S1", "b": "S2"})
    assert kept(corpus) == {"a": {100: 3000}, "b": {200: 2000}}
    assert "The condition b ends at the next event, also at Stimulus/S  9" in said(corpus)


def test_a_condition_that_matches_nothing_is_named(tmp_path):
    marks = [edfio.EdfAnnotation(0, None, "EO"), edfio.EdfAnnotation(5, None, "EC")]
    (tmp_path / "data").mkdir()
    writers.edf(tmp_path / "data/a.edf", levels((100, 1280)), NAMES, annotations=marks)
    conditions = {"open": "EO", "closed": "EK"}
    message = "No recording has the event EK, of the condition closed. The events are: EC, EO."
    assert message in said(read(tmp_path / "data", conditions=conditions))
    settings = {"input.conditions": conditions, "input.group_by": "condition"}
    with pytest.raises(ed.InputError, match=message):
        ed.run("motifs", data=tmp_path / "data", out=tmp_path / "out", settings=settings)


def test_eeg_json_tells_of_epochs_and_rules_over_the_header(bids):
    writers.edf(bids("eeg.edf"), levels((0, 1280)), NAMES)
    inherited = {"RecordingType": "epoched", "EpochLength": 2, "EEGReference": "Cz"}
    (bids("eeg.edf").parents[2] / "task-t_eeg.json").write_text(json.dumps(inherited))
    bids("eeg.json").write_text('{"SamplingFrequency": 160, "EEGReference": "CPZ"}')
    corpus = ingested(bids)
    assert corpus.attrs["sfreq"] == 160
    assert "eeg.json says 160 Hz and the file 128 Hz" in said(corpus)
    assert np.flatnonzero(corpus["signal"][0, 0].isnull()).tolist() == [320, 640, 960]
    assert json.loads(corpus["log"].item())["reference"] == "CPz"


def test_channels_tsv_is_matched_under_any_spelling_and_gives_a_lacking_unit(bids):
    writers.edf(bids("eeg.edf"), levels((0, 1280)), ["Fc5.", "EEG CZ-REF", "7"], unit="")
    rows = ["name\ttype\tunits\tstatus", "FC5\tEEG\tmV\tbad", "Cz\tEEG\tmV\tgood", "Pz\tEEG\tmV\t"]
    bids("channels.tsv").write_text("\n".join(rows))
    corpus = ingested(bids)
    assert corpus["channel"].values.tolist() == ["FC5", "Cz", "Pz"]
    assert "channels.tsv has other names, and rules: 7 is Pz" in said(corpus)
    assert corpus["signal"][0, 0].isnull().all()
    np.testing.assert_allclose(corpus["signal"][0, 1:], 1000 * levels((0, 1280))[1:])
