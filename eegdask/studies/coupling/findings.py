"""The coupling report's sentences."""

from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.errors import counted
from eegdask.report import design_findings, paper
from eegdask.report.design_findings import Question
from eegdask.report.page import joined
from eegdask.report.prediction import prediction_methods, prediction_sentences
from eegdask.report.verdicts import answer, causes, next_steps, survival_sentences
from eegdask.stats.labellings import ALPHA
from eegdask.stats.questions.verdicts import (
    DIFFERS,
    IN_DOUBT,
    NO_DIFFERENCE,
    NOT_TESTED,
    verdicts_of,
)
from eegdask.studies.coupling.examples import leading
from eegdask.studies.coupling.prediction import SHRINKAGE
from eegdask.studies.coupling.questions import COUPLING, LAGGED

QUESTION_NAMES = {COUPLING: "coupling", LAGGED: "lagged coupling"}
SUMMARY_NAMES = {COUPLING: "agreement", LAGGED: "lead"}


def headline(verdicts: pd.DataFrame, question: Question, tests: pd.DataFrame) -> str:
    """`verdicts` is by question."""
    verb = question.verb(tests, plural=False)
    if set(verdicts["verdict"]) == {NOT_TESTED}:
        return "Nothing could be tested."
    if set(verdicts["verdict"]) == {NO_DIFFERENCE}:
        return f"Neither coupling nor lagged coupling {verb} by more than chance allows."
    if set(verdicts["verdict"]) == {DIFFERS}:
        return f"Coupling between channels {verb}, also with a lag."
    sentences = []
    for row in verdicts.sort_values("p", kind="stable").itertuples():
        name = QUESTION_NAMES[row.Index]
        if row.verdict == IN_DOUBT:
            sentences.append(f"A finding in {name} is in doubt: it may be {causes(row.doubts)}.")
        elif row.verdict == DIFFERS:
            sentences.append(f"{name.capitalize()} between channels {verb}.")
        elif row.verdict == NO_DIFFERENCE:
            sentences.append(f"Nothing clear was found in {name}.")
        else:
            sentences.append(f"{name.capitalize()} could not be tested.")
    return " ".join(sentences)


def headline_of(results: Results) -> str:
    return headline(verdicts_of(results), Question.of(results), results.table("pair_tests"))


def place_name(place: Any) -> str:
    return f"{place.channel_a} with {place.channel_b} at {place.scale_ms:.3g} ms"


def _answers(results: Results) -> list[str]:
    question = Question.of(results)
    tests = results.table("pair_tests")
    sentences = []
    for row in verdicts_of(results).itertuples():
        own = tests[tests["question"] == row.Index]
        where = f" {_where(question, own)}" if row.p <= ALPHA else ""
        sentences.append(answer(row, QUESTION_NAMES, question, own) + where)
    return sentences


def _where(question: Question, tests: pd.DataFrame) -> str:
    passing = leading(tests[tests["p_fwer"] <= ALPHA])
    if passing.empty:
        return "No pair of channels stands out alone."
    best = next(passing.itertuples())
    n_passing, n_tested = (t.groupby(["channel_a", "channel_b"]).ngroups for t in (passing, tests))
    sentence = (
        f"It shows in {n_passing:,} of {counted(n_tested, 'pair')}, and most clearly in "
        f"{place_name(best)}"
    )
    # The test is of the whole table, and one number need not show what differs in it.
    if not best.hedges_g_low * best.hedges_g_high > 0:
        return f"{sentence}."
    what, sign = "their agreement", 1
    if best.question == LAGGED:
        sign = -1 if best.mean_a + best.mean_b < 0 else 1
        what = f"the lead of {best.channel_a if sign > 0 else best.channel_b}"
    side = best.group_a if sign * best.hedges_g > 0 else best.group_b
    return f"{sentence}, where {what} is {question.direction(best.design, side)}."


def found(results: Results) -> list[str]:
    sentences = _answers(results)
    if design_findings.is_paired(results.table("pair_tests")):
        sentences.append("People who are in two groups were compared with themselves.")
    return [*sentences, *prediction_sentences(results)]


def reference(results: Results) -> str:
    name = results.table("overall_tests")["reference"].iloc[0]
    if name == "not stated":
        return (
            "Coupling depends on the reference, which these files do not state. "
            'preprocess.reference = "average" sets one.'
        )
    return f"Coupling depends on the reference, which here is: {name}."


def threats(results: Results) -> list[str]:
    p = verdicts_of(results)["p"]
    sentences = [*survival_sentences(results, QUESTION_NAMES), *next_steps(results)]
    if p[COUPLING] <= ALPHA:
        sentences.append(
            "Coupling without a lag can be volume conduction, which differs with the size of the "
            "head, the place of the electrodes and the components that cleaning removed."
        )
    if p[LAGGED] <= ALPHA:
        sentences.append(
            "A lag does not show that one region drives another. An amplifier that samples its "
            "channels in turn gives one too."
        )
    if (p <= ALPHA).any() and not results.has("verdicts"):
        sentences.append("Without the audit, a finding may be a difference in spectrum alone.")
    return [*sentences, reference(results)]


def summary(results: Results) -> list[str]:
    """What a notebook shows."""
    unaudited = [] if results.has("verdicts") else ["The confound audit was not run."]
    steps = next_steps(results)
    return [headline_of(results), *_answers(results), *steps, reference(results), *unaudited]


def result(results: Results) -> list[str]:
    tests = leading(results.table("pair_tests"))
    best = tests.groupby("question", sort=False).head(1)
    best = best.assign(place=[place_name(row) for row in best.itertuples()])
    subjects = {COUPLING: "coupling between channels", LAGGED: "lagged coupling"}
    return paper.verdict_sentences(results, subjects, best)


def methods(results: Results) -> list[str]:
    settings = results.settings
    tests = results.table("pair_tests")
    scales = [f"{ms:.3g}" for ms in sorted(tests["scale_ms"].unique())]
    sentences = [
        f"At {settings['coupling']['rate']:g} Hz, we counted the ordinal patterns of three points "
        f"that each pair of channels showed at once (King et al. 2013), with the points "
        f"{joined(scales)} ms apart, each time after a low-pass filter at a third of their rate.",
        "Coupling was their joint rate less the product of their own rates. Lagged coupling was "
        "that less its reverse in time, averaged over both polarities.",
        f"The reference was: {results.table('overall_tests')['reference'].iloc[0]}.",
        f"In each pair and scale, these values were {design_findings.how_tested(results, tests)}, "
        "by a pooled F ratio with heteroscedasticity-consistent (HC2) variances (MacKinnon and "
        "White 1985).",
        "Each question's answer and its pairs formed one family, which was tested by its largest "
        f"statistic in {settings['n_permutations']:,} permutations (max-T; Nichols and Holmes "
        "2002), and, unless paired, also by a wild bootstrap (Davidson and Flachaire 2008); the "
        "larger p counted.",
        paper.RMS_METHODS,
    ]
    if results.has("confound_survival") and len(results.table("confound_survival")):
        sentences.append(
            "The answers were tested again beside each flagged confound, in coherency where the "
            "spectra differed, and a lag in measures that no mixing changes (Ewald et al. 2012)."
        )
    if predicted := prediction_methods(results):
        sentences += [
            *predicted,
            "The baselines were imaginary coherency (Nolte et al. 2004), and band covariances in "
            f"tangent space (Barachant et al. 2012) with a shrinkage of {SHRINKAGE:g}.",
        ]
    return sentences
