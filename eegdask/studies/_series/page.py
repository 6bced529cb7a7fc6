"""What the study of a derived series adds to the page: the published selection."""

from typing import Any

import pandas as pd

from eegdask.errors import counted
from eegdask.report.page import Block, Chapter, Findings, Plot, Section, Table, Text, p_value
from eegdask.report.wording import DesignWords
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies._series import figures

_INTRODUCTION = (
    "A pattern is the order of a few values. Its rate is how often a subject shows it, and its "
    "support the share of a group that shows it at all."
)


def findings(own: Chapter, results: ResultTables) -> Findings:
    design = DesignWords.of(results)
    found = Findings(analysed=[_INTRODUCTION], threats=design.published_threats())
    if results.has("gap_tests"):
        found += Findings(
            headline=[_gap_verdict(results)] if design.is_plain else [],
            found=[*_gap_findings(results), *_unrepeated(results)],
            threats=["Gaps and PPVs of patterns picked as the best are too large."],
            result=_gap_result(results),
        )
    return found + own.findings(results) if own.findings else found


def sections(own: Chapter, results: ResultTables) -> list[Section]:
    return [
        Section("gaps", "Permuted labels", _gap_blocks(results) if "gap_tests" in results else []),
        *(own.sections(results) if own.sections else []),
        Section("patterns", "Patterns", _pattern_blocks(results), is_detail=True),
    ]


def name_test(test: Any) -> str:
    return f"the pattern {_named(test)} ({test.configuration})"


def _gap_result(results: ResultTables) -> list[str]:
    matched = _best_gaps(results)[1]
    sentence = (
        "With durations matched, the widest gap between the groups in the share of subjects "
        f"who showed a pattern was {100 * matched.gap:.0f} percentage points, against a median "
        f"of {100 * matched.null_median:.0f} under permuted labels ({p_value(matched.p)})."
    )
    return [sentence] if matched.gap else []


def _best_gaps(results: ResultTables) -> tuple[Any, Any]:
    """Return the best gap of all configurations, as recorded and with matched durations."""
    recorded, matched = results.table("gap_tests").query("configuration == 'all'").itertuples()
    return recorded, matched


def _gap_verdict(results: ResultTables) -> str:
    recorded, matched = _best_gaps(results)
    if not recorded.gap:
        return "No pattern is common enough in one group, and more so than in another."
    if matched.p <= ALPHA:
        return "The widest gap in support is more than chance allows."
    if recorded.p <= ALPHA:
        return "The widest gap in support beats chance as recorded, but not with matched durations."
    return "The widest gap in support is no more than permuted labels give."


def _gap_findings(results: ResultTables) -> list[str]:
    recorded, matched = _best_gaps(results)
    patterns = results.table("patterns")
    select = results.record["settings"]["select"]
    cases = (("As recorded", recorded), ("With durations matched", matched))
    sentences = [_best(title, row) for title, row in cases if row.gap]
    if matched.gap and matched.p > ALPHA and pd.notna(matched.needed_gap):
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


def _gap_blocks(results: ResultTables) -> list[Block]:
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


def unrepeated_configurations(results: ResultTables) -> pd.Series:
    """Return the number of windows of each configuration in which no pattern is listed."""
    windows = results.table("windows").groupby("configuration", sort=False)["windows"].sum()
    return windows.drop(
        results.table("patterns", columns=["configuration"])["configuration"].unique()
    )


def _unrepeated(results: ResultTables) -> list[str]:
    names = [f"{name} ({n:,} windows)" for name, n in unrepeated_configurations(results).items()]
    return [f"No pattern repeats in enough subjects for: {'; '.join(names)}."] if names else []


def _pattern_blocks(results: ResultTables) -> list[Block]:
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
