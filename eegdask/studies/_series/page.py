"""The report of the study of a derived series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.errors import counted
from eegdask.report import design_findings as designs
from eegdask.report import paper
from eegdask.report.design_findings import Question
from eegdask.report.page import Block, Page, Plot, Section, Table, Text, p_value
from eegdask.report.study_page import pooling, study_page
from eegdask.stats.labellings import ALPHA
from eegdask.studies._series import figures


@dataclass(frozen=True)
class OwnParts:
    """What a series adds to the page."""

    # From its table of settings to the sentence that says how the series was derived.
    method: Callable[[dict[str, Any]], str]
    blocks: Callable[[Results], list[Block]] = lambda results: []
    # From the configurations in which no pattern repeats to a sentence on why, if it has one.
    why_unrepeated: Callable[[list[str]], str] = lambda configurations: ""


def pattern_page(table: str, own_parts: OwnParts, results: Results) -> Page:
    """`table` names the settings of the series."""
    question = Question.of(results)
    has_gaps = results.has("gap_tests")
    has_rates = results.has("pattern_summary") and results.table("pattern_summary")["tested"].any()
    headlines = []
    findings = []
    threats = [*pooling(results), *designs.published_threats(question)]
    methods = [own_parts.method(results.record["settings"][table])]
    if has_gaps:
        methods.append(_gap_method(results.record["settings"]))
    if has_rates:
        summary = results.table("pattern_summary")
        headlines.append(designs.rate_headline(question, summary, "pattern"))
        findings += _rate_findings(results, question, summary)
        threats += designs.spread_threats(results, summary)
        counts = "Each subject's count of every pattern that was common among all subjects"
        methods += designs.count_methods(results, summary, counts)
    elif results.has("pattern_summary"):
        reason = designs.untested(results) or "None is common enough among all subjects."
        headlines.append(f"No pattern's rate could be tested. {reason}")
    if has_gaps:
        if question.is_plain:
            headlines.append(_gap_verdict(results))
        findings += [*_gap_findings(results), *_unrepeated(results, own_parts)]
        threats.append("Gaps and PPVs of patterns picked as the best are too large.")
    return study_page(
        results,
        f"EEG {results.record['study'].replace('-', ' ')}",
        headline=" ".join(headlines),
        analysed="A pattern is the order of a few values. Its rate is how often a subject shows "
        "it, and its support the share of a group that shows it at all.",
        found=findings,
        threats=threats,
        tests=[
            Section("subjects", "Tests over subjects", _rate_blocks(results) if has_rates else []),
            Section("gaps", "Permuted labels", _gap_blocks(results) if has_gaps else []),
        ],
        details=[
            Section("patterns", "Patterns", [*own_parts.blocks(results), *_pattern_blocks(results)])
        ],
        methods=methods,
        result=_result(results, has_rates, has_gaps),
    )


def _result(results: Results, has_rates: bool, has_gaps: bool) -> list[str]:
    sentences = []
    if has_rates:
        sentences += paper.family_sentences(results.table("pattern_summary"), "pattern rates")
        for row in _rates_by_p(results).head(1).itertuples():
            what = f"the pattern {_named(row)} ({row.configuration})"
            sentences += paper.clearest_sentences(Question.of(results), row, what)
    if has_gaps and (matched := _best_gaps(results)[1]).gap:
        sentences.append(
            "With durations matched, the widest gap between the groups in the share of subjects "
            f"who showed a pattern was {100 * matched.gap:.0f} percentage points, against a median "
            f"of {100 * matched.null_median:.0f} under permuted labels ({p_value(matched.p)})."
        )
    return sentences


def _rates_by_p(results: Results) -> pd.DataFrame:
    return results.table("pattern_tests").dropna(subset="p").sort_values("p", kind="stable")


def _rate_findings(results: Results, question: Question, summary: pd.DataFrame) -> list[str]:
    sentences = designs.findings(question, summary, "pattern rates")
    for row in _rates_by_p(results).query("p_fwer <= @ALPHA").head(1).itertuples():
        sentences.append(designs.clearest(question, row, f"{_named(row)} ({row.configuration})"))
    return sentences


def _rate_blocks(results: Results) -> list[Block]:
    tests = _rates_by_p(results)
    key = ["configuration", "channel", "pattern"]
    if any(tests["labels"]):
        key.append("labels")
    return [designs.tests_table(results, tests, key, "The smallest p-values (pattern_tests.csv).")]


def _best_gaps(results: Results) -> tuple[Any, Any]:
    """Over all configurations, as recorded and with matched durations."""
    recorded, matched = results.table("gap_tests").query("configuration == 'all'").itertuples()
    return recorded, matched


def _gap_verdict(results: Results) -> str:
    recorded, matched = _best_gaps(results)
    if not recorded.gap:
        return "No pattern is common enough in one group, and more so than in another."
    if matched.p <= ALPHA:
        return "The widest gap in support is more than chance allows."
    if recorded.p <= ALPHA:
        return "The widest gap in support beats chance as recorded, but not with matched durations."
    return "The widest gap in support is no more than permuted labels give."


def _gap_findings(results: Results) -> list[str]:
    recorded, matched = _best_gaps(results)
    patterns = results.table("patterns")
    select = results.record["settings"]["select"]
    cases = (("As recorded", recorded), ("With durations matched", matched))
    sentences = [_best(title, row) for title, row in cases if row.gap]
    if matched.gap and matched.p > ALPHA and hasattr(matched, "needed_gap"):
        needed = "more subjects"
        if matched.needed_gap < 1:
            needed = f"over {100 * matched.needed_gap:.0f} points"
        sentences.append(f"To count, that gap would have needed {needed}.")
    sentences.append(
        f"Of {counted(len(patterns), 'listed pattern')}, {patterns['specific'].sum() or 'none'} "
        f"can be called specific: over {select['specific_share']:.0%} of the occurrences in one "
        f"group, and in {select['specific_support']:.0%} of its subjects."
    )
    return sentences


def _gap_blocks(results: Results) -> list[Block]:
    tests = results.table("gap_tests")
    return [
        Text(
            "The best of thousands of patterns has a wide gap by chance alone, so the whole search "
            "is repeated under permuted labels."
        ),
        Plot("best_gaps", "The best gap over all configurations.", figures.best_gaps),
        Table(
            tests.drop(columns=["labels"] if not any(tests["labels"]) else []),
            "p is within a configuration; p_fwer allows for trying all of them.",
            "p_fwer",
        ),
    ]


def _named(row: Any) -> str:
    pattern = f"{row.labels} with ranks {row.pattern}" if row.labels else row.pattern[:60]
    return f"{pattern} in {'all sources' if row.channel == 'all' else row.channel}"


def _best(title: str, row: Any) -> str:
    return (
        f"{title}, the widest gap in support is {100 * row.gap:.0f} points, for {row.group} "
        f"({_named(row)}). Permuted labels typically give {100 * row.null_median:.0f} "
        f"({p_value(row.p)})."
    )


def _unrepeated(results: Results, own_parts: OwnParts) -> list[str]:
    windows = results.table("windows").groupby("configuration", sort=False)["windows"].sum()
    listed = results.table("patterns", columns=["configuration"])["configuration"]
    empty = windows.drop(listed.unique())
    if empty.empty:
        return []
    reason = own_parts.why_unrepeated(empty.index.tolist())
    names = "; ".join(f"{name} ({n:,} windows)" for name, n in empty.items())
    return [f"No pattern repeats in enough subjects for: {names}. {reason}".strip()]


def _pattern_blocks(results: Results) -> list[Block]:
    if not results.has("patterns"):
        return []
    patterns = results.table("patterns")
    if patterns.empty:
        return [Text("No pattern reaches select.min_support in any group.")]
    blocks: list[Block] = []
    for by, title in (("gap", "gap in support"), ("ppv", "positive predictive value")):
        blocks.append(
            Plot(f"top_by_{by}", f"The best patterns by {title}.", figures.top_patterns, (by,))
        )
    if (patterns["channel"] != "all").any():
        caption = "Each channel's best gap. Red outline: it has a specific pattern."
        blocks.append(Plot("channel_ranking", caption, figures.channel_ranking))
    loose = ["labels", "exact_gap"] if any(patterns["labels"]) else []
    columns = ["configuration", "channel", "pattern", *loose, "group", "gap", "share"]
    top = patterns.nlargest(15, "gap")[[*columns, "sensitivity", "specificity", "ppv", "npv"]]
    return [*blocks, Table(top, "The widest gaps, with measures over subjects (patterns.csv).")]


def _gap_method(settings: dict[str, Any]) -> str:
    return (
        "Following Nahari and Shitrit (n.d.), order-preserving patterns (Kim et al. 2014) that at "
        f"least {settings['select']['min_support']:.0%} of a group showed were "
        "ranked by their gap in support. The best gap was tested against "
        f"{settings['n_permutations']:,} label permutations, repeating the search each time, as "
        "recorded and with matched durations."
    )
