import ast
import pickle
import re

import edfio
import h5py
import mne
import numpy as np
import oracle
import pandas as pd
import pytest
import writers
from helpers import assert_same_motifs, command, needs_linux, random_cohort
from ingesting import DATA, NAMES, read, said
from scipy.io import savemat
from writers import WRITERS, raw_of

import eegdask as ed
from eegdask.corpus.channels import plain_name


@pytest.fixture(scope="module")
def cohort():
    cohort = random_cohort(n=6, samples=(256, 257))
    return cohort, oracle.mine(**cohort)


@pytest.mark.parametrize("form", [*WRITERS, "long.csv"])
@pytest.mark.slow
def test_every_format_gives_the_same_motifs(tmp_path, cohort, form):
    cohort, expected = cohort
    rows = list(enumerate(zip(cohort["arrays"], cohort["groups"], strict=True)))
    for number, (data, group) in rows if form in WRITERS else ():
        (tmp_path / "in" / group).mkdir(parents=True, exist_ok=True)
        WRITERS[form](tmp_path / "in" / group / f"s{number}_{form}", data, NAMES)
    if form == "long.csv":
        (tmp_path / "in").mkdir()
        parts = (writers.table(data, NAMES).assign(Class=g, ID=n) for n, (data, g) in rows)
        pd.concat(parts).to_csv(tmp_path / "in" / form, index=False)
    corpus = ed.ingest(tmp_path / "in", tmp_path / "store", sfreq=128, channels=NAMES)
    # Some formats hold volts in single precision.
    assert_same_motifs(ed.mine(corpus).compute(), expected, atol=1e-5)
    np.testing.assert_allclose(corpus["signal"][0], cohort["arrays"][0], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "sfreq", "n_samples", "n_channels", "has", "says"),
    [
        ("MB0400FU.EDF", 200, 5800, 21, {"Fp2", "T7", "P8"}, "POL E"),
        ("chtypes_edf.edf", 200, 1000, 27, {"Fp1", "P10"}, "SaO2"),
        ("subsecond_starttime.edf", 512, 2560, 3, {"Fp1", "F7", "T7"}, None),
        ("test_reduced.edf", 512, 3072, 124, {"A10"}, "not sampled at 512 Hz: A1,"),
        ("test_utf8_annotations.edf", 200, 2000, 9, {"squarewave", "sine 8.5 Hz"}, "ECG"),
        ("test_bdf_stim_channel.bdf", 500, 5000, 3, {"C3", "C4", "Cz"}, "Status"),
        ("test_NO.vhdr", 5000, 2238, 63, {"1", "71"}, "EMGleft"),
        ("test_raw_2021.set", 128, 1281, 3, {"EEG 000"}, None),
        ("test_epochs_onefile.set", 50, 4 * 8 + 3, 2, {"Fz"}, "too short to analyse"),
        ("Analyzer_nV_Export.vhdr", 500, 2, 32, {"FC4"}, "too short to analyse"),
    ],
)
def test_files_of_real_systems(
    outside_data, tmp_path, name, sfreq, n_samples, n_channels, has, says
):
    path = outside_data / "data/formats" / name
    corpus = ed.ingest(path, tmp_path / "store")
    assert (corpus.attrs["sfreq"], *corpus["signal"].shape) == (sfreq, 1, n_channels, n_samples)
    assert has <= set(corpus["channel"].values)
    assert (said(corpus) == "") if says is None else (says in said(corpus))
    series = corpus["signal"].values[0, 0]
    if "epochs" in name:
        assert np.flatnonzero(np.isnan(series)).tolist() == [8, 17, 26]
    else:
        raw = mne.io.read_raw(path, preload=True, verbose="error")
        row = [plain_name(label) for label in raw.ch_names].index(corpus["channel"].values[0])
        expected = raw.get_data()[row] * 1e6
        if name == "MB0400FU.EDF":  # all its scalp channels stand still for a second
            assert np.ptp(expected[16:237]) == 0
            expected[16:237] = np.nan
        np.testing.assert_allclose(series, expected, rtol=1e-6)


def test_real_files_without_eeg_say_why(outside_data, tmp_path):
    folder = outside_data / "data/formats"
    causes = r"(?s)Hypnogram.edf: it holds no signal.*1ch.gdf: it holds no EEG.*test_raw\.fdt"
    with pytest.raises(ed.InputError, match=causes):
        ed.ingest(folder, tmp_path / "store")
    assert (
        ed.ingest(folder / "test_1ch.gdf", tmp_path / "store", channels=["ECG"]).sizes["time"]
        == 4500
    )
    (tmp_path / "cut.gdf").write_bytes((folder / "test_1ch.gdf").read_bytes()[:9000])
    with pytest.raises(ed.InputError, match="cut short"):
        ed.ingest(tmp_path / "cut.gdf", tmp_path / "other", channels=["ECG"])


def test_plain_names():
    names = {
        "EEG Fp1-REF": "Fp1",
        "FP1": "Fp1",
        "Fp1.": "Fp1",
        "T5": "P7",
        "fcz": "FCz",
        "E12": "E12",
    }
    names |= {"FP1-F7": "Fp1-F7", "EEG T3-T5": "T7-P7", "C3-A2": "C3-A2", "EEG CZ-LE": "Cz"}
    assert {label: plain_name(label) for label in names} == names


@pytest.mark.parametrize(
    ("unit", "factor"), [("mV", 1e3), ("nV", 1e-3), ("V", 1e6), ("uv", 1), ("", 1)]
)
def test_edf_units_become_microvolts(tmp_path, unit, factor):
    writers.edf(tmp_path / "a.edf", DATA, NAMES, unit=unit)
    corpus = read(tmp_path / "a.edf")
    np.testing.assert_allclose(corpus["signal"][0], DATA * factor, rtol=1e-6)
    assert ("for lack of a unit" in said(corpus)) == (unit == "")


def test_edf_gaps_become_breaks_and_latin1_annotations_are_read(tmp_path):
    marks = [edfio.EdfAnnotation(0.25, 0.25, "BAD_x"), edfio.EdfAnnotation(1, None, "cafe")]
    writers.edf(tmp_path / "a.edf", DATA, NAMES, annotations=marks)
    content = (
        (tmp_path / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"cafe", b"caf\xe9")
    )
    for second in (8, 7, 6, 5):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 1), 1)
    (tmp_path / "a.edf").write_bytes(content)
    breaks = np.flatnonzero(np.isnan(read(tmp_path / "a.edf")["signal"].values[0, 0]))
    assert breaks.tolist() == [*range(32, 64), 5 * 128, 9 * 128]


def awkward_raw():
    data = np.vstack([DATA, np.zeros(1280), DATA[::-1] + 1])
    names = ["EEG FZ-Ref", "T3", "O1", "Pz", "left eye", "heart", "ECG2"]
    raw = raw_of(data, names, kinds=["eeg"] * 4 + ["eog", "ecg", "eeg"]).crop(1)
    raw.info["bads"] = ["O1"]
    own = [(), (), (), ("T3",)]
    names = ["BAD_move", "stimulus", "EDGE boundary", "bad pop"]
    return raw.set_annotations(
        mne.Annotations([1, 3, 4, 5], [0.5, 1, 0, 0.25], names, ch_names=own)
    )


@pytest.mark.parametrize("through_a_file", [True, False])
def test_bad_flat_and_other_channels_and_bad_stretches(tmp_path, through_a_file):
    awkward_raw().save(tmp_path / "raw.fif", verbose="error")
    corpus = read(tmp_path / "raw.fif") if through_a_file else ed.from_mne(awkward_raw())
    assert corpus["channel"].values.tolist() == ["Fz", "T7", "O1", "Pz"]
    assert corpus["eog_channel"].values.tolist() == ["left eye"]
    expected = np.vstack([DATA[:2, 128:], np.full((2, 1152), np.nan)])
    expected[:, 128:192] = expected[:, 512] = expected[1, 640:672] = np.nan
    np.testing.assert_allclose(corpus["signal"][0], expected, atol=1e-4)
    for words in (
        "Marked bad, so blanked: O1",
        "Flat, so blanked: Pz",
        "heart, ECG2",
        "marked BAD",
    ):
        assert words in said(corpus)


def test_a_stored_eye_channel_serves_ica(tmp_path):
    rng = np.random.default_rng(0)
    eye, brain = 40 * rng.laplace(size=6000), rng.uniform(-10, 10, (3, 6000))
    mixed = np.vstack([brain, brain.sum(axis=0)]) + np.outer([1, 0.6, 0.3, 0.1], eye)
    raw_of([*mixed, eye], [*NAMES, "Pz", "VEOG"]).save(tmp_path / "raw.fif", verbose="error")
    settings = {"bandpass": False, "bad_stretches": False, "ica_eye_channels": ["VEOG"]}
    settings |= {"artefacts": "size"}  # the steps of this white eye would be spared as spikes
    cleaned = ed.preprocess(read(tmp_path / "raw.fif"), **settings)
    assert cleaned["signal"].shape == (1, 4, 6000)
    assert np.corrcoef(cleaned["signal"].values[0, 0], brain[0])[0, 1] > 0.95


def test_epochs_are_one_recording_with_breaks(tmp_path):
    epochs = mne.make_fixed_length_epochs(raw_of(DATA, NAMES), 2, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    for corpus in (read(tmp_path / "a-epo.fif"), ed.from_mne([epochs])):
        series = corpus["signal"].values[0, 0]
        assert np.flatnonzero(np.isnan(series)).tolist() == [256, 513, 770, 1027]
        np.testing.assert_allclose(series[~np.isnan(series)], DATA[0], atol=1e-4)


def test_a_split_fif_file_is_one_recording(tmp_path):
    (tmp_path / "in").mkdir()
    raw_of(np.tile(DATA, 160), NAMES).save(
        tmp_path / "in/a_raw.fif", split_size="2MB", verbose="error"
    )
    assert len(list((tmp_path / "in").iterdir())) > 1
    assert read(tmp_path / "in")["n_samples"].values.tolist() == [160 * 1280]


def test_occurrences_go_back_to_mne():
    raw = raw_of(DATA, NAMES).crop(2)
    found = ed.find(ed.from_mne(raw), {"channel": "Cz", "pattern": "2 1 4 3"})
    raw.set_annotations(ed.to_annotations(found))
    events, names = mne.events_from_annotations(raw, verbose="error")
    assert list(names) == ["opm/Cz/2 1 4 3"] and len(events) > 20
    assert {oracle.pattern(DATA[1, at : at + 4]) for at in events[:, 0]} == {(2, 1, 4, 3)}


def damaged_files(folder):
    """Every format cut short and empty, headers that claim terabytes, and pickles."""
    folder.mkdir()
    for form, write in WRITERS.items():
        for kind, share in (("cut", 0.6), ("empty", 0)):
            write(path := folder / f"{kind}_{form}", DATA, NAMES)
            holders = [p for p in map(path.with_suffix, (".eeg", ".fdt")) if p.exists()]
            victim = {".vhdr": ".eeg"}.get(path.suffix, ".fdt" if "fdt" in form else None)
            victim = path.with_suffix(victim) if victim and holders else path
            content = victim.read_bytes()
            size = int(share * len(content)) | bool(share)
            if victim.suffix in (".csv", ".tsv") and share:
                size = content.rindex(b"\n", 0, size) + 3  # only a cut within a row can be seen
            victim.write_bytes(content[:size])
    writers.edf(folder / "huge.edf", DATA, NAMES)
    content = (folder / "huge.edf").read_bytes()
    (folder / "huge.edf").write_bytes(
        content[:236] + b"99999999" + content[244:].replace(b"128     ", b"9999999 ")
    )
    with open(folder / "huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (3, 10**12)}
        )
    savemat(folder / "huge.set", {"nbchan": 3, "pnts": 1e12, "trials": 1, "data": DATA})
    with h5py.File(folder / "huge.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", (3, 10**12), "f8", chunks=(1, 1000))

    class Trap:
        def __reduce__(self):
            return open, (str(folder / "unpickled"), "w")

    np.save(folder / "pickled.npy", np.array([Trap()]))
    np.savez(folder / "pickled.npz", x=np.array([Trap()]))
    (folder / "plain_pickle.npy").write_bytes(pickle.dumps(Trap()))


STATED = r"is cut short: it has [\d,]+ bytes of the [\d,]+ stated"
UNREADABLE = "it cannot be read, and may be damaged or cut short: "
CAUSES = {
    **{f"cut_{form}": f"it {STATED}" for form in WRITERS},
    **{f"empty_{form}": "it is empty" for form in WRITERS},
    "cut_a.csv": "row 780 has 1 fields instead of 4",
    "cut_a.tsv": "row 770 has 1 fields instead of 3",
    "cut_bare.csv": "row 769 has 1 fields instead of 3",
    "cut_wide.csv": "row 2 has 1 fields instead of 1280",
    "cut_a.gdf": f"it {STATED}",
    "cut_a.npz": r"it is not an \.npz archive, or is cut short",
    "cut_a.vhdr": rf"its data file cut_a\.eeg {STATED}",
    "cut_fdt.set": rf"its data file cut_fdt\.fdt {STATED}",
    "cut_raw.fif": "it is cut short",
    "cut_raw.fif.gz": UNREADABLE + "Compressed file ended",
    "cut_v73.mat": UNREADABLE + ".*truncated file",
    "cut_v73.set": UNREADABLE + ".*truncated file",
    "empty_a.vhdr": r"its data file empty_a\.eeg is cut short: it has 0 bytes",
    "empty_fdt.set": r"its data file empty_fdt\.fdt is cut short: it has 0 bytes",
    "huge.edf": "it is cut short: it has 8,704 bytes of the 5,999,999,340,001,030 stated",
    "huge.mat": "it states 3,000,000,000,000 values",
    "huge.npy": "it is cut short: it has 128 bytes of the 24,000,000,000,128 stated",
    "huge.set": "it states 3 channels of 1,000,000,000,000 samples",
    "pickled.npy": "it holds pickled objects",
    "pickled.npz": "it holds pickled objects",
    "plain_pickle.npy": "it is not a NumPy array",
}


def causes_in(message):
    """The cause given for each file. Files with the same cause share a line."""
    lines = re.findall(r"(?m)^  (.+?): (.*)", message)
    return {name: cause for names, cause in lines for name in names.split(", ")}


@needs_linux
@pytest.mark.slow
def test_damaged_files_are_all_refused_at_once_under_a_memory_cap(tmp_path):
    import resource

    (tmp_path / "good").mkdir()
    np.save(tmp_path / "good/a.npy", DATA)
    ed.ingest(tmp_path / "good", tmp_path / "store", sfreq=128, channels=NAMES)

    def snapshot():
        return {
            path: path.read_bytes() for path in (tmp_path / "store").rglob("*") if path.is_file()
        }

    before = snapshot()
    damaged_files(tmp_path / "bad")
    done = command(
        "ingest", tmp_path / "bad", tmp_path / "store", "--sfreq", 128,
        "--channels", "Fz,Cz,O1", "--workers", 1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2),
    )  # fmt: skip
    assert done.returncode == 2 and "Traceback" not in done.stderr and "allocate" not in done.stderr
    given = causes_in(done.stderr)
    assert sorted(given) == sorted(CAUSES)
    assert {name: cause for name, cause in given.items() if not re.match(CAUSES[name], cause)} == {}
    assert snapshot() == before and not (tmp_path / "bad/unpickled").exists()


def test_a_race_in_pythons_parser_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", DATA)
    parse, failures = (
        ast.literal_eval,
        [SystemError("AST constructor recursion depth mismatch")] * 2,
    )

    def racing(text):
        if failures and "descr" in text:
            raise failures.pop()
        return parse(text)

    monkeypatch.setattr(ast, "literal_eval", racing)
    np.testing.assert_array_equal(read(tmp_path / "a.npy", sfreq=128)["signal"][0], DATA)
    assert not failures
