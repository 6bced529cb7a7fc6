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

from eegdask.io.corpus import recording_table
from eegdask.io.trace import Trace


@dataclass(frozen=True)
class Recording:
    """The part of a Dask array's graph that holds one recording, without its padding."""

    graph: dict[Any, Any]
    prefix: tuple[str, int]
    row: int
    channel_edges: list[int]
    time_edges: list[int]

    @property
    def n_samples(self) -> int:
        return self.time_edges[-1]

    def read(
        self, channels: range | None = None, start: int = 0, stop: int | None = None
    ) -> np.ndarray:
        channels = range(self.channel_edges[-1]) if channels is None else channels
        stop = self.n_samples if stop is None else stop
        out = np.empty((len(channels), stop - start), np.float32)
        for i, rows, into_rows in _overlaps(self.channel_edges, channels.start, channels.stop):
            for j, times, into_times in _overlaps(self.time_edges, start, stop):
                key = (*self.prefix, i, j)
                (chunk,) = dask.core.get(cull(self.graph, [key])[0], [key])
                out[into_rows, into_times] = chunk[self.row, rows, times]
        return out

    def trace(self) -> Trace:
        return Trace(self.channel_edges[-1], self.n_samples, lambda a, b: self.read(None, a, b))


def _overlaps(edges: list[int], start: int, stop: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that meets start:stop: its number, the part of it, and where that goes."""
    found = []
    for chunk in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        at = edges[chunk]
        low, high = max(start, at), min(stop, edges[chunk + 1])
        found.append((chunk, slice(low - at, high - at), slice(low - start, high - start)))
    return found


def recordings(corpus: xr.Dataset, variable: str = "signal") -> list[Recording]:
    lengths = recording_table(corpus)["n_samples"].tolist()
    array = corpus[variable].data
    if isinstance(array, np.ndarray):
        return [
            Recording(
                {("loaded", 0, 0, 0): array[row : row + 1, :, :n]},
                ("loaded", 0), 0, [0, array.shape[1]], [0, n],
            )
            for row, n in enumerate(lengths)
        ]  # fmt: skip
    rows, channels, times = ([0, *np.cumsum(sizes).tolist()] for sizes in array.chunks)
    found, keys = [], []
    for row, n in enumerate(lengths):
        block = bisect_right(rows, row) - 1
        time_edges = [*times[: bisect_left(times, n)], n]
        found.append(Recording({}, (array.name, block), row - rows[block], channels, time_edges))
        grid = np.ndindex(len(channels) - 1, len(time_edges) - 1)
        keys.append([(array.name, block, i, j) for i, j in grid])
    graph = dict(array.__dask_graph__().cull({key for own in keys for key in own}))
    return [replace(one, graph=cull(graph, own)[0]) for one, own in zip(found, keys, strict=True)]


def shipped(group: Sequence[Recording]) -> Delayed:
    """The recordings as one node of a graph. Chunks persisted on a cluster come along."""
    name = f"recordings-{uuid.uuid4().hex}"
    futures = {k: v for one in group for k, v in one.graph.items() if isinstance(v, TaskRef)}
    if not futures:
        return Delayed(name, {name: DataNode(name, list(group))})
    bare = [replace(one, graph={k: v for k, v in one.graph.items() if k not in futures})
            for one in group]  # fmt: skip
    aliases = {f"{name}-{number}": future for number, future in enumerate(futures.values())}
    task = Task(name, _with_chunks, DataNode(None, (bare, list(futures))), *map(TaskRef, aliases))
    return Delayed(name, {name: task, **aliases})


def _with_chunks(bare: tuple[list[Recording], list[Any]], *chunks: np.ndarray) -> list[Recording]:
    group, keys = bare
    values = {key: DataNode(key, chunks[number]) for number, key in enumerate(keys)}
    return [replace(one, graph={**one.graph, **values}) for one in group]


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
