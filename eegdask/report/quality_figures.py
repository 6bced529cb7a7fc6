"""Figures of confounds and of cleaning."""

import numpy as np
import pandas as pd

from eegdask.cleaning.confounds import find_confound
from eegdask.corpus.identifiers import could_be_dates
from eegdask.report.page import p_value
from eegdask.report.plots import MOST_POINTS, draw_bars, draw_strips, thin
from eegdask.report.style import Axes, Figure, colours, figure_function, legend, panels, short
from eegdask.results.tables import ResultTables


def confound_words(name: str) -> str:
    """Return what a sentence calls a column of the audit."""
    confound = find_confound(name)
    return confound.label if name == confound.name else f"{confound.label} as measured"


def confound_name(name: str) -> str:
    """Return the words for a column of the audit with its unit, for an axis or a table."""
    unit = find_confound(name).unit
    return confound_words(name) + (f" ({unit})" if unit else "")


@figure_function("discover", "any study, with the confound audit")
def confounds(results: ResultTables) -> Figure:
    """Draw each numeric confound that varies, by group, with a line at the median."""
    values = results.table("confound_values")
    tests = results.table("confounds").set_index("confound")
    numeric = values.select_dtypes("number").dropna(axis=1, how="all")
    varying = [name for name in numeric if numeric[name].nunique() > 1]
    names = [name for name in varying if not could_be_dates(numeric[name])][:16] or ["duration"]
    panels_a_row = 6 if len(names) <= 6 else 4
    figure, axes = panels(len(names), panels_a_row, 2.2)
    for axis, name in zip(axes, names, strict=True):
        draw_strips(axis, values, name, colours(results))
        p, flagged = tests.loc[name, ["p", "flagged"]]
        axis.set_ylabel(short(confound_name(name), 28))
        title = "" if np.isnan(p) else p_value(p)
        axis.set_title(title, weight="bold" if flagged else "normal")
    legend(figure, colours(results))
    return figure


@figure_function("discover", "any study, with the confound audit")
def recording_spectra(results: ResultTables, *, ax: Axes | None = None) -> Figure:
    """Draw every recording's own spectrum before cleaning, in the colour of its group.

    Bundles of lines that bend at different frequencies were recorded through different filters.
    """
    from matplotlib.collections import LineCollection

    table = results.table("recording_spectra")
    n_frequencies = table["hz"].nunique()
    lines = table[["hz", "decibels"]].to_numpy().reshape(-1, n_frequencies, 2)
    by_line = table["group"].iloc[::n_frequencies].map(colours(results)).to_numpy()
    order = np.random.default_rng(0).permutation(len(lines))  # so that no group lies on top
    figure, (axis,) = panels(1, 1, 3.4, ax)
    style = {"linewidths": 0.7, "alpha": float(np.clip(30 / len(lines), 0.15, 0.8))}
    drawn = LineCollection(lines[order], colors=by_line[order].tolist(), **style)
    drawn.set_rasterized(len(lines) > MOST_POINTS)
    axis.add_collection(drawn)
    axis.autoscale()
    axis.set(xlabel="Frequency (Hz)", ylabel="Power (dB), median over channels")
    legend(figure, colours(results), ax=ax)
    return figure


@figure_function("discover", "any run that cleaned its recordings")
def cleaning(results: ResultTables) -> Figure:
    """Draw each recording's amplitude before and after cleaning, and what was removed from it."""
    table = results.table("cleaning")
    was_decomposed = table["components"].notna().any()
    was_blanked = "blanked_share" in table
    figure, axes = panels(1 + was_decomposed + was_blanked, 3, 2.5)
    palette = colours(results)
    for group, colour in palette.items():
        points = thin(table[table["group"] == group])
        style = {"ms": 3.5, "mew": 0, "alpha": 0.7, "color": colour}
        axes[0].plot(points["sd_before"], points["sd_after"], "o", **style)
    axes[0].axline((0, 0), slope=1, color="0.5", ls=":")
    axes[0].set(xlabel="SD before (\N{MICRO SIGN}V)", ylabel="SD after (\N{MICRO SIGN}V)")
    if was_decomposed:
        counts = pd.crosstab(table["removed"], table["group"])
        counts = counts.reindex(range(int(table["removed"].max()) + 1), fill_value=0)
        draw_bars(axes[1], counts.reindex(columns=list(palette), fill_value=0), palette)
        axes[1].set(xlabel="Removed components", ylabel="Recordings", xlim=(-0.6, None))
        axes[1].locator_params(axis="x", integer=True, min_n_ticks=1)
    if was_blanked:
        shares = table.assign(percent=100 * table["blanked_share"])
        draw_strips(axes[-1], shares, "percent", palette)
        axes[-1].set_ylabel("Blanked (%)")
    legend(figure, palette)
    return figure


@figure_function("discover", "any run that cleaned its recordings")
def cleaning_example(results: ResultTables) -> Figure:
    """Draw a few seconds of the recording that lost most, before and after cleaning."""
    table = results.table("cleaning_example")
    same_unit = not results.record["settings"]["preprocess"]["normalize"]
    figure, axes = panels(2, 1, 1.2, sharex=True, sharey=same_unit)
    for axis, (state, rows) in zip(axes, table.groupby("state", sort=False), strict=False):
        axis.plot(rows["seconds"], rows["value"] - rows["value"].mean(), color="0.15", lw=0.6)
        name = f"{short(rows['recording'].iloc[0], 50)}, {short(rows['channel'].iloc[0])}"
        axis.set_title(f"{name}: {state}", loc="left")
        axis.set_ylabel("\N{MICRO SIGN}V" if same_unit or state == "before" else "a.u.")
    axes[1].set_xlabel("Time (s)")
    return figure
