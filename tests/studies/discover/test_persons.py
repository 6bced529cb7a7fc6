"""Studies of single persons, whose trials, blocks or runs of a stage are the units."""

import numpy as np
import pandas as pd
import pytest
from discover_cohorts import CHANNELS, recording
from pages import opened

import eegdask as ed
from eegdask.study.events import are_clumped

pytestmark = pytest.mark.slow
READING = {"sfreq": 128, "channels": CHANNELS, "events": "{stem}.csv"}
READING["conditions"] = {"saw": "S", "plain": "P"}


def save(folder, person, order, seconds=4, has_effect=True, gap=0.0):
    rng = np.random.default_rng(list(person.encode()))
    blocks = [
        recording(rng, has_effect and kind == "S", 4)[:, : round(128 * seconds)] for kind in order
    ]
    np.save(folder / f"{person}.npy", np.hstack(blocks))
    rows = [f"{at * seconds},{seconds - gap},{kind}\n" for at, kind in enumerate(order)]
    (folder / f"{person}.csv").write_text("onset,duration,label\n" + "".join(rows))


def run(folder, **settings):
    settings |= {f"input.{name}": value for name, value in READING.items()}
    settings = {"subjects.unit": "event", "n_permutations": 199} | settings
    return ed.run("discover", data=folder, out=folder / "out", settings=settings)


def test_each_person_gets_an_answer_and_the_page_says_for_whom(tmp_path, client):
    for person, has_effect in (("ann", True), ("bob", True), ("cyd", False)):
        save(tmp_path, person, "SPPSSP" * 3, has_effect=has_effect)
    save(tmp_path, "dee", "SPPP")
    with pytest.warns(ed.AnalysisWarning, match="lack two events of two conditions: dee"):
        results = run(tmp_path)
    beyond = results["person_tests"].query("question == 'beyond_spectrum'")
    assert beyond["verdict"].tolist() == ["differs", "differs", "no clear difference"]
    assert beyond["n_events"].tolist() == [18] * 3
    assert results["overall_tests"].iloc[2][["n_found", "n_tested"]].tolist() == [2, 3]
    with opened(results) as page:
        assert "between the conditions" in page.inner_text("h1")
        assert "these 3 people only" in page.inner_text("h1")
        assert "beyond the spectrum for 2 of 3" in page.inner_text(".found")


def test_a_first_half_against_a_second_is_in_doubt(tmp_path):
    save(tmp_path, "ann", "S" * 8 + "P" * 8)
    results = run(tmp_path)
    assert results["verdicts"].iloc[2][["verdict", "doubts"]].tolist() == ["in doubt", "drift"]
    assert any("Blocks that alternate" in line for line in results.record["summary"])


@pytest.mark.parametrize("unit", ["event", "subject"])
def test_short_trials_that_touch_have_no_spectrum(tmp_path, unit):
    for person in ("ann", "bob", "cyd", "dee", "eve", "fay", "gus")[: 1 if unit == "event" else 7]:
        save(tmp_path, person, "SSSPPSPP" * 12, seconds=0.5)
    with pytest.warns(
        ed.AnalysisWarning, match="0.5 s are too short for the scale of 62.5 ms and the spectrum"
    ):
        results = run(tmp_path, **{"subjects.unit": unit, "input.group_by": "condition"})
    assert results["verdicts"]["verdict"].tolist()[1:] == ["not tested", "differs"]
    assert "The spectrum could not be tested" in results.record["summary"][0]
    if unit == "event":
        assert not results.has("prediction")
    else:
        assert set(results["prediction"]["model"]) == {"motifs", "confounds"}


def test_one_person_is_offered_this_and_other_studies_refuse_it(tmp_path):
    save(tmp_path, "ann", "SPSP")
    for grouping in ({}, {"input.group_by": "condition"}):
        with pytest.raises(ed.InputError, match='unit = "event"'):
            run(tmp_path, **{"subjects.unit": "subject"} | grouping)
    with pytest.raises(ed.InputError, match="is for discover"):
        ed.run("motifs", data=tmp_path, out=tmp_path / "other", settings={"subjects.unit": "event"})


@pytest.mark.parametrize("as_stretches", [False, True])
def test_arrays_give_their_recordings_or_their_stretches(as_stretches):
    rng = np.random.default_rng(0)
    groups = list("SPPS" * 4)
    arrays = [recording(rng, kind == "S", 4) for kind in groups]
    if as_stretches:
        whole = np.hstack(
            [np.pad(block, ((0, 0), (0, 1)), constant_values=np.nan) for block in arrays]
        )
        arrays = [np.where(np.repeat(groups, 513) == kind, whole, np.nan) for kind in "SP"]
        groups = list("SP")
    corpus = ed.from_arrays(arrays, sfreq=128, groups=groups, subjects=["me"] * len(groups))
    results = ed.discover(corpus, unit="event", audit=True, n_permutations=199)
    assert results["person_tests"].iloc[2][["n_events", "verdict"]].tolist() == [16, "differs"]


def test_people_without_a_finding_do_not_lift_anothers_doubt(tmp_path):
    save(tmp_path, "ann", "S" * 8 + "P" * 8)
    save(tmp_path, "bob", "SP" * 8, has_effect=False)
    results = run(tmp_path)
    assert results["verdicts"].iloc[2][["verdict", "doubts"]].tolist() == ["in doubt", "drift"]
    assert results.record["summary"][0].endswith("taken alone, 1 had a finding.")


def test_one_condition_of_three_that_comes_first_is_clumped():
    def events(order):
        return pd.DataFrame({"group": list(order), "person": "ann", "drift": range(len(order))})

    assert are_clumped(events("r" * 8 + "xy" * 8))
    assert not are_clumped(events("rxy" * 8))
