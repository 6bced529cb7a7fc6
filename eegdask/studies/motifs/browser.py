"""The data of the motif browser."""

import math
from typing import Any

import numpy as np

from eegdask.corpus.results import Results
from eegdask.report.page import Block, Text, Widget
from eegdask.report.style import colours
from eegdask.studies.motifs.findings import top_motifs

_LEVELS = 999  # of a trace, which only needs to be right to the pixel; -1 marks a break


def browser_blocks(results: Results) -> list[Block]:
    top = top_motifs(results)
    if top.empty:
        return []
    palette = colours(results)
    place = {group: number for number, group in enumerate(palette)}
    motifs = [
        {
            "channel": row.channel,
            "encoding": row.encoding,
            "length": int(row.length),
            "pattern": row.pattern,
            "group": place[row.group],
            "more": row.more_in,
            "selected": bool(row.selected),
            "p": _rounded(row.p),
            "fwer": _rounded(row.p_fwer),
            "g": _rounded(abs(row.hedges_g)),
            "wave": None if row.mean_waveform is None else list(map(_rounded, row.mean_waveform)),
            "rates": [],
            "examples": [],
        }
        for row in top.itertuples()
    ]
    for row in results.table("top_motif_rates").itertuples():
        per_thousand = (
            1000 * x for x in (row.mean, row.q05, row.q25, row.median, row.q75, row.q95)
        )
        motifs[row.motif]["rates"].append([_rounded(row.support), *map(_rounded, per_thousand)])
    for row in results.table("top_motif_examples").itertuples():
        low = np.fmin.reduce(row.trace)
        span = np.fmax.reduce(row.trace) - low
        levels = np.fmax((row.trace - low) * _LEVELS / (span or 1), -1).round().astype(int)
        example = [place[row.group], row.recording, int(row.first_sample), _rounded(span)]
        motifs[row.motif]["examples"].append(
            [*example, row.marks.astype(int).tolist(), levels.tolist()]
        )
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


def _rounded(value: Any) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None
