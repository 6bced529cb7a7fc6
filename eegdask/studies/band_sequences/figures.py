"""The figures of the band-sequence study."""

from typing import NamedTuple

import numpy as np

from eegdask.report.style import Axes, Figure, figure_function, legend, panels, short
from eegdask.results.tables import ResultTables
from eegdask.studies._series.figures import pattern_name


class _Band(NamedTuple):
    lower_edge: float  # Hz
    colour: str
    sketched_at: float  # Hz


_BANDS = {
    "delta": _Band(0, "#440154", 2),
    "theta": _Band(4, "#3b528b", 6),
    "alpha": _Band(8, "#21918c", 10),
    "beta": _Band(13, "#5ec962", 20),
    "gamma": _Band(30, "#d9c400", 36),
}


@figure_function("band-sequences")
def band_labels(results: ResultTables, *, ax: Axes | None = None) -> Figure:
    """Draw the dominant band of each window, at the start of a few recordings."""
    table = results.table("dominant_frequencies").dropna()
    strips = list(table.groupby(["group", "recording"]))
    figure, (axis,) = panels(1, 1, 0.6 + 0.32 * len(strips), ax)
    edges = np.array([band.lower_edge for band in _BANDS.values()])
    shades = np.array([band.colour for band in _BANDS.values()])
    hop = table["seconds"].diff().abs().min()
    names = []
    for place, ((group, recording), rows) in enumerate(strips):
        bands = np.searchsorted(edges, rows["hz"], side="right") - 1
        spans = [(start, hop) for start in rows["seconds"]]
        axis.broken_barh(spans, (place - 0.4, 0.8), color=shades[bands], lw=0)
        names.append(f"{short(group, 12)}: {short(recording.split('/')[-1], 16)}")
    axis.set_yticks(range(len(strips)), names)
    axis.set(xlabel=f"Time (s), {short(table['channel'].iloc[0])}", xmargin=0)
    legend(figure, {name: band.colour for name, band in _BANDS.items()}, ax=ax)
    return figure


@figure_function("band-sequences")
def sequence_sketches(results: ResultTables) -> Figure:
    """Draw a made-up waveform for each of the eight band sequences with the widest gap."""
    top = results.table("patterns").nlargest(8, "gap")
    figure, axes = panels(len(top), 2, 1.05)
    times = np.linspace(0, 1, 200)
    for axis, row in zip(axes, top.itertuples(), strict=True):
        ranks = np.array(row.pattern.split(), float)
        phase = 0.0
        for place, (label, rank) in enumerate(zip(row.labels.split(), ranks, strict=True)):
            hz = _BANDS[label].sketched_at * (0.7 + 0.6 * rank / (ranks.max() + 1))
            axis.plot(
                place + times,
                np.sin(2 * np.pi * (phase + hz * times)),
                color=_BANDS[label].colour,
                lw=1,
            )
            phase += hz
        axis.set_title(
            f"{row.configuration}, {pattern_name(row)}, {short(row.group, 12)} +{row.gap:.0%}"
        )
        axis.set_axis_off()
    legend(figure, {name: band.colour for name, band in _BANDS.items()})
    return figure
