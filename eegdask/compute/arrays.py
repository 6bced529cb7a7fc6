"""Dask arrays over rows that are kept elsewhere: making them, and knowing them again.

A corpus's signal is such an array. As long as a user has only selected from it, tasks can read
its rows directly, and need not run its graph.
"""

import re
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any

import dask.array as da
import dask.core
import numpy as np
from dask.highlevelgraph import MaterializedLayer
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

Chunks = tuple[tuple[int, ...], ...]  # along each dimension, the length of every chunk
_READERS = "-readers"  # ends the name of the layer that holds an array's readers
_SELECTS = re.compile(r"(getitem|shuffle|broadcast_to|transpose)-")  # the names of Dask's layers


def read_lazily(
    read: Callable[..., np.ndarray], readers: Sequence[Any], chunks: Chunks, dtype: Any, name: str
) -> da.Array:
    """Return the array whose chunk (i, j, ...) is `read(readers[i], j, ...)`.

    Each reader is a node of its own, so that a task carries no other. Dask takes arrays of the
    same `name` to have the same values.
    """
    graph = {(name + _READERS, n): np.fromiter([own], object) for n, own in enumerate(readers)}
    by_reader = da.Array(graph, name + _READERS, ((1,) * len(readers),), meta=np.empty(0, object))
    return by_reader.map_blocks(
        partial(_read_chunk, read),
        chunks=chunks,
        new_axis=list(range(1, len(chunks))),
        name=name,
        meta=np.empty((0,) * len(chunks), dtype),
    )


def _read_chunk(read: Callable[..., Any], reader: np.ndarray, block_id: Any = None) -> np.ndarray:
    return read(reader.item(), *block_id[1:])


def first_readers(lazy: Any) -> dict[str, Any]:
    """Return the first reader of each `read_lazily` array that a value is made from, by name."""
    graph = lazy.__dask_graph__() if hasattr(lazy, "__dask_graph__") else None
    layers = getattr(graph, "layers", {})
    return {
        name.removesuffix(_READERS): layer[name, 0].item()
        for name, layer in layers.items()
        if name.endswith(_READERS)
    }


def find_selection(array: Any, name: str, chunks: Chunks) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the rows and channels that `array` selects, or None if anything else was done.

    It must be made from the (row, channel, time) array that `read_lazily` gave for `name` and
    `chunks`, with one row to a chunk. Labels can be reassigned, so they prove nothing. The
    selection is run on stand-ins instead, whose two samples hold the numbers of row and channel.
    """
    if name not in first_readers(array) or name not in array.dask.layers:
        return None
    steps = array.dask.layers.keys() - {name, name + _READERS}
    if not all(map(_SELECTS.match, steps)):
        return None
    n_rows, n_channels = len(chunks[0]), sum(chunks[1])
    codes = 2 * np.arange(n_rows * n_channels).reshape(n_rows, -1, 1) + [0, 1]
    graph = {key: task for step in steps for key, task in array.dask.layers[step].items()}
    for row, (block, span) in product(range(n_rows), enumerate(pairwise(edges_of(chunks[1])))):
        graph[name, row, block, 0] = codes[row : row + 1, slice(*span)]
    keys = [[by_time[0] for by_time in by_channel] for by_channel in array.__dask_keys__()]
    try:
        taken = np.concatenate([np.concatenate(own, axis=1) for own in run_here(graph, keys)])
    except (KeyError, IndexError, ValueError):  # It took other times than the first.
        return None
    if taken.shape != (*array.shape[:2], 2) or (taken % 2 != [0, 1]).any():
        return None
    rows, channels = np.divmod(taken[:, :, 0] // 2, n_channels)
    return rows[:, 0], channels[0]


def run_here(graph: dict[Any, Any], keys: list[Any]) -> Any:
    """Compute some keys of a graph in this thread, even within a task. `keys` may be nested."""
    return dask.core.get(cull(graph, keys)[0], keys)


def edges_of(sizes: Sequence[int]) -> list[int]:
    """Return where chunks of these sizes begin, and where the last one ends."""
    return [0, *np.cumsum(sizes).tolist()]


def stack_padded(signals: Sequence[Any], n_channels: int, lengths: np.ndarray) -> da.Array:
    """Stack (channel, time) arrays, or futures of them, with NaN after each one's end."""
    # Chunks double in size, so one very long recording adds few padding chunks to the others.
    edges = [0, max(1, int(np.quantile(lengths, 0.9, method="higher")))]
    while edges[-1] < lengths.max():
        edges.append(min(2 * edges[-1], int(lengths.max())))
    name = f"signal-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    for row, signal in enumerate(signals):
        data_key = (f"{name}-data", row)
        graph[data_key] = signal
        for column, span in enumerate(pairwise(edges)):
            key = (name, row, 0, column)
            graph[key] = Task(key, _pad, TaskRef(data_key), *span)
    chunks = ((1,) * len(signals), (n_channels,), tuple(np.diff(edges).tolist()))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))


def _pad(signal: np.ndarray, start: int, stop: int) -> np.ndarray:
    out = np.full((1, len(signal), stop - start), np.nan, np.float32)
    part = signal[:, start:stop]
    out[0, :, : part.shape[1]] = part
    return out


def unstack(array: da.Array, lengths: Sequence[int]) -> list[np.ndarray]:
    """Return the arrays in memory that `stack_padded` was given, or none if it has changed."""
    graph = array.dask.layers.get(array.name, {})
    if not isinstance(graph, MaterializedLayer):
        return []
    signals = []
    for row, length in enumerate(lengths):
        signal = graph.get((f"{array.name}-data", row))
        if not isinstance(signal, np.ndarray) or signal.shape[1] < length:
            return []
        signals.append(signal)
    return signals
