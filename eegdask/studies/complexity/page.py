"""The report of the complexity study."""

from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.report import design_findings as designs
from eegdask.report import paper
from eegdask.report.design_findings import Question
from eegdask.report.page import Block, Page, Plot, Section, Table
from eegdask.report.study_page import study_page
from eegdask.stats.labellings import ALPHA
from eegdask.studies.complexity.figures import MEASURE_NAMES, measure_maps

_KEY = ["measure", "channel", "condition"]
_PUBLISHED = [*_KEY, "group_a", "group_b", "mean_a", "mean_b", "test", "t", "p", "q", "significant"]


def complexity_page(results: Results) -> Page:
    question = Question.of(results)
    ours = "measure_tests" if results.has("measure_tests") else "group_tests"
    tests = designs.with_directions(_by_p(results, ours))
    alpha = results.record["settings"]["tests"]["alpha"]
    analysed = "Each recording was measured beforehand."
    if options := results.settings["complexity"]:
        analysed = f"The cleanest {options['seconds']} s of each recording were measured."
    return study_page(
        results,
        "EEG complexity and spectra",
        headline=_headline(results, question, tests),
        analysed=analysed,
        found=[*_ours(question, tests), *_published(results, alpha)],
        threats=[
            *designs.published_threats(question),
            *designs.measure_threats(results, tests),
        ],
        tests=[Section("tests", "Tests", _tables(results, tests, ours))],
        details=[Section("maps", "Scalp maps", _maps(results, alpha))],
        methods=_methods(results, tests),
        result=_result(question, tests),
    )


def _by_p(results: Results, name: str) -> pd.DataFrame:
    return results.table(name).dropna(subset="p").sort_values("p")


def _in_words(measure: str) -> str:
    return MEASURE_NAMES[measure].lower() if measure in MEASURE_NAMES else measure


def _headline(results: Results, question: Question, tests: pd.DataFrame) -> str:
    if tests.empty:
        reason = designs.untested(results) or "Too few subjects have a clean segment."
        return f"No measure could be tested. {reason}"
    held = tests[tests["p_fwer"] <= ALPHA]
    if held.empty:
        return f"No measure {question.verb(tests, False)} by more than chance allows."
    parts = [
        f"{_in_words(name)} at {listing(rows['channel'].unique().tolist(), 3)}"
        for name, rows in held.groupby("measure", sort=False)
    ]
    these = "This measure" if len(parts) == 1 else "These measures"
    return f"{these} {question.verb(tests, len(parts) > 1)}: {'; '.join(parts)}."


def _ours(question: Question, tests: pd.DataFrame) -> list[str]:
    sentences = designs.findings(question, designs.as_summary(tests), "a measure at a channel")
    for row in tests.head(1).itertuples():
        sentences.append(designs.clearest(question, row, _named(question, row)))
    return sentences


def _result(question: Question, tests: pd.DataFrame) -> list[str]:
    sentences = paper.family_sentences(designs.as_summary(tests), "a measure at a channel")
    for row in tests.head(1).itertuples():
        sentences += paper.clearest_sentences(question, row, _named(question, row))
    return sentences


def _named(question: Question, row: Any) -> str:
    is_one_of_several = row.condition != "all" and not question.change
    return f"{_in_words(row.measure)} at {row.channel}" + f" in {row.condition}" * is_one_of_several


def _published(results: Results, alpha: float) -> list[str]:
    sentences = []
    if results.has("group_tests") and len(tests := _by_p(results, "group_tests")):
        sentences.append(
            f"Of the published method's {counted(len(tests), 't-test')} between groups, "
            f"{tests['significant'].sum()} pass its uncorrected level of {alpha:g}, where chance "
            f"gives about {alpha * len(tests):.1f}, and {(tests['q'] <= ALPHA).sum()} pass FDR at "
            f"{ALPHA}."
        )
    if results.has("anova") and len(anova := _by_p(results, "anova")):
        passing = anova[(anova["effect"] == "interaction") & (anova["q"] <= ALPHA)]
        where = listing(passing["channel"].unique().tolist()) or "no channel"
        sentences.append(
            f"By its ANOVA, the group difference depends on the condition (FDR at {ALPHA}) "
            f"at {where}."
        )
    tested = results.table("measures").get("surrogate_p", pd.Series()).dropna()
    options = results.settings["complexity"]
    if len(tested) and options and options["n_surrogates"] >= 19:
        sentences.append(
            f"{(tested <= ALPHA).mean():.0%} of the series are more regular than their linear "
            f"surrogates at {ALPHA}, where chance gives about {ALPHA:.0%}."
        )
    return sentences


def _tables(results: Results, tests: pd.DataFrame, name: str) -> list[Block]:
    caption = f"Tests over subjects ({name}.csv)."
    blocks: list[Block] = [designs.tests_table(results, tests, _KEY, caption)]
    if results.has("group_tests"):
        published = _by_p(results, "group_tests")[_PUBLISHED]
        blocks.append(Table(published, "The published t-tests (group_tests.csv).", "q", 12))
    captions = {"anova": "The mixed ANOVA", "regression": "Regressions, over all groups"}
    for name in filter(results.has, captions):
        blocks.append(Table(_by_p(results, name), f"{captions[name]} ({name}.csv).", "q", 12))
    return blocks


def _maps(results: Results, alpha: float) -> list[Block]:
    measures = results.table("measures")
    key = ""
    if results.has("group_tests"):
        key = f"Red outline: published p \u2264 {alpha:g}, uncorrected."
    return [
        Plot(f"map_{name}", f"{title}. {key}", measure_maps, (name,))
        for name, title in MEASURE_NAMES.items()
        if name in measures and measures[name].notna().any()
    ]


def _measuring(options: dict[str, Any]) -> list[str]:
    delay = options["delay"]
    if delay == "auto":
        delay = "the first minimum of mutual information"
    sentences = [
        f"Following Sohn et al. (2010), we took the {options['seconds']} s of each recording with "
        "the smallest amplitude range, and measured approximate entropy (Pincus 1991), sample "
        "entropy (Richman and Moorman 2000) and permutation entropy (Bandt and Pompe 2002) "
        f"with m = {options['m']}, r = {options['r']:g} SD and delay {delay}, and relative band "
        "power in segments of 2 s (Welch 1967)."
    ]
    if options["n_surrogates"] > 1:
        sentences.append(
            f"Approximate entropy was compared with {options['n_surrogates']} IAAFT surrogates "
            "(Schreiber and Schmitz 1996)."
        )
    return sentences


def _methods(results: Results, tests: pd.DataFrame) -> list[str]:
    settings = results.settings
    sentences = _measuring(settings["complexity"]) if settings["complexity"] else []
    if results.has("anova"):
        sentences.append("Group and condition were tested by mixed ANOVA.")
    if results.has("group_tests"):
        sentences.append(
            "Groups were compared by Student's or Welch's t, chosen by Levene's test, at "
            f"{settings['tests']['alpha']:g}, with the false discovery rate of Benjamini and "
            "Hochberg (1995)."
        )
    sentences.append(designs.measure_methods(results, tests, "Over subjects, each measure"))
    return sentences
