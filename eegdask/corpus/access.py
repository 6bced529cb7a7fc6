"""Reading single recordings of a corpus from inside a task.

A task reads its recordings itself, instead of taking chunks as dependencies. Dask would
otherwise keep the whole corpus in memory between two passes over it, and schedule a task
for every chunk of padding.
"""

import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.core
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from eegdask.corpus.stored import untouched_source
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError

# Times that the tasks of a graph may run, on average, when each recording runs its own part.
_MOST_REPEATS = 4


@dataclass(frozen=True)
class Recording:
    """One row of a (recording, channel, time) array, in memory or in zarr, without its padding."""

    array: Any
    row: int
    n_channels: int
    n_samples: int

    def read(
        self, channels: range | None = None, start: int = 0, stop: int | None = None
    ) -> np.ndarray:
        rows = range(self.n_channels) if channels is None else channels
        times = slice(start, self.n_samples if stop is None else stop)
        return np.ascontiguousarray(self.array[self.row, rows.start : rows.stop, times], np.float32)

    def trace(self) -> Trace:
        return Trace(self.n_channels, self.n_samples, lambda a, b: self.read(None, a, b))


@dataclass(frozen=True)
class _Chunks:
    """The part of a Dask array's graph that holds one recording, indexed as an array is."""

    graph: dict[Any, Any]
    prefix: tuple[str, int]
    channel_edges: list[int]
    time_edges: list[int]

    def __getitem__(self, where: tuple[int, slice, slice]) -> np.ndarray:
        row, channels, times = where
        out = np.empty((channels.stop - channels.start, times.stop - times.start), np.float32)
        for i, rows, into_rows in _overlaps(self.channel_edges, channels.start, channels.stop):
            for j, part, into_times in _overlaps(self.time_edges, times.start, times.stop):
                key = (*self.prefix, i, j)
                (chunk,) = dask.core.get(cull(self.graph, [key])[0], [key])
                out[into_rows, into_times] = chunk[row, rows, part]
        return out


def _overlaps(edges: list[int], start: int, stop: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that meets start:stop: its number, the part of it, and where that goes."""
    found = []
    for chunk in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        at = edges[chunk]
        low, high = max(start, at), min(stop, edges[chunk + 1])
        found.append((chunk, slice(low - at, high - at), slice(low - start, high - start)))
    return found


def recordings(corpus: xr.Dataset, variable: str = "signal") -> list[Recording]:
    lengths = np.minimum(corpus["n_samples"].to_numpy(), corpus.sizes["time"]).astype(int).tolist()
    array = corpus[variable].data
    n_channels = array.shape[1]
    if isinstance(array, np.ndarray):
        return [
            Recording(array[row : row + 1, :, :n], 0, n_channels, n)
            for row, n in enumerate(lengths)
        ]
    if stored := untouched_source(corpus[variable]):
        return [Recording(stored, row, n_channels, n) for row, n in enumerate(lengths)]
    # A step across recordings would run again for each of them, and a P2P rechunk not at all.
    needs_scheduler = any("p2p" in str(layer) for layer in array.dask.layers)
    found = None if needs_scheduler else _through_graph(array, lengths, _MOST_REPEATS)
    return found or _through_graph(array.persist(), lengths, np.inf)


def _through_graph(array: Any, lengths: list[int], most_repeats: float) -> list[Recording]:
    """Empty if the recordings share too much of the graph."""
    rows, channels, times = ([0, *np.cumsum(sizes).tolist()] for sizes in array.chunks)
    blocks = [bisect_right(rows, row) - 1 for row in range(len(lengths))]
    keys = [
        [(array.name, block, i, j) for i, j in np.ndindex(len(channels) - 1, bisect_left(times, n))]
        for block, n in zip(blocks, lengths, strict=True)
    ]
    graph = dict(array.__dask_graph__().cull({key for own in keys for key in own}))
    found, allowed = [], most_repeats * len(graph)
    for row, (block, n) in enumerate(zip(blocks, lengths, strict=True)):
        own, edges = cull(graph, keys[row])[0], [*times[: bisect_left(times, n)], n]
        if (allowed := allowed - len(own)) < 0:
            return []
        chunks = _Chunks(own, (array.name, block), channels, edges)
        found.append(Recording(chunks, row - rows[block], array.shape[1], n))
    return found


def shipped(group: Sequence[Recording]) -> Delayed:
    """The recordings as one node of a graph. Chunks persisted on a cluster come along."""
    name = f"recordings-{uuid.uuid4().hex}"
    graphs = [one.array.graph for one in group if isinstance(one.array, _Chunks)]
    futures = {k: v for graph in graphs for k, v in graph.items() if isinstance(v, TaskRef)}
    if not futures:
        return Delayed(name, {name: DataNode(name, list(group))})
    if any(getattr(getattr(f, "client", None), "status", "") == "closed" for f in futures.values()):
        raise InputError(
            "The corpus was in the memory of a Dask client that is closed now. To keep one beyond "
            "its client, give `preprocess` a `store`."
        )
    aliases = {f"{name}-{number}": future for number, future in enumerate(futures.values())}
    bare = _with_chunks((list(group), list(futures)), *[None] * len(futures))
    task = Task(name, _with_chunks, DataNode(None, (bare, list(futures))), *map(TaskRef, aliases))
    return Delayed(name, {name: task, **aliases})


def _with_chunks(places: tuple[list[Recording], list[Any]], *chunks: Any) -> list[Recording]:
    group, keys = places
    values = {key: DataNode(key, chunk) for key, chunk in zip(keys, chunks, strict=True)}

    def filled(array: Any) -> Any:
        if not isinstance(array, _Chunks):
            return array
        return replace(array, graph={k: values.get(k, v) for k, v in array.graph.items()})

    return [replace(one, array=filled(one.array)) for one in group]


def batches(sizes: Sequence[float], most: float) -> list[range]:
    """Consecutive ranges whose sizes sum to at most `most`, but for single larger items.

    An item of size 0 stays with the one before it.
    """
    edges, total = [0], 0.0
    for number, size in enumerate(sizes):
        if size and total + size > most and number > edges[-1]:
            edges.append(number)
            total = 0
        total += size
    return [range(a, b) for a, b in zip(edges, [*edges[1:], len(sizes)], strict=True) if a < b]
