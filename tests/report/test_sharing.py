"""What a user would share names nobody."""

import base64
import json
import re
import shutil
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import writers
from helpers import ROOT, record_of, save_cohort
from pages import personal_tables

import eegdask as ed
from eegdask.cli import main
from eegdask.corpus.identifiers import identifies, is_code
from eegdask.corpus.private_names import replace_quoted

pytestmark = pytest.mark.usefixtures("drawn")

FIRST_NAMES = ["Jane", "Mark", "Wolfgang", "Zoë", "Li", "Иван", "Will", "Aoife"] * 2
SURNAMES = ["Doe", "Long", "Fisher", "O'Brien"] * 3 + ["Nakamura", "Okafor", "Quist", "Vance"]
PEOPLE = [f"{first} {last}" for first, last in zip(FIRST_NAMES, sorted(SURNAMES), strict=True)]
BORN = pd.date_range("2011-03-04", periods=16, freq="37D")
SERIALS = (BORN - pd.Timestamp("1899-12-30")).days
WORDS = {*FIRST_NAMES, *SURNAMES, "Brien", "Ximena", "Yusuf", "jdoe", "hunter2"} - {"Fisher"}
DATES = [date.strftime("%Y-?%m-?%d|%d[.]%m[.]%Y") for date in BORN]
MEDIANS = [r"2\.01e\+07", r"4\.\d+e\+04"]  # of the dates as numbers
PLANTED = re.compile(rf"(?<![^\W_])({'|'.join([*WORDS, *DATES, *MEDIANS])})(?![^\W_])")
CHANNELS = ["Fz", "C3", "O1"]
QUICK = {"n_permutations": 199, "preprocess.ica": False, "predict.n_folds": 2}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def signals(seed=0):
    arrays = np.random.default_rng(seed).normal(0, 10, (16, 3, 1280))
    arrays[:8, :, 1:] += arrays[:8, :, :-1].copy()
    return arrays


def columns():
    return {
        "vorname": FIRST_NAMES,
        "Фамилия": sorted(SURNAMES),
        "col7": BORN.strftime("%d.%m.%Y"),
        "col8": BORN.strftime("%Y%m%d").astype(int),
        "col9": SERIALS,
        "site": ["Oslo", "Bergen"] * 7 + ["Oslo", "Ximena's home"],
        "age": np.arange(16) % 5 + 7,
    }


def shared_texts(out):
    """The text of every file that the manual allows to be shared."""
    texts = {}
    for path in out.rglob("*"):
        name = path.relative_to(out).as_posix()
        if path.is_dir() or ".zarr" in name or name.partition(".")[0] in personal_tables():
            continue
        text = pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text()
        texts[name] = re.sub(r"base64,([^\"]*)", unpacked, text)
    assert {"report.html", "run.json"} <= set(texts)
    return texts


def unpacked(match):
    return base64.b64decode(match[1]).decode() if match[1].startswith("PD94") else ""


def assert_names_nobody(out, home):
    texts = shared_texts(out)
    found = {name: match[0] for name, text in texts.items() if (match := PLANTED.search(text))}
    assert found == {} and [name for name, text in texts.items() if str(home) in text] == []


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Files that are named after people, a table of them, and what else lies in such a folder."""
    home = tmp_path_factory.mktemp("home") / "jdoe"
    groups = ["patients"] * 8 + ["controls"] * 8
    for person, born, group, array in zip(PEOPLE, BORN, groups, signals(), strict=True):
        path = home / "data" / group / f"{person.replace(' ', '_')}_{born:%Y-%m-%d}.edf"
        path.parent.mkdir(parents=True, exist_ok=True)
        writers.edf(path, array * ([[0], [1], [1]] if person == PEOPLE[1] else 1), CHANNELS)
        content = bytearray(path.read_bytes())
        own = person.replace(" ", "_").encode("ascii", "replace")
        content[8:88] = (b"X F %s %s" % (f"{born:%d-%b-%Y}".upper().encode(), own)).ljust(80)
        content[88:168] = (b"Startdate 01-JAN-2020 X X " + own).ljust(80)
        path.write_bytes(content)
    (home / "data/patients/letter to Ximena Long.docx").write_text("stray")
    (home / "data/patients/Yusuf, Mark (old).edf").write_text("damaged")
    files = [path.name for path in sorted(home.glob("data/*/*_*.edf"), key=lambda p: p.stem[-10:])]
    table = pd.DataFrame({"file": files, "subject": PEOPLE, "group": groups, **columns()})
    table.loc[16] = table.loc[0].replace({files[0]: "Will Yusuf.edf", PEOPLE[0]: "Will Yusuf"})
    table.to_csv(home / "Ximena.csv", index=False)
    return home


@pytest.fixture(scope="module")
def study(home):
    settings = QUICK | {"input.participants": home / "Ximena.csv", "input.skip_bad": True}
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        warnings.simplefilter("ignore", ed.AnalysisWarning)
        return ed.run("discover", data=home / "data", out=home / "out", settings=settings), settings


@pytest.mark.slow
def test_planted_names_dates_and_paths_are_in_nothing_that_is_shared(study, home):
    results, _ = study
    assert_names_nobody(home / "out", home)
    audit = results["confounds"].set_index("confound")
    assert {"vorname", "фамилия", "col7", "col8", "col9"}.isdisjoint(audit.index)
    assert "Oslo" in audit.loc["site", "by_group"] and audit.loc["age", "by_group"]
    assert set(results["cleaning"]["subject"]) == set(PEOPLE)


@pytest.mark.slow
def test_a_warning_can_be_traced_to_its_recording(study, home):
    results, _ = study
    names = pd.read_csv(home / "out/private_names.csv").set_index("number")
    (shared,) = (text for text in record_of(home / "out")["warnings"] if text.startswith("Flat"))
    number = re.search(r"\[name \d+\]", shared)[0]
    assert names.loc[number, "subject"] == PEOPLE[1] and "Fz" in shared
    assert shared.replace(number, names.loc[number, "name"]) in results.record["warnings"]
    assert shared in (home / "out/report.html").read_text()
    assert ed.open_results(home / "out").record == results.record


@pytest.mark.slow
def test_resuming_redrawing_saving_and_replicating_name_nobody(study, home, tmp_path):
    results, settings = study
    out = shutil.copytree(home / "out", tmp_path / "out")
    with pytest.warns(ed.AnalysisWarning, match="Ximena Long"):
        again = ed.run("discover", data=home / "data", out=out, settings=settings)
    assert again.record["stages"]["discover"]["reused"]
    assert again.record["warnings"] == results.record["warnings"]
    assert main(["report", str(out)]) == 0
    ed.open_results(out).save(tmp_path / "saved")
    labels = {"groups": ["patients"] * 8 + ["controls"] * 8, "subjects": PEOPLE}
    others = ed.from_arrays(signals(1), sfreq=128, channels=CHANNELS, **labels)
    ed.replicate(results, data=others, out=tmp_path / "second")
    for name in ("out", "saved", "second"):
        assert_names_nobody(tmp_path / name, home)


@pytest.mark.parametrize("n", [4, 16])
def test_saved_results_of_functions_name_nobody(n, tmp_path):
    rows = np.r_[: n // 2, 8 : 8 + n // 2]
    table = pd.DataFrame({"subject": PEOPLE, "group": ["A"] * 8 + ["B"] * 8, **columns()}).iloc[
        rows
    ]
    labels = {"subjects": table["subject"].tolist(), "groups": table["group"].tolist()}
    known = {name: table[name].tolist() for name in columns()}
    corpus = ed.from_arrays(signals()[rows], sfreq=128, covariates=known, **labels)
    ed.audit_confounds(corpus).save(tmp_path / "audit")
    assert_names_nobody(tmp_path / "audit", tmp_path)
    if n > 4:
        table = table.assign(alpha=signals()[:, 0, 0], score=[np.nan, *range(n - 1)])
        with pytest.warns(ed.AnalysisWarning, match=PEOPLE[0]):
            compared = ed.compare(table, values="alpha", outcome="score", n_permutations=19)
        compared.save(tmp_path / "compared")
        assert_names_nobody(tmp_path / "compared", tmp_path)


@pytest.mark.slow
def test_a_folder_for_each_person_names_nobody(tmp_path):
    data = save_cohort(tmp_path / "jdoe", {"arrays": signals()[:3], "groups": PEOPLE[:3]})
    settings = {"input.sfreq": 128, "preprocess.ica": False, "features.epoch": 5}
    results = ed.run("features", data=data, out=tmp_path / "out", settings=settings)
    assert_names_nobody(tmp_path / "out", tmp_path)
    for opened in (results, ed.open_results(tmp_path / "out")):
        assert set(opened["feature_means"]["group"]) == set(PEOPLE[:3])


def test_the_report_of_an_earlier_release_is_drawn_without_names(tmp_path):
    out = shutil.copytree(ROOT / "tests/fixtures/format-1/results", tmp_path / "out")
    warning = "Not read as recordings (1 file): /home/jdoe/Jane Doe.pdf."
    (out / "run.json").write_text(json.dumps(record_of(out) | {"warnings": [warning]}))
    assert main(["report", str(out)]) == 0
    assert_names_nobody(out, "/home")
    assert warning in ed.open_results(out).record["warnings"]


def test_a_password_is_kept_nowhere(tmp_path):
    results = ed.audit_confounds(ed.from_arrays(signals()[:4], sfreq=128, groups=list("AABB")))
    results.record["data"] = "sftp://jdoe:hunter2@localhost/eeg"
    results.save(tmp_path)
    assert_names_nobody(tmp_path, "localhost")
    assert "hunter2" not in (tmp_path / "private_names.csv").read_text()


@pytest.mark.parametrize(
    "name",
    [
        "sub-01", "v10p", "A/s3.npy", "007", "SC4001E0-PSG.edf", "chb01_03.edf", "Subject00_1.edf",
        "sub-10023/ses-1/eeg/sub-10023_task-oddball_eeg.vhdr", "p1 #00012", "patients/p1.npy",
    ],
)  # fmt: skip
def test_codes_stay_readable(name):
    assert is_code(name)


@pytest.mark.parametrize(
    "name",
    [
        "Li", "Ng_01", "doe1.edf", "sub-JaneDoe", "王", "s1_1987-03-04", "4.3.1987", "p19870304",
        "Pat Day", "31840", "/data/s1.edf", "C:\\s1.edf", "s3://a/b",
    ],
)  # fmt: skip
def test_names_dates_and_paths_are_no_codes(name):
    assert not is_code(name)


def test_only_what_a_message_quotes_is_replaced():
    message = "Rows of a.csv without a recording: Mark Long, mark long, Fisher and 3 more."
    assert replace_quoted(message, lambda item: item if is_code(item) else "?") == (
        "Rows of a.csv without a recording: ?, ?, ? and 3 more."
    )


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("x", ["Ann", "Ann", "Bo", "Cy", "Di", "Ed"], True),
        ("x", [4032011, 25122010, 1011999, 4032012, 9092009, 13012010], True),
        ("x", [40606, 40611, 40702, 39001, 38000, 41007], True),
        ("date of birth", [9606, 9611, 9700, 9000, 8000, 9100], True),
        ("hospital_id", [3, 1, 4, 5, 9, 2], True),
        ("Last Name", ["Doe"] * 3 + ["Roe"] * 3, True),
        ("site_name", ["Oslo"] * 3 + ["Bergen"] * 3, False),
        ("sex", list("FFFMMM"), False),
        ("birth_weight", [3400, 2900, 3100, 3650, 4000, 3333], False),
        ("income", [40606, 40611, 40702, 39001, 38000, 41007], False),
    ],
)
def test_which_columns_only_identify(name, values, expected):
    assert identifies(pd.Series(values, name=name), pd.Series(range(6))) == expected
