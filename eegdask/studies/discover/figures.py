"""Spectra, measures, and the leading motifs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegdask.features.ordinal import ORDINAL_MEASURES
from eegdask.features.vocabulary import vocabulary
from eegdask.report.page import number, p_value
from eegdask.report.plots import draw_strips
from eegdask.report.style import (
    Axes,
    Figure,
    assign_colours,
    figure_function,
    legend,
    panels,
    short,
)
from eegdask.report.wording import clearest_first
from eegdask.results.tables import ResultTables
from eegdask.studies.discover import findings
from eegdask.studies.discover.examples import MOTIF
from eegdask.studies.discover.questions import SPECTRUM

_MOST_SPECTRA = 3


def _side_colours(results: ResultTables) -> dict[str, str]:
    return assign_colours(results.table("spectra")["side"].unique())


def measure_means(
    results: ResultTables, by: str, measures: Sequence[str] = ORDINAL_MEASURES
) -> pd.DataFrame:
    """Return the mean of each measure by scale, side and `by`."""
    means = {}
    # One scale is read at a time, as there may be millions of rows.
    for ms in results.table("pattern_measures", columns=["scale_ms"])["scale_ms"].unique():
        measured = results.table(
            "pattern_measures", columns=["side", by, *measures], filters=[("scale_ms", "==", ms)]
        )
        means[ms] = measured.groupby(["side", by], sort=False).mean()
    return pd.concat(means, names=["scale_ms"])


@figure_function("discover")
def group_spectra(results: ResultTables) -> Figure:
    """Draw each group's spectrum, over all channels and in those where it differs most."""
    spectra = results.table("spectra")
    tests = results.table("place_tests", filters=[("question", "==", SPECTRUM)])
    clearest = clearest_first(tests)["channel"].unique()[:_MOST_SPECTRA]
    by_title = {short(name): spectra[spectra["channel"] == name] for name in clearest}
    if spectra["channel"].nunique() > 1:
        means = spectra.groupby(["side", "hz"], as_index=False)["decibels"].mean()
        by_title = {"Mean of all channels": means.assign(standard_error=0)} | by_title
    colours = _side_colours(results)
    figure, axes = panels(len(by_title), 4, 2.6, sharey=True)
    for axis, (title, table) in zip(axes, by_title.items(), strict=True):
        for side, rows in table.groupby("side"):
            low = rows["decibels"] - rows["standard_error"]
            high = rows["decibels"] + rows["standard_error"]
            axis.fill_between(rows["hz"], low, high, color=colours[side], alpha=0.25, lw=0)
            axis.plot(rows["hz"], rows["decibels"], color=colours[side], lw=1.3)
        axis.set(title=title, xlabel="Frequency (Hz)")
    axes[0].set_ylabel("Density (dB \N{MICRO SIGN}V\N{SUPERSCRIPT TWO}/Hz)")
    legend(figure, colours)
    return figure


@figure_function("discover")
def measure_profiles(results: ResultTables) -> Figure:
    """Draw entropy, complexity and irreversibility by time scale, averaged over the channels."""
    by_side = measure_means(results, "subject").groupby(["side", "scale_ms"])
    means = by_side.mean()
    errors = by_side.sem().fillna(0)
    scales = sorted(means.index.unique("scale_ms"))
    colours = _side_colours(results)
    figure, axes = panels(len(ORDINAL_MEASURES), 3, 2.3)
    for axis, name in zip(axes, ORDINAL_MEASURES, strict=True):
        for side, colour in colours.items():
            heights = means.loc[side, name]
            bars = errors.loc[side, name]
            axis.errorbar(range(len(scales)), heights, bars, color=colour, marker="o", ms=3, lw=1.2)
        axis.set_xticks(range(len(scales)), [f"{ms:.3g}" for ms in scales])
        axis.set(title=name.replace("_", " ").capitalize(), xlabel="Time scale (ms)")
    legend(figure, colours)
    return figure


@figure_function("discover")
def leading_motifs(results: ResultTables) -> Figure:
    """Draw the clearest motifs: the shape, each subject's rate, and occurrences on traces."""
    rates = results.table("motif_rates").assign(percent=lambda rows: 100 * rows["rate"])
    examples = results.table("motif_examples")
    tests = clearest_first(results.table("motif_tests")).drop_duplicates(MOTIF)
    leading = rates.drop_duplicates("rank")[["rank", *MOTIF]].merge(tests)
    colours = _side_colours(results)
    figure, axes = panels(3 * len(leading), 3, 1.75, width_ratios=[1, 1.3, 4])
    for row, motif in enumerate(leading.itertuples()):
        shape, subjects, traces = axes[3 * row : 3 * row + 3]
        _draw_shape(shape, motif)
        own = rates[rates["rank"] == motif.rank]
        draw_strips(subjects, own, "percent", colours, by="side", joined_by="subject")
        subjects.set(title=f"family-wise {p_value(motif.p_fwer)}", ylabel="% of windows")
        _draw_traces(traces, examples[examples["rank"] == motif.rank], motif, colours)
    legend(figure, colours)
    return figure


def _draw_shape(axis: Axes, motif: Any) -> None:
    ranks = [int(number) for number in motif.pattern.split()]
    if ranks[0] == 0:  # a Cartesian tree, drawn as one of the orders that it stands for
        trees = vocabulary(len(ranks), "ctm")
        ranks = list(trees.orders[trees.texts.tolist().index(motif.pattern)][0])
    times = motif.scale_ms * np.arange(len(ranks))
    axis.plot(times, ranks, "o-", color="0.15", ms=5, clip_on=False)
    axis.set_xticks(times[[0, -1]], ["0", findings.scale_name(times[-1])])
    axis.set_yticks([])
    axis.margins(0.12)
    axis.spines["left"].set_visible(False)
    axis.set_title(f"{short(motif.channel, 10)}: {motif.pattern}")


def _draw_traces(axis: Axes, examples: pd.DataFrame, motif: Any, colours: dict[str, str]) -> None:
    """Draw each side's cleaned and smoothed signal with the motif on it, all on one scale."""
    axis.set_yticks([])
    axis.spines["left"].set_visible(False)
    if examples.empty:
        return
    by_side = examples.groupby("side", sort=False)
    height = 1.4 * (by_side["value"].max() - by_side["value"].min()).max()
    for place, (side, rows) in enumerate(by_side):
        seconds = (rows["seconds"] - rows["seconds"].iloc[0]).to_numpy()
        offset = -place * height - (rows["value"].max() + rows["value"].min()) / 2
        smoothed = rows["smoothed"].to_numpy() + offset
        axis.plot(seconds, rows["value"] + offset, color="0.8", lw=0.6)
        axis.plot(seconds, smoothed, color="0.4", lw=0.8)
        delay = round(motif.scale_ms / (1000 * seconds[1]))
        for points in _separate_occurrences(rows["starts"].to_numpy(), motif.length, delay):
            axis.plot(seconds[points], smoothed[points], "o-", color=colours[side], ms=2.6, lw=1.5)
        source = f"{short(rows['recording'].iloc[0], 40)}, from {rows['seconds'].iloc[0]:.1f} s"
        axis.text(0, (0.39 - place) * height, source, size=6.5, color=colours[side])
    axis.set(xlim=(0, None), ylim=((0.6 - len(by_side)) * height, 0.55 * height))
    axis.xaxis.set_major_formatter("{x:g} s")
    axis.set_title(f"Rows are {number(height)} \N{MICRO SIGN}V apart", loc="right", size=7)


def _separate_occurrences(starts: np.ndarray, length: int, delay: int) -> list[np.ndarray]:
    """Return the samples of occurrences that do not overlap."""
    occurrences = []
    free_from = 0
    for start in np.flatnonzero(starts):
        points = start + delay * np.arange(length)
        if start >= free_from and points[-1] < len(starts):
            occurrences.append(points)
            free_from = points[-1] + delay
    return occurrences
