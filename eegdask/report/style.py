"""The look that all figures share. Matplotlib is imported only when one is drawn."""

import functools
import inspect
import io
import itertools
import math
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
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
else:  # so that annotations can name them without importing Matplotlib
    Axes = Figure = Any

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which people with colour-vision deficiency can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
RED = "#d00000"  # marks what was observed, or passes a test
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

_PARAMETERS = "\n\nParameters\n----------\n"
_RETURNS = "\n\nReturns\n-------\nmatplotlib.figure.Figure"
_EXAMPLES = "\n\nExamples\n--------\n"
_SHARED_PARAMETERS = """
results : Results or path
    The results of STUDY.
encoding : {"opm", "ctm", "ctm-merged"}
    Which kind of motif to draw.
ax : matplotlib.axes.Axes, optional
    Axes of your own to draw in.
"""


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib

    with _LOCK, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the viewer's fonts draw the text
        yield


def figure_function(
    study: str, results_of: str | None = None
) -> Callable[
    [Callable[Concatenate[ResultTables, Arguments], Figure]],
    Callable[Concatenate[ResultTables | PathLike, Arguments], Figure],
]:
    """Make a function draw in the shared style, from results or the path of their folder.

    Its docstring needs only a summary and the parameters that are its own. The rest is filled in,
    with an example that draws the results of `study`. `results_of` says in words whose results it
    takes, where the study's name alone does not.
    """

    def decorate(draw: Callable[..., Figure]) -> Callable[..., Figure]:
        @functools.wraps(draw)
        def draw_styled(results: ResultTables | PathLike, *given: Any, **options: Any) -> Figure:
            with styled():
                opened = results if isinstance(results, ResultTables) else open_folder(results)
                return draw(opened, *given, **options)

        draw_styled.__doc__ = _complete_docstring(draw, study, results_of or f"`{study}`")
        return draw_styled

    return decorate


def _complete_docstring(draw: Callable[..., Figure], study: str, results_of: str) -> str:
    text, _, example = (inspect.getdoc(draw) or "").partition(_EXAMPLES)
    summary, _, own = text.partition(_PARAMETERS)
    described = _SHARED_PARAMETERS.replace("STUDY", results_of) + own
    entries = {name: entry for entry, name in re.findall(r"(?m)^((\w+) :.*(?:\n .*)+)", described)}
    parameters = "\n".join(entries.get(name, name) for name in inspect.signature(draw).parameters)
    call = f'ed.figures.{draw.__name__}("results/{study}").savefig("figure.png")'
    example = example or f">>> import eegdask as ed\n>>> {call}"
    return summary + _PARAMETERS + parameters + _RETURNS + _EXAMPLES + example


def panels(
    n: int, columns: int, height: float, ax: Axes | None = None, **options: Any
) -> tuple[Any, list[Any]]:
    """Return a figure and its n axes, each `height` inches tall, or else the user's own `ax`."""
    import matplotlib.figure

    if ax is not None:
        if n > 1:
            raise InputError(f"These results need {n} panels, and `ax` is one. Leave it out.")
        return ax.get_figure(root=True), [ax][:n]
    columns = max(1, min(n, columns))
    rows = max(1, math.ceil(n / columns))
    figure: Any = matplotlib.figure.Figure((WIDTH, rows * height + 0.35), layout="constrained")
    # Without this, a notebook shows a figure only once pyplot has been used.
    figure._repr_png_ = functools.partial(_render_png, figure)
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for unused in axes[n:]:
        unused.set_axis_off()
    return figure, axes[:n]


def _render_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def assign_colours(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(names, itertools.cycle(COLOURS)))


def colours(results: ResultTables) -> dict[str, str]:
    """Return the colour of each group."""
    return assign_colours(results.record["corpus"]["groups"])


def short(name: str, most: int = 24) -> str:
    text = "".join(c if c.isprintable() else " " for c in name)
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def legend(
    figure: Any, entries: dict[str, str], *extra: tuple[str, dict[str, Any]], ax: Any = None
) -> None:
    """Add a legend of colours and `extra` marks above the figure, or within the user's `ax`."""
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


def label_channels(axis: Axes, channels: Sequence[str], room: int = 48) -> None:
    """Name the channels along the x axis, leaving some out if there are more than `room`."""
    step = math.ceil(len(channels) / room)
    names = [short(name, 10) for name in channels[::step]]
    crowded = sum(len(name) + 1 for name in names) > 2.2 * room
    axis.set_xticks(np.arange(0, len(channels), step), names, rotation=90 if crowded else 0)
    axis.set_xlim(-0.6, len(channels) - 0.4)
