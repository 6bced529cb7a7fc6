"""Events from a file beside the recording, or from one of its columns or channels."""

import shutil
from contextlib import suppress

import mne
import numpy as np
import pandas as pd
import pytest
import writers

import eegdask as ed
from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.corpus.channels import guessed_kinds
from eegdask.corpus.trace import Trace
from eegdask.formats.common.opened import Opened
from eegdask.reading.entry import Entry
from eegdask.reading.events import aligning
from eegdask.reading.preview import preview

SIGNAL = 20 * np.random.default_rng(0).normal(size=(2, 3000))
CONDITIONS = {"wake": ["W", "0", "Wake"], "deep": ["N3", "3", "Stage 3 sleep"]}
EVENT = "<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>{}</EventConcept>"
EVENT += "<Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
STAGES = [("Wake|0", 0, 5), ("Wake|0", 5, 5), ("Stage 3 sleep|3", 10, 15), ("Wake|0", 25, 5)]
NSRR = "".join(EVENT.format(*stage) for stage in STAGES)
NSRR = f"<?xml version='1.0'?><PSGAnnotation><ScoredEvents>{NSRR}</ScoredEvents></PSGAnnotation>"
PROFUSION = "".join(f"<SleepStage>{stage}</SleepStage>" for stage in "003330")
PROFUSION = f"<EpochLength>5</EpochLength><SleepStages>{PROFUSION}</SleepStages>"
# Each says: awake until 10 s, then deep sleep, and awake again from 25 s.
FILES = {
    "titled.txt": ("[Hypnogram]\n0\n0\n3\n3\n3\n0\n", {"event_seconds": 5}),
    "bare.txt": ("W\r\nW\r\nN3\r\nN3\r\nN3\r\nW", {"event_seconds": 5}),
    "row.csv": ("0,0,3,3,3,0\n", {"event_seconds": 5}),
    "epochs.csv": ("Night;\nepoch;stage\n1;W\n2;W\n3;N3\n4;N3\n5;N3\n6;W\n", {"event_seconds": 5}),
    "onsets.csv": ("Onset (s),Duration,label\n0,10,W\n10,15,N3\n25,5,W\n", {}),
    "stops.tsv": (
        "start_ms\tend\tx\tn\n0\t1e4\tW\t1\n1e4\t25000\tN3\t2\n25000\t3e4\tW\t3",
        {"event_column": "x"},
    ),
    "stop.csv": ("onset,duration,label\n10,5,N3.\n15,10,N3\n", {}),
    "spaces.txt": ("onset label\n0 W\n10 Stage 3 sleep\n25 W\n", {}),
    "commas.csv": ("onset;stage\n0,0;W\n10,0;N3\n25,0;W\n", {}),
    "finish.csv": ("start,finish,label\n0,10,W\n10,25,N3\n26,30,W\n", {}),
    "unscored.csv": ("onset,stage\n0,W\n10,N3\n25,n/a\n28,W\n", {}),
    "both.csv": ("onset_sample,onset,duration,label\n0,0,10,W\n1000,10,15,N3\n", {}),
    "clock.csv": (
        "Time,Recording onset,Duration,Annotation\n23.00.00,0,10,W\n23.00.10,10,15,N3\n",
        {},
    ),
    "nsrr.xml": (NSRR, {}),
    "profusion.xml": (f"<CMPStudyConfig>{PROFUSION}</CMPStudyConfig>", {}),
}


def ingested(folder, **settings):
    shutil.rmtree(folder / "store.zarr", ignore_errors=True)
    return ed.ingest(folder, folder / "store.zarr", **{"sfreq": 100} | settings)


def with_file(folder, name, text, **settings):
    np.save(folder / "night.npy", SIGNAL)
    (folder / f"night-{name}").write_text(text, newline="")
    return ingested(folder, events="{stem}-*", conditions=CONDITIONS, **settings)


def seconds(corpus):
    valid = corpus["signal"].notnull().any("channel").sum("time") / corpus.attrs["sfreq"]
    return valid.to_series().groupby(corpus["condition"].values).sum().to_dict()


@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_stages(tmp_path, name):
    text, settings = FILES[name]
    deep = with_file(tmp_path, name, text, **settings)["signal"].sel(recording="night.npy#deep")
    assert np.flatnonzero(deep[0].notnull()).tolist() == list(range(1000, 2500))
    np.testing.assert_allclose(deep[:, 1000:2500], SIGNAL[:, 1000:2500], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "settings", "says"),
    [
        ("a.csv", "onset,duration_epochs,label\n0,1,W\n", {}, "duration_epochs may say where"),
        (
            "a.csv",
            "time,stage\n23:59:50,W\n00:00:00,N3\n00:00:20,W\n",
            {"event_seconds": 10},
            "input.event_start",
        ),
        ("a.csv", "stage,duration\nW,10\nA1,3\nN3,10\n", {"event_seconds": 10}, "duration varies"),
        ("a.txt", "0\n3\n0\n", {}, "3 labels without times.*event_seconds=10 would fit"),
        ("a.txt", "0\n3\n0\n", {"event_seconds": 30}, "misses the signal by 60.0 s"),
        ("a.txt", "0\n\n3\n", {"event_seconds": 10}, "row 2 is empty"),
        ("a.csv", "epoch,stage\n1,W\n3,N3\n4,W\n", {"event_seconds": 10}, "has 3 in row 2"),
        (
            "a.csv",
            "epoch,stage\n-,-\n1,W\n2,N3\n3,W\n",
            {"event_seconds": 10},
            "column epoch is '-'",
        ),
        ("a.csv", "onset,label\n0,W\n10000,N3\n25000,W\n", {}, "2 of 3 lie outside"),
        ("a.csv", "onset,label\n22:30:00,W\n", {}, "input.event_start"),
        ("a.csv", "onset,label\n#VALUE!,W\n5,N3\n", {}, "#VALUE!"),
        ("a.csv", "start,end,label\n1,,N3\n20,25,N3\n", {}, "at 1 s has no end"),
        ("a.csv", "0,10,W\n10,15,N3\n", {}, "no header"),
        ("a.csv", "start,stop,label\n10,5,W\n", {}, "stops before it starts"),
        ("a.csv", "onset,a,b\n0,W,x\n", {}, "input.event_column"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY w "W">]><PSGAnnotation/>', {}, "entities"),
        ("a.xml", NSRR[:-30], {}, "cut short"),
    ],
)
def test_what_cannot_be_aligned_is_refused_by_name(tmp_path, name, text, settings, says):
    with pytest.raises(ed.InputError, match=f"night.npy: its events in night-{name}.*{says}"):
        with_file(tmp_path, name, text, **settings)


def test_lengths_that_differ_a_little_are_named_and_a_changed_file_is_read_again(tmp_path):
    with pytest.warns(ed.AnalysisWarning, match="signal runs 1.0 s past its labels"):
        with_file(tmp_path, "a.txt", "0\n" * 9 + "3\n" * 20, event_seconds=1)
    settings = {"input.sfreq": 100, "input.events": "{stem}-a.txt", "input.event_seconds": 1}
    settings |= {"input.conditions": CONDITIONS, "preprocess": False}
    for n_deep in (20, 12):
        (tmp_path / "night-a.txt").write_text("0\n" * (30 - n_deep) + "3\n" * n_deep)
        results = ed.run("features", data=tmp_path, out=tmp_path / "out", settings=settings)
        assert results.record["corpus"]["condition_seconds"]["deep"] == n_deep


def test_a_missing_or_huge_file_is_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "night.npy", SIGNAL)
    with pytest.raises(ed.InputError, match=r"its events, night\.xml, are missing"):
        ingested(tmp_path, events="{stem}.xml")
    monkeypatch.setattr(aligning, "MOST_BYTES", 100)
    with pytest.raises(ed.InputError, match="limit of 100 bytes"):
        with_file(tmp_path, "a.xml", NSRR)


@pytest.mark.parametrize("name", [*FILES, "annotations.edf"])
def test_a_damaged_file_is_refused_or_read_and_nothing_else(tmp_path, name):
    path = tmp_path / name
    text, settings = FILES.get(name, ("", {}))
    path.write_text(text)
    if not text:
        writers.records(path, SIGNAL[:1, :8].astype(int), ["Cz"], [0, 1], {0: "+0\x155\x14W\x14\0"})
    content = path.read_bytes()
    rng = np.random.default_rng(0)
    n_read = 0
    for _ in range(150):
        damaged = bytearray(content[: rng.integers(len(content) // 2, 4 * len(content))])
        for at in rng.integers(len(damaged), size=rng.integers(3)):
            damaged[at] = rng.choice([*b'09e-.,;\n\t"<>& \0\xff'])
        path.write_bytes(damaged)
        opened = Opened(Trace.of(SIGNAL), ["a", "b"], 100.0)
        with suppress(ed.InputError):
            entry = Entry("", "night", {}, events=str(path))
            aligning.add_file_events(opened, entry, "", InputOptions(events="x", **settings))
            assert all(0 <= event.start <= event.stop <= 3000 for event in opened.events)
            n_read += 1
    assert 0 < n_read < 150


def test_a_hypnogram_is_no_subject_and_info_says_how_to_read_it(tmp_path):
    for gain, night in enumerate(("a1", "a2"), 1):
        np.save(tmp_path / f"{night}.npy", gain * SIGNAL)
        (tmp_path / f"Hypnogram_{night}.txt").write_text(FILES["titled.txt"][0])
    text = "\n".join(preview(Location.of(tmp_path), InputOptions(sfreq=100)))
    assert "2 recordings would be read" in text and "input.events=Hypnogram_{stem}.txt" in text
    options = InputOptions(sfreq=100, events="Hypnogram_{stem}.txt", event_seconds=5)
    assert "  Seconds of each label: 0: 30 s, 3: 30 s" in preview(Location.of(tmp_path), options)
    each = preview(Location.of(tmp_path), options, each=True)
    assert each.count("  Seconds of each label: 0: 15 s, 3: 15 s") == 2


@pytest.mark.parametrize("suffix", [".csv", ".edf", "_raw.fif"])
def test_a_named_column_or_channel_gives_labels_with_zero_among_them(tmp_path, suffix):
    codes = np.repeat([0, 3, 0, 3, 0], [1000, 20, 980, 500, 500])
    data, names = np.vstack([SIGNAL, codes]), ["x1", "x2", "mood"]
    path = tmp_path / f"night{suffix}"
    if suffix == ".csv":
        pd.DataFrame(data.T, columns=names).to_csv(path, index=False)
        with pytest.raises(ed.InputError, match="event_column=mood"):
            ingested(tmp_path, conditions=CONDITIONS)
    elif suffix == ".edf":
        writers.edf(path, data, names, sfreq=100)
    else:
        mne.io.RawArray(data, mne.create_info(names, 100, ["eeg", "eeg", "misc"])).save(path)
    corpus = ingested(tmp_path, event_column="Mood", conditions=CONDITIONS)
    assert seconds(corpus) == {"deep": 5.2, "wake": 24.8}
    assert corpus["channel"].values.tolist() == ["x1", "x2"]
    with pytest.raises(ed.InputError, match="no column or channel 'mode'"):
        ingested(tmp_path, event_column="mode")


def test_the_channels_of_polysomnography_are_no_eeg():
    others = [
        "NAF1",
        "NAF2P-A1",
        "PHONO",
        "VTH",
        "THOR RES",
        "ABDO RES",
        "NEW AIR",
        "OX stat",
        "H.R.",
    ]
    others += ["POSITION", "Snore", "Leg L", "Flow Patient", "PCPAP", "hypnogram", "Chin1", "PULSE"]
    eeg = ["C3-A2", "POz", "PO7", "Fpz-Cz", "EEG(sec)", "EEG 2"]
    assert guessed_kinds([*others, *eeg]) == ["other"] * len(others) + ["eeg"] * len(eeg)


def test_the_public_sleepers_have_their_scorers_seconds(outside_data, tmp_path):
    folder = outside_data / "data/sleep"
    settings = {"events": "Hypnogram_{stem}.txt", "event_seconds": 5, "find_dropouts": False}
    conditions = {"N2": 2, "N3": [0, 1], "W": 5}
    corpus = ed.ingest(folder, tmp_path / "store", sfreq=200, conditions=conditions, **settings)
    stages = np.concatenate([np.loadtxt(file, skiprows=1) for file in folder.glob("Hyp*")])
    assert seconds(corpus) == {
        name: 5 * np.isin(stages, of).sum() for name, of in conditions.items()
    }
    assert corpus["channel"].values.tolist() == ["Cz-A1"]


def test_sleep_edf_needs_no_setting(outside_data, tmp_path):
    hypnogram = shutil.copy(outside_data / "data/formats/SC4001EC-Hypnogram.edf", tmp_path)
    night = 20 * np.random.default_rng(0).normal(size=(1, 79_500 * 10))
    writers.edf(tmp_path / "SC4001E0-PSG.edf", night, ["EEG Fpz-Cz"], sfreq=10)
    conditions = {stage: f"Sleep stage {stage}" for stage in "W1234R"}
    with pytest.warns(ed.AnalysisWarning, match="labels run 6,900.0 s past its signal"):
        corpus = ingested(tmp_path, conditions=conditions, sfreq=None)
    scored = mne.read_annotations(hypnogram)
    expected = {
        name: scored.duration[scored.description == of].sum() for name, of in conditions.items()
    }
    assert seconds(corpus) == expected


@pytest.mark.parametrize(
    ("folder", "settings", "expected", "n_channels"),
    [
        ("faults/stages-in-a-channel", {}, {"2": 300, "1": 120}, 3),
        ("faults/events-in-another-column", {}, {"awake": 2, "drowsy": 3}, 3),
        ("faults/events-in-another-column", {"event_column": "state"}, {"awake": 2}, 3),
        (
            "devices/label-column",
            {"event_column": "eyeDetection", "sfreq": 128},
            {"0": 1531 / 128, "1": 1469 / 128},
            14,
        ),
    ],
)
def test_labels_in_the_public_files(outside_data, tmp_path, folder, settings, expected, n_channels):
    conditions = {name: name for name in expected}
    corpus = ed.ingest(
        outside_data / "data" / folder, tmp_path / "s", conditions=conditions, **settings
    )
    assert seconds(corpus) == expected and corpus.sizes["channel"] == n_channels


def test_a_shared_table_gives_each_recording_its_own_rows(tmp_path):
    for name in ("a", "ba", "c"):
        np.save(tmp_path / f"{name}.npy", SIGNAL + len(name) + (name == "c") * 5)
    (tmp_path / "all.csv").write_text("file,start,end,label\na.npy,1,3,N3\nba,10,15,N3\n")
    with pytest.raises(ed.InputError, match=r"c\.npy: it has no event"):
        ingested(tmp_path, events="all.csv", conditions={"deep": "N3"})
    corpus = ingested(tmp_path, events="all.csv", conditions={"deep": "N3"}, skip_bad=True)
    n_valid = corpus["signal"].notnull().any("channel").sum("time").to_series().to_dict()
    assert n_valid == {"a.npy#deep": 200, "ba.npy#deep": 500}
    (tmp_path / "all.csv").write_text("patient,start,end,label\nx,1,3,N3\ny,10,15,N3\n")
    with pytest.raises(ed.InputError, match=r"column patient.*input\.name_pattern"):
        ingested(tmp_path, events="all.csv", conditions={"deep": "N3"})


def test_the_signal_of_one_stage_is_not_taken_for_labels(tmp_path):
    for number, name in enumerate(("s1.txt", "s1_stage2.txt")):
        np.savetxt(tmp_path / name, SIGNAL.T + number)
    assert ingested(tmp_path).sizes["recording"] == 2


@pytest.mark.parametrize(
    "others", ["LOC-A2 X1 X2 X8 24 SaO2", "ECG1-ECG2 DX1-DX2 SX1-SX2 STAT TORACE", "E1 E2 HRate"]
)
def test_beside_derivations_to_the_ears_only_electrodes_are_eeg(others):
    kinds = guessed_kinds(["C3-A2", "Fp2-F4", *others.split()])
    assert kinds[:2] == ["eeg", "eeg"] and "eeg" not in kinds[2:]
