"""The report of the four OPM4EEG studies."""

from typing import Any

from eegdask.errors import counted
from eegdask.io.results import Results
from eegdask.report import pattern_figures as figures
from eegdask.report import shared_sections as shared
from eegdask.report.page import Block, Page, Plot, Section, Table, Text, joined, p_value


def pattern_page(results: Results) -> Page:
    patterns, tests = results.table("patterns"), results.table("gap_tests")
    before, after = tests[tests["configuration"] == "all"].itertuples()
    if not before.gap:
        headline = "No pattern is common enough in one group, and more so than in another."
    elif after.p <= 0.05:
        headline = "The best pattern separates the groups more than chance allows."
    elif before.p <= 0.05:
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
    threats = [
        *shared.threats(results),
        "Gaps and PPVs of patterns picked as the best are too large.",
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
            (tests["p_fwer"] <= 0.05).tolist(),
        ),
    ]
    return Page(
        f"EEG {results.record['study'].replace('-', ' ')}",
        headline,
        shared.analysed(results),
        found,
        threats,
        [
            Section("gaps", "Shuffled labels", gap_blocks),
            Section("patterns", "Patterns", _pattern_blocks(results, patterns)),
            *shared.confound_section(results),
            *shared.cleaning_section(results),
            *shared.methods_section(results, _methods(results.record["settings"])),
        ],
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
    empty = windows.drop(
        results.table("patterns", columns=["configuration"])["configuration"].unique()
    )
    if empty.empty:
        return []
    whole = " Whole segments are too long to repeat; their means can." * any(
        "whole" in n for n in empty.index
    )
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
    columns = [
        "configuration",
        "channel",
        "pattern",
        *["labels", "exact_gap"] * any(patterns["labels"]),
        "group",
        "gap",
        "share",
    ]
    top = patterns.nlargest(15, "gap")[[*columns, "sensitivity", "specificity", "ppv", "npv"]]
    return [*blocks, Table(top, "The widest gaps, with measures over subjects (patterns.csv).")]


def _methods(settings: dict[str, Any]) -> list[str]:
    def listed(values: list[float]) -> str:
        return joined([f"{value:g}" for value in values])

    if own := settings.get("segments"):
        forms = ["as it was"] * own["whole"] + [f"reduced to {listed(own['means'])} means"] * bool(
            own["means"]
        )
        text = (
            f"Each channel was cut into segments of {listed(own['seconds'])} s, and each segment, "
            f"{joined(forms)}, was encoded as one order-preserving pattern."
        )
    elif own := settings.get("band_power"):
        text = (
            f"FFT power in the delta to gamma bands was taken in windows of {own['window']:g} s "
            f"overlapping by {own['overlap']:g} s, and each band's series was mined for "
            f"order-preserving patterns of {own['min_length']} or more windows."
        )
    elif own := settings.get("bursts"):
        unit = (
            f"pieces of {own['min_cycles']} cycles"
            if own["pieces"]
            else f"windows of {own['length']} samples"
        )
        text = (
            f"In {joined(own['sources'])}, a burst was a run in which the Hilbert envelope at "
            f"{own['band'][0]:g}\u2013{own['band'][1]:g} Hz exceeded its mean by "
            f"{own['threshold']:g} SD "
            f"for at least {own['min_cycles']} cycles, trimmed to whole cycles. Within bursts, "
            f"{unit} of the signal and the envelope, with and without detrending, were encoded as "
            "order-preserving patterns."
        )
    else:
        own = settings["sequences"]
        text = (
            "The dominant frequency and its band were found in windows of "
            f"{listed(own['windows'])} s "
            f"with {own['overlap']:.0%} overlap. A pattern was the labels and ranks of "
            f"{own['min_length']} to {own['max_length']} windows, and matched in another group "
            f"if {own['agreement']:.0%} of both agreed."
        )
    select = settings["select"]
    return [
        text,
        f"Patterns shown by at least {select['min_support']:.0%} of a group were ranked by their "
        f"gap in support. The best gap was tested against {select['n_permutations']:,} label "
        "permutations, repeating the search each time, as recorded and with matched durations.",
    ]
