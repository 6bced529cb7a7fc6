"""The look that all figures share. Matplotlib is imported only when one is drawn."""

import functools
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

import numpy as np

from eegdask.core.paths import PathLike
from eegdask.errors import InputError
from eegdask.results.tables import ResultTables
from eegdask.results.upgrade import open_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which people with colour-vision deficiency can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
WIDTH = 9.0
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # placing titles automatically is a fifth of the drawing time
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "eegdask",
    "text.parse_math": False,  # a "$" in a group's name is text
    "text.usetex": False,
}
_LOCK = threading.RLock()  # the settings are global to the process


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib

    with _LOCK, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the viewer's fonts draw the text
        yield


def figure_function(
    draw: Callable[Concatenate[ResultTables, Arguments], "Figure"],
) -> Callable[Concatenate[ResultTables | PathLike, Arguments], "Figure"]:
    """Draw in the shared style, from results or the path of their folder."""

    @functools.wraps(draw)
    def styled_draw(
        results: ResultTables | PathLike, *arguments: Arguments.args, **options: Arguments.kwargs
    ) -> "Figure":
        with styled():
            opened = results if isinstance(results, ResultTables) else open_folder(results)
            return draw(opened, *arguments, **options)

    return styled_draw


def panels(
    n: int, columns: int, height: float, ax: "Axes | None" = None, **options: Any
) -> tuple[Any, list[Any]]:
    """A figure with n axes, each `height` inches tall; or the user's own `ax`, and its figure."""
    from eegdask.report.notebook import Figure

    if ax is not None:
        if n > 1:
            raise InputError(f"These results need {n} panels, and `ax` is one. Leave it out.")
        return ax.get_figure(root=True), [ax][:n]
    columns = max(1, min(n, columns))
    rows = max(1, math.ceil(n / columns))
    figure = Figure(figsize=(WIDTH, rows * height + 0.35), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for unused in axes[n:]:
        unused.set_axis_off()
    return figure, axes[:n]


def colours(results: ResultTables) -> dict[str, str]:
    groups = results.record["corpus"]["groups"]
    return {group: COLOURS[i % len(COLOURS)] for i, group in enumerate(groups)}


def short(name: str, most: int = 24) -> str:
    text = "".join(c if c.isprintable() else " " for c in name)
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def legend(
    figure: Any, entries: dict[str, str], *extra: tuple[str, dict[str, Any]], ax: Any = None
) -> None:
    """Above the figure, or within the user's own `ax`."""
    from matplotlib.lines import Line2D

    marks = []
    for name, colour in entries.items():
        marks.append((short(name), {"marker": "s", "ls": "", "color": colour}))
    names, styles = zip(*marks, *extra, strict=True)
    handles = [Line2D([], [], **style) for style in styles]
    if ax is None:
        figure.legend(handles, names, loc="outside upper center", ncols=min(5, len(names)))
    else:
        ax.legend(handles, names)


def label_channels(axis: Any, channels: Sequence[str], room: int = 48) -> None:
    step = math.ceil(len(channels) / room)
    names = [short(name, 10) for name in channels[::step]]
    crowded = sum(len(name) + 1 for name in names) > 2.2 * room
    axis.set_xticks(np.arange(0, len(channels), step), names, rotation=90 if crowded else 0)
    axis.set_xlim(-0.6, len(channels) - 0.4)


def bars(axis: Any, heights: dict[str, Any], colour_of: dict[str, str]) -> None:
    """Bars side by side, a series for each key."""
    width = 0.8 / len(heights)
    for place, (name, values) in enumerate(heights.items()):
        x = np.arange(len(values)) + (place + 0.5) * width - 0.4
        axis.bar(x, values, width, color=colour_of[name])
