"""Reading a store's recordings, with a check of every chunk."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from eegdask.compute.arrays import find_selection, first_readers, read_lazily
from eegdask.compute.planning import overlaps
from eegdask.core.paths import Location, fingerprint
from eegdask.corpus.storage.chunks import ChunkError, Grid, Seal, dimensions
from eegdask.corpus.storage.root import attributes
from eegdask.errors import InputError

_ENCODING_KEY = "eegdask_stored_as"
REMEDY = (
    "Repeat the run or the ingest that made the store: it makes only what is damaged again. "
    "`eegdask info STORE --verify` checks a whole store."
)


@dataclass(frozen=True)
class SealedRow:
    """The chunks of one recording in one array."""

    grid: Grid
    row: int
    name: str
    edition: str  # of the store, when it was opened
    key: str
    seals: dict[str, Seal]

    def checked_chunk(self, index: str) -> np.ndarray:
        with self.named_in_errors():
            chunk = self.chunk(index)
        return np.full(self.grid.chunk, np.nan, self.grid.dtype) if chunk is None else chunk

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except ChunkError as error:
            self.confirm_edition()
            raise InputError(
                f"{self.grid.store} is damaged at the recording {self.name}: {error}. {REMEDY}"
            ) from None

    def chunk(self, index: str) -> np.ndarray | None:
        """Return the values of a chunk, or None if it is all NaN."""
        content = self.content(index)
        return None if content is None else self.grid.decoded(self.row, index, content)

    def content(self, index: str) -> bytes | None:
        if index not in self.seals:
            return None
        return self.grid.sealed(self.row, index, self.key, self.seals[index])

    def damage(self) -> str | None:
        try:
            self._read_through()
        except ChunkError as error:
            return str(error)
        return None

    def _read_through(self) -> None:
        for index in self.seals:
            self.content(index)

    def confirm_edition(self) -> None:
        if self._current_edition() != self.edition:
            raise InputError(
                f"{self.grid.store} was removed, changed or replaced after it was opened, or a "
                f"worker cannot see it, so {self.name} cannot be read. Open the store again."
            )

    def _current_edition(self) -> str | None:
        attrs = attributes(self.grid.store)
        return attrs.get("manifest") if attrs.get("complete") else None


@dataclass(frozen=True)
class StoredRow(SealedRow):
    """One recording's signal, indexed as a (1, channel, time) array is."""

    channels: tuple[int, ...]  # the array's rows that are meant
    n_samples: int
    # Of a condition: all conditions of its recording, and what lies between them.
    siblings: tuple["StoredRow", ...] = field(default=(), kw_only=True)

    def __getitem__(self, where: tuple[int, slice, slice]) -> np.ndarray:
        _, channels, times = where
        with self.named_in_errors():
            return self._read(np.array(self.channels[channels], int), times.start, times.stop)

    def _read(self, channels: np.ndarray, start: int, stop: int) -> np.ndarray:
        out = np.empty((len(channels), stop - start), np.float32)
        blocks, within = np.divmod(channels, self.grid.chunk_channels)
        size = self.grid.chunk_samples
        for block in np.unique(blocks).tolist():
            rows = _as_slice(np.flatnonzero(blocks == block))
            wanted = _as_slice(within[rows])
            for times in overlaps(range(0, stop + size, size), start, stop):
                chunk = self.chunk(f"{block}/{times.number}")
                values = np.nan if chunk is None else chunk[wanted, times.in_chunk]
                out[rows, times.in_result] = values
        return out


@dataclass(frozen=True)
class WholeRow:
    """The recording that a condition was cut from, indexed as its row is."""

    condition: StoredRow

    def __getitem__(self, where: tuple[int, slice, slice]) -> np.ndarray:
        parts = [replace(row, channels=self.condition.channels) for row in self.condition.siblings]
        out = parts[0][where]
        for part in parts[1:]:
            if part.seals:
                np.fmax(out, part[where], out=out)  # where both have a sample, it is the same
        return out


@dataclass(frozen=True)
class UnsealedRow(StoredRow):
    """A row of format 1, which has no checksums, and wrote no chunk that is all NaN."""

    most_blank: float  # samples that can be NaN in all channels, by the recording's log

    def __getitem__(self, where: tuple[int, slice, slice]) -> np.ndarray:
        values = super().__getitem__(where)
        self.confirm_edition()
        return values

    def content(self, index: str) -> bytes | None:
        start = int(index.partition("/")[2]) * self.grid.chunk_samples
        n_samples = min(self.grid.chunk_samples, self.n_samples - start)
        if n_samples <= 0:
            return None
        name = self.grid.name(self.row, index)
        content = (self.grid.store / name).read_bytes()
        if content is None and n_samples > self.most_blank:
            raise ChunkError(f"its chunk {name} is missing")
        return content

    def indices(self) -> Iterator[str]:
        """Return the indices of all chunks that may hold signal."""
        n_blocks = max(self.channels) // self.grid.chunk_channels + 1
        n_spans = -(-self.n_samples // self.grid.chunk_samples)
        return (f"{block}/{span}" for block, span in product(range(n_blocks), range(n_spans)))

    def _read_through(self) -> None:
        for index in self.indices():
            self.chunk(index)

    def _current_edition(self) -> str | None:
        return attributes(self.grid.store / self.grid.variable).get("id")


def _as_slice(numbers: np.ndarray) -> Any:
    """Turn a run of numbers into a slice, which spares a copy."""
    is_run = (np.diff(numbers) == 1).all()
    return slice(numbers[0], numbers[-1] + 1) if is_run else numbers


def lazy_variable(rows: Sequence[StoredRow], n_times: int) -> xr.Variable:
    """Return the (recording, channel, time) variable that reads these rows."""
    first = rows[0]
    grid = first.grid
    # It is named by its content. Dask would take another array at the same address for this one.
    content = [grid.store.url, grid.variable, first.edition, first.channels, n_times]
    name = f"stored-{fingerprint(content, [row.row for row in rows])}"
    blocks = np.array(first.channels) // grid.chunk_channels
    channel_edges = [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), len(blocks)]
    time_edges = [*range(0, max(1, n_times), grid.chunk_samples), n_times]
    sizes = [tuple(np.diff(edges).tolist()) for edges in (channel_edges, time_edges)]
    read = partial(_read_chunk, channel_edges, time_edges)
    lazy = read_lazily(read, rows, ((1,) * len(rows), *sizes), np.float32, name)
    encoding = {_ENCODING_KEY: (lazy.name, lazy.chunks, list(rows))}
    return xr.Variable(dimensions(grid.variable), lazy, {"units": "uV"}, encoding)


def _read_chunk(
    channel_edges: list[int], time_edges: list[int], row: StoredRow, channels: int, times: int
) -> np.ndarray:
    channel_span = slice(*channel_edges[channels : channels + 2])
    time_span = slice(*time_edges[times : times + 2])
    return row[0, channel_span, time_span][None]


def stored_rows(signal: xr.DataArray) -> list[StoredRow]:
    """Return its rows in a store, if `signal` was neither changed nor persisted since opening."""
    name, _, rows = signal.encoding.get(_ENCODING_KEY, (None, None, []))
    is_same = name is not None and name == getattr(signal.data, "name", None)
    return rows if is_same and name in first_readers(signal.data) else []


def _selection(signal: xr.DataArray) -> list[StoredRow]:
    """Return its rows in a store, if nothing but whole recordings and channels were selected."""
    name, chunks, rows = signal.encoding.get(_ENCODING_KEY, (None, None, []))
    if not rows or signal.dims != dimensions(rows[0].grid.variable):
        return []
    if (selection := find_selection(signal.data, name, chunks)) is None:
        return []
    numbers, channels = selection
    kept = tuple(rows[0].channels[channel] for channel in channels)
    return [replace(rows[number], channels=kept) for number in numbers]


def recognised(corpus: xr.Dataset) -> xr.Dataset:
    """Return a corpus that `sel` or `isel` made of a stored one as `narrowed` would have."""
    for name in ("signal", "eog"):
        if name in corpus and not stored_rows(corpus[name]) and (rows := _selection(corpus[name])):
            corpus = corpus.assign({name: lazy_variable(rows, corpus.sizes["time"])})
    return corpus


def stores_behind(corpus: xr.Dataset) -> set[Location]:
    """Return the stores that a lazy corpus reads, also after it was changed or joined."""
    return {reader.grid.store for reader in first_readers(corpus).values()}


def narrowed(corpus: xr.Dataset, *, recordings: Any = None, channels: Any = None) -> xr.Dataset:
    """Select by lists of numbers as `isel` does, but keep a stored corpus quick to read."""
    chosen = {"recording": recordings, "channel": channels}
    chosen = {name: numbers for name, numbers in chosen.items() if numbers is not None}
    stored = {name: stored_rows(corpus[name]) for name in ("signal", "eog") if name in corpus}
    if not all(stored.values()):
        return corpus.isel(chosen)
    view = corpus.drop_vars(stored).isel(chosen)
    for name, rows in stored.items():
        if recordings is not None:
            rows = [rows[number] for number in recordings]
        if channels is not None and name == "signal":
            kept = tuple(rows[0].channels[number] for number in channels)
            rows = [replace(row, channels=kept) for row in rows]
        view[name] = lazy_variable(rows, corpus.sizes["time"])
    return view
