"""Sending recordings to tasks, and the maps over them.

A task reads its recordings itself, instead of taking chunks as dependencies. Dask would
otherwise keep the whole corpus in memory between two passes over it, and schedule a task
for every chunk of padding.
"""

import pickle
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, islice
from operator import not_
from typing import Any, TypeVar

import numpy as np
from dask.optimization import cull
from dask.sizeof import sizeof
from dask.task_spec import DataNode, TaskRef

from eegdask.compute.arrays import edges_of, run_here
from eegdask.compute.blocks import INPUT, Blocks, Each, Lazy, Step, map_batches, spillable
from eegdask.compute.planning import batched, overlaps, plan_blocks, plan_tasks
from eegdask.errors import InputError

# A `corpus.access.Recording`: a dataclass with an `array`, its `n_values`, and `read`.
Recording = Any
Mapped = TypeVar("Mapped")
# Times that the tasks of a graph may run, on average, when each recording runs its own part.
_MOST_REPEATS = 4


def map_recordings(
    function: Callable[..., Mapped], recordings: Sequence[Recording], *columns: Any
) -> list[Mapped]:
    """Compute `function(recording, *its values in columns)` for each recording now."""
    batches = plan_tasks([recording.n_values for recording in recordings])
    values = [Each(batched(list(column), batches)) for column in columns]
    return map_batches(function, [ship(batched(recordings, batches)), *values], ())


def ship(groups: Iterable[Sequence[Recording]]) -> Blocks[list[Recording]]:
    """Make a block of each group of recordings. Their chunks that a cluster holds come along."""
    step = Step(INPUT)
    return step.blocks([_add_group(step, list(group)) for group in groups])


def _add_group(step: Step, group: list[Recording]) -> Any:
    """Add the task that gives these recordings, and return its key."""
    if not any(isinstance(recording.array, np.ndarray | _Chunks) for recording in group):
        # They go as bytes, or the scheduler would build all their objects only to pass them on.
        return step.add(pickle.loads, DataNode(None, pickle.dumps(group)))
    futures = _futures_in(group)
    if not futures:
        return step.add(list, DataNode(None, group))
    if any(_has_closed_client(future) for future in futures.values()):
        raise InputError(
            "The corpus was in the memory of a Dask client that is closed now. To keep one beyond "
            "its client, give `preprocess` a `store`."
        )
    # The futures travel as the task's dependencies, and the worker puts their chunks back.
    keys = list(futures)
    bare = _with_chunks((group, keys), *[None] * len(keys))
    aliases = {f"{step.name}-{len(step.tasks) + n}": futures[key] for n, key in enumerate(keys)}
    step.tasks |= aliases
    return step.add(_with_chunks, DataNode(None, (bare, keys)), *map(TaskRef, aliases))


def ship_by_channels(
    groups: Sequence[Sequence[Recording]], runs: Sequence[Sequence[range]]
) -> Blocks[list[Recording]]:
    """Make a block for each group and each of its `runs` of channels, from which those are read."""
    # What a cluster holds is cut up first, since no one task could take in all of a large group.
    is_cut = [len(own) > 1 and bool(_futures_in(of)) for of, own in zip(groups, runs, strict=True)]
    whole = iter(ship(compress(groups, map(not_, is_cut))))
    pieces = iter(_ship_cut(list(compress(groups, is_cut)), list(compress(runs, is_cut))))
    blocks: list[Lazy] = []
    for own, cut in zip(runs, is_cut, strict=True):
        blocks += islice(pieces, len(own)) if cut else [next(whole)] * len(own)
    return Blocks.of(blocks)


def _ship_cut(
    groups: Sequence[Sequence[Recording]], runs: Sequence[Sequence[range]]
) -> Blocks[list[Recording]]:
    """Make a block for each group and each of its runs, which holds only those channels."""
    batches: list[Sequence[Recording]] = []
    batch_runs: list[Sequence[range]] = []
    joined: list[range] = []  # for each block, the numbers of its pieces
    first = 0
    for group, own in zip(groups, runs, strict=True):
        plan = plan_blocks([recording.n_values for recording in group])
        batches += batched(group, plan)
        batch_runs += [own] * len(plan)
        stop = first + len(plan) * len(own)
        joined += [range(first + run, stop, len(own)) for run in range(len(own))]
        first = stop
    pieces = ship(batches).map(_cut_by_channels, Each(batch_runs)).flatten(map(len, batch_runs))
    return pieces.combine_each(joined, _chained)


@spillable
@dataclass(frozen=True)
class _SomeChannels:
    """A run of one recording's channels, indexed as the whole recording is."""

    signal: np.ndarray
    first: int

    def __getitem__(self, where: tuple[int, slice, slice]) -> np.ndarray:
        _, channels, times = where
        return self.signal[channels.start - self.first : channels.stop - self.first, times]


def _cut_by_channels(group: list[Recording], runs: Sequence[range]) -> list[list[Recording]]:
    by_run: list[list[Recording]] = [[] for _ in runs]
    for recording in group:
        signal = recording.read()
        for own, run in zip(by_run, runs, strict=True):
            channels = _SomeChannels(signal[run.start : run.stop].copy(), run.start)
            own.append(replace(recording, array=channels))
    return by_run


def _chained(groups: list[list[Recording]]) -> list[Recording]:
    return list(chain.from_iterable(groups))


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
                (chunk,) = run_here(self.graph, [(*self.prefix, i, j)])
                out[into_rows, into_times] = chunk[row, rows, part]
        return out


@sizeof.register(_Chunks)
def _count_bytes(chunks: _Chunks) -> int:
    """Count the chunks that were taken in from a cluster, so that they spill as they would have."""
    return sum(sizeof(node.value) for node in chunks.graph.values() if isinstance(node, DataNode))


def split_rows(array: Any, lengths: list[int]) -> list[tuple[Any, int]]:
    """Split a Dask array of (recording, channel, time) into parts that a task can compute alone.

    For each recording, returns what is indexed as an array is, and its row in that. `lengths` are
    the recordings' samples. The array is computed first if its recordings share much of the work.
    """
    # A step across recordings would run again for each of them, and a P2P rechunk not at all.
    needs_scheduler = any("p2p" in str(layer) for layer in array.dask.layers)
    if not needs_scheduler and (rows := _split_graph(array, lengths, _MOST_REPEATS)):
        return rows
    return _split_graph(array.persist(), lengths, np.inf)


def _split_graph(array: Any, lengths: list[int], most_repeats: float) -> list[tuple[Any, int]]:
    """Give each recording its part of the graph. Returns nothing if they share too much of it."""
    row_edges, channel_edges, time_edges = map(edges_of, array.chunks)
    blocks = [bisect_right(row_edges, row) - 1 for row in range(len(lengths))]
    keys = []  # for each recording, the chunks that hold more than its padding
    for block, length in zip(blocks, lengths, strict=True):
        places = np.ndindex(len(channel_edges) - 1, bisect_left(time_edges, length))
        keys.append([(array.name, block, *place) for place in places])
    graph = dict(array.__dask_graph__().cull(set(chain.from_iterable(keys))))

    tasks_left = most_repeats * len(graph)
    rows = []
    for row, (block, length) in enumerate(zip(blocks, lengths, strict=True)):
        subgraph, _ = cull(graph, keys[row])
        tasks_left -= len(subgraph)
        if tasks_left < 0:
            return []
        unpadded_edges = [*time_edges[: bisect_left(time_edges, length)], length]
        chunks = _Chunks(subgraph, (array.name, block), channel_edges, unpadded_edges)
        rows.append((chunks, row - row_edges[block]))
    return rows


def _futures_in(group: Sequence[Recording]) -> dict[Any, Any]:
    """Return the chunks that a cluster holds, by their keys in the recordings' graphs."""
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
    """Return the recordings with `chunks` in their graphs, under the given keys."""
    group, keys = places
    values = {key: DataNode(key, chunk) for key, chunk in zip(keys, chunks, strict=True)}

    def filled(array: Any) -> Any:
        if not isinstance(array, _Chunks):
            return array
        graph = {key: values.get(key, node) for key, node in array.graph.items()}
        return replace(array, graph=graph)

    return [replace(recording, array=filled(recording.array)) for recording in group]
