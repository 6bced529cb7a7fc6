"""Each recording gets its own rows of a table of events that a cohort shares."""

import json

import numpy as np
import pytest
from ingesting import read

import eegdask as ed
from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.reading.preview import preview

CONDITIONS = {"seizure": "seizure", "rest": "no label"}


def save(folder, files, table, events="all.csv"):
    for seed, name in enumerate(files):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{name}.npy", 20 * np.random.default_rng(seed).normal(size=(2, 1000)))
    (folder / "all.csv").write_text(table)
    return {"sfreq": 50, "events": "../" * files[0].count("/") + events, "conditions": CONDITIONS}


def spans(corpus, condition="seizure"):
    logs = zip(corpus["recording"].values, corpus["log"].values, strict=True)
    return {
        name.partition(".")[0]: json.loads(log)["spans"]
        for name, log in logs
        if name.endswith(f"#{condition}")
    }


def table_of(header, *owners):
    """The first owner has a seizure at 1 s, the second at 2 s, and so on."""
    rows = [f"{owner},{at},{at + 1},seizure\n" for at, owner in enumerate(owners, 1)]
    return f"{header},start,end,label\n" + "".join(rows)


@pytest.mark.parametrize(
    ("files", "header", "owners", "pattern"),
    [
        (["p1/a", "p2/a", "p1/b"], "subject,file", ["p1,a.npy", "P02,a.npy"], None),
        (["s1_1", "s1_2", "s2_1"], "Subject,Session", ["s1,1", "s1,ses-02"], "{subject}_{session}"),
        (["s1_pre", "s1_post", "s2_pre"], "patient,visit", ["s1,pre", "s1,post"], None),
        (["patients/1", "controls/1", "controls/2"], "group,id", ["patient,1", "control,01"], None),
        (["sub-01", "sub-02", "sub-10"], "id", ["1", "2.0"], None),
        (["a", "b", "c"], "participant_id", ["a"], None),
        (["a_1", "a_2", "b_1"], "subject,night", ["a,1", "a,2"], "{subject}_{night}"),
        (
            ["a_rest", "a_task", "b_rest"],
            "subject,task",
            ["a,rest", "a,task"],
            "{subject}_{condition}",
        ),
        (["x/a", "y/a", "z/a"], "path", ["C:\\data\\x\\a.npy", "y/a"], None),
        (["p1", "p1_b", "p2"], "Patient No", ["p1", "p1_b"], None),
        (["aa", "bb", "cc"], "record", ["aa", "bb"], None),
        (["3", "2", "1"], "id,file", ["1,3.npy", "2,2.npy"], None),
    ],
)
def test_every_column_that_names_an_owner_counts(tmp_path, files, header, owners, pattern):
    settings = save(tmp_path / "in", files, table_of(header, *owners))
    corpus = read(tmp_path / "in", name_pattern=pattern, **settings)
    assert spans(corpus) == {files[at]: [[at + 1, at + 2]] for at in range(len(owners))}
    assert spans(corpus, "rest")[files[0]] == [[0, 1], [2, 20]]
    assert spans(corpus, "rest")[files[-1]] == [[0, 20]]


@pytest.mark.parametrize(
    ("files", "header", "owners", "remedy"),
    [
        (["p1_a", "p1_b"], "subject", ["p1"], "column `file`"),
        (["patients/1", "controls/1"], "subject", ["1"], "column `file`"),
        (["x/a", "y/a"], "file", ["a.npy"], "column `file`"),
        (["a", "b"], "file", ["x/a.npy", "y/a.npy"], "folder"),
        (["a", "b"], "Patient No", ["7", "8"], "input.name_pattern"),
        (["a", "b"], "subject,session", ["a,1", "a,2"], "input.name_pattern"),
        (["a_pre", "b"], "subject,session", ["a,pre", "b,pre"], "input.name_pattern"),
        (["a", "b"], "subject,file", ["a,a", "B-07,b"], "input.name_pattern"),
        (["pat/1", "ctl/1"], "group,id", ["pat,1", "healthy,1"], "input.name_pattern"),
        (["a", "b"], "subject", ["a", ""], "empty cells"),
        (["1", "2"], "case", ["1", "2"], "name it subject"),
        (["1", "2"], "case", ["1"], "name it subject"),
        (["a", "b"], "who", ["x", "y"], "name it subject"),
    ],
)
def test_rows_that_may_be_anothers_are_refused(tmp_path, files, header, owners, remedy):
    settings = save(tmp_path / "in", files, table_of(header, *owners))
    with pytest.raises(ed.InputError, match=remedy):
        read(tmp_path / "in", **settings)


def test_namesakes_do_not_share_a_file_that_is_named_after_them(tmp_path):
    settings = save(tmp_path / "in", ["x/all", "y/all"], "onset,label\n1,seizure\n", "{stem}.csv")
    with pytest.raises(ed.InputError, match=r"input\.events"):
        read(tmp_path / "in", **settings)


def test_a_file_of_one_recording_must_not_hold_anothers_rows(tmp_path):
    settings = save(tmp_path / "in", ["all"], table_of("subject", "all", "b"), "{stem}.csv")
    with pytest.raises(ed.InputError, match=r"input\.events"):
        read(tmp_path / "in", **settings)


def test_a_protocol_serves_all_recordings_of_its_task(tmp_path):
    files = ["a_x", "b_x", "a_y"]
    settings = save(tmp_path / "in", files, table_of("task", "x", "y"))
    corpus = read(tmp_path / "in", name_pattern="{subject}_{condition}", **settings)
    assert spans(corpus) == {"a_x": [[1, 2]], "b_x": [[1, 2]], "a_y": [[2, 3]]}


def test_a_list_of_seizures_needs_no_label_and_info_shows_the_rest(tmp_path):
    table = "File,Seizure Start (s),Seizure End (s)\na.npy,5,8\nb.npy,,\n"
    settings = save(tmp_path / "in", ["a", "b"], table)
    corpus = read(
        tmp_path / "in", **settings | {"conditions": {"seizure": "seizure", "x": "Unlabelled"}}
    )
    assert spans(corpus, "x") == {"a": [[0, 5], [8, 20]], "b": [[0, 20]]}
    lines = preview(Location.of(tmp_path / "in"), InputOptions(sfreq=50, events="all.csv"))
    assert "  Seconds of each label: seizure: 3 s, no label: 37 s" in lines


def test_a_survey_is_not_remembered_under_other_labels(tmp_path):
    settings = save(tmp_path / "in", ["1_2", "2_1"], table_of("subject", "1"))
    settings = {f"input.{name}": value for name, value in settings.items()} | {"preprocess": False}
    for pattern, owner in (("{subject}_{run}", "1_2"), ("{run}_{subject}", "2_1")):
        settings["input.name_pattern"] = pattern
        ed.run("features", data=tmp_path / "in", out=tmp_path / "out", settings=settings)
        assert spans(ed.open_corpus(tmp_path / "out/corpus.zarr")) == {owner: [[1, 2]]}


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_and_columns_does_not_matter(tmp_path, seed):
    rng = np.random.default_rng(seed)
    visits = [(group, who, night) for group in ("pat", "ctl") for who in "12" for night in "12"]
    onsets = {visit: int(rng.integers(18)) for visit in visits if rng.random() < 0.7}
    rows = [[*visit, str(at), "2", "seizure"] for visit, at in onsets.items()]
    header = ["group", "subject", "session", "onset", "duration", "label"]
    cells = np.array([header, *rng.permutation(rows)])[:, rng.permutation(6)]
    files = ["{}/{}_{}".format(*visit) for visit in visits]
    settings = save(tmp_path / "in", files, "\n".join(map(",".join, cells)))
    corpus = read(tmp_path / "in", name_pattern="{group}/{subject}_{session}", **settings)
    assert spans(corpus) == {
        "{}/{}_{}".format(*visit): [[at, at + 2]] for visit, at in onsets.items()
    }


@pytest.mark.parametrize(
    ("files", "table", "cause"),
    [
        (["p1", "p2"], "case,onset,duration,label\n1,1,1,seizure\n", "column case"),
        (["1", "2"], "nr,onset,duration,label\n1,1,1,seizure\n2,3,1,seizure\n", "column nr"),
        (["a", "b"], "who,onset,duration,label\nx,3,1,seizure\ny,1,1,seizure\n", "column who"),
        (["a"], "onset_ms,duration,label\n1000,5,seizure\n", "duration_s"),
    ],
)
def test_a_column_that_has_two_readings_is_refused(files, table, cause, tmp_path):
    with pytest.raises(ed.InputError, match=cause):
        read(tmp_path / "in", **save(tmp_path / "in", files, table))


def test_a_protocol_may_describe_its_trials(tmp_path):
    table = "onset,duration,label,stimulus,correct\n1,1,seizure,x.png,1\n3,1,seizure,y.png,0\n"
    corpus = read(tmp_path / "in", **save(tmp_path / "in", ["p1", "p2"], table))
    assert spans(corpus) == {name: [[1, 2], [3, 4]] for name in ("p1", "p2")}
