"""The kinds of plot that several figures share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegdask.corpus.montage import positions
from eegdask.report.style import RED, Axes, Figure, label_channels, legend, panels, short
from eegdask.results.tables import ResultTables

MOST_POINTS = 400
_N_BINS = 30


def thin(rows: Any, most: int = MOST_POINTS) -> Any:
    """Return at most so many rows of a table or an array, evenly spaced."""
    return rows[:: max(1, math.ceil(len(rows) / most))]


def draw_strips(
    axis: Axes,
    table: pd.DataFrame,
    column: str,
    palette: dict[str, str],
    by: str = "group",
    joined_by: str | None = None,
) -> None:
    """Draw a strip of dots for each value of `by` in the palette, with a line at its median.

    Dots in neighbouring strips are joined by a line if their rows agree in `joined_by`.
    """
    owners = table[joined_by].to_numpy() if joined_by else np.arange(len(table))
    means = table.groupby([owners, by])[column].mean().astype(float)
    values = means.unstack().reindex(columns=list(palette))
    shown = pd.DataFrame({name: thin(values[name].dropna()) for name in palette})
    y = shown.to_numpy().T  # (strip, owner)
    x = np.arange(len(y))[:, None] + np.random.default_rng(0).uniform(-0.25, 0.25, len(shown))
    is_repeated = shown.count(axis=1).to_numpy() > 1
    axis.plot(x[:, is_repeated], y[:, is_repeated], color="0.8", lw=0.4)
    for place, (name, colour) in enumerate(palette.items()):
        axis.plot(x[place], y[place], "o", ms=2.8, mew=0, alpha=0.7, color=colour)
        axis.plot([place - 0.38, place + 0.38], [values[name].median()] * 2, color="k", lw=1.4)
    axis.set_xticks([])


def draw_bars(axis: Axes, heights: pd.DataFrame, palette: dict[str, str]) -> None:
    """Draw the columns of `heights` as bars side by side, with its rows at 0, 1, 2 and so on."""
    width = 0.8 / heights.shape[1]
    for place, name in enumerate(heights.columns):
        lefts = np.arange(len(heights)) + place * width - 0.4
        # One outline that returns to 0 between the bars is drawn much faster than many bars.
        edges = np.column_stack([lefts, lefts + width]).ravel()
        steps = np.zeros(len(edges) - 1)
        steps[::2] = heights[name]
        axis.stairs(steps, edges, fill=True, color=palette[name])
    axis.locator_params(axis="y", integer=True, nbins=4, min_n_ticks=1)


def forest_plot(
    effects: pd.DataFrame,
    names: Sequence[str],
    kinds: Sequence[str],
    palette: dict[str, str],
    label: str,
    ax: Axes | None,
) -> Figure:
    """Draw each row's `hedges_g` and its interval beside its name, in the colour of its kind."""
    figure, (axis,) = panels(1, 1, 0.8 + 0.22 * len(effects), ax)
    places = -np.arange(len(effects))
    shades = [palette[kind] for kind in kinds]
    axis.hlines(places, effects["hedges_g_low"], effects["hedges_g_high"], shades, lw=1.2)
    axis.scatter(effects["hedges_g"], places, 22, shades)
    axis.axvline(0, color="0.5", ls=":")
    axis.set_yticks(places, names)
    axis.set(xlabel=label, ylim=(0.3 - max(1, len(effects)), 0.7))
    legend(figure, palette, ax=ax)
    return figure


def null_histograms(
    cases: Sequence[tuple[pd.Series, str, str]],
    columns: int,
    ax: Axes | None = None,
    sharex: bool = False,
) -> Figure:
    """Draw a statistic under permuted labels for each case: its values, title and axis label.

    The first of the values is that of the true labels, and is marked by a line.
    """
    figure, axes = panels(len(cases), columns, 2.1, ax, sharex=sharex)
    for axis, (values, title, label) in zip(axes, cases, strict=True):
        null = values.to_numpy()[1:]
        bins: int | np.ndarray = _N_BINS
        if values.dtype.kind == "i":
            # Edges between whole numbers, so that every bin holds equally many of them.
            step = max(1, np.ceil(np.ptp(null) / _N_BINS))
            bins = np.arange(null.min() - 0.5, null.max() + step + 0.5, step)
        axis.stairs(*np.histogram(null, bins), fill=True, color="0.75")
        axis.axvline(values.iloc[0], color=RED, lw=1.6)
        axis.set(title=title, xlabel=label, ylabel="Permutations", xmargin=0.08)
        axis.locator_params(nbins=3)
    legend(figure, {"permuted labels": "0.75"}, ("observed", {"color": RED}), ax=ax)
    return figure


def draw_head(axis: Axes, results: ResultTables, channels: Sequence[str]) -> dict[str, np.ndarray]:
    """Draw a head from above, and return each channel's place on it as (right, front).

    Unless every channel has a position, no head is drawn and the places lie on a circle.
    """
    axis.set(aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.12, 1.16))
    axis.set_axis_off()
    places = positions(channels, results.record["corpus"].get("cap"))
    if places is None:
        turn = np.linspace(0, 2 * np.pi, len(channels), endpoint=False)
        places = np.column_stack([np.sin(turn), np.cos(turn)])
    else:
        turn = np.linspace(0, 2 * np.pi, 90)
        nose = [-0.11, 0, 0.11], [0.995, 1.12, 0.995]
        axis.plot(np.cos(turn), np.sin(turn), *nose, color="0.3", lw=1)
    return dict(zip(channels, places, strict=True))


def scalp_maps(
    results: ResultTables,
    values: pd.DataFrame,
    unit: str,
    marked: pd.DataFrame | None = None,
    limits: tuple[float, float] | None = None,
) -> Figure:
    """Draw a map for each column of `values` on one scale, or bars if channels have no positions.

    `values` has a row for each channel, and `marked` says which of its cells get a ring. The scale
    starts at 0 unless `limits` are given.
    """
    channels, n_maps = list(values.index), values.shape[1]
    limits = limits or (0, max(values.max().fillna(0).max(), 1e-12))
    if positions(channels, results.record["corpus"].get("cap")) is None:
        figure, axes = panels(n_maps, 2, 2.5)
        for axis, title in zip(axes, values.columns, strict=True):
            outline = _outline(marked, title, RED, 1.8)
            axis.bar(range(len(channels)), values[title].fillna(0), color="0.6", **outline)
            label_channels(axis, channels, 24)
            axis.set(title=short(title, 34), ylabel=unit, ylim=(0, 1.05 * limits[1]))
        return figure
    in_a_row, height = (5, 1.9) if n_maps % 5 == 0 else (4, 2.5)
    figure, axes = panels(n_maps, in_a_row, height)
    dots = draw_electrodes(axes, results, values, limits, marked, room=(4 / in_a_row) ** 2)
    figure.colorbar(dots, ax=axes, label=unit, shrink=0.8, fraction=0.03)
    return figure


def draw_electrodes(
    axes: Sequence[Axes],
    results: ResultTables,
    values: pd.DataFrame,
    limits: tuple[float, float],
    marked: pd.DataFrame | None = None,
    room: float = 1,
) -> Any:
    """Draw each column of `values` as dots on a head, and return the last dots for a colour bar.

    Nothing is interpolated between electrodes, since nothing was measured there. Limits that are
    symmetric about 0 give diverging colours. `room` is a head's area, where 1 is four in a row.
    """
    lowest, highest = limits
    is_signed = lowest == -highest
    scale: dict[str, Any] = {"cmap": "RdBu_r" if is_signed else "viridis", "clim": limits}
    is_dark = values.abs() > 0.6 * highest if is_signed else values < 0.4 * lowest + 0.6 * highest
    size = room * min(290, 6000 / len(values))
    for axis, title in zip(axes, values.columns, strict=True):
        axis.set_title(short(title, 34))
        place_of = draw_head(axis, results, list(values.index))
        x, y = np.transpose(list(place_of.values()))
        outline = _outline(marked, title, "black" if is_signed else RED, min(1.8, size**0.5 / 8))
        dots = axis.scatter(
            x, y, size, values[title], plotnonfinite=True, zorder=3, **scale, **outline
        )
        if size > 170:  # a name does not fit into a smaller dot
            for name, (right, front) in place_of.items():
                shade = "white" if is_dark.at[name, title] else "black"
                axis.text(right, front, name, ha="center", va="center", size=6.5, color=shade)
    return dots


def _outline(marked: pd.DataFrame | None, title: str, colour: str, width: float) -> dict[str, Any]:
    """Return the style of the edges that ring the marked channels of one map."""
    is_ringed = np.zeros(1, bool) if marked is None else marked[title].to_numpy(bool)
    return {"edgecolor": np.where(is_ringed, colour, "0.5"), "linewidth": 0.4 + width * is_ringed}
