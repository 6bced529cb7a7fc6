"""What a paper can take as it is: a study's results in the past tense, with their sizes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.errors import counted
from eegdask.report.design_findings import Question, comparative
from eegdask.report.page import Block, Text, joined, p_value
from eegdask.report.quality_figures import confound_words
from eegdask.report.references import references_in
from eegdask.stats.labellings import ALPHA
from eegdask.stats.questions.verdicts import IN_DOUBT, NOT_TESTED, verdicts_of

RMS_METHODS = (
    "The effect size was the root mean square (RMS) of the values' standardised differences d, "
    "less their sampling variance, with a 95% confidence interval (CI) from a scaled noncentral "
    "chi-square distribution."
)
_SELECTED = "That interval is not corrected for the selection, which inflates the effect."


def paper_blocks(methods: list[str], result: list[str]) -> list[Block]:
    blocks: list[Block] = [
        Text("These are built from this run's settings and tables. The methods:"),
        Text(" ".join(methods), quoted=True),
    ]
    if result:
        blocks += [Text("The results:"), Text(" ".join(result), quoted=True)]
    if references := references_in(" ".join([*methods, *result])):
        blocks += [Text("The references:"), *map(Text, references)]
    return blocks


def answer_sentence(subject: str, verb: str, row: Any) -> str:
    """Without a full stop. `row` is of `overall_tests`, and `verb` is in the past tense."""
    numbers = f"permutation test, {p_value(row.p)}"
    if pd.notna(getattr(row, "effect", None)):
        numbers += f"; RMS d = {with_interval(row.effect, row.effect_low, row.effect_high)}"
    if row.p <= ALPHA:
        return f"{subject[0].upper()}{subject[1:]} {verb} ({numbers})"
    return f"There was no clear evidence that {subject} {verb} ({numbers})"


def with_interval(value: float, low: float, high: float) -> str:
    return f"{value:.2f}, 95% CI {low:.2f} to {high:.2f}".replace("-", "\N{MINUS SIGN}")


def verdict_sentences(
    results: Results, subjects: Mapping[str, str], places: pd.DataFrame
) -> list[str]:
    """`subjects` name the questions. `places` has the clearest first, each with a `place` name."""
    question = Question.of(results)
    sentences = []
    for row in verdicts_of(results).itertuples():
        subject = subjects[row.Index]
        if row.verdict == NOT_TESTED:
            sentences.append(f"{subject.capitalize()} could not be tested.")
            continue
        own = places[places["question"] == row.Index]
        sentence = answer_sentence(subject, question.past_verb(own), row)
        for place in own[own["p_fwer"] <= ALPHA].head(1).itertuples():
            sentence += f", most clearly in {place.place} (family-wise {p_value(place.p_fwer)})"
        sentences += [f"{sentence}.", *_standing(results, row)]
    return sentences


def _standing(results: Results, row: Any) -> list[str]:
    """How a finding stands to the confounds."""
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


def family_sentences(summary: pd.DataFrame, noun: str) -> list[str]:
    """Of a family of tests. `summary` is as from `as_summary`."""
    if not (n_tested := summary["tested"].sum()):
        return []
    n_passing = summary["significant"].sum()
    how_many = f"{n_passing:,} were" if n_passing > 1 else f"{n_passing or 'none'} was"
    return [
        f"Of {counted(n_tested, 'permutation test')} of {noun}, {how_many} significant at a "
        f"family-wise error rate of {ALPHA}."
    ]


def clearest_sentences(question: Question, row: Any, what: str) -> list[str]:
    """`row` is the test with the smallest p, whether it passes or not."""
    sentences = single_sentences(question, row, f"The clearest was {what}, which")
    return [*sentences, _SELECTED] if sentences else []


def single_sentences(question: Question, row: Any, subject: str) -> list[str]:
    if not (pd.notna(getattr(row, "hedges_g_low", None)) and getattr(row, "more_in", "")):
        return []  # the result is of a release without intervals, or there is no difference
    sign = 1 if row.more_in == row.group_a else -1
    low, high = sorted([sign * row.hedges_g_low, sign * row.hedges_g_high])
    size = with_interval(sign * row.hedges_g, low, high)
    return [
        f"{subject} was {comparative(question, row)} (Hedges' g = {size}; family-wise "
        f"{p_value(row.p_fwer)})."
    ]
