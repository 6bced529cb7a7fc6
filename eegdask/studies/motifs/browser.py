"""The data of the motif browser."""

import math
from typing import Any

import numpy as np

from eegdask.report.page import Block, Text, Widget
from eegdask.report.style import colours
from eegdask.results.tables import ResultTables

_LEVELS = 999  # of a trace, which only needs to be right to the pixel; -1 marks a break


def browser_blocks(results: ResultTables) -> list[Block]:
    top = results.table("top_motifs")
    if top.empty:
        return []
    palette = colours(results)
    place = {group: number for number, group in enumerate(palette)}
    motifs = [_motif(row, place[row.group]) for row in top.itertuples()]
    for row in results.table("top_motif_rates").itertuples():
        motifs[row.motif]["rates"].append(_rates(row))
    for row in results.table("top_motif_examples").itertuples():
        motifs[row.motif]["examples"].append(_example(row, place[row.group]))
    record = results.record
    data = {
        "groups": list(palette),
        "colours": list(palette.values()),
        "channels": record["corpus"]["channels"],
        "sfreq": record["corpus"]["sfreq"],
        "unit": "a.u." if record["settings"]["preprocess"]["normalize"] else "\N{MICRO SIGN}V",
        "levels": _LEVELS,
        "motifs": motifs,
    }
    note = (
        f"Only the top {len(top):,} motifs are here: those with the smallest p over subjects, and "
        "each group's frequent motifs with the widest gap in support. motifs.parquet and "
        "subject_tests.parquet hold all of them. Pick a row to see it. Support and waveform are "
        'those of its group; "more in" is the direction of the test over subjects.'
    )
    return [Text(note), Widget("eegdask.studies.motifs", "browser", data)]


def _motif(row: Any, group: int) -> dict[str, Any]:
    return {
        "channel": row.channel,
        "encoding": row.encoding,
        "length": int(row.length),
        "pattern": row.pattern,
        "group": group,
        "more": row.more_in,
        "selected": bool(row.selected),
        "p": _rounded(row.p),
        "fwer": _rounded(row.p_fwer),
        "g": _rounded(abs(row.hedges_g)),
        "wave": None if row.mean_waveform is None else list(map(_rounded, row.mean_waveform)),
        "rates": [],
        "examples": [],
    }


def _rates(row: Any) -> list[float | None]:
    """A group's support, then its mean and quantiles per thousand windows."""
    rates = (row.mean, row.q05, row.q25, row.median, row.q75, row.q95)
    per_thousand = [_rounded(1000 * rate) for rate in rates]
    return [_rounded(row.support), *per_thousand]


def _example(row: Any, group: int) -> list[Any]:
    low = np.fmin.reduce(row.trace)
    span = np.fmax.reduce(row.trace) - low
    scaled = (row.trace - low) * _LEVELS / (span or 1)
    levels = np.fmax(scaled, -1).round().astype(int)  # fmax turns NaN into -1
    marks = row.marks.astype(int).tolist()
    return [group, row.recording, int(row.first_sample), _rounded(span), marks, levels.tolist()]


def _rounded(value: Any) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None
