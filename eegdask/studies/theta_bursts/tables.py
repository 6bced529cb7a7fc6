"""The tables of the burst study: bursts, the patterns in them, and excerpts to draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks, Each
from eegdask.compute.tables import join_tables
from eegdask.corpus.cohort import Cohort
from eegdask.engine.columns import TEXT, empty_table
from eegdask.engine.encoding import encode
from eegdask.engine.settings import LONGEST
from eegdask.results.tables import Tables
from eegdask.studies._series.series import Loaded, examples, join_pieces, load_recordings
from eegdask.studies.theta_bursts.detection import Burst, BurstSeries, Case

APPEARANCE_COLUMNS = {
    "configuration": TEXT,
    "recording": TEXT,
    "source": TEXT,
    "sample": "int64",
    "pattern": TEXT,
}
BURST_COLUMNS = {
    "recording": TEXT,
    "kind": TEXT,
    "source": TEXT,
    **dict.fromkeys(["start", "stop", "cycles"], "int64"),
    "peak": "float64",
}


def burst_tables(cohort: Cohort, options: BurstSeries, bursts: Blocks[list[Burst]]) -> Tables:
    names = Each(cohort.table.sort_index()["recording"].tolist())
    shown = examples(cohort)
    excerpts = load_recordings(cohort).take(shown).map(_excerpt, options, Each([*shown.values()]))
    appearances = bursts.map(_appearances, names, options)
    return {
        "bursts": bursts.map(_bursts, names).as_table(empty_table(BURST_COLUMNS)),
        "appearances": appearances.as_table(empty_table(APPEARANCE_COLUMNS)),
        "burst_examples": excerpts.combine(join_tables),
    }


def _bursts(bursts: list[Burst], recording: str) -> pd.DataFrame:
    rows = []
    for burst in bursts:
        stop = burst.start + len(burst.analytic)
        n_cycles = len(burst.cycle_edges) - 1
        peak = np.abs(burst.analytic).max()
        rows.append((recording, burst.kind, burst.source, burst.start, stop, n_cycles, peak))
    return pd.DataFrame(rows, columns=list(BURST_COLUMNS)).astype(BURST_COLUMNS)


def _appearances(bursts: list[Burst], recording: str, options: BurstSeries) -> pd.DataFrame:
    parts = [empty_table(APPEARANCE_COLUMNS)]
    for name, case in options.cases().items():
        located = _located_pieces(bursts, case, options)
        if not located:
            continue
        sources, starts, pieces = zip(*located, strict=True)
        if options.pieces:
            which = np.arange(len(pieces))
            offsets = np.zeros(len(pieces), int)
            patterns = np.array([encode(piece)[0] for piece in pieces], object)
        else:
            which, offsets, patterns = _windows(pieces, options.length)
        columns = {
            "configuration": name,
            "recording": recording,
            "source": pd.array(sources, str).take(which),
            "pattern": patterns,
            "sample": np.array(starts)[which] + offsets,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True).astype(APPEARANCE_COLUMNS)


def _located_pieces(
    bursts: list[Burst], case: Case, options: BurstSeries
) -> list[tuple[str, int, np.ndarray]]:
    """The source, first sample and values of each piece that can be encoded."""
    located = []
    for burst in bursts:
        if burst.kind != case.kind:
            continue
        for start, piece in options.pieces_of(burst, case):
            if not options.pieces or 2 <= len(piece) <= LONGEST - 2:
                located.append((burst.source, start, piece))
    return located


def _windows(pieces: Sequence[np.ndarray], length: int) -> tuple[np.ndarray, ...]:
    """Each window's piece, its place in that piece, and its pattern."""
    sizes = [len(piece) + 1 for piece in pieces]  # with the break after each
    patterns = encode(join_pieces(pieces), length)
    at = np.flatnonzero(patterns != "")
    which = np.repeat(np.arange(len(sizes)), sizes)[at]
    return which, at - np.cumsum([0, *sizes])[which], patterns[at]


def _excerpt(recording: Loaded, options: BurstSeries, names: dict[str, str]) -> pd.DataFrame:
    """Three seconds around the longest burst of any channel; empty if there is none."""
    analytic = options.analytic(recording.signal, recording.sfreq)
    bursts = []
    for row, channel in enumerate(analytic):
        bursts += [(row, start, edges) for start, edges in options.detect(channel)]
    no_burst = (0, 0, np.zeros(1, int))
    row, start, edges = max(bursts, key=lambda burst: burst[2][-1], default=no_burst)
    middle = start + edges[-1] // 2
    half = round(1.5 * recording.sfreq) if bursts else 0
    samples = np.arange(max(0, middle - half), min(analytic.shape[1], middle + half))
    return pd.DataFrame(
        {
            **names,
            "channel": recording.channels[row],
            "seconds": samples / recording.sfreq,
            "signal": recording.signal[row, samples],
            "theta": analytic[row, samples].real,
            "envelope": np.abs(analytic[row, samples]),
            "threshold": options.limit(np.abs(analytic[row])),
            "cycle_edge": np.isin(samples, start + edges),
        }
    )
