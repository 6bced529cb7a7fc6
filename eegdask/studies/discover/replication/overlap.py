"""Refusing a cohort that holds recordings of the first study."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.access import Recording, of_each, recordings
from eegdask.corpus.identity.sketches import Sketch, number_signals
from eegdask.corpus.results import Results, StoredResults
from eegdask.corpus.store import logs, open_corpus
from eegdask.errors import InputError, counted, listing, warn
from eegdask.running.ownership import STORES, made_store

_Marks = list[dict[str, Any]]  # for each recording, what `number_signals` compares
# What earlier releases measured of each signal. Two signals that differ do not agree in all of it.
_MEASURED = {
    "confound_values": ["duration", "amplitude", "ties", "muscle"],
    "cleaning": ["sd_before", "sd_after"],
}


def refuse_by_logs(first: StoredResults, corpus: xr.Dataset) -> None:
    """Make the check that needs no signal, and so comes before the long work."""
    _refuse(first, _marks_of_first(first, may_read=False), logs(corpus), corpus["recording"])


def refuse_by_signals(first: StoredResults, recorded: xr.Dataset, second: Results) -> None:
    """Make the check for recordings that an earlier release has left without a sketch."""
    known, new = _marks_of_first(first, may_read=True), _with_sketches(recorded)
    _refuse(first, known, new, recorded["recording"])
    if all(any("sketch" in mark for mark in marks) for marks in (known, new)):
        return
    if first.record["input_fingerprint"] == second.record["input_fingerprint"]:
        raise _overlap(first, recorded["recording"].to_numpy().tolist())
    is_compared = all(any("digest" in mark for mark in marks) for marks in (known, new))
    for name, columns in _MEASURED.items():
        if first.has(name) and second.has(name):
            one, other = first.table(name), second.table(name)
            shared = [column for column in columns if column in one and column in other]
            known, new = (_as_digests(table[shared]) for table in (one, other))
            _refuse(first, known, new, other.get("recording", other["subject"]))
            is_compared |= any(known) and any(new)
    if not is_compared:
        warn(
            "The first study is of an earlier release, and has kept nothing by which its "
            "recordings could be recognised. Make sure that this cohort holds none of them."
        )


def _refuse(first: StoredResults, known: _Marks, new: _Marks, names: Any) -> None:
    numbers = number_signals([*known, *new])
    is_known = np.isin(numbers[len(known) :], numbers[: len(known)])
    if is_known.any():
        raise _overlap(first, np.asarray(names)[is_known].tolist())


def _overlap(first: StoredResults, names: list[str]) -> InputError:
    return InputError(
        f"This cohort holds {counted(len(names), 'recording')} of the first study in "
        f"{first.location}, in which its findings hold by construction: {listing(names, 20)}. "
        "Leave them out."
    )


def _marks_of_first(first: StoredResults, may_read: bool) -> _Marks:
    if first.has("sketches"):
        table = first.table("sketches")
        pairs = zip(table["digest"], map(json.loads, table["sketch"]), strict=True)
        return [
            {name: mark for name, mark in zip(("digest", "sketch"), pair, strict=True) if mark}
            for pair in pairs
        ]
    for stage in ("ingest", "clean"):
        store = first.location / STORES[stage]
        if store.exists() and made_store(first.location, stage, first.record):
            corpus = open_corpus(store.url)
            return _with_sketches(corpus) if may_read else logs(corpus)
    return []


def _with_sketches(corpus: xr.Dataset) -> _Marks:
    """Return the logs, with the sketches that they lack if the signals are still as recorded."""
    entries = logs(corpus)
    rows = [row for row, log in enumerate(entries) if "sketch" not in log]
    if rows and not corpus.attrs.get("cleaning"):
        sources = recordings(corpus)
        for row, made in zip(rows, of_each(_sketch, [sources[row] for row in rows]), strict=True):
            entries[row] |= made
    return entries


def _sketch(recording: Recording) -> dict[str, list[float]]:
    sketch = Sketch()
    for piece in recording.trace().pieces():
        sketch.add(piece)
    return sketch.as_log()


def _as_digests(measured: pd.DataFrame) -> _Marks:
    """A row counts only if it has a value that is no round number, as a flat signal's are."""
    is_telling = (measured.drop(columns="duration", errors="ignore") % 1 > 0).any(axis=1)
    rows = zip(measured.to_numpy().tolist(), is_telling, strict=True)
    return [{"digest": str(row)} if tells else {} for row, tells in rows]
