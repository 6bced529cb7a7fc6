"""The discover report's sentences."""

import math
from typing import Any

import pandas as pd

from eegdask.corpus import montage
from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.report import design_findings
from eegdask.report.design_findings import Question
from eegdask.report.page import joined, p_value
from eegdask.report.prediction import shown_classes
from eegdask.report.quality_figures import CONFOUND_NAMES
from eegdask.stats.family import ALPHA
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM
from eegdask.studies.discover.report import words
from eegdask.studies.discover.report.words import QUESTION_NAMES
from eegdask.studies.discover.survival import INSEPARABLE, NOT_RUN

_SHARES = " Each band's share of the spectrum is tested too, so one band can move the others."


def answers(results: Results) -> dict[str, float]:
    return results.table("overall_tests").set_index("question")["p"].to_dict()


def headline(results: Results) -> str:
    p = answers(results)
    places = results.table("place_tests")
    if places.empty:
        return "Nothing could be tested."
    question = Question.of(results)
    yes = [QUESTION_NAMES[name] for name in p if p[name] <= ALPHA]
    if not yes:
        verb = question.verb(places, plural=False)
        return f"Neither the EEG's shape nor its spectrum {verb} by more than chance allows."
    if p[SHAPE] <= ALPHA and p[BEYOND] <= ALPHA:
        yes.pop()
        ending = ", also beyond what the spectrum explains"
    elif p[SHAPE] <= ALPHA and p[BEYOND] > ALPHA:
        ending = ", and nothing was found beyond the spectrum"
    else:
        ending = ""
    return f"The EEG's {joined(yes)} {question.verb(places, len(yes) > 1)}{ending}."


def found(results: Results) -> list[str]:
    question = Question.of(results)
    places = results.table("place_tests")
    sentences = []
    for name, p in answers(results).items():
        title = QUESTION_NAMES[name].capitalize()
        tests = places[places["question"] == name]
        if math.isnan(p):
            sentences.append(f"{title}: it could not be tested.")
        elif p > ALPHA:
            sentences.append(f"{title}: nothing was found ({p_value(p)}).")
        else:
            verb = ", ".join([question.verb(tests, plural=False), *question.held_fixed(tests)])
            sentences.append(f"{title}: it {verb} ({p_value(p)}). {_where(question, tests)}")
    if _is_paired(places):
        sentences.append("People who are in two groups were compared with themselves.")
    return [*sentences, *_motifs(results), *_prediction(results)]


def _is_paired(tests: pd.DataFrame) -> bool:
    return any(design.startswith("paired") for design in tests["design"].unique())


def _where(question: Question, tests: pd.DataFrame) -> str:
    passing = words.clearest_first(words.passing(tests))
    is_spectrum = tests["question"].iloc[0] == SPECTRUM
    if passing.empty:
        return f"No channel stands out alone in any {'band' if is_spectrum else 'scale'}."
    best = next(passing.itertuples())
    channels = passing["channel"].unique().tolist()
    by_level = passing.sort_values("scale_ms", kind="stable").itertuples()
    levels = list(dict.fromkeys(map(words.level_name, by_level)))
    sentence = f"It shows in {words.place_name(best)}"
    if len(passing) > 1:
        sentence = f"It shows in {listing(channels, 6)}, {'in' if is_spectrum else 'at'} "
        sentence += f"{joined(levels)}. The clearest is {words.place_name(best)}"
    if is_spectrum:
        aside = _SHARES if len(levels) > 1 else ""
        return f"{sentence}, where {_power(question, best)}.{aside}"
    if words.has_several_pairs(tests):
        sentence += f", between {best.group_a} and {best.group_b}"
    return f"{sentence}."


def _power(question: Question, place: Any) -> str:
    """Relative power too, where it points the other way or is the larger difference."""
    absolute = place.difference_db
    relative = place.relative_difference_db
    clause = f"power is {_higher(question, place, absolute)}"
    if absolute * relative < 0 or abs(relative) > 2 * abs(absolute):
        clause += f", and its share of the spectrum is {_higher(question, place, relative)}"
    return clause


def _higher(question: Question, place: Any, decibels: float) -> str:
    sides = [place.group_a, place.group_b]
    side, other = sides if decibels > 0 else sides[::-1]
    direction = question.direction(place.design, side)
    if place.design.startswith("outcome"):
        return direction
    return f"{direction} than in {other}, by {abs(decibels):.2g} dB"


def _motifs(results: Results) -> list[str]:
    tests = results.table("motif_tests").dropna(subset="p")
    if tests.empty or not answers(results)[SHAPE] <= ALPHA:
        return []
    passing = words.clearest_first(words.passing(tests))
    tested = counted(len(tests), "test")
    if passing.empty:
        return [f"No single motif passes on its own, in {tested}."]
    best = next(passing.itertuples())
    clearest = design_findings.clearest(Question.of(results), best, words.motif_name(best))
    verb = "passes" if len(passing) == 1 else "pass"
    return [f"Of {tested} of single motifs, {len(passing):,} {verb}. {clearest}"]


def _prediction(results: Results) -> list[str]:
    if results.has("outcome_prediction"):
        scores = results.table("outcome_prediction")
        parts = [f"{row.r2:.2f} from {_model(row.model)}" for row in scores.itertuples()]
        outcome = Question.of(results).outcome
        return [f"In held-out subjects, R\N{SUPERSCRIPT TWO} for {outcome} is {joined(parts)}."]
    if not results.has("prediction"):
        return []
    positive = shown_classes(results)[0]
    metrics = results.table("prediction")
    areas = metrics[(metrics["metric"] == "auc") & (metrics["positive"] == positive)]
    parts = [f"{row.value:.2f} from {_model(row.model)}" for row in areas.itertuples()]
    return [f"In held-out subjects, the AUC for {positive} is {joined(parts)}."]


def _model(name: str) -> str:
    return {"spectrum": "the whole spectrum", "confounds": "the confounds alone"}.get(name, name)


def confound_words(name: str) -> str:
    return CONFOUND_NAMES.get(name, (name, ""))[0]


def threats(results: Results) -> list[str]:
    p = answers(results)
    motifs = design_findings.as_summary(results.table("motif_tests"))
    sentences = _survival(results)
    if p[BEYOND] <= ALPHA:
        sentences.append(
            "Blinks, muscle and changes of state are also beyond the spectrum, so see where on "
            f"the scalp that finding lies.{_near_the_eyes(results)}"
        )
    sentences += design_findings.spread_threats(results, motifs)
    if not any(value <= ALPHA for value in p.values()):
        sentences.append("Finding nothing does not show that there is no difference.")
    return sentences


def _survival(results: Results) -> list[str]:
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
        sentences.append(f"The finding in {QUESTION_NAMES[name]} {', but '.join(clauses)}.")
    if (table.loc[table["confound"] == confound_words("amplitude"), "p"] > ALPHA).any():
        sentences.append(
            "A real effect, such as more alpha, can itself change the amplitude. So a finding "
            "that does not survive allowing for it is in doubt, and not disproved."
        )
    endings = {INSEPARABLE: "cannot be told apart from", NOT_RUN: "was not tested beside"}
    for handling, ending in endings.items():
        if names := table.loc[table["handling"] == handling, "confound"].unique().tolist():
            sentences.append(f"What was found {ending} a difference in {joined(names)}.")
    return sentences


def _near_the_eyes(results: Results) -> str:
    corpus = results.record["corpus"]
    places = words.passing(results.table("place_tests"))
    channels = places.loc[places["question"] == BEYOND, "channel"].unique()
    regions = montage.regions(corpus["channels"], corpus.get("cap"))
    if not len(channels) or set(regions.values()) == {"other"}:
        return ""
    frontal = [channel for channel in channels if regions[channel] == "frontal"]
    if not frontal:
        return " No frontal channel stands out."
    return f" It stands out frontally, in {listing(frontal, 6)}."


def methods(results: Results) -> list[str]:
    settings = results.record["settings"]
    options = settings["discover"]
    scales = results.table("pattern_measures", columns=["scale_ms"])["scale_ms"].unique()
    highest_hz = results.table("spectra")["hz"].max()
    sentences = [
        f"At {options['rate']:g} Hz, we counted the ordinal patterns (Bandt and Pompe 2002) of 3 "
        f"to {options['max_length']} points that lay {' or '.join(f'{ms:.3g}' for ms in scales)} "
        "ms apart, each time after a low-pass filter at a third of the points' rate.",
        "Shape was their rates. The spectrum was Welch's, over runs of 16 Hann segments of 1 s, "
        f"averaged in decibels from 1 to {highest_hz:g} Hz, absolute and relative; a difference "
        "had to show in Welch's mean over all segments too. "
        "Shape beyond the spectrum was each "
        "pattern's rate less that of its reverse in time, less that of its inverse, and, up to "
        "four points, less its rate in a Gaussian process with the recording's own spectrum.",
        f"In each channel and scale or band, these values were {_design(results)}, by a pooled F "
        "ratio with sandwich variances.",
        f"Each question's answer, its places and its single motifs formed one family, which was "
        f"tested by its largest statistic in {settings['n_permutations']:,} permutations, and, "
        "unless paired, also in as many sign flips of the residuals; the larger p counted. The "
        "three questions were not corrected for each other.",
    ]
    if words.has_several_pairs(results.table("place_tests")):
        sentences.append("Pairs of groups were Bonferroni-corrected, after an overall answer.")
    if results.has("confound_survival") and len(results.table("confound_survival")):
        sentences.append(
            "The answers were tested again beside each flagged confound: with the recordings "
            "cropped to matching durations, or with the confound as a covariate."
        )
    if results.has("prediction") or results.has("outcome_prediction"):
        sentences.append(
            f"Ridge models were evaluated by {settings['predict']['n_folds']}-fold "
            "cross-validation over persons, with the penalty chosen within the training folds."
        )
    return sentences


def _design(results: Results) -> str:
    question = Question.of(results)
    places = results.table("place_tests")
    if question.outcome:
        test = f"correlated with the normal scores of {question.outcome}"
    elif _is_paired(places):
        test = "compared within persons"
    else:
        test = "compared between the groups"
    change = [f"as their change {question.period}"] if question.change else []
    return ", ".join([test, *change, *question.held_fixed(places)])
