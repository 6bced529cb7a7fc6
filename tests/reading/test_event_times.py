"""Labels land where the clock, or the stated start, puts them."""

import json
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pandas as pd
import pytest
import writers
from ingesting import read, said
from scipy.io import savemat

import eegdask as ed
from eegdask.core.input_options import InputOptions
from eegdask.formats import open_file

SIGNAL = (20 * np.random.default_rng(0).normal(size=(2, 300 * 32))).round()
NAMES = ["C3", "C4"]
START = datetime(2021, 3, 4, 23, 58)
STAGES = ["W", "N2", "N3", "N3", "N2", "R"]  # from 60 s, so N3 is from 120 to 180 s
DEEP = {"deep": ["N3", "3"]}


def night(folder, suffix=".edf", start=START):
    raw = writers.raw_of(SIGNAL, NAMES, 32).set_meas_date(start and start.replace(tzinfo=UTC))
    path = folder / f"n1{suffix}"
    if suffix == ".fif":  # it was cropped, so it starts later than its info says
        raw = mne.io.RawArray(raw.get_data(), raw.info, first_samp=320, verbose="error")
        raw.set_meas_date(start and (start - timedelta(seconds=10)).replace(tzinfo=UTC))
        raw.save(path, verbose="error")
    elif suffix == ".tsv":
        times = pd.date_range(start, periods=SIGNAL.shape[1], freq="31250us")
        writers.table(SIGNAL, NAMES).assign(time=times).to_csv(path, sep="\t", index=False)
    else:
        raw.export(path, verbose="error")


def scored(folder, layout, header="start,stage", name="n1_stages.csv"):
    times = [START + timedelta(seconds=60 + 30 * epoch) for epoch in range(len(STAGES))]
    rows = [f"{time:{layout}},{stage}\n" for time, stage in zip(times, STAGES, strict=True)]
    (folder / name).write_text(f"{header}\n" + "".join(rows))


def deep(folder, **settings):
    corpus = read(folder, **{"events": "{stem}_*", "conditions": DEEP} | settings)
    assert "2021" not in corpus["log"].item().split('"notes"')[1] + said(corpus)
    return json.loads(corpus["log"].item())["spans"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.mark.parametrize(
    ("layout", "header", "settings"),
    [
        ("%H:%M:%S", "start,stage", {}),
        ("%H:%M:%S", "Uhrzeit,Phase", {"event_seconds": 30}),
        ("%H.%M.%S.000", "Time [hh:mm:ss],label", {}),
        ("%I:%M:%S %p", "time,stage", {}),
        ("%Y-%m-%dT%H:%M:%S", "onset,stage", {}),
        ("%d/%m/%Y %H:%M:%S", "onset,stage", {}),
        ("%m/%d/%y %I:%M:%S %p", "onset,stage", {}),
        ("%d-%b-%Y,%H:%M:%S", "date,time,stage", {}),
        ("04.03.2021,%H:%M:%S", "date,time,stage", {}),
        ("1999-01-%d %H:%M:%S", "onset,stage", {"event_clock": True}),
    ],
)
def test_times_of_the_clock_are_aligned_over_midnight(folder, layout, header, settings):
    night(folder)
    scored(folder, layout, header)
    assert deep(folder, **settings) == [[120, 180]]


@pytest.mark.parametrize("suffix", [".fif", ".vhdr", ".tsv"])
def test_every_format_gives_its_start(folder, suffix):
    night(folder, suffix)
    scored(folder, "%Y-%m-%d %H:%M:%S")
    assert deep(folder) == [[120, 180]]


@pytest.mark.parametrize(
    ("start", "text", "setting", "value"),
    [
        (None, "23:59:00,23:59:30,W\n00:00:00,00:01:00,N3", "event_start", 60),
        (START, "00:02:00,00:03:00,N3", "event_clock", False),
        (START, "00:00:00,00:01:00,N3", "event_clock", True),
        (START.replace(hour=9), "00:02:00,00:03:00,N3", "event_clock", False),
        (START, "2021-03-09 00:00:00,2021-03-09 00:01:00,N3", "event_clock", True),
    ],
)
def test_times_in_doubt_are_refused_until_a_setting_settles_them(
    folder, start, text, setting, value
):
    night(folder, ".fif", start)
    (folder / "n1_a.csv").write_text(f"start,end,label\n{text}\n")
    with pytest.raises(ed.InputError, match=f"input.{setting}") as refusal:
        deep(folder)
    assert "2021" not in str(refusal.value) and "23:58" not in str(refusal.value)
    assert deep(folder, **{setting: value}) == [[120, 180]]


def test_a_spreadsheets_fractions_of_a_day_are_not_taken_for_seconds(folder):
    night(folder)
    (folder / "n1_a.csv").write_text("time,stage\n0.9993,W\n0.99965,N3\n")
    with pytest.raises(ed.InputError, match="hh:mm:ss"):
        deep(folder)


@pytest.mark.parametrize(
    ("path", "clock"),
    [
        ("devices/persyst/*.lay", "02:37:48"),
        ("formats/Analyzer_nV_Export.vhdr", "18:23:36"),
        ("devices/ant-cnt/*.cnt", None),
    ],
)
def test_real_files_state_their_local_start(outside_data, path, clock):
    (opened,) = open_file(str(next((outside_data / "data").glob(path))), InputOptions())
    assert (opened.start and f"{opened.start:%H:%M:%S}") == clock


@pytest.mark.parametrize("suffix", [".txt", ".csv"])
@pytest.mark.parametrize("lead", [None, 0, 45])
def test_the_annotations_that_mne_saves(folder, suffix, lead):
    night(folder)
    origin = None if lead is None else (START - timedelta(seconds=lead)).replace(tzinfo=UTC)
    onsets = 60 + 30 * np.arange(6) + (lead or 0)
    channels = [NAMES, *[()] * 5]
    marks = mne.Annotations(onsets, 30, STAGES, origin, ch_names=channels)
    marks.save(folder / f"n1_annot{suffix}", verbose="error")
    assert deep(folder) == [[120, 180]]


def test_labels_for_each_epoch_that_miss_the_signal_need_their_start(folder):
    night(folder)
    (folder / "n1_a.txt").write_text("0\n" * 72 + "3\n" * 40 + "0\n" * 80)
    with pytest.raises(ed.InputError, match=r"input\.event_start=12 "):
        deep(folder, event_seconds=1.5)
    assert deep(folder, event_seconds=1.5, event_start=12) == [[120, 180]]
    with pytest.raises(ed.InputError, match=r"input\.event_seconds"):
        deep(folder, event_seconds=2, event_start=0)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("n1.mat", {"events": "{stem}.mat", "event_column": "depth", "variable": "x"}),
        ("n1.mat", {"events": None, "event_column": "depth"}),
        ("n1.npz", {"events": "{stem}.npz", "event_column": "Depth"}),
        ("n1_a.mat", {}),
        ("n1_a.npz", {}),
        ("n1_a.npy", {}),
    ],
)
def test_labels_in_a_variable(folder, name, settings):
    variables = {"depth": np.array([0, 0, 2, 2, 3, 3, 2, np.nan, 5, 0])}
    if "_" in name:
        night(folder)
    else:
        variables |= {"x": SIGNAL[0], "fs": 32}
    if name.endswith(".mat"):
        savemat(folder / name, variables)
    elif name.endswith(".npz"):
        np.savez(folder / name, **variables)
    else:
        np.save(folder / name, variables["depth"])
    assert deep(folder, event_seconds=30, **settings) == [[120, 180]]


def test_variables_of_onsets_or_of_a_label_for_each_sample(folder):
    night(folder)
    labels = np.array(["W", "N3"], object)
    savemat(folder / "n1_a.mat", {"onsets": [0, 120], "durations": [9, 60], "labels": labels})
    assert deep(folder) == [[120, 180]]
    savemat(folder / "n1_a.mat", {"y": np.repeat([0, 0, 3, 0, 0], 60 * 32)})
    assert deep(folder) == [[120, 180]]


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("hypnogram-by-the-clock", {}, [[180 + 300 * n, 240 + 300 * n] for n in range(5)]),
        (
            "hypnogram-by-the-clock",
            {"event_seconds": 30},
            [[180 + 300 * n, 240 + 300 * n] for n in range(5)],
        ),
        ("annotations-of-mne", {}, [[120, 180]]),
        ("remlogic-export", {"events": "{stem}.txt"}, [[120, 180]]),
        ("remlogic-export", {"events": "{stem}.txt", "event_seconds": 30}, [[120, 180]]),
        ("edf-named-rec", {"event_seconds": 30}, [[120, 180]]),
    ],
)
def test_exports_of_other_programs(outside_data, tmp_path, name, settings, expected):
    settings = {"events": "{stem}_*", "conditions": DEEP} | settings
    corpus = ed.ingest(outside_data / "data/faults" / name, tmp_path / "store", **settings)
    assert json.loads(corpus["log"].item())["spans"] == expected


def test_an_edf_named_rec_is_the_recording_and_its_hypnogram_is_not(outside_data, tmp_path):
    corpus = ed.ingest(outside_data / "data/faults/edf-named-rec", tmp_path / "store", sfreq=64)
    assert corpus["recording"].values.tolist() == ["n1.rec"]


def test_the_depth_of_anaesthesia_comes_from_the_signals_own_file(outside_data, tmp_path):
    from pymatreader import read_mat

    path = outside_data / "data/anaesthesia/case1.mat"
    settings = {"events": "{stem}.mat", "event_column": "bis", "event_seconds": 5}
    conditions = {"awake": list(range(80, 101))}
    corpus = ed.ingest(
        path, tmp_path / "s", sfreq=125, variable="EEG", conditions=conditions, **settings
    )
    spans = json.loads(corpus["log"].item())["spans"]
    assert np.diff(spans).sum() == 5 * np.count_nonzero(read_mat(path)["bis"] >= 80)
