"""Values at their electrodes, on a head seen from above."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.corpus.montage import positions
from eegdask.report.style import label_channels, panels, short
from eegdask.results.tables import ResultTables


def draw_head(axis: Any, outline: bool = True) -> None:
    if outline:
        turn = np.linspace(0, 2 * np.pi, 90)
        nose_x = [-0.11, 0, 0.11]
        nose_y = [0.995, 1.12, 0.995]
        axis.plot(np.cos(turn), np.sin(turn), nose_x, nose_y, color="0.3", lw=1)
    axis.set(aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.12, 1.16))
    axis.set_axis_off()


def scalp_maps(
    results: ResultTables,
    values: pd.DataFrame,
    unit: str,
    marked: pd.DataFrame | None = None,
    from_zero: bool = True,
) -> Any:
    """A map for each column, on one scale; bars where channels have no positions.

    Nothing is interpolated between electrodes, since nothing was measured there.
    """
    channels = list(values.index)
    places = positions(channels, results.record["corpus"].get("cap"))
    highest = max(float(values.max().fillna(0).max()), 1e-12)
    lowest = 0 if from_zero else min(float(values.min().min()), 0.999 * highest)
    panels_a_row = 2 if places is None else 4
    figure, axes = panels(values.shape[1], panels_a_row, 2.5)
    for axis, (title, column) in zip(axes, values.items(), strict=True):
        axis.set_title(short(str(title), 34))
        ringed = np.zeros(len(channels), bool) if marked is None else marked[title].to_numpy(bool)
        if places is None:
            axis.bar(range(len(channels)), column.fillna(0), color="0.6", **_outline(ringed))
            label_channels(axis, channels, 24)
            axis.set(ylabel=unit, ylim=(0, 1.05 * highest))
        else:
            dots = draw_electrodes(axis, places, column, (lowest, highest), ringed)
    if places is not None:
        figure.colorbar(dots, ax=axes, label=unit, shrink=0.8, fraction=0.03)
    return figure


def _outline(ringed: np.ndarray, colour: str = "#d00000", width: float = 1.8) -> dict[str, Any]:
    return {"edgecolor": np.where(ringed, colour, "0.5"), "linewidth": 0.4 + width * ringed}


def draw_electrodes(
    axis: Any,
    places: np.ndarray,
    values: pd.Series,
    limits: tuple[float, float],
    ringed: np.ndarray,
    *,
    signed: bool = False,
    room: float = 1,
) -> Any:
    """`places` is (channel, 2), and `values` is indexed by channel. Returns the dots.

    `room` is the head's area, as a share of that of four in a row.
    """
    draw_head(axis)
    lowest, highest = limits
    scale = {"cmap": "RdBu_r" if signed else "viridis", "vmin": lowest, "vmax": highest}
    size = room * min(290, 6000 / len(values))
    outline = _outline(ringed, "black" if signed else "#d00000", min(1.8, size**0.5 / 8))
    dots = axis.scatter(*places.T, size, values, plotnonfinite=True, zorder=3, **scale, **outline)
    if size > 170:  # a name does not fit into a smaller dot
        for name, place, value in zip(values.index, places, values, strict=True):
            is_dark = abs(value) > 0.6 * highest if signed else value < 0.4 * lowest + 0.6 * highest
            shade = "white" if is_dark else "black"
            axis.text(*place, name, ha="center", va="center", size=6.5, color=shade)
    return dots
