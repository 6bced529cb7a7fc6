"""Reading single recordings of a corpus from inside a task.

A task reads its recordings itself, instead of taking chunks as dependencies. Dask would
otherwise keep the whole corpus in memory between two passes over it, and schedule a task
for every chunk of padding.
"""

import pickle
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import dask.core
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.optimization import cull
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef

from eegdask.corpus.dataset import assembled_signals
from eegdask.corpus.storage.chunks import overlaps
from eegdask.corpus.storage.rows import StoredRow, stored_rows
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError

# Times that the tasks of a graph may run, on average, when each recording runs its own part.
_MOST_REPEATS = 4
_MOST_TASKS = 2000
_VALUES_A_TASK = 2**22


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
        """A float32 (channel, time) array."""
        rows = range(self.n_channels) if channels is None else channels
        times = slice(start, self.n_samples if stop is None else stop)
        return np.ascontiguousarray(self.array[self.row, rows.start : rows.stop, times], np.float32)

    def trace(self) -> Trace:
        return Trace(
            self.n_channels, self.n_samples, lambda start, stop: self.read(None, start, stop)
        )


@dataclass(frozen=True)
class _Chunks:
    """The part of a Dask array's graph that holds one recording, indexed as an array is."""

    graph: dict[Any, Any]
    prefix: tuple[str, int]  # of each chunk's key: the array's name, and the block of recordings
    channel_edges: list[int]
    time_edges: list[int]

    def __getitem__(self, where: tuple[int, slice, slice]) -> np.ndarray:
        row, channels, times = where
        out = np.empty((channels.stop - channels.start, times.stop - times.start), np.float32)
        for i, rows, into_rows in overlaps(self.channel_edges, channels.start, channels.stop):
            for j, part, into_times in overlaps(self.time_edges, times.start, times.stop):
                key = (*self.prefix, i, j)
                needed, _ = cull(self.graph, [key])
                (chunk,) = dask.core.get(needed, [key])
                out[into_rows, into_times] = chunk[row, rows, part]
        return out


@dataclass(frozen=True)
class _SomeChannels:
    """A run of one recording's channels, indexed as the whole recording is."""

    signal: np.ndarray
    first: int

    def __getitem__(self, where: tuple[int, slice, slice]) -> np.ndarray:
        _, channels, times = where
        return self.signal[channels.start - self.first : channels.stop - self.first, times]


@sizeof.register(Recording)
def _bytes_of(recording: Recording) -> int:
    """One that has taken in a cluster's chunks must spill as they would, or it pins them all."""
    if isinstance(recording.array, _SomeChannels):
        return recording.array.signal.nbytes
    if not isinstance(recording.array, _Chunks):
        return sizeof(recording.array)
    nodes = recording.array.graph.values()
    return sum(sizeof(node.value) for node in nodes if isinstance(node, DataNode))


def recordings(corpus: xr.Dataset, variable: str = "signal") -> list[Recording]:
    lengths = np.minimum(corpus["n_samples"].to_numpy(), corpus.sizes["time"]).astype(int).tolist()
    array = corpus[variable].data
    n_channels = array.shape[1]
    if isinstance(array, np.ndarray):
        return [
            Recording(array[row : row + 1, :, :n], 0, n_channels, n)
            for row, n in enumerate(lengths)
        ]
    if rows := stored_rows(corpus[variable]):
        return [Recording(row, 0, n_channels, n) for row, n in zip(rows, lengths, strict=True)]
    if signals := assembled_signals(array, lengths):
        pairs = zip(signals, lengths, strict=True)
        return [Recording(signal[None], 0, n_channels, n) for signal, n in pairs]
    # A step across recordings would run again for each of them, and a P2P rechunk not at all.
    needs_scheduler = any("p2p" in str(layer) for layer in array.dask.layers)
    if not needs_scheduler and (lazy := _through_graph(array, lengths, _MOST_REPEATS)):
        return lazy
    return _through_graph(array.persist(), lengths, np.inf)


def _through_graph(array: Any, lengths: list[int], most_repeats: float) -> list[Recording]:
    """Empty if the recordings share too much of the graph."""
    row_edges, channel_edges, time_edges = map(_edges, array.chunks)
    blocks = [bisect_right(row_edges, row) - 1 for row in range(len(lengths))]
    keys = []  # for each recording, the chunks that hold more than its padding
    for block, length in zip(blocks, lengths, strict=True):
        places = np.ndindex(len(channel_edges) - 1, bisect_left(time_edges, length))
        keys.append([(array.name, block, *place) for place in places])
    graph = dict(array.__dask_graph__().cull(set(chain.from_iterable(keys))))

    tasks_left = most_repeats * len(graph)
    sources = []
    for row, (block, length) in enumerate(zip(blocks, lengths, strict=True)):
        subgraph, _ = cull(graph, keys[row])
        tasks_left -= len(subgraph)
        if tasks_left < 0:
            return []
        unpadded_edges = [*time_edges[: bisect_left(time_edges, length)], length]
        chunks = _Chunks(subgraph, (array.name, block), channel_edges, unpadded_edges)
        sources.append(Recording(chunks, row - row_edges[block], array.shape[1], length))
    return sources


def _edges(sizes: Sequence[int]) -> list[int]:
    return [0, *np.cumsum(sizes).tolist()]


def shipped(group: Sequence[Recording]) -> Delayed:
    """The recordings as one node of a graph. Chunks persisted on a cluster come along."""
    name = f"recordings-{uuid.uuid4().hex}"
    if all(isinstance(recording.array, StoredRow) for recording in group):
        # As bytes, or the scheduler would build every recording's objects only to pass them on.
        content = DataNode(None, pickle.dumps(list(group)))
        return Delayed(name, {name: Task(name, pickle.loads, content)})
    futures = _futures_in(group)
    if not futures:
        return Delayed(name, {name: DataNode(name, list(group))})
    if any(_has_closed_client(future) for future in futures.values()):
        raise InputError(
            "The corpus was in the memory of a Dask client that is closed now. To keep one beyond "
            "its client, give `preprocess` a `store`."
        )
    aliases = {f"{name}-{number}": future for number, future in enumerate(futures.values())}
    # The futures travel as the task's dependencies, and the worker puts their chunks back.
    keys = list(futures)
    blanks = [None] * len(keys)
    bare = _with_chunks((list(group), keys), *blanks)
    task = Task(name, _with_chunks, DataNode(None, (bare, keys)), *map(TaskRef, aliases))
    return Delayed(name, {name: task, **aliases})


def shipped_by_channels(group: Sequence[Recording], runs: Sequence[range]) -> list[Delayed]:
    """For each run of channels, recordings from which those can be read.

    What a cluster holds is cut up first, since no one task could take in all of a large group.
    """
    if len(runs) == 1 or not _futures_in(group):
        return [shipped(group)] * len(runs)
    sizes = [recording.n_channels * recording.n_samples for recording in group]
    cut = dask.delayed(_cut_by_channels, nout=len(runs))
    shared = _as_node(runs)
    parts = []
    for batch in batches(sizes, _VALUES_A_TASK):
        parts.append(cut(shipped(group[batch.start : batch.stop]), shared))
    return [dask.delayed(_chained)(*of_run) for of_run in zip(*parts, strict=True)]


def _cut_by_channels(group: list[Recording], runs: Sequence[range]) -> list[list[Recording]]:
    by_run: list[list[Recording]] = [[] for _ in runs]
    for recording in group:
        signal = recording.read()
        for own, run in zip(by_run, runs, strict=True):
            channels = _SomeChannels(signal[run.start : run.stop].copy(), run.start)
            own.append(replace(recording, array=channels))
    return by_run


def _chained(*groups: list[Recording]) -> list[Recording]:
    return list(chain.from_iterable(groups))


def _futures_in(group: Sequence[Recording]) -> dict[Any, Any]:
    """The chunks that a cluster holds, by their keys in the recordings' graphs."""
    futures = {}
    for recording in group:
        if not isinstance(recording.array, _Chunks):
            continue
        for key, node in recording.array.graph.items():
            if isinstance(node, TaskRef):
                futures[key] = node
    return futures


def _has_closed_client(future: Any) -> bool:
    client = getattr(future, "client", None)
    return getattr(client, "status", "") == "closed"


def _with_chunks(places: tuple[list[Recording], list[Any]], *chunks: Any) -> list[Recording]:
    """The recordings, with `chunks` in their graphs under the given keys."""
    group, keys = places
    values = {key: DataNode(key, chunk) for key, chunk in zip(keys, chunks, strict=True)}

    def filled(array: Any) -> Any:
        if not isinstance(array, _Chunks):
            return array
        graph = {key: values.get(key, node) for key, node in array.graph.items()}
        return replace(array, graph=graph)

    return [replace(recording, array=filled(recording.array)) for recording in group]


def batches(sizes: Sequence[float], most: float) -> list[range]:
    """Consecutive ranges whose sizes sum to at most `most`, but for single larger items.

    An item of size 0 stays with the one before it.
    """
    edges = [0]
    total = 0.0
    for number, size in enumerate(sizes):
        if size and total + size > most and number > edges[-1]:
            edges.append(number)
            total = 0
        total += size
    edges.append(len(sizes))
    return [range(start, stop) for start, stop in pairwise(edges) if start < stop]


def in_batches(
    function: Callable[..., list[Any]],
    items: Sequence[Any],
    sizes: Sequence[float],
    most: float,
    *shared: Any,
) -> list[Any]:
    """Compute `function(some items, *shared)`, which gives a result for each item, for all."""
    arguments = list(map(_as_node, shared))
    jobs = []
    for batch in batches(sizes, max(most, sum(sizes) / _MOST_TASKS)):
        jobs.append(dask.delayed(function)(_as_node(items[batch.start : batch.stop]), *arguments))
    return list(chain.from_iterable(dask.compute(*jobs)))


def of_each(function: Callable[..., Any], sources: Sequence[Recording], *columns: Any) -> list[Any]:
    """Compute `function(recording, *its values in columns)` for each recording."""
    sizes = [source.n_channels * source.n_samples for source in sources]
    jobs = []
    for batch in batches(sizes, max(_VALUES_A_TASK, sum(sizes) / _MOST_TASKS)):
        part = slice(batch.start, batch.stop)
        values = _as_node([list(column[part]) for column in columns])
        jobs.append(dask.delayed(_mapped)(function, shipped(sources[part]), values))
    return list(chain.from_iterable(dask.compute(*jobs)))


def _mapped(function: Callable[..., Any], sources: list[Recording], columns: Any) -> list[Any]:
    return list(map(function, sources, *columns))


def _as_node(value: Any) -> Delayed:
    """Dask would look through a list, item by item."""
    name = f"items-{uuid.uuid4().hex}"
    return Delayed(name, {name: DataNode(name, value)})
