"""The figures of the published motif method. All show maximal and unique motifs."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.corpus.dataset import channel_numbers
from eegdask.engine.columns import features_of
from eegdask.engine.settings import Encoding
from eegdask.errors import InputError
from eegdask.report.plots import draw_bars, scalp_maps, thin
from eegdask.report.style import (
    Axes,
    Figure,
    colours,
    figure_function,
    label_channels,
    legend,
    panels,
    short,
)
from eegdask.results.tables import ResultTables


def selected_counts(results: ResultTables, encoding: str) -> pd.DataFrame:
    counts = results.table("motif_counts").query("maximal_and_unique > 0")
    return counts[counts["encoding"] == encoding]


def _selected(
    results: ResultTables, encoding: str, columns: list[str], **equal: Any
) -> pd.DataFrame:
    wanted = {"encoding": encoding, "maximal": True, "unique": True, **equal}
    filters = [(name, "==", value) for name, value in wanted.items()]
    table = results.table("motifs", columns=columns, filters=filters)
    if table.empty:
        raise InputError(f"No maximal and unique {encoding} motif is there to draw. {equal or ''}")
    return table


def _by_channel(results: ResultTables, table: pd.DataFrame, column: str) -> pd.DataFrame:
    corpus = results.record["corpus"]
    sums = table.groupby(["channel", "group"])[column].sum().unstack()
    return sums.reindex(index=corpus["channels"], columns=list(corpus["groups"])).fillna(0)


def _channel_bars(results: ResultTables, axis: Axes, values: pd.DataFrame) -> None:
    draw_bars(axis, values, colours(results))
    label_channels(axis, list(values.index))


@figure_function("motifs")
def motif_counts(results: ResultTables, encoding: Encoding = "opm") -> Figure:
    """Draw the number of motifs by channel and group, for the five commonest lengths."""
    counts = selected_counts(results, encoding)
    lengths = sorted(counts.groupby("length")["maximal_and_unique"].sum().nlargest(5).index)
    figure, axes = panels(len(lengths), 1, 1.25 if len(lengths) > 1 else 2, sharex=True)
    for axis, length in zip(axes, lengths, strict=True):
        of_length = counts[counts["length"] == length]
        _channel_bars(results, axis, _by_channel(results, of_length, "maximal_and_unique"))
        axis.set_title(f"{encoding.upper()}, length {length}", loc="left")
        axis.set_ylabel("Motifs")
    legend(figure, colours(results))
    return figure


@figure_function("motifs")
def motif_frequencies(
    results: ResultTables, encoding: Encoding = "opm", *, ax: Axes | None = None
) -> Figure:
    """Draw the occurrences of all motifs, by channel and group."""
    motifs = _selected(results, encoding, ["channel", "group", "frequency"])
    figure, (axis,) = panels(1, 1, 2.1, ax)
    _channel_bars(results, axis, _by_channel(results, motifs, "frequency"))
    axis.set_ylabel(f"Occurrences, {encoding.upper()}")
    legend(figure, colours(results), ax=ax)
    return figure


def _typical_place(
    results: ResultTables, encoding: str, channel: str | None = None
) -> tuple[str, int]:
    """Return the channel (Fz where possible) and length at which every group has most motifs."""
    counts = selected_counts(results, encoding)
    channels = results.record["corpus"]["channels"]
    if channel:
        spelled = channels[channel_numbers([channel], channels)[0]]
        counts = counts[counts["channel"] == spelled]
    elif (counts["channel"] == "Fz").any():
        counts = counts[counts["channel"] == "Fz"]
    if counts.empty:
        raise InputError(f"No maximal and unique {encoding} motif is there to draw.")
    places = counts.groupby(["channel", "length"])["maximal_and_unique"].agg(["size", "min"])
    return places.sort_values(["size", "min"]).index[-1]


@figure_function("motifs")
def mean_waveforms(
    results: ResultTables,
    encoding: Encoding = "opm",
    channel: str | None = None,
    length: int | None = None,
) -> Figure:
    """Draw each motif's mean waveform, their mean in each group, and the ranks of that mean.

    Parameters
    ----------
    channel : str, optional
        The channel to draw. By default it is Fz, if that has motifs.
    length : int, optional
        The motifs' length in samples. By default it is that at which every group has most.
    """
    channel, typical = _typical_place(results, encoding, channel)
    length = length or typical
    motifs = _selected(
        results, encoding, ["group", "mean_waveform"], channel=channel, length=length
    )
    figure, (each, mean, ranks) = panels(3, 3, 2.6)
    times = 1000 * np.arange(length) / results.record["corpus"]["sfreq"]
    names = {}
    for group, rows in motifs.groupby("group"):
        waves = np.stack(rows["mean_waveform"].tolist())
        colour = colours(results)[group]
        each.plot(times, thin(waves, 40).T, color=colour, lw=0.6, alpha=0.4)
        mean.plot(times, waves.mean(axis=0), "o-", color=colour, ms=4)
        ranks.plot(times, pd.Series(waves.mean(axis=0)).rank(), "o-", color=colour, ms=4)
        names[f"{short(group, 14)} ({len(waves)})"] = colour
    unit = "a.u." if results.record["settings"]["preprocess"]["normalize"] else "\N{MICRO SIGN}V"
    place = f"{encoding.upper()}, {short(channel)}, length {length}"
    each.set(title=place, xlabel="Time (ms)", ylabel=f"Amplitude ({unit})")
    mean.set(title="Mean over motifs", xlabel="Time (ms)", ylabel=f"Amplitude ({unit})")
    ranks.set(title="Ranks of that mean", xlabel="Time (ms)", ylabel="Rank")
    ranks.yaxis.get_major_locator().set_params(integer=True)
    legend(figure, names)
    return figure


@figure_function("motifs")
def cartesian_trees(results: ResultTables) -> Figure:
    """Draw each group's four CTM motifs with the widest gap in support, as trees."""
    top = results.table("top_motifs").query("encoding == 'ctm' and selected")
    top = top.assign(gap=top["support"] - top["other_support"])
    sides = [rows.nlargest(4, "gap") for _, rows in top.groupby("group")][:6]
    figure, axes = panels(4 * len(sides), 4, 1.6)
    for axis in axes:
        axis.set_axis_off()
    for row, motifs in enumerate(sides):
        for axis, motif in zip(axes[4 * row :], motifs.itertuples(), strict=False):
            _draw_tree(axis, motif, colours(results)[motif.group])
    legend(figure, colours(results))
    return figure


def _draw_tree(axis: Axes, motif: Any, colour: str) -> None:
    parents, depths = _tree([int(word) for word in motif.pattern.split()])
    edges = np.array(list(parents.items())).T  # (node or parent, edge)
    axis.plot(edges, -depths[edges], color=colour, lw=1)
    axis.plot(-depths, "o", color=colour, ms=min(7, 90 / len(depths)))
    support = f"{motif.support:.0%} against {motif.other_support:.0%}"
    axis.set_title(f"{short(motif.channel, 10)}: {support}\n{short(motif.pattern, 28)}", size=8)
    axis.margins(0.12)


def _tree(distances: list[int]) -> tuple[dict[int, int], np.ndarray]:
    """Return the parent of each position but the root, and the depth of each position."""
    parents = {}
    depths = np.zeros(len(distances), int)
    pending = [(0, len(distances), -1)]
    while pending:
        start, stop, parent = pending.pop()
        if start < stop:  # the root is the last position with nothing smaller before it here
            root = max(i for i in range(start, stop) if not 0 < distances[i] <= i - start)
            if parent >= 0:
                parents[root] = parent
                depths[root] = depths[parent] + 1
            pending += [(start, root, root), (root + 1, stop, root)]
    return parents, depths


@figure_function("motifs")
def features_by_channel(results: ResultTables, encoding: Encoding = "opm") -> Figure:
    """Draw each feature's median by channel and group, and mark the significant channels."""
    channels = results.record["corpus"]["channels"]
    tests = results.table("feature_tests", filters=[("encoding", "==", encoding)])
    if tests.empty:
        raise InputError(f"No feature of {encoding} motifs was compared between groups.")
    held = tests.iloc[:0]
    if results.has("feature_permutations"):
        held = results.table("feature_permutations", filters=[("encoding", "==", encoding)])
        held = held.query("durations == 'matched' and p_fwer <= 0.05")
    marks: list[tuple[str, dict[str, Any]]] = [
        ("passes FDR", {"marker": "v", "ls": "", "ms": 4, "color": "0.6"}),
        ("holds under permutation", {"marker": "*", "ls": "", "ms": 9, "color": "black"}),
    ]
    figure, axes = panels(8, 2, 1.55, sharex=True)
    for axis, feature in zip(axes, features_of(encoding), strict=True):
        of_feature = tests[tests["feature"] == feature]
        _draw_medians(axis, of_feature, channels, colours(results))
        passing = (of_feature[of_feature["significant"]], held[held["feature"] == feature])
        for rows, (_, mark) in zip(passing, marks, strict=True):
            x = np.flatnonzero(np.isin(channels, rows["channel"]))
            axis.plot(x, np.full(len(x), 0.96), transform=axis.get_xaxis_transform(), **mark)
        axis.margins(y=0.22)
        axis.set_title(feature, loc="left")
        label_channels(axis, channels, 24)
    legend(figure, colours(results), *marks)
    return figure


def _draw_medians(
    axis: Axes, tests: pd.DataFrame, channels: list[str], palette: dict[str, str]
) -> None:
    """Draw one feature's median by channel, with the groups side by side."""
    sides = [tests.set_index([f"group_{side}", "channel"])[f"median_{side}"] for side in "ab"]
    by_group_and_channel = pd.concat(sides).groupby(level=[0, 1]).first()
    medians = by_group_and_channel.unstack(0).reindex(channels)  # (channel, group)
    for place, (group, colour) in enumerate(palette.items()):
        x = np.arange(len(channels)) + 0.5 * ((place + 0.5) / medians.shape[1] - 0.5)
        axis.plot(x, medians[group], "o", ms=3.5, color=colour)


@figure_function("motifs")
def motif_scalp_maps(results: ResultTables) -> Figure:
    """Draw the number of motifs at each electrode, by encoding and group."""
    counts = results.table("motif_counts")
    maps = [
        _by_channel(results, rows, "maximal_and_unique").add_prefix(f"{encoding.upper()}, ")
        for encoding, rows in counts.groupby("encoding", sort=False)
    ]
    return scalp_maps(results, pd.concat(maps, axis=1), "Motifs")
