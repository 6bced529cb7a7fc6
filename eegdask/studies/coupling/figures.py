"""The coupling study's figures."""

import math
from typing import Any

import numpy as np
import pandas as pd

from eegdask.errors import InputError
from eegdask.report.page import p_value
from eegdask.report.plots import draw_head, draw_strips
from eegdask.report.style import RED, Axes, Figure, assign_colours, figure_function, panels, short
from eegdask.report.wording import clearest_first
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies.coupling.findings import QUESTION_NAMES, SUMMARY_NAMES, place_name

MOST_LINES = 60
_MOST_NAMES = 32
_PAIR = ["channel_a", "channel_b"]


def _tests(results: ResultTables) -> pd.DataFrame:
    """Return the tests of the pairs, the clearest first."""
    tests = results.table("pair_tests")
    if tests.empty:
        raise InputError("No pair of channels could be tested, so there is nothing to draw.")
    return clearest_first(tests)


@figure_function("coupling")
def pair_map(results: ResultTables) -> Figure:
    """Draw the pairs that differ as lines on the scalp, or on a circle without positions."""
    tests = _tests(results)
    figure, axes = panels(len(QUESTION_NAMES), 2, 3.6)
    for axis, (question, name) in zip(axes, QUESTION_NAMES.items(), strict=True):
        place_of = draw_head(axis, results, results.record["corpus"]["channels"])
        passing = tests[(tests["question"] == question) & (tests["p_fwer"] <= ALPHA)]
        pairs = passing.drop_duplicates(_PAIR)
        for row in pairs.head(MOST_LINES).itertuples():
            ends = np.array([place_of[row.channel_a], place_of[row.channel_b]])
            width = 0.4 + 2.2 * (row.strength / passing["strength"].max()) ** 2
            axis.plot(*ends.T, color=RED, lw=width, alpha=0.65)
        _draw_channels(axis, place_of)
        axis.set_title(f"{name.capitalize()}: {len(pairs):,} of the pairs")
    return figure


def _draw_channels(axis: Axes, place_of: dict[str, np.ndarray]) -> None:
    is_named = len(place_of) <= _MOST_NAMES
    x, y = np.transpose(list(place_of.values()))
    axis.scatter(x, y, 260 if is_named else 6, "white", edgecolor="0.4", lw=0.6, zorder=3)
    for name, (right, front) in place_of.items() if is_named else ():
        axis.text(right, front, short(name, 7), ha="center", va="center", size=6.5, zorder=4)


@figure_function("coupling")
def pair_matrices(results: ResultTables) -> Figure:
    """Draw how far each pair of channels stands out, for each question and time scale."""
    tests = _tests(results).drop_duplicates(["question", *_PAIR, "scale_ms"])
    channels = results.record["corpus"]["channels"]
    number_of = {name: number for number, name in enumerate(channels)}
    cases = list(tests.groupby(["question", "scale_ms"]))
    figure, axes = panels(len(cases), min(4, tests["scale_ms"].nunique()), 2.3)
    step = math.ceil(len(channels) / 20)
    names = [short(name, 7) for name in channels[::step]]
    for axis, ((question, ms), rows) in zip(axes, cases, strict=True):
        first, second = (rows[name].map(number_of).to_numpy() for name in _PAIR)
        matrix = np.full((len(channels), len(channels)), np.nan)
        matrix[first, second] = matrix[second, first] = rows["strength"]
        highest = max(4, tests["strength"].max())
        image = axis.imshow(matrix, cmap="viridis", vmin=0, vmax=highest, interpolation="none")
        passes = (rows["p_fwer"] <= ALPHA).to_numpy()
        size = min(12, 900 / len(channels) ** 2 + 0.3)
        axis.scatter(first[passes], second[passes], size, RED, lw=0, rasterized=passes.sum() > 500)
        axis.set_xticks(range(0, len(channels), step), names, rotation=90, size=5.5)
        axis.set_yticks(range(0, len(channels), step), names, size=5.5)
        axis.set_title(f"{QUESTION_NAMES[question].capitalize()}, {ms:.3g} ms", size=8)
    figure.colorbar(image, ax=axes, label="strength", shrink=0.7, fraction=0.03)
    return figure


@figure_function("coupling")
def leading_pairs(results: ResultTables) -> Figure:
    """Draw each question's clearest pair: every subject's value, and real traces."""
    best = _tests(results).drop_duplicates("question").sort_values("question")
    values = results.table("pair_values")
    traces = results.table("pair_examples")
    figure, axes = panels(2 * len(best), 2, 2.6, width_ratios=[1, 2.6])
    for left, right, place in zip(axes[::2], axes[1::2], best.itertuples(), strict=True):
        own = values[values["question"] == place.question]
        palette = assign_colours(own["side"].unique())
        draw_strips(left, own, "value", palette, by="side")
        sides = [short(str(side), 14) for side in palette]
        left.set_xticks(range(len(sides)), sides, rotation=45 if len(sides) > 2 else 0)
        name = SUMMARY_NAMES[place.question]
        left.set(title=QUESTION_NAMES[place.question].capitalize(), ylabel=name.capitalize())
        _draw_traces(right, traces[traces["question"] == place.question], place)
    return figure


def _draw_traces(axis: Axes, traces: pd.DataFrame, place: Any) -> None:
    sides = list(traces.groupby("side", sort=False))
    styles = {"value_a": (place.channel_a, "0.15"), "value_b": (place.channel_b, RED)}
    for at, (_, trace) in enumerate(sides):
        for column, (channel, colour) in styles.items():
            scaled = (trace[column] - trace[column].mean()) / trace[column].std()
            seconds = trace["seconds"] - trace["seconds"].iloc[0]
            label = None if at else short(channel, 12)
            axis.plot(seconds, scaled - 6 * at, color=colour, lw=1, label=label)
    axis.set_yticks(-6 * np.arange(len(sides)), [short(str(side), 14) for side, _ in sides])
    axis.set_xlabel("Seconds")
    axis.set_title(f"{short(place_name(place), 48)}, family-wise {p_value(place.p_fwer)}")
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5))
