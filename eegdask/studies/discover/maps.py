"""Where the differences lie: by channel and scale, and on the scalp."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.corpus.montage import directions, positions
from eegdask.errors import InputError
from eegdask.report.page import p_value
from eegdask.report.plots import draw_electrodes, scalp_maps
from eegdask.report.style import RED, Axes, Figure, figure_function, label_channels, panels, short
from eegdask.report.wording import clearest_first, pair_columns
from eegdask.results.tables import ResultTables
from eegdask.stats.columns import value_names
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover import findings
from eegdask.studies.discover.figures import measure_means
from eegdask.studies.discover.questions import SHAPE, SPECTRUM

_LEAST_TOP = 5  # so that a map of chance looks as flat as it is
_MOST_SIDES = 4
_MOST_HEADS = 6
_MOST_LEVELS = 24


def electrodes(results: ResultTables) -> pd.DataFrame:
    """Return the place in the plane of each channel that has one."""
    corpus = results.record["corpus"]
    cap = corpus.get("cap")
    has_place = ~np.isnan(directions(corpus["channels"], cap)[:, 0])
    placed = np.array(corpus["channels"], object)[has_place].tolist()
    return pd.DataFrame(positions(placed, cap), placed, ["right", "front"])


def _placed_channels(results: ResultTables) -> pd.Index:
    places = electrodes(results)
    if places.empty:
        raise InputError("No channel has a known place on the scalp. Use place_map instead.")
    return places.index


def _front_to_back(results: ResultTables) -> list[str]:
    places = electrodes(results)
    placed = places.assign(front=-(4 * places["front"]).round()).sort_values(["front", "right"])
    others = [name for name in results.record["corpus"]["channels"] if name not in places.index]
    return [*placed.index, *others]


def _of_clearest_pair(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the tests of the two groups that differ most clearly."""
    best = clearest_first(tests).iloc[0]
    return tests[(tests["group_a"] == best["group_a"]) & (tests["group_b"] == best["group_b"])]


def _question_tests(results: ResultTables, question: str) -> pd.DataFrame:
    """Return the tests of one question, each with its `level`: the name of its scale or band."""
    tests = results.table("place_tests", filters=[("question", "==", question)])
    if tests.empty:
        raise InputError(f"The run has no test of the question {question!r}.")
    chosen = _of_clearest_pair(tests).sort_values("scale_ms", kind="stable")
    return chosen.assign(level=[findings.level_name(row) for row in chosen.itertuples()])


def _grid(tests: pd.DataFrame, column: str, channels: Any) -> pd.DataFrame:
    """Return one column of the tests as a table of (channel, level)."""
    grid = tests.pivot(index="channel", columns="level", values=column)
    return grid.reindex(index=channels, columns=tests["level"].unique())


def _pair_name(tests: pd.DataFrame, between: str) -> str:
    return f"{short(tests['group_a'].iloc[0])} {between} {short(tests['group_b'].iloc[0])}"


@figure_function("discover", "`discover` or `compare`")
def place_map(results: ResultTables, *, ax: Axes | None = None) -> Figure:
    """Draw where the groups differ: for each question, a map of channel by scale or band.

    Brighter cells lie further above chance. A dot marks one that passes the family-wise test.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Axes of your own, in which the clearest question is drawn.
    """
    is_discover = results.record["study"] != "compare"
    maps = _question_maps(results) if is_discover else _value_maps(results)
    if ax is not None:
        maps = dict([max(maps.items(), key=lambda entry: _clarity(entry[1]))])
    channels = _front_to_back(results)
    n_levels = max((tests["level"].nunique() for tests in maps.values()), default=0)
    height = max(1.75, 0.6 + 0.17 * n_levels)
    figure, axes = panels(len(maps), 1 if len(channels) > 8 else 3, height, ax)
    top = max(_LEAST_TOP, pd.concat(maps.values())["strength"].quantile(0.99))
    for axis, (title, tests) in zip(axes, maps.items(), strict=True):
        grid = _grid(tests, "strength", channels).T
        image = axis.imshow(grid, aspect="auto", vmin=0, vmax=top, interpolation="none")
        rows, columns = np.nonzero(_grid(tests, "p_fwer", channels).T.to_numpy() <= ALPHA)
        size = min(26, 1100 / len(channels))
        axis.scatter(columns, rows, size, color=RED, edgecolor="white", linewidth=size / 40)
        axis.set_yticks(range(len(grid)), [short(name, 44) for name in grid.index])
        label_channels(axis, channels, 64 if len(channels) > 8 else 8)
        axis.tick_params(length=0, labelsize=7 if len(channels) > 32 else 8.5)
        axis.set_title(title, loc="left")
    label = "strength" if is_discover else "|z|"
    figure.colorbar(image, ax=ax or axes, label=label, shrink=0.8, fraction=0.03, extend="both")
    return figure


def _clarity(tests: pd.DataFrame) -> tuple[float, float]:
    return -tests["p_fwer"].min(), tests["strength"].max()


def _question_maps(results: ResultTables) -> dict[str, pd.DataFrame]:
    """Return the tests of each question of `discover`, by the title of its map."""
    places = results.table("place_tests")
    answers = results.table("overall_tests").set_index("question")["p"]
    maps = {}
    for question in places["question"].unique():
        tests = _question_tests(results, question)
        title = f"{findings.QUESTION_NAMES[question].capitalize()}: {p_value(answers[question])}"
        if pair_columns(places):
            title += f"\n{_pair_name(tests, 'against')}"
        maps[title] = tests
    return maps


def _value_maps(results: ResultTables) -> dict[str, pd.DataFrame]:
    """Return the tests of the clearest values of `compare`, by the title of their map."""
    tests = results.table("tests").dropna(subset="p")
    if "channel" not in tests or tests["channel"].isna().all():
        raise InputError("No value was tested by channel. Use value_effects instead.")
    key = [name for name in results.settings["compare"]["by"] if name != "channel"]
    tests = tests.assign(strength=tests["z"].abs(), level=value_names(tests[key]))
    tests = tests.dropna(subset="channel").astype({"channel": str})
    tests = _of_clearest_pair(tests)
    shown = clearest_first(tests)["level"].unique()[:_MOST_LEVELS]
    p = p_value(results.table("overall_tests")["p"].item())
    return {f"{_pair_name(tests, 'against')} (all values: {p})": tests[tests["level"].isin(shown)]}


@figure_function("discover")
def place_scalp_maps(results: ResultTables, question: str = SHAPE) -> Figure:
    """Draw a head for each scale or band of a question. A ring passes the family-wise test.

    Parameters
    ----------
    question : {"shape", "spectrum", "beyond_spectrum"}
        Which question to draw.
    """
    channels = _placed_channels(results)
    tests = _question_tests(results, question)
    is_signed = question == SPECTRUM
    values = _grid(tests, "difference_db" if is_signed else "strength", channels)
    ringed = _grid(tests, "p_fwer", channels) <= ALPHA
    top = max(values.abs().max().max(), 0.5 if is_signed else _LEAST_TOP)
    unit = f"{_pair_name(tests, 'less')} (dB)" if is_signed else "strength"
    return scalp_maps(results, values, unit, ringed, limits=(-top if is_signed else 0, top))


@figure_function("discover")
def measure_scalp_maps(results: ResultTables, measure: str = "permutation_entropy") -> Figure:
    """Draw a measure's mean over subjects: a row for each group, and a head for each scale.

    Parameters
    ----------
    measure : {"permutation_entropy", "statistical_complexity", "irreversibility"}
        Which measure to draw.
    """
    channels = _placed_channels(results)
    means = measure_means(results, "channel", [measure])[measure]
    sides = means.index.unique("side")[:_MOST_SIDES]
    scales = means.index.unique("scale_ms")[:_MOST_HEADS]
    figure, axes = panels(len(sides) * len(scales), len(scales), 2.25)
    room = min(1, (4 / len(scales)) ** 2) * 0.85
    for column, ms in enumerate(scales):
        values = means[ms].unstack("side").reindex(index=channels, columns=sides)
        lowest = np.nan_to_num(values.min().min())
        limits = (lowest, max(lowest + 1e-6, np.nan_to_num(values.max().max())))
        heads = axes[column :: len(scales)]
        values.columns = [f"{short(side, 18)}, {findings.scale_name(ms)}" for side in sides]
        dots = draw_electrodes(heads, results, values, limits, room=room)
        bar = figure.colorbar(dots, ax=heads, location="bottom", shrink=0.75, aspect=16, pad=0.02)
        bar.ax.locator_params(nbins=3)
    return figure
