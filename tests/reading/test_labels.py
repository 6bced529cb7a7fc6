"""Visits, versions, sidecars and clones: each recording gets its own labels and samples."""

import shutil

import numpy as np
import pytest
import writers
from helpers import needs_posix
from ingesting import DATA, NAMES, read, said

import eegdask as ed

MATRICES = {"sfreq": 128, "channels": NAMES}
LFS = "version https://git-lfs.github.com/spec/v1\noid sha256:" + "4" * 64 + "\nsize 123456\n"


@pytest.fixture
def fault(outside_data, tmp_path):
    def ingested(name, **settings):
        shutil.rmtree(tmp_path / "store", ignore_errors=True)
        return ed.ingest(outside_data / "data/faults" / name, tmp_path / "store", **settings)

    return ingested


def blanks(corpus):
    counts = corpus["signal"][0].isnull().sum("time").values.tolist()
    return dict(zip(corpus["channel"].values, counts, strict=True))


def test_session_row_missing(fault):
    corpus = fault("session-row-missing", select={"session": "pre"})
    assert ["ses-pre" in name for name in corpus["recording"].values] == [True] * 4
    with pytest.raises(ed.InputError, match="sub-04 has no row for post"):
        fault("session-row-missing")


def test_sessions_table(fault):
    corpus = fault("sessions-table", group_by="drug")
    on = corpus.isel(recording=corpus["group"].values == "on")
    assert on["subject"].values.tolist() == ["sub-01", "sub-02", "sub-03", "sub-04"]
    assert on["session"].values.tolist() == ["pre", "pre", "post", "post"]


def test_derivative_copies(fault):
    with pytest.raises(ed.InputError, match=r"versions of one recording.*input\.select\.desc="):
        fault("derivative-copies")
    corpus = fault("derivative-copies", select={"desc": "clean"})
    assert ["desc-clean" in name for name in corpus["recording"].values] == [True] * 2


def test_bad_interval_two_channels(fault):
    assert blanks(fault("bad-interval-two-channels")) == {"Fz": 256, "Cz": 256, "Pz": 0}


def test_discontinuity_event(fault):
    signal = fault("discontinuity-event")["signal"].values[0]
    assert np.flatnonzero(np.isnan(signal).all(axis=0)).tolist() == [5 * 128]


def test_channels_tsv_good(fault):
    corpus = fault("channels-tsv-good")
    assert blanks(corpus)["Fz"] == 0 and "calls good what the file marks bad" in said(corpus)


def test_typographic_minus(fault):
    signal = fault("typographic-minus")["signal"].values[0]
    assert signal.shape == (3, 300)
    np.testing.assert_allclose(signal[:, 1], [-0.09, 8.33, -11.66], rtol=1e-6)


def bids_file(root, subject, entities="_task-rest", suffix=".edf", session=None):
    folder = root / f"sub-{subject}" / (f"ses-{session}" if session else "") / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    visit = f"_ses-{session}" if session else ""
    path = folder / f"sub-{subject}{visit}{entities}_eeg{suffix}"
    signal = np.roll(DATA, len(list(root.parent.rglob("*"))), axis=1)
    {".edf": writers.edf, ".vhdr": writers.brainvision}[suffix](path, signal, NAMES)
    return path


@pytest.mark.parametrize(
    ("column", "rows"),
    [
        ("session", ("1", "2", "1")),
        ("session", ("ses-01", "ses-02", "ses-01")),
        ("session_id", ("ses-01", "ses-02", "ses-01")),
        ("visit", ("01", "02", "01")),
    ],
)
def test_a_visit_without_a_row_never_gets_another_visits(column, rows, tmp_path):
    for subject in "12":
        for session in ("01", "02"):
            bids_file(tmp_path / "in", subject, "_task-rest_run-1", session=session)
    lines = [
        f"sub-{who}\t{visit}\t{n}" for n, (who, visit) in enumerate(zip("112", rows, strict=True))
    ]
    (tmp_path / "in/participants.tsv").write_text(
        "\n".join([f"participant_id\t{column}\tscore", *lines])
    )
    corpus = read(tmp_path / "in", skip_bad=True)
    assert corpus["score"].values.tolist() == [0, 1, 2]
    assert "sub-2 has no row for 02" in said(corpus)


@pytest.mark.parametrize("pattern", [None, "{subject}_{session}"])
def test_the_same_holds_for_names_outside_bids_and_for_a_store(pattern, tmp_path):
    (tmp_path / "in").mkdir()
    for number, name in enumerate(["a_pre", "a_post", "b_pre", "b_post"]):
        np.save(tmp_path / f"in/{name}.npy", DATA + number)
    (table := tmp_path / "p.csv").write_text("subject,session,x\na,pre,1\na,post,2\nb,pre,3\n")
    with pytest.raises(ed.InputError, match=r"b_post\.npy: b(_post)? has no row for post"):
        read(tmp_path / "in", **MATRICES, participants=table, name_pattern=pattern)
    ed.ingest(tmp_path / "in", tmp_path / "store", **MATRICES, name_pattern=pattern)
    with pytest.raises(ed.InputError, match="has no row for post"):
        settings = {"input.participants": table}
        ed.run("discover", data=tmp_path / "store", out=tmp_path / "out", settings=settings)


def test_a_task_without_a_row_is_named_but_an_arm_is_no_task(tmp_path):
    for task in ("rest", "go"):
        bids_file(tmp_path / "in", "1", f"_task-{task}")
    table = tmp_path / "in/participants.tsv"
    table.write_text("participant_id\ttask\tscore\nsub-1\trest\t5\n")
    with pytest.raises(ed.InputError, match="sub-1 has no row for go"):
        read(tmp_path / "in")
    table.write_text("participant_id\tcondition\nsub-1\tplacebo\n")
    assert read(tmp_path / "in")["condition"].values.tolist() == ["placebo"] * 2


def test_a_scans_table_rules_over_the_sessions_and_that_over_the_participants(tmp_path):
    root = tmp_path / "in"
    for session in "ab":
        for run in "12":
            bids_file(root, "1", f"_task-rest_run-{run}", session=session)
    (root / "participants.tsv").write_text("participant_id\tage\nsub-1\t7\n")
    (root / "sub-1/sub-1_sessions.tsv").write_text("session_id\tage\nses-b\t8\nses-a\tn/a\n")
    (root / "sub-1/ses-b/sub-1_ses-b_scans.tsv").write_text(
        "filename\tacq_time\tage\neeg/sub-1_ses-b_task-rest_run-2_eeg.edf\t2020-01-01\t8.5\n"
    )
    corpus = read(root)
    assert corpus["age"].values.tolist() == [7, 7, 8, 8.5] and "acq_time" not in corpus
    (root / "sub-1/sub-1_sessions.tsv").write_text("session_id\tage\nses-b\t8\nses-b\t9\n")
    with pytest.raises(ed.InputError, match=r"sessions\.tsv cannot be used.*rows for ses-b"):
        read(root)


def test_a_recording_beside_its_processed_version_or_another_format_is_refused(tmp_path):
    bids_file(tmp_path / "in", "1")
    bids_file(tmp_path / "in", "1", "_task-rest_proc-filt")
    with pytest.raises(ed.InputError, match=r"input\.select\.proc=filt"):
        read(tmp_path / "in")
    assert read(tmp_path / "in", select={"proc": ""}).sizes["recording"] == 1
    bids_file(tmp_path / "in", "1", suffix=".vhdr")
    with pytest.raises(ed.InputError, match=r"input\.select\.file_version=eeg\.vhdr"):
        read(tmp_path / "in", select={"proc": ""})


def test_conditions_that_share_samples_are_named(tmp_path):
    events = bids_file(tmp_path / "in", "1").with_name("sub-1_task-rest_events.tsv")
    events.write_text("onset\tduration\ttrial_type\n0\t3\ta\n3\t3\tb\n5\t3\tc\n")
    text = said(read(tmp_path / "in", conditions={name: name for name in "abc"}))
    assert "conditions b and c overlap" in text and "conditions a" not in text


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("Fz Cz", [128, 128, 0]),
        ("Fz;O1", [128, 0, 128]),
        ("['Cz', 'O1']", [0, 128, 128]),
        ("EEG Cz-REF", [0, 128, 0]),
        ("Cz T7", [0, 128, 0]),
        ("n/a", [128] * 3),
    ],
)
def test_a_bad_interval_blanks_the_channels_that_it_lists(cell, expected, tmp_path):
    events = bids_file(tmp_path / "in", "1").with_name("sub-1_task-rest_events.tsv")
    events.write_text(f"onset\tduration\ttrial_type\tchannel\n1\t1\tBAD_pop\t{cell}\n")
    corpus = read(tmp_path / "in")
    assert list(blanks(corpus).values()) == expected
    assert ("where nothing was blanked: T7" in said(corpus)) == ("T7" in cell)


def link(path):
    path.unlink()
    path.symlink_to("../../.git/annex/objects/Xx/Yy/MD5E-s1--0")


STAND_INS = [
    pytest.param(link, "datalad get", marks=needs_posix),
    (lambda path: path.write_text(LFS), "git lfs pull"),
    (lambda path: path.write_text("/annex/objects/MD5E-s7680--00ff.eeg\n"), "git annex get"),
]


@pytest.mark.parametrize(("unfetch", "remedy"), STAND_INS)
@pytest.mark.parametrize("ending", ["eeg.vhdr", "eeg.eeg", "events.tsv"])
def test_a_file_that_a_clone_has_not_fetched_matters_only_if_selected(
    ending, unfetch, remedy, tmp_path
):
    bids_file(tmp_path / "in", "1")
    other = bids_file(tmp_path / "in", "1", "_task-go", ".vhdr")
    other.with_name("sub-1_task-go_events.tsv").write_text("onset\tduration\n")
    unfetch(other.with_name(f"sub-1_task-go_{ending}"))
    corpus = read(tmp_path / "in", select={"task": "rest"})
    assert corpus["task"].values.tolist() == ["rest"] and not corpus.attrs["skipped"]
    for select in ({}, {"task": "go"}):
        with pytest.raises(ed.InputError, match=f"task-go_eeg.vhdr: .*{remedy}"):
            read(tmp_path / "in", select=select)


def test_a_pointer_is_neither_a_stray_text_nor_a_table(tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/s1.npy", DATA)
    for name in ("s2.txt", "participants.tsv"):
        (tmp_path / "in" / name).write_text(LFS)
        with pytest.raises(ed.InputError, match=f"{name}: it is only a Git LFS pointer"):
            read(tmp_path / "in", **MATRICES)


@pytest.mark.parametrize("key", ["subject", "file"])
def test_an_accent_that_is_stored_apart_is_the_same_letter(key, tmp_path):
    for folder, name in (("Ble\u0301", "Zoe\u0308"), ("Bl\u00e9", "Max")):
        (tmp_path / "in" / folder).mkdir(parents=True, exist_ok=True)
        writers.edf(tmp_path / "in" / folder / f"{name}.edf", DATA + ord(name[0]), NAMES)
    suffix = ".edf" * (key == "file")
    (tmp_path / "p.csv").write_text(f"{key},age\nZo\u00eb{suffix},7\nMax{suffix},9\n")
    corpus = read(tmp_path / "in", participants=tmp_path / "p.csv", select={"group": "Bl\u00e9"})
    ages = dict(zip(corpus["subject"].values, corpus["age"].values, strict=True))
    assert ages == {"Zo\u00eb": 7, "Max": 9} and set(corpus["group"].values) == {"Bl\u00e9"}


@pytest.mark.parametrize("minus", "\u2212\u2013\uff0d")
@pytest.mark.parametrize("delimiter", [",", "\t", "  "])
def test_any_minus_sign_is_read(minus, delimiter, tmp_path):
    rows = [delimiter.join(f"{value / 100:.3e}" for value in row) for row in DATA.T]
    (tmp_path / "a.txt").write_text("\n".join([delimiter.join(NAMES), *rows]).replace("-", minus))
    signal = read(tmp_path / "a.txt", sfreq=128)["signal"][0]
    np.testing.assert_allclose(signal, DATA / 100, rtol=1e-6)


def test_a_visits_table_is_of_its_own_folder_and_overrules_no_label(tmp_path):
    for group in ("controls", "patients"):
        bids_file(tmp_path / "in" / group, "1", session="a")
    table = "session_id\tdrug\tgroup\ttask\tdose\nses-a\ton\tmorning\trest,go\t1,200\n"
    (tmp_path / "in/patients/sub-1/sub-1_sessions.tsv").write_text(table)
    corpus = read(tmp_path / "in", select={"task": "rest"})
    assert corpus["group"].values.tolist() == ["controls", "patients"]
    assert corpus["drug"].values.tolist() == ["", "on"]


def test_one_sessions_row_for_two_sessions_is_named(tmp_path):
    for session in ("01", "02"):
        bids_file(tmp_path / "in", "1", session=session)
    (tmp_path / "in/participants.tsv").write_text("participant_id\tvisit\nsub-1\tV1\n")
    assert "the row of one session was taken for recordings" in said(read(tmp_path / "in"))


def test_a_corrected_sidecar_is_not_passed_over_when_adding_to_a_store(tmp_path):
    file = bids_file(tmp_path / "in", "1")
    ed.ingest(tmp_path / "in", tmp_path / "store")
    file.with_name("sub-1_task-rest_channels.tsv").write_text("name\tstatus\nFz\tbad\n")
    with pytest.raises(ed.InputError, match="another recording of this name"):
        ed.ingest(tmp_path / "in", tmp_path / "store")


def test_a_data_file_of_any_suffix_is_watched_for_changes(tmp_path):
    (tmp_path / "in").mkdir()
    writers.brainvision(header := tmp_path / "in/a.vhdr", DATA, NAMES)
    header.write_text(header.read_text().replace("a.eeg", "a.bin"))
    data = header.with_suffix(".eeg").rename(header.with_suffix(".bin"))
    ed.ingest(tmp_path / "in", tmp_path / "store")
    data.write_bytes(data.read_bytes()[12:] + data.read_bytes()[:12])
    with pytest.raises(ed.InputError, match="another recording of this name"):
        ed.ingest(tmp_path / "in", tmp_path / "store")


@pytest.mark.parametrize("visits", [("20240115", "20240116"), ("20240115103000", "20240115103001")])
def test_visits_that_are_named_by_their_dates_keep_every_digit(visits, tmp_path):
    first, second = visits
    for subject in "12":
        for session in visits:
            bids_file(tmp_path / "in", subject, session=session)
    rows = f"sub-1\t{first}\t0\nsub-1\t{second}\t1\nsub-2\t{first}\t2\n"
    (tmp_path / "in/participants.tsv").write_text(f"participant_id\tsession\tscore\n{rows}")
    corpus = read(tmp_path / "in", skip_bad=True, group_by="session")
    assert corpus["score"].values.tolist() == [0, 1, 2]
    assert corpus["group"].values.tolist() == [first, second, first]
    assert f"sub-2 has no row for {second}" in said(corpus)
