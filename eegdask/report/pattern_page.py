"""The report of the four OPM4EEG studies."""

from typing import Any

import pandas as pd

from eegdask.errors import counted
from eegdask.io.results import Results
from eegdask.report import design_findings as designs
from eegdask.report import pattern_figures as figures
from eegdask.report.design_findings import Question
from eegdask.report.page import ALPHA, Block, Page, Plot, Section, Table, Text, joined, p_value
from eegdask.report.study_page import pooling, study_page


def pattern_page(results: Results) -> Page:
    question = Question.of(results)
    has_gaps = results.has("gap_tests")
    has_rates = results.has("pattern_summary") and results.table("pattern_summary")["tested"].any()
    headlines = []
    found = []
    threats = [*pooling(results), *designs.published_threats(question)]
    methods = _methods(results.record["settings"])[: 1 + has_gaps]
    if has_rates:
        summary = results.table("pattern_summary")
        headlines.append(designs.rate_headline(question, summary, "pattern"))
        found += _rate_findings(results, question, summary)
        threats += designs.spread_threats(results, summary)
        counts = "Each subject's count of every pattern that was common among all subjects"
        methods += designs.count_methods(results, summary, counts)
    elif results.has("pattern_summary"):
        reason = designs.untested(results) or "None is common enough among all subjects."
        headlines.append(f"No pattern's rate could be tested. {reason}")
    if has_gaps:
        headlines += [_gap_verdict(results)] * question.is_plain
        found += _gap_findings(results)
        threats.append("Gaps and PPVs of patterns picked as the best are too large.")
    return study_page(
        results,
        f"EEG {results.record['study'].replace('-', ' ')}",
        headline=" ".join(headlines),
        analysed="A pattern is the order of a few values. Its rate is how often a subject shows "
        "it, and its support the share of a group that shows it at all.",
        found=found,
        threats=threats,
        tests=[
            Section("subjects", "Tests over subjects", _rate_blocks(results) if has_rates else []),
            Section("gaps", "Shuffled labels", _gap_blocks(results) if has_gaps else []),
        ],
        details=[Section("patterns", "Patterns", _pattern_blocks(results))],
        methods=methods,
    )


def _rates_by_p(results: Results) -> pd.DataFrame:
    return results.table("pattern_tests").dropna(subset="p").sort_values("p", kind="stable")


def _rate_findings(results: Results, question: Question, summary: pd.DataFrame) -> list[str]:
    sentences = designs.findings(question, summary, "pattern rates")
    for row in _rates_by_p(results).query("p_fwer <= @ALPHA").head(1).itertuples():
        sentences.append(designs.clearest(question, row, f"{_named(row)} ({row.configuration})"))
    return sentences


def _rate_blocks(results: Results) -> list[Block]:
    tests = _rates_by_p(results)
    key = ["configuration", "channel", "pattern", *["labels"] * any(tests["labels"])]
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
    return "The widest gap in support is no more than shuffled labels give."


def _gap_findings(results: Results) -> list[str]:
    recorded, matched = _best_gaps(results)
    patterns = results.table("patterns")
    select = results.record["settings"]["select"]
    cases = (("As recorded", recorded), ("With durations matched", matched))
    sentences = [_best(title, row) for title, row in cases if row.gap]
    if matched.gap and matched.p > ALPHA and hasattr(matched, "needed_gap"):
        needed = f"over {100 * matched.needed_gap:.0f} points" if matched.needed_gap < 1 else None
        sentences.append(f"To count, that gap would have needed {needed or 'more subjects'}.")
    sentences.append(
        f"Of {counted(len(patterns), 'listed pattern')}, {patterns['specific'].sum() or 'none'} "
        f"can be called specific: over {select['specific_share']:.0%} of the occurrences in one "
        f"group, and in {select['specific_support']:.0%} of its subjects."
    )
    return [*sentences, *_unrepeated(results)]


def _gap_blocks(results: Results) -> list[Block]:
    tests = results.table("gap_tests")
    return [
        Text(
            "The best of thousands of patterns has a wide gap by chance alone, so the whole search "
            "is repeated under shuffled labels."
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
        f"({_named(row)}). Shuffled labels typically give {100 * row.null_median:.0f} "
        f"({p_value(row.p)})."
    )


def _unrepeated(results: Results) -> list[str]:
    windows = results.table("windows").groupby("configuration", sort=False)["windows"].sum()
    listed = results.table("patterns", columns=["configuration"])["configuration"]
    empty = windows.drop(listed.unique())
    if empty.empty:
        return []
    has_whole = empty.index.str.contains("whole").any()
    whole = " Whole segments are too long to repeat; their means can." if has_whole else ""
    names = "; ".join(f"{name} ({n:,} windows)" for name, n in empty.items())
    return [f"No pattern repeats in enough subjects for: {names}.{whole}"]


def _pattern_blocks(results: Results) -> list[Block]:
    blocks: list[Block] = []
    if results.has("burst_examples") and len(results.table("burst_examples")):
        caption = "The longest burst of a few recordings. Grey: the signal. Lines: the cycles."
        blocks.append(Plot("burst_examples", caption, figures.burst_examples))
    if (
        results.has("dominant_frequencies")
        and results.table("dominant_frequencies")["hz"].count() > 1
    ):
        blocks.append(Plot("band_labels", "The dominant band of each window.", figures.band_labels))
    if not results.has("patterns"):
        return blocks
    patterns = results.table("patterns")
    if patterns.empty:
        return [*blocks, Text("No pattern reaches select.min_support in any group.")]
    for by, title in (("gap", "gap in support"), ("ppv", "positive predictive value")):
        blocks.append(
            Plot(f"top_by_{by}", f"The best patterns by {title}.", figures.top_patterns, (by,))
        )
    if any(patterns["labels"]):
        caption = "Sketches of the best sequences, a window a step. These are not recorded signals."
        blocks.append(Plot("sequence_sketches", caption, figures.sequence_sketches))
    if (patterns["channel"] != "all").any():
        caption = "Each channel's best gap. Red outline: it has a specific pattern."
        blocks.append(Plot("channel_ranking", caption, figures.channel_ranking))
    loose = ["labels", "exact_gap"] if any(patterns["labels"]) else []
    columns = ["configuration", "channel", "pattern", *loose, "group", "gap", "share"]
    top = patterns.nlargest(15, "gap")[[*columns, "sensitivity", "specificity", "ppv", "npv"]]
    return [*blocks, Table(top, "The widest gaps, with measures over subjects (patterns.csv).")]


def _methods(settings: dict[str, Any]) -> list[str]:
    def listed(values: list[float]) -> str:
        return joined([f"{value:g}" for value in values])

    if own := settings.get("segments"):
        means = [f"reduced to {listed(own['means'])} means"] if own["means"] else []
        text = (
            f"Each channel was cut into segments of {listed(own['seconds'])} s, and each segment, "
            f"{joined(['as it was'] * own['whole'] + means)}, was encoded as one order-preserving "
            "pattern."
        )
    elif own := settings.get("band_power"):
        text = (
            f"FFT power in the delta to gamma bands was taken in windows of {own['seconds']:g} s "
            f"overlapping by {own['overlap'] * own['seconds']:g} s, and each band's series was "
            f"mined for order-preserving patterns of {own['min_length']} or more windows."
        )
    elif own := settings.get("bursts"):
        (low, high), cycles = own["band"], f"{own['min_cycles']} cycles"
        unit = f"pieces of {cycles}" if own["pieces"] else f"windows of {own['length']} samples"
        text = (
            f"In {joined(own['sources'])}, a burst was a run in which the Hilbert envelope at "
            f"{low:g}\u2013{high:g} Hz exceeded its mean by {own['threshold']:g} SD for at least "
            f"{cycles}, trimmed to whole cycles. Within bursts, {unit} of the signal and the "
            "envelope, with and without detrending, were encoded as order-preserving patterns."
        )
    else:
        own = settings["sequences"]
        text = (
            "The dominant frequency and its band were found in windows of "
            f"{listed(own['seconds'])} s with {own['overlap']:.0%} overlap. A pattern was the "
            f"labels and ranks of {own['min_length']} to {own['max_length']} windows, and matched "
            f"in another group if {own['agreement']:.0%} of both agreed."
        )
    return [
        text,
        f"Patterns shown by at least {settings['select']['min_support']:.0%} of a group were "
        "ranked by their gap in support. The best gap was tested against "
        f"{settings['n_permutations']:,} label permutations, repeating the search each time, as "
        "recorded and with matched durations.",
    ]
