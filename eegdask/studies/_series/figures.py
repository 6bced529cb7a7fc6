"""The figures that every series has."""

from typing import Any

import numpy as np

from eegdask.report.page import p_value
from eegdask.report.plots import null_histograms, scalp_maps
from eegdask.report.style import Figure, colours, figure_function, legend, panels, short
from eegdask.results.tables import ResultTables

_ANY_SERIES = "`segments` or another OPM4EEG study"
_LETTERS = {
    "delta": "\u03b4", "theta": "\u03b8", "alpha": "\u03b1", "beta": "\u03b2", "gamma": "\u03b3"
}  # fmt: skip


def pattern_name(row: Any) -> str:
    letters = "".join(_LETTERS.get(label, label) for label in row.labels.split())
    return " ".join(filter(None, [f"{short(row.channel, 8)}:", letters, short(row.pattern, 16)]))


@figure_function("segments", _ANY_SERIES)
def top_patterns(results: ResultTables, by: str = "gap") -> Figure:
    """Draw the eight best patterns of each configuration.

    Parameters
    ----------
    by : {"gap", "ppv"}
        Whether the best are those of the widest gap in support, or of the best predictive value.
    """
    table = results.table("patterns").sort_values([by, "support"], ascending=False, kind="stable")
    tried = results.table("gap_tests")["configuration"]
    listed = set(table["configuration"])
    names = [name for name in tried.unique() if name in listed]
    columns = 3 if len(names) % 3 == 0 or len(names) > 8 else 2
    figure, axes = panels(len(names), columns, 1.9, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        rows = table[table["configuration"] == name].head(8)
        places = np.arange(len(rows))
        axis.barh(places, rows["support"], 0.75, color=rows["group"].map(colours(results)))
        axis.plot(rows["other_support"], places, "|", color="black", ms=9, mew=1.6)
        value = "{:.0%}" if by == "ppv" else "+{:.0%}"
        for place, row in zip(places, rows.itertuples(), strict=True):
            end = max(row.support, row.other_support) + 0.02
            axis.text(end, place, value.format(getattr(row, by)), size=7, va="center")
        axis.set_yticks(places, [pattern_name(row) for row in rows.itertuples()], size=7)
        axis.set(title=name, xlim=(0, 1.2), ylim=(7.6, -0.6), xticks=[0, 0.5, 1])
    figure.supxlabel(f"Support (labels: {'PPV' if by == 'ppv' else 'gap'})", size=9)
    others = {"marker": "|", "ls": "", "color": "black", "mew": 1.6}
    legend(figure, colours(results), ("other groups", others))
    return figure


@figure_function("segments", _ANY_SERIES)
def best_gaps(results: ResultTables, configuration: str = "all") -> Figure:
    """Draw the best gap in support under permuted labels, with the observed one marked.

    Parameters
    ----------
    configuration : str
        A configuration of the table `gap_tests`, or "all" for the best of them all.
    """
    chosen = [("configuration", "==", configuration)]
    tests = results.table("gap_tests", filters=chosen)
    nulls = results.table("gap_nulls", filters=chosen)
    cases = []
    for test, title in zip(tests.itertuples(), ("As recorded", "Durations matched"), strict=True):
        values = 100 * nulls.loc[nulls["durations"] == test.durations, "gap"]
        cases.append((values, f"{title}: {p_value(test.p)}", "Best gap in support (points)"))
    return null_histograms(cases, 2, sharex=True)


@figure_function("segments", _ANY_SERIES)
def channel_ranking(results: ResultTables) -> Figure:
    """Draw each channel's best gap for each group, ringed where it has a specific pattern."""
    corpus = results.record["corpus"]
    ranking = results.table("channel_ranking")
    best = ranking.groupby(["channel", "group"])[["best_gap", "specific"]].max()
    layout = {"index": corpus["channels"], "columns": list(corpus["groups"])}
    gaps = best["best_gap"].unstack().reindex(**layout)
    specific = best["specific"].unstack().reindex(**layout)
    return scalp_maps(results, 100 * gaps.clip(lower=0), "Best gap (points)", specific > 0)
