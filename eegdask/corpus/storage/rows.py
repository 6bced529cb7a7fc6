"""Reading a store's recordings, with a check of every chunk."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from eegdask.compute.planning import overlaps
from eegdask.compute.recordings import run_here
from eegdask.core.paths import Location, fingerprint
from eegdask.corpus.storage.chunks import ChunkError, Grid, Seal, dimensions
from eegdask.corpus.storage.root import attributes
from eegdask.errors import InputError

_ENCODING_KEY = "eegdask_stored_as"
_SELECTS = re.compile(r"(getitem|shuffle|broadcast_to|transpose)-")  # the names of Dask's layers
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
        """None for one that is all NaN."""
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
    """Of format 1, which has no checksums, and wrote no chunk that is all NaN."""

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
        """Of all chunks that may hold signal."""
        n_blocks = max(self.channels) // self.grid.chunk_channels + 1
        n_spans = -(-self.n_samples // self.grid.chunk_samples)
        return (f"{block}/{span}" for block, span in product(range(n_blocks), range(n_spans)))

    def _read_through(self) -> None:
        for index in self.indices():
            self.chunk(index)

    def _current_edition(self) -> str | None:
        return attributes(self.grid.store / self.grid.variable).get("id")


def _as_slice(numbers: np.ndarray) -> Any:
    """A run of numbers as a slice, which spares a copy."""
    is_run = (np.diff(numbers) == 1).all()
    return slice(numbers[0], numbers[-1] + 1) if is_run else numbers


def lazy_variable(rows: Sequence[StoredRow], n_times: int) -> xr.Variable:
    """Each recording is a node of its own, so a task carries the checksums of no other."""
    first = rows[0]
    grid = first.grid
    # Named by its content. Dask would take another array at the same address for this one.
    content = [grid.store.url, grid.variable, first.edition, first.channels, n_times]
    name = f"stored-{fingerprint(content, [row.row for row in rows])}"
    channel_edges = _channel_edges(first)
    time_edges = [*range(0, max(1, n_times), grid.chunk_samples), n_times]
    rows_name = f"{name}-rows"
    graph = {(rows_name, n): np.fromiter([row], object) for n, row in enumerate(rows)}
    by_row = da.Array(graph, rows_name, ((1,) * len(rows),), meta=np.empty(0, object))
    lazy = by_row.map_blocks(
        partial(_block, channel_edges, time_edges),
        chunks=(by_row.chunks[0], _sizes(channel_edges), _sizes(time_edges)),
        new_axis=[1, 2],
        name=name,
        meta=np.empty((0, 0, 0), np.float32),
    )
    encoding = {_ENCODING_KEY: (lazy.name, by_row.name, list(rows))}
    return xr.Variable(dimensions(grid.variable), lazy, {"units": "uV"}, encoding)


def _channel_edges(row: StoredRow) -> list[int]:
    blocks = np.array(row.channels) // row.grid.chunk_channels
    return [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), len(blocks)]


def _sizes(edges: list[int]) -> tuple[int, ...]:
    return tuple(np.diff(edges).tolist())


def _block(
    channel_edges: list[int], time_edges: list[int], row: np.ndarray, block_id: Any = None
) -> np.ndarray:
    _, channels, times = block_id
    channel_span = slice(*channel_edges[channels : channels + 2])
    time_span = slice(*time_edges[times : times + 2])
    return row.item()[0, channel_span, time_span][None]


def stored_rows(signal: xr.DataArray) -> list[StoredRow]:
    """Its rows in a store, if `signal` was neither changed nor persisted since it was opened."""
    name, rows_layer, rows = signal.encoding.get(_ENCODING_KEY, (None, None, []))
    is_same = name is not None and name == getattr(signal.data, "name", None)
    return rows if is_same and rows_layer in signal.data.dask.layers else []


def _selection(signal: xr.DataArray) -> list[StoredRow]:
    """Return its rows in a store, if nothing but whole recordings and channels were selected.

    Labels can be reassigned, so they prove nothing. The selection is run on stand-ins instead,
    whose two samples hold the numbers of their row and channel.
    """
    name, rows_layer, rows = signal.encoding.get(_ENCODING_KEY, (None, None, []))
    layers = getattr(signal.data, "dask", None) and dict(signal.data.dask.layers)
    if not layers or name not in layers or rows_layer not in layers:
        return []
    steps = layers.keys() - {name, rows_layer}
    if signal.dims != dimensions(rows[0].grid.variable) or not all(map(_SELECTS.match, steps)):
        return []
    n_channels = len(rows[0].channels)
    edges = _channel_edges(rows[0])
    codes = 2 * np.arange(len(rows) * n_channels).reshape(len(rows), -1, 1) + [0, 1]
    graph = {key: task for step in steps for key, task in layers[step].items()}
    for row, block in product(range(len(rows)), range(len(edges) - 1)):
        graph[name, row, block, 0] = codes[row : row + 1, edges[block] : edges[block + 1]]
    keys = [[of[0] for of in by_channel] for by_channel in signal.data.__dask_keys__()]
    try:
        blocks = run_here(graph, keys)
        taken = np.concatenate([np.concatenate(own, axis=1) for own in blocks])
    except (KeyError, IndexError, ValueError):  # it took other times than the first
        return []
    if taken.shape != (*signal.shape[:2], 2) or (taken % 2 != [0, 1]).any():
        return []
    numbers, channels = np.divmod(taken[:, :, 0] // 2, n_channels)
    kept = tuple(rows[0].channels[channel] for channel in channels[0])
    return [replace(rows[number], channels=kept) for number in numbers[:, 0]]


def recognised(corpus: xr.Dataset) -> xr.Dataset:
    """Return a corpus that `sel` or `isel` made of a stored one as `narrowed` would have."""
    for name in ("signal", "eog"):
        if name in corpus and not stored_rows(corpus[name]) and (rows := _selection(corpus[name])):
            corpus = corpus.assign({name: lazy_variable(rows, corpus.sizes["time"])})
    return corpus


def stores_behind(corpus: xr.Dataset) -> set[Location]:
    """Return the stores that a lazy corpus reads, also after it was changed or joined."""
    layers = getattr(corpus.__dask_graph__(), "layers", {})
    of_rows = [name for name in layers if name.startswith("stored-") and name.endswith("-rows")]
    return {layers[name][name, 0].item().grid.store for name in of_rows}


def narrowed(corpus: xr.Dataset, *, recordings: Any = None, channels: Any = None) -> xr.Dataset:
    """As `isel` by lists of numbers, but a stored corpus stays known as one, and quick to read."""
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
