"""What is cleaned for each row of a corpus: the row, or the recording that it was cut from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.describe import signal_seconds
from eegdask.corpus.spans import Spans
from eegdask.corpus.storage.rows import WholeRow, stored_rows
from eegdask.corpus.store import logs
from eegdask.errors import InputError

_APART = (
    "The conditions of a recording are cleaned together, and that cannot be done after their "
    "signals were changed, loaded, joined or cut in time. Clean the corpus as `ingest` or "
    "`open_corpus` returns it, or what `sel` or `isel` takes of its channels and recordings, and "
    "do the rest afterwards."
)


def own_row(source: Recording) -> Recording:
    """Return the condition that a source of `Wholes` stands for, or else the source."""
    is_whole = isinstance(source.array, WholeRow)
    return replace(source, array=source.array.condition) if is_whole else source


@dataclass(frozen=True)
class Wholes:
    """Each list has an item for each row."""

    sources: dict[str, list[Recording]]  # by variable
    names: list[str | None]  # the same for the conditions of a recording; None for a row as it is
    logs: list[dict[str, Any]]  # of what is cleaned
    spans: list[Spans | None]
    seconds: np.ndarray

    @classmethod
    def of(cls, corpus: xr.Dataset) -> "Wholes":
        entries = logs(corpus)
        seconds = signal_seconds(corpus)
        sources = {name: recordings(corpus, name) for name in ("signal", "eog") if name in corpus}
        stored = {name: stored_rows(corpus[name]) for name in sources}
        names: list[str | None] = [None] * len(entries)
        spans: list[Spans | None] = [None] * len(entries)
        for row, log in enumerate(entries):
            if not all(rows and rows[row].siblings for rows in stored.values()):
                if "whole" in log and not corpus.attrs.get("cleaning"):
                    raise InputError(_APART)
                continue
            names[row], spans[row] = log["whole"]["id"], log["spans"]
            seconds[row] = log["whole"]["seconds"]
            entries[row] = log | {"seconds": log["whole"]["seconds"]}
            for name, rows in stored.items():
                sources[name][row] = replace(sources[name][row], array=WholeRow(rows[row]))
        return cls(sources, names, entries, spans, seconds)

    @property
    def distinct(self) -> list[int]:
        """A row for each thing that is cleaned."""
        firsts: dict[str | int, int] = {}
        for row, name in enumerate(self.names):
            firsts.setdefault(name or row, row)
        return list(firsts.values())
