"""Refusing a cohort that holds recordings of the first study."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.recordings import map_recordings
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.identity.sketches import Sketch, number_signals
from eegdask.corpus.store import logs, open_corpus
from eegdask.errors import InputError, counted, listing
from eegdask.results.tables import ResultTables
from eegdask.study.context import Context
from eegdask.study.ledger import STORES, made_store

_Marks = list[dict[str, Any]]  # for each recording, what `number_signals` compares
# What earlier releases measured of each signal. Two signals that differ do not agree in all of it.
_MEASURED = {
    "confound_values": ["duration", "amplitude", "ties", "muscle"],
    "cleaning": ["sd_before", "sd_after"],
}
_FEWEST_SCALES = 2  # one entropy alone could be equal by chance


def refuse_by_logs(first: ResultTables, corpus: xr.Dataset) -> None:
    """Make the check that needs no signal, and so comes before the long work."""
    _refuse(first, _marks_of_first(first, may_read=False), logs(corpus), corpus["recording"])


def refuse_by_signals(first: ResultTables, second: Context) -> None:
    """Make the check for recordings that an earlier release has left without a sketch."""
    known, new = _marks_of_first(first, may_read=True), _with_sketches(second.recorded)
    _refuse(first, known, new, second.recorded["recording"])
    if not all(any("sketch" in mark for mark in marks) for marks in (known, new)):
        for one, other, names in _measured_in_both(first, second):
            _refuse(first, _as_digests(one), _as_digests(other), names)


def _measured_in_both(
    first: ResultTables, second: Context
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame, Any]]:
    """Yield the same values of both cohorts, with the names of the second one's rows."""
    for name, columns in _MEASURED.items():
        if first.has(name) and second.results.has(name):
            one, other = first.table(name), second.results.table(name)
            shared = [column for column in columns if column in one and column in other]
            yield one[shared], other[shared], other.get("recording", other["subject"])
    entropy = second.features["permutation_entropy"]
    for channel in np.intersect1d(first.record["corpus"]["channels"], entropy["channel"])[:1]:
        table = first.table("pattern_measures", filters=[("channel", "==", channel)])
        one = table.pivot_table(entropy.name, ["subject", "group", "side"], "scale_ms")
        other = pd.DataFrame(entropy.sel(channel=channel), columns=entropy["scale_ms"].to_numpy())
        shared = one.columns.intersection(other.columns).tolist()
        if len(shared) >= _FEWEST_SCALES:
            yield one[shared].astype("f4"), other[shared].astype("f4"), entropy["recording"]


def _refuse(first: ResultTables, known: _Marks, new: _Marks, names: Any) -> None:
    numbers = number_signals([*known, *new])
    is_known = np.isin(numbers[len(known) :], numbers[: len(known)])
    if is_known.any():
        shared = np.asarray(names)[is_known].tolist()
        raise InputError(
            f"This cohort holds {counted(len(shared), 'recording')} of the first study in "
            f"{first.location}, in which its findings hold by construction: "
            f"{listing(shared, 20)}. Leave them out."
        )


def _marks_of_first(first: ResultTables, may_read: bool) -> _Marks:
    if first.has("sketches"):
        table = first.table("sketches")
        pairs = zip(table["digest"], map(json.loads, table["sketch"]), strict=True)
        return [
            {name: mark for name, mark in zip(("digest", "sketch"), pair, strict=True) if mark}
            for pair in pairs
        ]
    assert first.location is not None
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
        for row, made in zip(
            rows, map_recordings(_sketch, [sources[row] for row in rows]), strict=True
        ):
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
