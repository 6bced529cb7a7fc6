"""What the complexity study adds to the page: the published statistics, and scalp maps."""

from typing import Any

import pandas as pd

from eegdask.errors import counted, listing
from eegdask.report.family import Family
from eegdask.report.page import Block, Findings, Plot, Section, Table
from eegdask.report.wording import DesignWords
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies.complexity.figures import MEASURE_NAMES, measure_maps

_KEY = ["measure", "channel", "condition"]
_PUBLISHED = [*_KEY, "group_a", "group_b", "mean_a", "mean_b", "test", "t", "p", "q", "significant"]


def _name(test: Any) -> str:
    measure = MEASURE_NAMES[test.measure].lower() if test.measure in MEASURE_NAMES else test.measure
    is_one_of_several = test.condition != "all" and " to " not in test.condition
    return f"{measure} at {test.channel}" + f" in {test.condition}" * is_one_of_several


FAMILY = Family(
    "measure_tests",
    "measure",
    tuple(_KEY),
    _name,
    "Too few subjects have a clean segment.",
    by_condition=True,
)


def findings(results: ResultTables) -> Findings:
    analysed = "Each recording was measured beforehand."
    if options := results.settings["complexity"]:
        analysed = f"The cleanest {options['seconds']} s of each recording were measured."
    found = _published(results, results.settings["tests"]["alpha"])
    return Findings([], [analysed], found, DesignWords.of(results).published_threats())


def sections(results: ResultTables) -> list[Section]:
    maps = _maps(results, results.settings["tests"]["alpha"])
    return [
        Section("published", "The published tests", _tables(results)),
        Section("maps", "Scalp maps", maps, is_detail=True),
    ]


def _by_p(results: ResultTables, name: str) -> pd.DataFrame:
    return results.table(name).dropna(subset="p").sort_values("p")


def _published(results: ResultTables, alpha: float) -> list[str]:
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


def _tables(results: ResultTables) -> list[Block]:
    blocks: list[Block] = []
    if results.has("group_tests"):
        published = _by_p(results, "group_tests")[_PUBLISHED]
        blocks.append(Table(published, "The published t-tests (group_tests.csv).", "q", 12))
    captions = {"anova": "The mixed ANOVA", "regression": "Regressions, over all groups"}
    for name in filter(results.has, captions):
        blocks.append(Table(_by_p(results, name), f"{captions[name]} ({name}.csv).", "q", 12))
    return blocks


def _maps(results: ResultTables, alpha: float) -> list[Block]:
    measures = results.table("measures")
    key = ""
    if results.has("group_tests"):
        key = f"Red outline: published p \u2264 {alpha:g}, uncorrected."
    return [
        Plot(f"map_{name}", f"{title}. {key}", measure_maps, (name,))
        for name, title in MEASURE_NAMES.items()
        if name in measures and measures[name].notna().any()
    ]
