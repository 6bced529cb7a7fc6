"""Participant tables, CSV recordings and pipeline files, as people really save them."""

import codecs

import numpy as np
import pandas as pd
import pytest
import writers
from ingesting import NAMES, read, said

import eegdask as ed
from eegdask.core.numbers import read_numbers
from eegdask.core.text import decode, read_first_lines
from eegdask.running.pipelines import load_pipeline

ENCODINGS = {
    "clean": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
}


def german(text):
    return text.replace(",", ";").replace(".", ",")


def in_header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


LAYOUTS = {
    "semicolons and decimal commas": german,
    "a separator hint": lambda text: "sep=;\n" + german(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "a title": lambda text: "Export of 2024, site 3\n\n" + text,
    "a padded title": lambda text: "Sampling rate,128,,\n,,,\n" + text,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "empty rows": lambda text: text.replace("\n", "\n,,,\n", 3) + ",,,\n",
    "spaces": lambda text: text.replace(",", " , "),
    "a trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "quotes": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "upper-case header": in_header(str.upper),
}
FORMS = ENCODINGS | {name: lambda t, f=f: f(t).encode() for name, f in LAYOUTS.items()}
VALUES = np.random.default_rng(0).integers(-5000, 5000, (40, 3)) / 100
RECORDING = "Time (s),Fz (\xb5V),Cz,O1\n" + "".join(
    f"{n / 128:.5f},{a},{b},{c}\n" for n, (a, b, c) in enumerate(VALUES)
)
PEOPLE = "Participant ID,Group,Age,Site\nsub-01,ADHD,7.5,K\xf6ln\nsub-02,Control,11,n/a\n"
PEOPLE += "sub-03,ADHD,9.25,Bonn\nsub-04,ADHD,8,Bonn\n"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_forms_of_a_recording(tmp_path, form):
    text = RECORDING.replace("\xb5", "u") if "upper" in form else RECORDING
    (tmp_path / "a.csv").write_bytes(FORMS[form](text))
    corpus = read(tmp_path / "a.csv")
    assert corpus["channel"].values.tolist() == NAMES and corpus.attrs["sfreq"] == 128
    np.testing.assert_array_equal(corpus["signal"][0], VALUES.T.astype("f4"))


@pytest.mark.parametrize(
    "clock", ["time", "t", "Timestamp", "Sample", "", "Unnamed: 0", "Zeitpunkt", None]
)
def test_a_time_or_index_column_is_never_a_channel(tmp_path, clock):
    table = pd.DataFrame(VALUES, columns=["a", "b", "c"])
    table.insert(0, clock or "", np.arange(40) * 4)
    table.to_csv(tmp_path / "a.csv", index=False, header=clock is not None)
    np.testing.assert_array_equal(
        read(tmp_path / "a.csv", sfreq=250)["signal"][0], VALUES.T.astype("f4")
    )


def test_numbered_channels_units_and_jumps_in_time(tmp_path):
    rows = "".join(f"{4 * n + 1000 * (n >= 20)},{a},{b}\n" for n, (a, b, _) in enumerate(VALUES))
    (tmp_path / "a.csv").write_text("time,1,2\n(ms),(mV),(mV)\n" + rows)
    corpus = read(tmp_path / "a.csv")
    assert corpus.attrs["sfreq"] == 250 and corpus["channel"].values.tolist() == ["1", "2"]
    expected = np.where(np.arange(40) == 20, np.nan, 1000 * VALUES.T[:2])
    np.testing.assert_allclose(corpus["signal"][0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message", "remedy", "first"),
    [
        (
            "Fz;Cz\n1,234;17\n-2,500;3\n",
            "decimal or a number of thousands",
            {"decimal": ","},
            [1.234, -2.5],
        ),
        (
            "Fz,Cz\n1,2\n,\n3,4\n",
            "blank line or a missing sample",
            {"empty_rows": "break"},
            [1, np.nan, 3],
        ),
        ("Fz,Cz\n1,2\n3,oops\n5,6\n7,8\n", "'oops' in column Cz, row 3", None, None),
        ("Fz,Cz\n1,2\n3,4\n5", "row 4 has 1 fields instead of 2", None, None),
        ("Fz,Cz\n1,2\n3,4\nx,y\n5,6\n7,8\n", "'x' in column Fz, row 4", None, None),
        ("Fz,Fz\n1,2\n3,4\n", "more than one channel is named 'Fz'", None, None),
    ],
)
def test_doubtful_recordings_get_a_message(tmp_path, text, message, remedy, first):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ed.InputError, match=f"a.csv: .*{message}"):
        read(tmp_path / "a.csv", sfreq=1)
    if remedy:
        np.testing.assert_allclose(
            read(tmp_path / "a.csv", sfreq=1, **remedy)["signal"][0, 0], first
        )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for number, name in enumerate(["01", "sub-02_rest", "3", "Sub-004"]):
        np.save(tmp_path / f"in/{name}.npy", VALUES + number)
    return tmp_path / "in"


def people(folder, content, name="people.csv", **settings):
    if content is not None:
        (folder.parent / name).write_bytes(content)
    corpus = read(folder, sfreq=32, participants=folder.parent / name, **settings)
    return corpus.sortby("subject")


def assert_clean_people(corpus):
    assert corpus["subject"].values.tolist() == ["sub-01", "sub-02", "sub-03", "sub-04"]
    assert corpus["group"].values.tolist() == ["ADHD", "Control", "ADHD", "ADHD"]
    assert corpus["age"].values.tolist() == [7.5, 11, 9.25, 8]
    assert corpus["site"].values.tolist() == ["K\xf6ln", "", "Bonn", "Bonn"]
    assert corpus["signal"].values[:, 0, 0].tolist() == pytest.approx(VALUES[0, 0] + np.arange(4))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_forms_of_a_participant_table(folder, form):
    corpus = people(folder, FORMS[form](PEOPLE))
    assert_clean_people(corpus)
    assert ("cp1252" in said(corpus)) == (form == "cp1252")


def test_xlsx_and_spellings_of_a_group(folder):
    rows = [line.split(",") for line in PEOPLE.replace("4,ADHD", "4, adhd ").splitlines()]
    above = pd.DataFrame(["Participants", None])
    sheet = pd.concat([above, pd.DataFrame(rows)])
    sheet.to_excel(folder.parent / "p.xlsx", header=False, index=False)
    corpus = people(folder, None, "p.xlsx")
    assert_clean_people(corpus)
    assert "'adhd' as 'ADHD'" in said(corpus)


def test_another_code_page_can_be_named(folder):
    content = PEOPLE.replace("K\xf6ln", "\u041e\u043c\u0441\u043a").encode("cp1251")
    assert "input.encoding" in said(people(folder, content))
    with pytest.raises(ed.InputError, match=r"neither Unicode nor ascii.*input\.encoding"):
        people(folder, content, encoding="ascii")
    assert (
        people(folder, content, encoding="cp1251")["site"].values[0] == "\u041e\u043c\u0441\u043a"
    )


def test_grouping_by_any_column(folder):
    corpus = people(folder, PEOPLE.encode(), group_by=" AGE", bins=[8, 10])
    assert corpus["group"].values.tolist() == [
        "age < 8",
        "age >= 10",
        "age 8 to < 10",
        "age 8 to < 10",
    ]
    halves = people(folder, None, group_by="age", bins=2)
    assert halves["group"].values.tolist() == [
        "age < 9.25",
        "age >= 9.25",
        "age >= 9.25",
        "age < 9.25",
    ]
    assert "age" not in set(ed.audit_confounds(halves)["confounds"]["confound"])
    with pytest.raises(ed.InputError, match=r"sub-02_rest\.npy: it has no site"):
        people(folder, None, group_by="site")
    with pytest.raises(ed.InputError, match="Did you mean 'site'"):
        people(folder, None, group_by="sites")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("Participant ID", "who"), "no column is named subject"),
        (("7.5", "7,5"), "row 2 has 5 fields"),
        (("sub-04", "sub-03"), "2 different rows"),
        (("Site", "age"), "more than one column is named age"),
        (("Control", "n/a"), "it has no group"),
    ],
)
def test_doubtful_participant_tables_get_a_message(folder, change, message):
    with pytest.raises(ed.InputError, match=message):
        people(folder, PEOPLE.replace(*change).encode())


@pytest.mark.parametrize("form", ENCODINGS)
def test_forms_of_a_pipeline_file(tmp_path, form):
    (tmp_path / "p.toml").write_bytes(ENCODINGS[form]("# \xb5V\n[mine]\nmin_support = 0.75\n"))
    settings = load_pipeline(tmp_path / "p.toml", {})[1]
    assert (settings.mine.min_support, settings.preprocess.decimate) == (0.75, 4)


def test_a_decimal_comma_in_a_pipeline_file_is_named(tmp_path):
    (tmp_path / "p.toml").write_text("[mine]\nmin_support = 0,75\n")
    with pytest.raises(ed.InputError, match=r"p\.toml is not valid TOML.*line 2"):
        load_pipeline(tmp_path / "p.toml", {})


def test_columns_that_only_look_like_time_or_subjects(tmp_path):
    table = pd.DataFrame(VALUES, columns=["Fz", "Cz", "S_1"])
    table.assign(id=range(40), trial=np.arange(40) // 25).to_csv(tmp_path / "a.csv", index=False)
    corpus = read(tmp_path / "a.csv", sfreq=32)
    assert corpus["signal"].shape == (1, 2, 40) and "S_1" in said(corpus)
    assert np.flatnonzero(corpus["signal"][0, 0].isnull()).tolist() == [25]
    table.assign(**{"Time (min)": np.arange(40) / 128 / 60}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ed.InputError, match="rate is unknown"):
        read(tmp_path / "a.csv")


def test_numbers_in_xlsx_ignore_the_decimal_setting(folder):
    pd.DataFrame({"subject": range(1, 5), "dose": 9.375}).to_excel(folder.parent / "p.xlsx")
    assert people(folder, None, "p.xlsx", decimal=",")["dose"].values.tolist() == [9.375] * 4


def with_sidecar(folder, kind, rows):
    (eeg := folder / "bids/sub-01/eeg").mkdir(parents=True)
    writers.edf(eeg / "sub-01_eeg.edf", np.arange(2560.0).reshape(2, -1) % 50, ["Fz", "Cz"])
    (eeg / f"sub-01_{kind}.tsv").write_text(rows.replace(" ", "\t"))
    return ed.ingest(folder / "bids", folder / "store")


@pytest.mark.parametrize(
    ("kind", "rows", "cause"),
    [
        ("events", "onset duration\ninf 1", "'inf' in the column onset"),
        ("events", "onset duration\n1 2,500", "'2,500' in the column duration"),
        ("events", "onset duration\n1 -2", "'-2' in the column duration"),
        ("channels", "name status\nFz noisy", "Fz has the status 'noisy'"),
    ],
)
def test_a_wrong_bids_sidecar_is_named_with_its_cause(tmp_path, kind, rows, cause):
    with pytest.raises(ed.InputError, match=f"sub-01_{kind}.tsv is not valid: {cause}"):
        with_sidecar(tmp_path, kind, rows)


def test_an_empty_bids_sidecar_is_reported(tmp_path):
    with pytest.warns(ed.AnalysisWarning, match=r"channels\.tsv is empty"):
        assert with_sidecar(tmp_path, "channels", "").sizes["channel"] == 2


def test_events_without_an_onset_are_reported(tmp_path):
    with pytest.warns(ed.AnalysisWarning, match="rows without an onset"):
        corpus = with_sidecar(tmp_path, "events", "onset duration value\n-1 2 BAD\nn/a 1 BAD")
    assert np.flatnonzero(corpus["signal"][0, 0].isnull()).tolist() == list(range(128))


def test_a_bids_table_of_events_may_have_a_title_and_decimal_commas(tmp_path):
    corpus = with_sidecar(tmp_path, "events", "Scored\nonset duration value\n0,5 0,25 BAD")
    assert np.flatnonzero(corpus["signal"][0, 0].isnull()).tolist() == list(range(64, 96))


def test_utf16_without_a_mark_is_refused_by_name(folder):
    with pytest.raises(ed.InputError, match="byte-order mark"):
        people(folder, PEOPLE.encode("utf-16-le"))


@pytest.mark.parametrize("text", ["\xb0C", "\u20ac", "\xc9T\xc9 ", "id,site\ns1,\u20ac\ns2,Bonn\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_short_and_odd_texts_keep_their_letters(text, encoding):
    assert decode(text.encode(encoding)).text == text


@pytest.mark.parametrize(
    ("encoding", "stated"),
    [("utf-8", None), ("utf-8", "cp1251"), ("cp1251", "windows-1251"), ("koi8_u", "KOI8-U")],
)
def test_a_stated_code_page_is_only_for_text_that_is_not_unicode(encoding, stated):
    text = "subject,group,site\ns1,A,\u0414\u0430\ns2,B,Bonn\n"
    decoded = decode(text.encode(encoding), stated)
    assert (decoded.text, decoded.notes) == (text, [])


@pytest.mark.parametrize("shift", range(3))
def test_the_head_of_a_long_file_may_end_within_a_character(tmp_path, shift):
    line = "\u5b89\u9759" * 100 + "\n"
    (tmp_path / "a.csv").write_text("x" * shift + "\n" + line * 2000, "utf-8")
    lines, _, notes = read_first_lines(str(tmp_path / "a.csv"), None)
    assert (set(lines[1:]), notes) == ({line}, [])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1234,567", "2"], [1234.567, 2]),
        (["1.234,567", "2"], [1234.567, 2]),
        (["0,5", "1,250"], [0.5, 1.25]),
        (["0.5", "1,250", "1,000,000"], [0.5, 1250, 1e6]),
        (["1 234,5", "\u22122,5"], [1234.5, -2.5]),
        (["1_000", "89+", None], [np.nan] * 3),
    ],
)
def test_a_column_shows_its_decimal_mark(cells, numbers):
    np.testing.assert_array_equal(read_numbers(pd.Series(cells), "a", None, ""), numbers)
