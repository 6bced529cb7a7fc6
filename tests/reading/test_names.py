"""Subjects, groups and channels by their names; how recordings were made; `eegdask info`."""

import shlex
from dataclasses import replace

import dask
import mne
import numpy as np
import pandas as pd
import pytest
import writers
from clusters import local_cluster
from distributed import Client
from ingesting import DATA, NAMES, read, said

import eegdask as ed
from eegdask.cli import main
from eegdask.corpus.channels import choose
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.describe import cap_in
from eegdask.corpus.montage import directions, guess_cap, regions
from eegdask.formats import formats_by_suffix
from eegdask.reading.name_patterns import suggested_pattern


def save(folder, *names, channels=NAMES, sfreq=128):
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        data = np.random.default_rng([number, *name.encode()]).integers(-99, 99, (3, 2 * sfreq))
        writers.edf(folder / name, data, channels, sfreq)
    return folder


def labels(corpus, *columns):
    return sorted(map(tuple, recording_table(corpus)[list(columns)].to_numpy()))


@pytest.mark.parametrize(
    ("pattern", "files", "expected"),
    [
        (
            "{group}/{subject}/{condition}",
            ["x/pat/p1/rest.edf", "x/ctl/c1/rest.edf"],
            [("ctl", "c1", "rest"), ("pat", "p1", "rest")],
        ),
        (
            "{subject}_{condition}",
            ["g/s1_eyes_open.edf", "g/s2_eyes_open.edf"],
            [("g", "s1", "eyes_open"), ("g", "s2", "eyes_open")],
        ),
        (
            "{subject}_{condition}",
            ["ab_1_rest.edf", "cd_2_rest.edf"],
            [("all", "ab_1", "rest"), ("all", "cd_2", "rest")],
        ),
        ("{subject}/{subject}R{condition}", ["S1/S1R03.edf"], [("all", "S1", "03")]),
        ("(a)+{subject}.{condition}*", ["(a)+7.x.edf"], None),
    ],
)
def test_a_pattern_takes_columns_from_the_path(tmp_path, pattern, files, expected):
    folder = save(tmp_path / "data", *files)
    if expected is None:
        with pytest.raises(ed.InputError, match="nothing stands between"):
            read(folder, name_pattern=pattern)
    else:
        corpus = read(folder, name_pattern=pattern)
        assert labels(corpus, "group", "subject", "condition") == expected


def test_a_file_that_does_not_fit_the_pattern_is_a_problem(tmp_path):
    folder = save(tmp_path / "data", "s1_rest.edf", "pilot.edf")
    with pytest.raises(ed.InputError, match=r"pilot\.edf: its path.* does not end as"):
        read(folder, name_pattern="{subject}_{condition}")


@pytest.mark.parametrize(
    ("template", "pattern"),
    [
        ("Subject0{n}_{c}", "{subject}_{condition}"),
        ("{g}-s{g}{n}-{c}", "{group}-{subject}-{condition}"),
        ("{g}_{n}", "{group}_*"),
        ("{g}/{g}{n}/{c}", "{group}/{subject}/{condition}"),
        ("S0{n}/S0{n}R03", "{subject}/*"),
        ("{g}/{g}_{g}{n}", None),
        ("{g}/s{n}", None),
    ],
)
def test_plain_names_suggest_a_pattern(template, pattern):
    names = {
        template.format(g=group, n=number, c=condition)
        for group in ("pat", "ctl")
        for number in range(5)
        for condition in ("rest", "task")
    }
    assert suggested_pattern(sorted(names)) == pattern


def test_folders_are_the_subjects_where_all_files_have_one_name(tmp_path):
    people = [(group, f"{group}{number}") for group in ("ctl", "pat") for number in range(4)]
    corpus = read(save(tmp_path / "data", *(f"{group}/{name}/rest.edf" for group, name in people)))
    assert labels(corpus, "group", "subject") == people
    assert "input.name_pattern" in said(corpus)


def save_bids(folder, table):
    save(folder, *(f"sub-0{n}/eeg/sub-0{n}_task-r_eeg.edf" for n in range(1, len(table))))
    (folder / "participants.tsv").write_text("\n".join(table))
    return folder


def test_participant_id_is_the_key_and_punctuation_in_a_group_is_named(tmp_path):
    table = ["participant_id\tsubject\tgroup\trecording", "sub-01\t3\tpatient+\ta"]
    table += ['sub-02\t4\tpatient\t"b', "sub-03\t1\tcontrol\tc", "sub-04\t2\tcontrol.\td"]
    corpus = read(save_bids(tmp_path / "data", table))
    assert corpus["group"].values.tolist() == ["patient+", "patient", "control", "control"]
    assert corpus["subject_column"].values.tolist() == [3, 4, 1, 2]
    assert "'patient' and 'patient+' differ only in punctuation" in said(corpus)


def test_an_age_of_89_plus_is_named(tmp_path):
    ages = ["70", "75", "89+", "81", "66", "79"]
    rows = [f"sub-0{n}\t{'ab'[n % 2]}\t{age}" for n, age in enumerate(ages, 1)]
    corpus = read(save_bids(tmp_path / "data", ["participant_id\tgroup\tage", *rows]))
    with pytest.raises(ed.InputError, match=r"'89\+' \(sub-03\)"):
        ed.compare_subjects(corpus, covariates=["age"])


def test_mixed_references_and_rates_are_flagged_however_few_the_subjects(tmp_path):
    folder = tmp_path / "data"
    save(folder, "ctl/a.edf", "ctl/b.edf", channels=[f"EEG {name}-REF" for name in NAMES])
    save(folder, "pat/c.edf", channels=[f"EEG {name}-LE" for name in NAMES])
    save(folder, "pat/d.edf", channels=[f"EEG {name}-LE" for name in NAMES], sfreq=256)
    corpus = read(folder, resample=128)
    assert "differ in reference: REF (2 recordings), linked ears (2 recordings)" in said(corpus)
    tests = ed.audit_confounds(corpus)["confounds"].set_index("confound")
    assert tests.index[tests["flagged"]].tolist() == ["reference", "original_rate"]
    assert tests.loc["reference", "by_group"].startswith("ctl: 100% REF")
    alike = corpus.isel(recording=[0, 1]).assign_coords(group=("recording", ["x", "y"]))
    assert "reference" not in ed.audit_confounds(alike)["confounds"]["confound"].tolist()


def test_spare_columns_are_not_eeg_even_where_they_outnumber_it():
    spare = ["Right AUX", "BIP1", "CQ.AF3", "AF3 quality", "Fz-imp", "x_dir", "Packet Counter"]
    spare += ["Accel X", "GYROY", "HSI_TP9", "TIME_STAMP_s", "Mellow"]
    eeg = ["AF3", "Fz", "TP9", "Cb1"]
    choice = choose([*spare, *eeg], [None] * 16, None)
    assert (list(choice.eeg), choice.left_out) == (eeg, spare)
    own_names = ["Temporal L", "Frontal", "Occipital"]
    assert list(choose(own_names, [None] * 3, None).eeg) == own_names


def test_a_biosemi_cap_is_not_placed_by_10_05_names(tmp_path):
    names = [f"{bundle}{number}" for bundle in "ABCD" for number in range(1, 33)]
    writers.edf(tmp_path / "a.bdf", np.random.default_rng(0).normal(0, 99, (128, 256)), names)
    corpus = read(tmp_path / "a.bdf", channels=["C3", "C5"])
    assert "BioSemi's cap of 128" in said(corpus)
    expected = mne.channels.make_standard_montage("biosemi128").get_positions()["ch_pos"]["C3"]
    for place in (directions(["C3"], cap_in(corpus))[0], directions(names)[names.index("C3")]):
        assert place[1] / place[0] == pytest.approx(expected[1] / expected[0])
        assert place[0] > 0  # on the right
    assert regions(names)["A23"] == "occipital"
    assert regions(names[:64])["A1"] == "frontal"  # Fp1 of the cap of 64
    in_10_05 = mne.channels.make_standard_montage("biosemi64").ch_names
    assert (directions(names[:64]) * directions(in_10_05)).sum(axis=1).min() > 0.99
    assert guess_cap(["C3", "C4", "F3", "F4", "A1", "A2"]) is None
    assert np.isnan(directions(["A3", "B1", "C3"])).all()


def test_the_suggested_flags_are_enough_to_compare_conditions(tmp_path, capsys):
    folder = save(tmp_path / "data", "s1_rest.edf", "s1_task.edf", "s2_rest.edf", "s2_task.edf")
    main(["info", str(folder)])
    flags = capsys.readouterr().out.split("To use that, give ")[1].splitlines()[0]
    assert main(["info", str(folder), *shlex.split(flags)]) == 0
    assert "rest (2 subjects), task (2 subjects)" in capsys.readouterr().out

    main(["info", str(folder), "--group-by", "condition"])
    shown = "".join(capsys.readouterr())
    assert "There is no column 'condition'" in shown
    assert "input.name_pattern={subject}_{condition}" in shown


def test_info_shows_how_a_folder_would_be_read_and_writes_nothing(tmp_path, capsys):
    folder = save(tmp_path / "data", "s1_rest.edf", "s1_task.edf", "s2_rest.edf", "s2_task.edf")
    (folder / "s3_rest.edf").write_bytes(b"no header")
    (folder / "log.txt").write_text("1\n2\n5\n3\n")
    before = sorted(tmp_path.rglob("*"))
    assert main(["info", str(folder)]) == 0
    assert "--set 'input.name_pattern={subject}_{condition}'" in capsys.readouterr().out
    command = ["info", str(folder), "--set", "input.name_pattern={subject}_{condition}"]
    assert main(command) == 0
    shown = capsys.readouterr().out
    assert shown.startswith(
        "4 recordings would be read. Groups: all (2 subjects).\n  Conditions: rest, task\n"
        "  Signal in each: 2.0 s\n  128 Hz\n  3 channels: Fz Cz O1\n"
        "  Events: none\ns1_rest.edf is subject s1, group all, condition rest. --each lists"
    )
    assert "1 recording cannot be used:\n  s3_rest.edf: it has no valid EDF" in shown
    assert "Warning: Not read as a recording: log.txt" in shown
    assert main([*command, "--each"]) == 0
    assert (
        "\ns2_task.edf\n  subject s2, group all, condition task\n  128 Hz, 2.0 s (256 samples)\n"
        "  3 channels: Fz Cz O1\n  Events: none\n"
    ) in capsys.readouterr().out
    assert sorted(tmp_path.rglob("*")) == before


def test_info_names_the_recordings_that_differ_and_says_each_warning_once(tmp_path, capsys):
    rng = np.random.default_rng(0)
    for number in range(30):
        names = ["Fz", "Pz", "O1", "ECG"] if number == 0 else ["Fz", "Cz", "O1", "ECG"]
        rows = pd.DataFrame(rng.normal(size=(256, 4)), columns=names)
        rows["time"] = np.arange(256) / (256 if number == 7 else 128)
        rows.to_csv(tmp_path / f"s{number:02}.csv", index=False)
    assert main(["info", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert "  128 Hz\n  3 channels: Fz Cz O1\n" in shown
    assert "in 2 recordings:\n  s00.csv: without Cz; with Pz\n  s07.csv: 256 Hz\n" in shown
    assert shown.count("ECG") == 1 and "(30 recordings: s00.csv" in shown
    assert "s20.csv" not in shown


def test_a_warning_of_mne_is_passed_on(tmp_path):
    raw = writers.raw_of(DATA, NAMES)
    raw.save(tmp_path / "a.fif", verbose="error")
    assert said(read(tmp_path / "a.fif")) == ""  # MNE dislikes the name, which changes nothing
    writers.brainvision(tmp_path / "b.vhdr", DATA, NAMES)
    declared = formats_by_suffix()[".vhdr"]

    def warning(path, options):
        mne.utils.warn("Some samples are doubtful")
        return declared.open(path, options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(formats_by_suffix(), ".vhdr", replace(declared, open=warning))
        assert "MNE warns: Some samples are doubtful." in said(read(tmp_path / "b.vhdr"))


@pytest.mark.slow
def test_a_reader_that_crashes_costs_one_file(tmp_path, monkeypatch):
    """Its process is truly ended, by a module that every new Python imports."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        "import os, sys\n"
        "def crash(event, arguments):\n"
        "    if event == 'open' and str(arguments[0]).endswith('fatal.edf'):\n"
        "        os.abort()\n"
        "sys.addaudithook(crash)\n"
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    folder = save(tmp_path / "data", "fatal.edf", "sound.edf")
    message = "Skipped fatal.edf: its reader crashed"
    no_retries = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with no_retries, local_cluster(is_forked=False) as cluster, Client(cluster):
        corpus = read(folder, skip_bad=True)
    assert corpus["recording"].values.tolist() == ["sound.edf"]
    assert message in said(corpus)
    # Without a cluster, a format that is known to crash is tried apart at once.
    declared = replace(formats_by_suffix()[".edf"], may_crash=lambda path: "fatal" in path)
    monkeypatch.setitem(formats_by_suffix(), ".edf", declared)
    assert message in said(read(folder, skip_bad=True))
