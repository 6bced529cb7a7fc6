"""From files to a store: one check of every file, then a task for every few."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.errors import InputError, counted
from eegdask.io.access import batches
from eegdask.io.paths import Location, PathLike, fingerprint
from eegdask.io.rates import rate_ratio, resampled, scaled_length
from eegdask.io.readers import open_file
from eegdask.io.settings import InputOptions
from eegdask.io.sources import Entry, find_entries
from eegdask.io.store import Layout, holds, open_corpus, write_store
from eegdask.io.trace import Trace


@dataclass(frozen=True)
class Probe:
    channels: list[str]
    sfreq: float
    n_samples: int
    digest: str


def ingest(
    source: PathLike, store: PathLike, *, resample: float | None = None, **settings: Any
) -> xr.Dataset:
    """Read a folder of recordings into a store, and open it."""
    job = Ingestion(Location.of(source), InputOptions.checked(settings), resample)
    if not holds(Location.of(store), job.key):
        job.write(Location.of(store), job.check())
    return open_corpus(store)


class Ingestion:
    def __init__(self, source: Location, options: InputOptions, resample: float | None) -> None:
        self.options, self.resample = options.with_preset(), resample
        self.entries = find_entries(source, self.options)
        stamps = [(entry.name, entry.stamp) for entry in self.entries]
        self.key = fingerprint(stamps, self.options.model_dump(mode="json"), resample)

    def check(self) -> Layout:
        parts = batches([1] * len(self.entries), 8)
        jobs = [dask.delayed(_probe)(self._wrap(part), self.options) for part in parts]
        probes = [probe for part in dask.compute(*jobs) for probe in part]
        pairs = list(zip(self.entries, probes, strict=True))
        if problems := [f"{e.url}: {p}" for e, p in pairs if isinstance(p, str)]:
            raise InputError(
                "\n".join([f"Cannot read {counted(len(problems), 'file')}:", *problems])
            )
        rates = {probe.sfreq: entry.name for entry, probe in pairs}
        if len(rates) > 1 and not self.resample:
            raise InputError(f"The sampling rates differ: {rates}. Set preprocess.resample.")
        sfreq = max(min(rates), self.resample or 0) if len(rates) > 1 else min(rates)
        rows = [
            (e.name, e.subject, e.group, scaled_length(p.n_samples, rate_ratio(p.sfreq, sfreq)))
            for e, p in pairs
        ]
        table = pd.DataFrame(rows, columns=["recording", "subject", "group", "n_samples"])
        channels = list(dict.fromkeys(name for probe in probes for name in probe.channels))
        content = fingerprint(rows, channels, sfreq, [probe.digest for probe in probes])
        return Layout(table, channels, {"sfreq": sfreq, "key": self.key, "fingerprint": content})

    def write(self, store: Location, layout: Layout) -> None:
        produce = partial(_read, self.options, layout.channels, layout.attrs["sfreq"])
        write_store(store, layout, produce, self._wrap)

    def _wrap(self, rows: Sequence[int]) -> Any:
        return dask.delayed([self.entries[row] for row in rows], traverse=False)


def _probe(entries: list[Entry], options: InputOptions) -> list[Probe | str]:
    found: list[Probe | str] = []
    for entry in entries:
        try:
            opened = open_file(entry.url, options)
            digest = hashlib.sha256()
            for piece in opened.trace.pieces():
                digest.update(np.ascontiguousarray(piece.T, np.float32).data)
            n_samples = int(opened.trace.n_samples)
            found.append(Probe(opened.channels, opened.sfreq, n_samples, digest.hexdigest()))
        except Exception as error:
            found.append(str(error))
    return found


def _read(
    options: InputOptions, channels: list[str], sfreq: float, entries: list[Entry]
) -> Iterator[tuple[Trace, dict[str, Any]]]:
    for entry in entries:
        opened = open_file(entry.url, options)
        trace = resampled(opened.trace, rate_ratio(opened.sfreq, sfreq))
        yield placed(trace, [channels.index(name) for name in opened.channels], len(channels)), {}


def placed(trace: Trace, rows: list[int], n_channels: int) -> Trace:
    def read(start: int, stop: int) -> np.ndarray:
        out = np.full((n_channels, stop - start), np.nan, np.float32)
        out[rows] = trace.read(start, stop)
        return out

    return Trace(n_channels, trace.n_samples, read)
