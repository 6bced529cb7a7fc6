"""The discover report's sentences."""

from typing import Any

import pandas as pd

from eegdask.corpus import montage
from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.report import design_findings, paper, verdicts
from eegdask.report.design_findings import Question
from eegdask.report.page import joined
from eegdask.report.prediction import prediction_methods, prediction_sentences
from eegdask.stats.labellings import ALPHA
from eegdask.stats.questions.verdicts import verdicts_of
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM
from eegdask.studies.discover.report import verdict_words, words
from eegdask.studies.discover.report.words import QUESTION_NAMES

_IN_A_PAPER = {
    SHAPE: "waveform shape",
    SPECTRUM: "the power spectrum",
    BEYOND: "shape beyond the spectrum",
}
_SHARES = " Each band's share of the spectrum is tested too, so one band can move the others."


def answers(results: Results) -> dict[str, float]:
    return results.table("overall_tests").set_index("question")["p"].to_dict()


def found(results: Results) -> list[str]:
    question = Question.of(results)
    places = results.table("place_tests")
    sentences = verdict_words.plain_words(results)
    for row in verdicts_of(results).itertuples():
        tests = places[places["question"] == row.Index]
        where = f" {_where(question, tests)}" if row.p <= ALPHA else ""
        sentences.append(verdicts.answer(row, QUESTION_NAMES, question, tests) + where)
    sentences += verdict_words.by_person(results)
    if design_findings.is_paired(places):
        sentences.append("People who are in two groups were compared with themselves.")
    return [*sentences, *_motifs(results), *prediction_sentences(results)]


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


def threats(results: Results) -> list[str]:
    p = answers(results)
    motifs = design_findings.as_summary(results.table("motif_tests"))
    sentences = [
        *verdicts.survival_sentences(results, QUESTION_NAMES),
        *verdicts.next_steps(results),
    ]
    if p[BEYOND] <= ALPHA:
        sentences.append(
            "Blinks, muscle and changes of state are also beyond the spectrum, so see where on "
            f"the scalp that finding lies.{_near_the_eyes(results)}"
        )
    sentences += design_findings.spread_threats(results, motifs)
    if not any(value <= ALPHA for value in p.values()):
        sentences.append(
            "Finding nothing does not show that there is no difference. One that lies in a few "
            "places can be far larger there than the typical one."
        )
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


def result(results: Results) -> list[str]:
    places = words.clearest_first(results.table("place_tests"))
    places["place"] = [words.place_name(row) for row in places.itertuples()]
    sentences = paper.verdict_sentences(results, _IN_A_PAPER, places)
    if results.has("person_tests"):
        sentences.append(f"These results hold for {verdict_words.whom(results)} only.")
    return [*sentences, *verdict_words.plain_words(results, for_a_paper=True)]


def methods(results: Results) -> list[str]:
    settings = results.record["settings"]
    options = settings["discover"]
    scales = results.table("pattern_measures", columns=["scale_ms"])["scale_ms"].unique()
    highest_hz = results.table("spectra")["hz"].max()
    has_trees = words.has_trees(results)
    inverse = "" if has_trees else "less that of its inverse, "
    motifs = "ordinal patterns (Bandt and Pompe 2002)"
    if has_trees:
        motifs = "Cartesian trees (Park et al. 2019)"
    tested = design_findings.how_tested(results, results.table("place_tests"))
    delays = joined([f"{ms:.3g}" for ms in scales], "or")
    sentences = [
        f"At {options['rate']:g} Hz, we counted the {motifs} of 3 "
        f"to {options['max_length']} points that lay {delays} "
        "ms apart (the embedding delay), each time after a low-pass filter at a third of the "
        "points' rate.",
        "Waveform shape was their rates. The spectrum was Welch's (Welch 1967), over runs of 16 "
        "Hann segments of 1 s, "
        f"averaged in decibels from 1 to {highest_hz:g} Hz, absolute and relative; a difference "
        "had to show in Welch's mean over all segments too. "
        "Shape beyond the spectrum was each "
        f"pattern's rate less that of its reverse in time, {inverse}and, up to "
        "four points, less its rate in a Gaussian process with the recording's own spectrum "
        "(Bandt and Shiha 2007).",
        f"In each channel and scale or band, these values were {tested}, by a pooled F ratio "
        "with heteroscedasticity-consistent (HC2) variances (MacKinnon and White 1985).",
        f"Each question's answer, its places and its single motifs formed one family, which was "
        f"tested by its largest statistic in {settings['n_permutations']:,} permutations (max-T; "
        "Nichols and Holmes 2002), and, unless paired, also by a wild bootstrap (Davidson and "
        "Flachaire 2008); the larger p counted. The "
        "three questions were not corrected for each other.",
    ]
    if words.has_several_pairs(results.table("place_tests")):
        sentences.append("Pairs of groups were corrected together, after an overall answer.")
    if results.has("confound_survival") and len(results.table("confound_survival")):
        sentences.append(
            "The answers were tested again beside each flagged confound: with the recordings "
            "cropped to matching durations, with their levels equalised, without the frequencies "
            "and channels that it reaches, or with the confound as a covariate."
        )
    if verdicts_of(results)["p_flipped"].notna().any():
        sentences.append("Findings in shape were tested again with one group's polarity inverted.")
    if "effect" in results.table("overall_tests"):
        sentences.append(paper.RMS_METHODS)
    return [*sentences, *prediction_methods(results)]
