"""Words and tables on the tests beside each confound, and on what would settle a doubt.

`names` are what the report calls each of the study's questions.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdask.cleaning.confounds import find_confound
from eegdask.errors import listing
from eegdask.report.page import Block, Table, Text, joined, p_value
from eegdask.report.quality_figures import confound_words
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.stats.verdicts import IN_DOUBT, INSEPARABLE, NOT_RUN


def next_steps(results: ResultTables, verdicts: pd.DataFrame) -> list[str]:
    """Return a sentence on what would settle each doubt of the verdicts."""
    doubts = [name for text in verdicts["doubts"] for name in text.split(", ") if name]
    remedies = {
        confound.name: confound.remedy_by_study.get(results.record["study"], confound.remedy)
        for confound in map(find_confound, doubts)
    }
    others = [name for name, remedy in remedies.items() if not remedy]
    steps = {name: remedy for name, remedy in remedies.items() if remedy and name != "batch"}
    if "batch" in doubts:
        steps["batch"] = _within_batches(results)
    if others:
        steps[joined(list(map(confound_words, others)))] = (
            "Conditions that are alike in this would settle it. audit.ignore leaves out what is a "
            "part of the condition."
            if results.has("person_tests")
            else "Groups that are alike in this would settle it, or strata that hold both "
            "(subjects.strata). audit.ignore leaves out what is a part of the diagnosis."
        )
    return [
        f"On {confound_words(name)}: {step[0].lower()}{step[1:]}" for name, step in steps.items()
    ]


def _within_batches(results: ResultTables) -> str:
    if not results.has("recording_confounds"):
        return find_confound("batch").remedy
    values = results.table("recording_confounds")
    column = "batch_measured" if "batch_measured" in values else "batch"
    n_groups = values.groupby(column)["group"].nunique()
    shared = n_groups.index[n_groups >= min(2, values["group"].nunique())].tolist()
    if not shared:
        return "No batch holds two groups, so only a finding below 13 Hz would settle it."
    return (
        f"A finding below 13 Hz would settle it, or one within {listing(shared)}. For that, copy "
        f"the column {column} of recording_confounds.csv into the participant table, select "
        "those batches, and name the column in subjects.strata."
    )


def retest_sentences(results: ResultTables, names: Mapping[str, str]) -> list[str]:
    if not results.has("confound_survival"):
        return []
    table = results.table("confound_survival", filters=[("p_before", "<=", ALPHA)])
    table = table.assign(confound=table["confound"].map(confound_words))
    sentences = []
    for name, rows in table.dropna(subset="p").groupby("question", sort=False):
        kept = rows.loc[rows["survives"], "confound"].tolist()
        lost = [
            f"{row.confound} ({p_value(row.p)})" for row in rows[~rows["survives"]].itertuples()
        ]
        clauses = [f"does not survive allowing for {' or '.join(lost)}"] if lost else []
        if kept:
            clauses.append(f"survives allowing for {joined(kept)}")
        sentences.append(f"The finding in {names[name]} {', but '.join(clauses)}.")
    endings = {INSEPARABLE: "cannot be told apart from", NOT_RUN: "was not tested beside"}
    untested = table[table["handling"].isin(endings)]
    for (name, handling), rows in untested.groupby(["question", "handling"], sort=False):
        sentences.append(
            f"The finding in {names[name]} {endings[handling]} a difference in "
            f"{joined(rows['confound'].unique().tolist())}."
        )
    return sentences


def standing(results: ResultTables, row: Any) -> list[str]:
    """Say for a paper how one answer stands to the confounds."""
    if not row.p <= ALPHA:
        return []
    if row.verdict == IN_DOUBT:
        doubts = joined(list(dict.fromkeys(map(confound_words, row.doubts.split(", ")))))
        return [f"This finding is in doubt, since it could not be separated from {doubts}."]
    if not results.has("confound_survival"):
        return ["It was not tested against confounds."]
    tests = results.table("confound_survival")
    names = tests.loc[tests["question"] == row.Index, "confound"].map(confound_words).unique()
    return [f"It held after allowing for each of {joined(list(names))}."] if len(names) else []


def retest_blocks(results: ResultTables, names: Mapping[str, str]) -> list[Block]:
    if not results.has("confound_survival"):
        return []
    table = results.table("confound_survival")
    if table.empty:
        return [Text("No confound was flagged, so there was nothing to allow for.")]
    table["confound"] = table["confound"].map(confound_words)
    rows = []
    for name, tests in table.groupby("confound", sort=False):
        handling = tests.sort_values("p")["handling"].iloc[0]  # of a question that could be tested
        rows.append([name, handling, *tests.set_index("question")["p"].reindex(names)])
    by_question = pd.DataFrame(rows, columns=["confound", "handling", *names.values()])
    by_question.loc[-1] = ["none", "", *results.table("overall_tests")["p"]]
    return [
        Text(
            'Each flagged confound is allowed for on its own. "Avoided" means that only what it '
            "cannot reach was tested, and a dash that nothing was left to test. An answer that "
            "does not survive is in doubt, and not disproved: the brain may have changed both."
        ),
        Table(by_question.sort_index(), "The p of each question (confound_survival.csv)."),
    ]
