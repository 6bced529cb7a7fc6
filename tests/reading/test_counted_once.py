"""No sample counts twice, and the rows of one event are one event."""

import json

import edfio
import mne
import numpy as np
import pytest
import writers
from eeglabio.epochs import export_set
from ingesting import read
from scipy.io import savemat

import eegdask as ed
from eegdask.corpus.identity.overlaps import own_parts, sum_steps
from eegdask.corpus.spans import share_out
from eegdask.study.events import by_condition, events_of

NAMES = ["C3", "C4"]
SIGNAL = (20 * np.random.default_rng(0).normal(size=(2, 360 * 32))).round()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in/sub-1/eeg").mkdir(parents=True)
    return tmp_path / "in"


def with_events(folder, rows, way="table", column="description", **settings):
    """Each row is an onset, a duration, a label, and a channel or ""."""
    settings = {"conditions": {row[2]: row[2] for row in rows}} | settings
    lines = ["\t".join(map(str, row)) for row in rows]
    if way == "mne":
        onsets, durations, labels, channels = zip(*rows, strict=True)
        marks = mne.Annotations(onsets, durations, labels, ch_names=[c.split() for c in channels])
        raw = writers.raw_of(SIGNAL, NAMES, 32).set_annotations(marks)
        raw.save(folder / "a_raw.fif", verbose="error")
    elif way == "edf":
        marks = [edfio.EdfAnnotation(*row[:2], "@@".join(filter(None, row[2:]))) for row in rows]
        writers.edf(folder / "a.edf", SIGNAL, NAMES, 32, annotations=marks)
    else:
        stem = "sub-1/eeg/sub-1_task-t_" if way == "bids" else "a_"
        writers.edf(folder / f"{stem}eeg.edf", SIGNAL, NAMES, 32)
        header = f"onset\tduration\t{column}\tchannel"
        (folder / f"{stem}events.tsv").write_text("\n".join([header, *lines]))
        settings |= {} if way == "bids" else {"events": "a_events.tsv"}
    return read(folder, **settings)


def spans(corpus):
    logs = zip(corpus["condition"].values, corpus["log"].values, strict=True)
    return {condition: json.loads(log)["spans"] for condition, log in logs}


def seconds(corpus):
    return int(corpus["signal"].notnull().any("channel").sum()) / corpus.attrs["sfreq"]


WAYS = ["table", "bids", "edf", "mne"]


@pytest.mark.parametrize("way", WAYS)
def test_rows_of_one_event_on_several_channels_are_one_and_background_gives_way(folder, way):
    rows = [(0, 40, "bckg", "C3"), (40, 20, "fnsz", "C3"), (60, 40, "bckg", "C3")]
    rows += [(0, 55, "bckg", "C4"), (55, 15, "fnsz", "C4"), (70, 30, "bckg", "C4")]
    rows += [(100, 50, "bckg", "C3"), (100, 10, "bckg", "C4"), (110, 40, "fnsz", "C4")]
    expected = {"bckg": [[0, 40], [70, 110]], "fnsz": [[40, 70], [110, 150]]}
    assert spans(with_events(folder, rows, way)) == expected


def test_two_labels_on_different_channels_both_lose_the_time_they_share(folder):
    rows = [(0, 20, "normal", "C3"), (15, 10, "spikes", "C4")]
    assert spans(with_events(folder, rows)) == {"normal": [[0, 15]], "spikes": [[20, 25]]}


def test_a_window_opens_once_for_each_event(folder):
    rows = [(10, 5, "x", "C3"), (12, 5, "x", "C4"), (30, 0, "x", "C3"), (30.1, 0, "x", "C4")]
    rows += [(50, 4, "x", ""), (50, 4, "x", ""), (50.5, 4, "x", "")]
    corpus = with_events(folder, rows, event_window=(-1, 1))
    assert spans(corpus) == {"x": [[9, 11], [29, 31], [49, 51]]}


def test_windows_that_are_longer_than_the_spacing_stop_at_the_next_event(folder):
    rows = [(10 + 2 * at, 0, name, "") for at, name in enumerate("aab")]
    corpus = with_events(folder, rows, event_window=(-1, 5))
    assert spans(corpus) == {"a": [[9, 12], [12, 14]], "b": [[14, 19]]}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("names", "length", "n_events"),
    [(("N2", "R"), 5, 6), (("2", "3"), 20, 6), (("L", "R"), 5, 18)],
)
def test_stages_make_runs_and_trials_stay_apart(folder, way, names, length, n_events):
    rows = [(length * at, length, names[at // 3 % 2], "") for at in range(18)]
    assert len(events_of(by_condition(with_events(folder, rows, way)))) == n_events


def test_events_of_two_conditions_share_no_sample(folder):
    rows = [(0, 10, "a", ""), (4, 2, "b", ""), (20, 4, "a", ""), (23, 4, "b", "")]
    with pytest.warns(ed.AnalysisWarning, match="overlap"):
        events = events_of(by_condition(with_events(folder, rows)))
    assert events[["start", "stop"]].to_numpy().tolist() == [
        [0, 4],
        [4, 6],
        [6, 10],
        [20, 23],
        [23, 27],
    ]


@pytest.mark.parametrize(
    ("name", "events", "labels", "n_events"),
    [
        ("events-by-channel", "{stem}.csv", ["bckg", "fnsz"], 4),
        ("stages-under-description", "{stem}_stages.csv", ["N2", "N3"], 6),
    ],
)
def test_the_events_of_other_programs(outside_data, tmp_path, name, events, labels, n_events):
    settings = {"events": events, "conditions": {label: label for label in labels}}
    corpus = ed.ingest(outside_data / "data/faults" / name, tmp_path / "store", **settings)
    assert len(events_of(by_condition(corpus))) == n_events


def windows(seed=0, step=64):
    """Return 20 s as (window, channel, time), in windows of 2 s."""
    signal = ed.simulate_eeg(NAMES, seconds=20, seed=seed)
    signal -= signal.mean(axis=0)
    cut = np.stack([signal[:, at : at + 256] for at in range(0, 2560 - 255, step)])
    return cut - cut.mean(axis=2, keepdims=True)


@pytest.mark.parametrize("way", ["mne", "fif", "eeglab", "fieldtrip", "array", "shuffled"])
def test_overlapping_epochs_give_each_sample_once(folder, way):
    data = windows()
    epochs = mne.EpochsArray(data * 1e-6, mne.create_info(NAMES, 128, "eeg"), verbose="error")
    if way == "fif":
        epochs.save(folder / "a-epo.fif", verbose="error")
    elif way == "eeglab":
        export_set(str(folder / "a.set"), data * 1e-6, 128, epochs.events, 0, 255 / 128, NAMES)
    elif way == "fieldtrip":
        trials, times = np.empty((2, len(data)), object)
        trials[:], times[:] = list(data), [np.arange(256) / 128] * len(data)
        savemat(
            folder / "a.mat", {"trial": trials, "time": times, "label": np.array(NAMES, object)}
        )
    elif way != "mne":
        data = np.random.default_rng(0).permutation(data) if way == "shuffled" else data
        np.savez(folder / "a.npz", x=data, sfreq=128, channels=NAMES)
    corpus = ed.from_mne(epochs) if way == "mne" else read(folder)
    assert seconds(corpus) == json.loads(corpus["log"].item())["seconds"] == 20


def test_windows_that_come_as_arrays_of_their_own_are_counted_once():
    arrays = [*windows(0), *windows(1)]
    corpus = ed.from_arrays(arrays, sfreq=128, groups=["a"] * 37 + ["b"] * 37, subjects=["me"] * 74)
    with pytest.warns(ed.AnalysisWarning, match="overlap"):
        events = events_of(corpus)
    assert (events["stop"] - events["start"]).tolist() == [2] * 20


def test_hum_and_made_up_onsets_are_no_overlap():
    rng = np.random.default_rng(0)
    hum = 2000 * np.sin(2 * np.pi * 50 * np.arange(1000) / 1000)
    steps = [sum_steps(hum + noise * rng.normal(size=(2, 1000))) for noise in [0, 0, 0.1, 1] * 5]
    assert own_parts(steps, [""] * 20, shifts=[20] * 19) == [[(0, 1000)]] * 20


@pytest.mark.parametrize("seed", range(20))
def test_any_pieces_of_a_signal_keep_each_of_their_samples_once(seed):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(2, 3200))
    starts = 20 * rng.integers(130, size=25)
    pieces = np.column_stack([starts, starts + 20 * (2 + rng.permutation(25))]).tolist()
    steps = [sum_steps(signal[:, start:stop] + rng.normal()) for start, stop in pieces]
    found = own_parts(steps, rng.choice(["a", "b"], 25).tolist(), lead=seed % 2 * 30)
    found = [np.add(parts, start) for parts, (start, _) in zip(found, pieces, strict=True)]
    wanted = sorted({sample for piece in pieces for sample in range(*piece)})
    for kept in (found, share_out(pieces, starts + rng.integers(-50, 300, size=25))):
        assert sorted(at for parts in kept for part in parts for at in range(*part)) == wanted
