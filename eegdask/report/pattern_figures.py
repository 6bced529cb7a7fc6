"""The figures of the four OPM4EEG studies."""

from typing import Any

import numpy as np

from eegdask.io.results import Results
from eegdask.report.inference_figures import draw_null, null_legend
from eegdask.report.page import p_value
from eegdask.report.scalp import scalp_maps
from eegdask.report.style import colours, figure_function, legend, panels, short

# Each band's letter, lower edge in Hz, colour, and the frequency that sketches it.
_BANDS = {
    "delta": ("\u03b4", 0, "#440154", 2), "theta": ("\u03b8", 4, "#3b528b", 6),
    "alpha": ("\u03b1", 8, "#21918c", 10), "beta": ("\u03b2", 13, "#5ec962", 20),
    "gamma": ("\u03b3", 30, "#d9c400", 36),
}  # fmt: skip


def _name(row: Any) -> str:
    letters = "".join(_BANDS[label][0] for label in row.labels.split())
    return " ".join(filter(None, [f"{short(row.channel, 8)}:", letters, short(row.pattern, 16)]))


@figure_function
def top_patterns(results: Results, by: str = "gap") -> Any:
    """Each configuration's eight best patterns by "gap" or "ppv"."""
    table = results.table("patterns").sort_values([by, "support"], ascending=False, kind="stable")
    tried, listed = results.table("gap_tests")["configuration"], set(table["configuration"])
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
        axis.set_yticks(places, [_name(row) for row in rows.itertuples()], size=7)
        axis.set(title=name, xlim=(0, 1.2), ylim=(7.6, -0.6), xticks=[0, 0.5, 1])
    figure.supxlabel(f"Support (labels: {'PPV' if by == 'ppv' else 'gap'})", size=9)
    legend(
        figure,
        colours(results),
        ("other groups", {"marker": "|", "ls": "", "color": "black", "mew": 1.6}),
    )
    return figure


@figure_function
def best_gaps(results: Results, configuration: str = "all") -> Any:
    """The best gap under shuffled labels, with the observed one marked."""
    chosen = [("configuration", "==", configuration)]
    tests, nulls = (results.table(name, filters=chosen) for name in ("gap_tests", "gap_nulls"))
    figure, axes = panels(2, 2, 2.1, sharex=True)
    for axis, test, title in zip(
        axes, tests.itertuples(), ("As recorded", "Durations matched"), strict=True
    ):
        values = 100 * nulls.loc[nulls["durations"] == test.durations, "gap"]
        draw_null(axis, values, f"{title}: {p_value(test.p)}", "Best gap in support (points)")
    null_legend(figure)
    return figure


@figure_function
def channel_ranking(results: Results) -> Any:
    """Each channel's best gap for each group, ringed where it has a specific pattern."""
    corpus = results.record["corpus"]
    best = (
        results.table("channel_ranking")
        .groupby(["channel", "group"])[["best_gap", "specific"]]
        .max()
    )
    gaps, specific = (
        best[name].unstack().reindex(index=corpus["channels"], columns=list(corpus["groups"]))
        for name in ("best_gap", "specific")
    )
    return scalp_maps(100 * gaps.clip(lower=0), "Best gap (points)", specific > 0)


@figure_function
def burst_examples(results: Results) -> Any:
    """Bursts on their traces, with envelope, threshold and cycles."""
    examples = list(results.table("burst_examples").groupby("recording", sort=False))
    figure, axes = panels(len(examples), 2, 1.8)
    for axis, (name, rows) in zip(axes, examples, strict=True):
        times, colour = rows["seconds"], colours(results)[rows["group"].iloc[0]]
        edges = times[rows["cycle_edge"]]
        axis.plot(times, rows["signal"], color="0.75", lw=0.6)
        axis.plot(times, rows["theta"], color=colour, lw=1.1)
        axis.plot(times, rows["envelope"], "k", times, rows["threshold"], "k:", lw=0.9)
        axis.axvspan(edges.min(), edges.max(), color=colour, alpha=0.1, lw=0)
        axis.vlines(edges, 0, 1, colour, lw=0.5, transform=axis.get_xaxis_transform())
        title = f"{short(name, 36)}, {short(rows['channel'].iloc[0])}"
        axis.set(title=title, xlabel="Time (s)", ylabel="\N{MICRO SIGN}V")
    legend(
        figure,
        colours(results),
        ("envelope", {"color": "k"}),
        ("threshold", {"color": "k", "ls": ":"}),
    )
    return figure


@figure_function
def band_labels(results: Results) -> Any:
    """The dominant band of each window, at the start of a few recordings."""
    table = results.table("dominant_frequencies").dropna()
    strips = list(table.groupby(["group", "recording"]))
    figure, (axis,) = panels(1, 1, 0.6 + 0.32 * len(strips))
    _, edges, shades, _ = map(np.array, zip(*_BANDS.values(), strict=True))
    hop = table["seconds"].diff().abs().min()
    for place, (_, rows) in enumerate(strips):
        own = shades[np.searchsorted(edges, rows["hz"], side="right") - 1]
        axis.broken_barh(
            [(start, hop) for start in rows["seconds"]], (place - 0.4, 0.8), color=own, lw=0
        )
    axis.set_yticks(
        range(len(strips)),
        [f"{short(g, 12)}: {short(r.split('/')[-1], 16)}" for (g, r), _ in strips],
    )
    axis.set(xlabel=f"Time (s), {short(table['channel'].iloc[0])}", xmargin=0)
    legend(figure, {name: band[2] for name, band in _BANDS.items()})
    return figure


@figure_function
def sequence_sketches(results: Results) -> Any:
    """A made-up waveform for each of the eight band sequences with the widest gap."""
    top = results.table("patterns").nlargest(8, "gap")
    figure, axes = panels(len(top), 2, 1.05)
    times = np.linspace(0, 1, 200)
    for axis, row in zip(axes, top.itertuples(), strict=True):
        ranks, phase = np.array(row.pattern.split(), float), 0.0
        for place, (label, rank) in enumerate(zip(row.labels.split(), ranks, strict=True)):
            hz = _BANDS[label][3] * (0.7 + 0.6 * rank / (ranks.max() + 1))
            axis.plot(
                place + times,
                np.sin(2 * np.pi * (phase + hz * times)),
                color=_BANDS[label][2],
                lw=1,
            )
            phase += hz
        axis.set_title(f"{row.configuration}, {_name(row)}, {short(row.group, 12)} +{row.gap:.0%}")
        axis.set_axis_off()
    legend(figure, {name: band[2] for name, band in _BANDS.items()})
    return figure
