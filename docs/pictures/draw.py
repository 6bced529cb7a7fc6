"""Draw the manual's explanatory pictures. `make reference` runs it."""

from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator
from scipy.signal import sawtooth

import eegdask as ed
from eegdask.corpus.simulate import phase_randomised
from eegdask.report.style import COLOURS, styled

ORANGE, BLUE = COLOURS[:2]


def mark(axis, times, values, colour, caption=""):
    (motif,) = ed.encode(values)
    axis.plot(times, values, "o-", color=colour, lw=2)
    for time, value, rank in zip(times, values, motif.split(), strict=True):
        place = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
        axis.annotate(rank, (time, value), color=colour, weight="bold", **place)
    top = axis.get_xaxis_transform()
    axis.text(np.mean(times), 1, caption + motif, color=colour, ha="center", size=11, transform=top)


def motif(figure):
    values = np.array([5, -12, 30, -28, 12, 18, 26, 22, 33, 17, 27, 2, -24, -15, 1, 14, 6])
    times = 31.25 * np.arange(len(values))
    axis = figure.subplots()
    dense = np.linspace(0, times[-1], 400)
    axis.plot(dense, PchipInterpolator(times, values)(dense), color="0.7")
    for start, colour in ((1, ORANGE), (7, ORANGE), (12, BLUE)):
        mark(axis, times[start : start + 4], values[start : start + 4], colour)
    axis.set(xlabel="Time (ms)", ylabel="µV", ylim=(-35, 45))


def rates(figure):
    rng = np.random.default_rng(0)
    cycles = np.cumsum(rng.normal(1 / 12, 0.01, 20_000))
    saw = sawtooth(2 * np.pi * cycles, 0.85)
    signals = {
        "White noise": rng.normal(size=len(saw)),
        "Smooth noise": phase_randomised(rng, saw),
        "A sawtooth of the same spectrum": saw,
    }
    motifs = ["1 2 3", "1 3 2", "2 1 3", "2 3 1", "3 1 2", "3 2 1"]
    columns = figure.subplots(2, 3, sharey="row").T
    for (trace, bars), (name, x), colour in zip(columns, signals.items(), COLOURS, strict=False):
        trace.plot(x[:60] / x.std(), color=colour)
        trace.set_title(name)
        trace.set_axis_off()
        counts = Counter(ed.encode(x, 3))
        bars.bar(motifs, [100 * counts[key] / counts.total() for key in motifs], color=colour)
    columns[0, 1].set_ylabel("Rate (% of windows)")


def scales(figure):
    def wave(ms):
        return 25 * np.sin(2 * np.pi * ms / 330) + 7 * np.sin(2 * np.pi * ms / 36)

    axis = figure.subplots()
    dense = np.arange(520)
    axis.plot(dense, wave(dense), color="0.7")
    for start, step, colour in ((62, 7.8125, ORANGE), (216, 62.5, BLUE)):
        times = start + step * np.arange(5)
        mark(axis, times, wave(times), colour, f"At {step:.0f} ms: ")
    axis.set(xlabel="Time (ms)", ylabel="µV", ylim=(-36, 44))


def choosing(figure):
    axis = figure.subplots()
    axis.set(xlim=(0, 10), ylim=(-0.6, 6.6))
    axis.set_axis_off()

    def box(text, place, colour, parent=None):
        frame = {"boxstyle": "round,pad=0.45", "fc": "white", "ec": colour, "lw": 1.5}
        axis.text(*place, text, ha="center", va="center", bbox=frame, size=10)
        if parent:
            elbow = parent[0] + 1.45
            xs = [parent[0], elbow, elbow, place[0]]
            axis.plot(xs, [parent[1], parent[1], place[1], place[1]], color="0.6")
        return place

    start = box("What do you\nwant to know?", (0.9, 3.9), "0.4")
    new = box("Whether my\ngroups differ", (3.7, 5.7), ORANGE, start)
    box("discover, and then replicate in other people", (7.7, 5.7), ORANGE, new)
    published = box("Whether a published\nfinding shows here", (3.7, 2.1), BLUE, start)
    studies = [
        "Long motifs: motifs, segments",
        "Bands over time: band-power, band-sequences",
        "Bursts: theta-bursts",
        "Regularity: complexity",
        "Links between channels: networks",
    ]
    for row, text in enumerate(studies):
        box(text, (7.7, 4.2 - 1.05 * row), BLUE, published)


if __name__ == "__main__":
    for draw, height in ((motif, 2.6), (rates, 3.4), (scales, 2.6), (choosing, 3.2)):
        with styled():
            picture = Figure(figsize=(9, height), layout="constrained")
            draw(picture)
            picture.savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=100)
