"""The report of the four OPM4EEG studies."""

from typing import Any

from eegdask.errors import counted
from eegdask.io.results import Results
from eegdask.report import pattern_figures as figures
from eegdask.report.page import ALPHA, Block, Page, Plot, Section, Table, Text, joined, p_value
from eegdask.report.study_page import pooling, study_page


def pattern_page(results: Results) -> Page:
    patterns, tests = results.table("patterns"), results.table("gap_tests")
    before, after = tests[tests["configuration"] == "all"].itertuples()
    if not before.gap:
        headline = "No pattern is common enough in one group, and more so than in another."
    elif after.p <= ALPHA:
        headline = "The best pattern separates the groups more than chance allows."
    elif before.p <= ALPHA:
        headline = "The best pattern beats chance as recorded, but not with matched durations."
    else:
        headline = "The best pattern separates the groups no better than shuffled labels do."
    select = results.record["settings"]["select"]
    found = [
        *(
            _best(title, row)
            for title, row in (("As recorded", before), ("With durations matched", after))
            if row.gap
        ),
        f"Of {counted(len(patterns), 'listed pattern')}, {patterns['specific'].sum() or 'none'} "
        f"can be called specific: over {select['specific_share']:.0%} of the occurrences in one "
        f"group, and in {select['specific_support']:.0%} of its subjects.",
        *_unrepeated(results),
    ]
    gap_blocks: list[Block] = [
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
    return study_page(
        results,
        f"EEG {results.record['study'].replace('-', ' ')}",
        headline=headline,
        analysed="A pattern is the order of a few values. Its support is the share of a group that "
        "shows it.",
        found=found,
        threats=[*pooling(results), "Gaps and PPVs of patterns picked as the best are too large."],
        tests=[Section("gaps", "Shuffled labels", gap_blocks)],
        details=[Section("patterns", "Patterns", _pattern_blocks(results, patterns))],
        methods=_methods(results.record["settings"]),
    )


def _best(title: str, row: Any) -> str:
    pattern = f"{row.labels} with ranks {row.pattern}" if row.labels else row.pattern[:60]
    place = "all sources" if row.channel == "all" else row.channel
    return (
        f"{title}, the widest gap in support is {100 * row.gap:.0f} points, for {row.group} "
        f"({pattern} in {place}). Shuffled labels typically give {100 * row.null_median:.0f} "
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


def _pattern_blocks(results: Results, patterns: Any) -> list[Block]:
    blocks: list[Block] = []
    if results.has("burst_examples") and len(results.table("burst_examples")):
        caption = "The longest burst of a few recordings. Grey: the signal. Lines: the cycles."
        blocks.append(Plot("burst_examples", caption, figures.burst_examples))
    if (
        results.has("dominant_frequencies")
        and results.table("dominant_frequencies")["hz"].count() > 1
    ):
        blocks.append(Plot("band_labels", "The dominant band of each window.", figures.band_labels))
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
