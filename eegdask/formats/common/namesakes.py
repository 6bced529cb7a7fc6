"""Channels of one file that share a name: a copy is taken once, and any other is numbered."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import listing
from eegdask.formats.common.opened import Opened


def find_copies(names: Sequence[str], select: Callable[[list[int]], Trace]) -> dict[int, int]:
    """Return, for each row that repeats the name and the samples of an earlier one, that row.

    `select` gives the trace of some rows.
    """
    counts = Counter(names)
    rows = [row for row, name in enumerate(names) if counts[name] > 1]
    if not rows:
        return {}
    trace = select(rows)
    # By their places in that trace.
    pairs = [(a, b) for b in range(len(rows)) for a in range(b) if names[rows[a]] == names[rows[b]]]
    for piece in trace.pieces():
        pairs = [(a, b) for a, b in pairs if np.array_equal(piece[a], piece[b], equal_nan=True)]
        if not pairs:
            break
    return {rows[b]: rows[a] for a, b in reversed(pairs)}


def notes_on_namesakes(copied: Sequence[str], numbered: Sequence[str]) -> list[str]:
    """Return the notes on the labels that were taken once, and on those that were numbered."""
    notes = []
    if copied:
        notes.append(f"Stored again with the same samples, so taken once: {listing(copied, 30)}.")
    if numbered:
        notes.append(f"A label is repeated with other samples, now named: {listing(numbered, 30)}.")
    return notes


def settle_namesakes(opened: Opened) -> list[str]:
    """Drop the copies, and number the other namesakes -0, -1 and so on, as MNE does.

    Returns the label that each of the file's rows now goes by.
    """
    names, whole = opened.labels, opened.trace

    def select(rows: list[int]) -> Trace:
        return Trace(len(rows), whole.n_samples, lambda *span: whole.read(*span)[rows])

    copies = find_copies(names, select)
    rows = [row for row in range(len(names)) if row not in copies]
    counts = Counter(names[row] for row in rows)
    numbered = []
    for row in rows:
        if counts[names[row]] > 1:
            numbered.append(f"{names[row]}-{names[:row].count(names[row])}")
            opened.channels[row].label = numbered[-1]
    labels = [opened.channels[copies.get(row, row)].label for row in range(len(names))]
    if copies:
        opened.trace = select(rows)
        opened.channels = [opened.channels[row] for row in rows]
    opened.notes += notes_on_namesakes(sorted({names[row] for row in copies}), numbered)
    return labels
