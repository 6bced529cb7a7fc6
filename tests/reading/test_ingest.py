"""Whole folders: what is found, matched, reported, and added to a store."""

import os
import shutil

import mne
import mne_bids
import numpy as np
import pytest
import writers
import xarray as xr
from clusters import forked_to_its_end
from helpers import random_cohort, save_cohort
from ingesting import DATA, NAMES, read, said
from pages import QUICK
from writers import raw_of

import eegdask as ed
from eegdask.corpus.storage import root

MATRICES = {"sfreq": 128, "channels": NAMES}


@pytest.fixture
def folder(tmp_path):
    return save_cohort(tmp_path / "in [1]", random_cohort(n=4))


def test_stray_files_do_no_harm_and_unknown_ones_are_named(folder):
    for name in (
        "README",
        ".DS_Store",
        "A/._s00.edf",
        "A/~$notes.xlsx",
        "A/lost.eeg",
        "B/photo.png",
    ):
        (folder / name).write_bytes(b"\0\1")
    (folder / "ages.csv").write_text("subject,age\ns00,7\ns01,8\n")
    if os.name == "posix":
        (folder / "loop").symlink_to(folder)
    ed.ingest(folder, folder / "store", **MATRICES)
    corpus = read(folder, **MATRICES)
    assert corpus.sizes["recording"] == 4
    assert all(name in said(corpus) for name in ("lost.eeg", "photo.png", "ages.csv"))
    assert "._s00" not in said(corpus) and "README" not in said(corpus)


def test_every_problem_is_listed_at_once_and_skipping_is_recorded(folder, tmp_path):
    (tmp_path / "p.csv").write_text(
        "subject,group\ns00,A\ns01,B\ns02,A\nempty,B\ncopy,A\nghost,A\n"
    )
    (folder / "B/empty.edf").touch()
    shutil.copy(folder / "A/s00.npy", folder / "A/copy.npy")
    settings = MATRICES | {"participants": tmp_path / "p.csv"}
    with pytest.raises(
        ed.InputError, match=r"(?s)empty.edf: it is empty.*s03 has no row.*skip-bad"
    ):
        ed.ingest(folder, tmp_path / "store", **settings)
    assert not (tmp_path / "store").exists()
    ed.ingest(folder, tmp_path / "store", **settings, skip_bad=True)
    shown = forked_to_its_end("info", tmp_path / "store").stdout
    for words in ("A: 2 subjects", "Fz, Cz, O1", "Skipped B/empty.edf", "Skipped B/s03.npy",
                  "without a recording: ghost.", "A/s00.npy (as A/copy.npy)"):  # fmt: skip
        assert words in shown


def test_a_file_outside_the_group_folders_is_not_a_third_group(folder):
    np.save(folder / "astray.npy", DATA)
    with pytest.raises(ed.InputError, match=r"astray\.npy: it has no group"):
        read(folder, **MATRICES)


@pytest.mark.slow
def test_channels_are_matched_by_name_and_rare_ones_are_not_analysed(tmp_path):
    for number in range(4):
        (own := tmp_path / "in" / "AB"[number % 2]).mkdir(parents=True, exist_ok=True)
        labels = ["EEG T3-REF", "CZ", "O1"] if number else ["Cz.", "T7", "Pz"]
        writers.edf(
            own / f"s{number}.edf",
            DATA[:, :: 2 * number + 1].repeat(2 * number + 1, 1)[:, :1280],
            labels,
        )
    results = ed.run("motifs", data=tmp_path / "in", out=tmp_path / "out", settings=QUICK)
    signal = ed.open_corpus(tmp_path / "out/corpus.zarr")["signal"]
    np.testing.assert_array_equal(signal.sel(recording="A/s0.edf", channel="T7"), DATA[1])
    np.testing.assert_array_equal(
        signal.sel(recording="B/s1.edf", channel="T7"), DATA[0, ::3].repeat(3)[:1280]
    )
    assert signal.sel(recording="A/s0.edf", channel="O1").isnull().all()
    assert set(results.table("motifs")["channel"]) == {"Cz", "T7"}
    warnings = "\n".join(results.record["warnings"])
    assert "Missing channels: O1" in warnings and "have them: Pz, O1" in warnings


def chunk_times(store):
    return {
        path: path.stat().st_mtime_ns for path in (store / "signal/c").rglob("*") if path.is_file()
    }


def test_adding_to_a_store_rewrites_nothing_and_survives_an_interruption(
    folder, tmp_path, monkeypatch
):
    store, more = tmp_path / "store", tmp_path / "more/B"
    before = ed.ingest(folder, store, **MATRICES).compute()
    times = chunk_times(store)
    assert len(times) >= 4
    more.mkdir(parents=True)
    writers.edf(more / "s8.edf", -DATA, ["Pz", "Fz", "EOG"])
    with monkeypatch.context() as patch:
        patch.setattr(root, "write_root", lambda *args, **more: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            ed.ingest(more.parent, store)
    xr.testing.assert_identical(ed.open_corpus(store).compute(), before)

    (more / "s8.edf").unlink()
    writers.edf(more / "s9.edf", DATA[:2, :1024], ["T7", "Fz"])
    (more.parent / "p.csv").write_text("subject,age\n9,12\ns9,11\n")
    after = ed.ingest(more.parent, store, participants=more.parent / "p.csv")
    assert after["channel"].values.tolist() == [*NAMES, "T7"] and "eog" not in after
    assert times.items() <= chunk_times(store).items()
    old = after["signal"][:4].values
    np.testing.assert_array_equal(old[:, :3, : before.sizes["time"]], before["signal"])
    assert np.isnan(old[:, 3]).all() and np.isnan(old[:, :, before.sizes["time"] :]).all()
    np.testing.assert_array_equal(after["signal"][4, [3, 0]], DATA[:2, :1024])
    np.testing.assert_array_equal(after["age"], [np.nan] * 4 + [11])

    assert ed.ingest(folder, store, **MATRICES).sizes["recording"] == 5
    np.save(folder / "A/s00.npy", DATA)
    with pytest.raises(ed.InputError, match="another recording of this name"):
        ed.ingest(folder, store, **MATRICES)
    writers.edf(more / "fast.edf", DATA, NAMES, sfreq=256)
    with pytest.raises(ed.InputError, match=r"128 Hz \(the store\); 256 Hz"):
        ed.ingest(more.parent, store)
    assert ed.ingest(more.parent, store, resample=128)["n_samples"].values[-1] == 640


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    root = tmp_path_factory.mktemp("bids") / "root"
    for number, (subject, session, task) in enumerate(
        (subject, session, task)
        for subject in ("01", "02", "03", "04")
        for session, task in (("a", "rest"), ("b", "go"))
    ):
        data = np.random.default_rng(number).normal(0, 20, (5, 1280))
        raw = raw_of(data, [*NAMES, "X1", "X2"], kinds=["eeg"] * 3 + ["eog", "misc"])
        raw.info["bads"] = ["O1"] * (subject == "02")
        raw.set_annotations(
            mne.Annotations([1, 5, 9], [3, 0, 0.5], ["open", "closed", "BAD_cough"])
        )
        path = mne_bids.BIDSPath(subject, session, task, run=1, datatype="eeg", root=root)
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
    rows = "".join(f"sub-0{n}\t{'AB'[n % 2]}\t{7 + n}\n" for n in range(1, 5))
    (root / "participants.tsv").write_text("participant_id\tdiagnosis\tage\n" + rows)
    shutil.copytree(root / "sub-01", root / "derivatives/sub-01")
    return root


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bids_agrees_with_mne_bids(bids):
    corpus = read(bids)
    assert corpus["subject"].values.tolist() == [f"sub-0{n}" for n in (1, 1, 2, 2, 3, 3, 4, 4)]
    assert corpus["group"].values.tolist() == list("BBAABBAA")
    assert corpus["session"].values.tolist() == list("ab") * 4
    assert corpus["condition"].values.tolist() == ["rest", "go"] * 4
    assert corpus["channel"].values.tolist() == NAMES and corpus["eog_channel"].values.tolist() == [
        "X1"
    ]
    for name, signal in zip(corpus["recording"].values, corpus["signal"].values, strict=True):
        raw = mne_bids.read_raw_bids(
            mne_bids.get_bids_path_from_fname(bids / name), verbose="error"
        )
        expected = raw.get_data(NAMES, reject_by_annotation="NaN", verbose="error") * 1e6
        expected[np.isin(NAMES, raw.info["bads"])] = np.nan
        np.testing.assert_allclose(signal, expected, rtol=1e-6)
    assert "Not read" not in said(corpus)


def test_conditions_from_events_keep_their_place_in_time(bids):
    conditions = {"eyes open": "Open", "eyes closed": ["closed"]}
    corpus = read(bids, conditions=conditions, select={"task": "rest"}, group_by="condition")
    assert corpus["group"].values.tolist() == ["eyes open", "eyes closed"] * 4
    valid = [np.flatnonzero(~np.isnan(series)) / 128 for series in corpus["signal"].values[:2, 0]]
    assert [(times[0], len(times) / 128) for times in valid] == [(1, 3), (5, 4.5)]
    around = read(bids, conditions=conditions, event_window=(-0.5, 1))
    assert np.flatnonzero(~np.isnan(around["signal"].values[1, 0])).tolist() == list(
        range(576, 768)
    )
    with pytest.raises(ed.InputError, match=r"Its events: [\d, ]+BAD.*closed, open"):
        read(bids, conditions={"x": "sleep"})


@pytest.mark.slow
def test_a_store_can_be_regrouped_for_a_run(bids, tmp_path):
    ed.ingest(bids, tmp_path / "store")
    settings = QUICK | {"input.group_by": "task", "input.channels": ["fz"]}
    record = ed.run(
        "motifs", data=tmp_path / "store", out=tmp_path / "out", settings=settings
    ).record
    assert list(record["corpus"]["groups"]) == ["go", "rest"] and record["corpus"]["channels"] == [
        "Fz"
    ]
    assert "made within subject" in (tmp_path / "out/report.html").read_text()


def test_a_name_and_a_folder_that_fit_different_people_are_refused(tmp_path):
    for path in ("01/1.npy", "01/2.npy", "2/17.npy"):
        (tmp_path / "in" / path).parent.mkdir(parents=True, exist_ok=True)
        np.save(tmp_path / "in" / path, DATA + len(path))
    (tmp_path / "p.csv").write_text("subject,group\n01,A\n02,B\n")
    with pytest.raises(
        ed.InputError, match=r"(?s)01/2.npy: its name and its folder.*17 has no row"
    ):
        read(tmp_path / "in", **MATRICES, participants=tmp_path / "p.csv")


def test_rows_are_told_apart_by_condition_and_session(tmp_path):
    (tmp_path / "in").mkdir()
    for number, name in enumerate(("s1_rest_ses-1", "s1_rest_ses-2", "s1_task_ses-1")):
        np.save(tmp_path / f"in/{name}.npy", DATA + number)
    rows = "subject,condition,session,dose\ns1,rest,1,5\ns1,rest,2,6\ns2,task,1,7\n"
    (tmp_path / "in/participants.csv").write_text(rows)
    corpus = read(tmp_path / "in", **MATRICES, skip_bad=True)
    assert corpus["dose"].values.tolist() == [5, 6] and "no row for task" in said(corpus)


def test_ingesting_again_with_other_labels_or_another_rate_is_refused(folder, tmp_path):
    ed.ingest(folder, tmp_path / "store", **MATRICES)
    (tmp_path / "p.csv").write_text("subject,group\ns00,B\ns01,B\ns02,A\ns03,B\n")
    with pytest.raises(ed.InputError, match=r"another group for A/s00\.npy\. "):
        ed.ingest(folder, tmp_path / "store", **MATRICES, participants=tmp_path / "p.csv")
    with pytest.raises(ed.InputError, match="rates differ"):
        ed.ingest(folder, tmp_path / "store", sfreq=250, channels=NAMES)
    with pytest.raises(ed.InputError, match="together"):
        read(folder, **MATRICES, select={"subject": "s00", "group": "B"})


def test_no_recording_is_passed_over_unnamed(tmp_path):
    for name in (
        "plain/s1.fif",
        "plain/s1-2.fif",
        "bids/sub-1/eeg/sub-1_eeg.fif",
        "bids/sub-2/sub-2_eeg.fif",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        raw_of(DATA + len(name), NAMES).save(tmp_path / name, verbose="error")
    assert read(tmp_path / "plain").sizes["recording"] == 2
    assert "sub-2/sub-2_eeg.fif" in said(read(tmp_path / "bids"))


def test_a_data_file_of_another_stem_is_watched_for_changes(tmp_path):
    (folder := tmp_path / "in").mkdir()
    writers.brainvision(folder / "old.vhdr", DATA, NAMES)
    (folder / "old.vhdr").rename(folder / "s1.vhdr")
    assert said(ed.ingest(folder, tmp_path / "store")) == ""
    (folder / "old.eeg").write_bytes((folder / "old.eeg").read_bytes()[:1200])
    with pytest.raises(ed.InputError, match="another recording of this name"):
        ed.ingest(folder, tmp_path / "store")
