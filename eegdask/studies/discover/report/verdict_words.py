"""The headline and the summary, which are worded from the verdicts."""

from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.report.design_findings import Question
from eegdask.report.page import joined
from eegdask.report.verdicts import answer, causes, next_steps
from eegdask.stats.labellings import ALPHA
from eegdask.stats.questions.verdicts import (
    DIFFERS,
    IN_DOUBT,
    NO_DIFFERENCE,
    NOT_TESTED,
    verdicts_of,
)
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM
from eegdask.studies.discover.report import words
from eegdask.studies.discover.report.words import QUESTION_NAMES
from eegdask.studies.discover.traits import ALL_CHANNELS

# What a lower and a higher value mean, its unit, and the questions that it describes.
_TRAITS = {
    "mean_frequency": ("slower rhythms", "faster rhythms", "Hz", [SPECTRUM, SHAPE]),
    "alpha_frequency": ("a slower alpha rhythm", "a faster alpha rhythm", "Hz", [SPECTRUM, SHAPE]),
    "power": ("less power overall", "more power overall", "dB", [SPECTRUM]),
    "peak_asymmetry": ("sharper troughs", "sharper peaks", "", [BEYOND]),
    "rise_asymmetry": ("a faster fall", "a faster rise", "", [BEYOND]),
}


def headline(verdicts: pd.DataFrame, question: Question, places: pd.DataFrame) -> str:
    """`verdicts` is by question."""
    named: dict[str, list[str]] = {DIFFERS: [], IN_DOUBT: [], NO_DIFFERENCE: [], NOT_TESTED: []}
    for name, verdict in verdicts["verdict"].items():
        named[verdict].append(QUESTION_NAMES[name])
    if len(named[NOT_TESTED]) == len(verdicts):
        return "Nothing could be tested."
    if len(named[NO_DIFFERENCE]) == len(verdicts):
        verb = question.verb(places, plural=False)
        return f"Neither the EEG's shape nor its spectrum {verb} by more than chance allows."
    sentences = []
    if names := named[DIFFERS]:
        ending = ""
        if {QUESTION_NAMES[SHAPE], QUESTION_NAMES[BEYOND]} <= set(names):
            names, ending = names[:-1], ", also beyond what the spectrum explains"
        verb = question.verb(places, len(names) > 1)
        sentences.append(f"The EEG's {joined(names)} {verb}{ending}.")
    doubted = verdicts[verdicts["verdict"] == IN_DOUBT]
    for doubts, rows in doubted.groupby("doubts", sort=False):
        names = [QUESTION_NAMES[name] for name in rows.index]
        sentences.append(f"A finding in {joined(names)} is in doubt: it may be {causes(doubts)}.")
    if names := named[NO_DIFFERENCE]:
        sentences.append(f"Nothing clear was found in {' or '.join(names)}.")
    if names := named[NOT_TESTED]:
        sentences.append(f"The {joined(names)} could not be tested.")
    return " ".join(sentences)


def headline_of(results: Results) -> str:
    text = headline(verdicts_of(results), Question.of(results), results.table("place_tests"))
    if not results.has("person_tests"):
        return text
    text += f" That holds for {whom(results)} only"
    smallest = results.table("person_tests").groupby("subject")["p"].min()
    n_found = (smallest <= ALPHA).sum()
    return f"{text}; taken alone, {n_found} had a finding." if len(smallest) > 1 else f"{text}."


def whom(results: Results) -> str:
    n = results.table("person_tests")["subject"].nunique()
    return "this person" if n == 1 else f"these {n:,} people"


def by_person(results: Results) -> list[str]:
    """For a study of events."""
    if not results.has("person_tests"):
        return []
    tests = results.table("person_tests")
    n_events = tests.drop_duplicates("subject")["n_events"].sum()
    sentences = [
        f"The units were {n_events:,} events of {whom(results)}, permuted within a person. In the "
        'tables and figures, a "subject" is one such event.'
    ]
    clauses = []
    for name, rows in tests.dropna(subset="p").groupby("question", sort=False):
        clause = f"in {QUESTION_NAMES[name]} for {(rows['p'] <= ALPHA).sum()} of {len(rows)}"
        n_doubted = (rows["verdict"] == IN_DOUBT).sum() if "verdict" in rows else 0
        clauses.append(clause + f" ({n_doubted} in doubt)" * bool(n_doubted))
    if clauses and tests["subject"].nunique() > 1:
        sentences.append(f"With each person taken alone, there is a finding {joined(clauses)}.")
    return sentences


def plain_words(results: Results, for_a_paper: bool = False) -> list[str]:
    """What passes of the traits that describe a question with a finding."""
    if not results.has("trait_tests"):
        return []
    verdicts = verdicts_of(results)
    found = set(verdicts.index[verdicts["p"] <= ALPHA])
    tests = words.passing(results.table("trait_tests"))
    tests = tests[tests["trait"].isin([name for name in _TRAITS if found & {*_TRAITS[name][3]}])]
    # The mean over all channels, unless one channel is much clearer.
    size = tests["hedges_g"].abs() * (1 + 0.3 * (tests["channel"] == ALL_CHANNELS))
    tests = tests.loc[size.sort_values(ascending=False, kind="stable").index]
    period = Question.of(results).period
    have, move = ("had", "moved") if for_a_paper else ("have", "move")
    sentences = []
    for (a, b, design), of_pair in tests.groupby(["group_a", "group_b", "design"]):
        clearest = of_pair.drop_duplicates("trait").itertuples()
        phrases = joined(
            [_trait(row, len(results.record["corpus"]["channels"]) > 1) for row in clearest]
        )
        if design.startswith("outcome"):
            opening = f"with {a} the recordings {f'{move} {period} to' if period else have}"
        elif design.endswith("change"):
            opening = f"{period} the recordings of {a} {move} more than those of {b} to"
        else:
            opening = f"compared with {b}, the recordings of {a} {have}"
        opening = opening[0].upper() + opening[1:] if for_a_paper else f"In plain words, {opening}"
        sentences.append(f"{opening} {phrases}.")
    return sentences


def _trait(row: Any, has_several_channels: bool) -> str:
    lower, higher, unit, _ = _TRAITS[row.trait]
    where = "on average" if row.channel == ALL_CHANNELS else f"in {row.channel}"
    where = f"{where}, " if has_several_channels else ""
    size = (
        f"by {abs(row.difference):.2g} {unit}" if unit else f"at {words.scale_name(row.scale_ms)}"
    )
    return f"{higher if row.more_in == row.group_a else lower} ({where}{size})"


def summary(results: Results) -> list[str]:
    """What a notebook shows."""
    question = Question.of(results)
    places = results.table("place_tests")
    answers = [
        answer(row, QUESTION_NAMES, question, places) for row in verdicts_of(results).itertuples()
    ]
    unaudited = [] if results.has("verdicts") else ["The confound audit was not run."]
    return [
        headline_of(results),
        *plain_words(results),
        *answers,
        *by_person(results),
        *next_steps(results),
        *unaudited,
    ]
