"""Verdicts in words and tables: each answer with its size, and what would settle a doubt.

`names` are what the report calls each of the study's questions.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdask.cleaning.confounds import find_confound
from eegdask.corpus.results import Results
from eegdask.errors import listing
from eegdask.report.design_findings import Question
from eegdask.report.page import Block, Table, Text, joined, p_value
from eegdask.report.quality_figures import confound_words
from eegdask.stats.labellings import ALPHA
from eegdask.stats.questions.survival import INSEPARABLE, NOT_RUN
from eegdask.stats.questions.verdicts import (
    IN_DOUBT,
    NO_DIFFERENCE,
    NOT_TESTED,
    verdicts_of,
)

Names = Mapping[str, str]
_HUGE = 3  # SDs


def causes(doubts: str) -> str:
    words = dict.fromkeys(map(confound_words, doubts.split(", ")))
    return "due to " + joined(list(words), "or")


def answer(row: Any, names: Names, question: Question, tests: pd.DataFrame) -> str:
    """Of a row of `verdicts_of`, and the tests of its places."""
    title = names[row.Index].capitalize()
    if row.verdict == NOT_TESTED:
        needed = "1 s" if row.Index == "spectrum" else "the length of a motif"
        return f"{title}: it could not be tested, as too few have unbroken stretches of {needed}."
    has_size = pd.notna(getattr(row, "effect", None))
    if row.verdict == NO_DIFFERENCE:
        sentence = f"{title}: nothing was found ({p_value(row.p)})."
        if has_size and row.effect_high > _HUGE:
            sentence += " So few subjects rule out next to nothing."
        elif has_size:
            sentence += f" That rules out a typical difference above {row.effect_high:.2f} SD."
        return sentence
    numbers = p_value(row.p)
    if has_size:
        interval = f"95% CI {row.effect_low:.2f} to {row.effect_high:.2f}"
        numbers += f"; typical difference {row.effect:.2f} SD, {interval}"
    if row.verdict == IN_DOUBT:
        return f"{title}: the finding ({numbers}) is in doubt, as it may be {causes(row.doubts)}."
    verb = ", ".join([question.verb(tests, plural=False), *question.held_fixed(tests)])
    return f"{title}: it {verb} ({numbers})."


def next_steps(results: Results) -> list[str]:
    """Return a sentence on what would settle each doubt of the verdicts."""
    doubts = [name for text in verdicts_of(results)["doubts"] for name in text.split(", ") if name]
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


def _within_batches(results: Results) -> str:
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


def survival_sentences(results: Results, names: Names) -> list[str]:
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


def verdict_blocks(results: Results, names: Names) -> list[Block]:
    if "effect" not in results.table("overall_tests"):  # as in results of release 0.2.0
        return []
    rows = verdicts_of(results).rename(index=names).reset_index()
    rows = rows[["question", "verdict", "doubts", "p", "effect", "effect_low", "effect_high"]]
    caption = (
        "The effect is the typical difference in SDs, with its 95% confidence interval: the root "
        "mean square over all of a question's values, also those that do not differ."
    )
    if not results.has("person_tests"):
        return [Table(rows, caption)]
    persons = results.table("person_tests").drop(columns="p_flipped", errors="ignore")
    persons["question"] = persons["question"].map(names)
    return [Table(rows, caption), Table(persons, "Each person alone (person_tests.csv).")]


def survival_blocks(results: Results, names: Names) -> list[Block]:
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
