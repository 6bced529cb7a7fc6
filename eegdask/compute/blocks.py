"""Values that are computed block by block on the workers, and the maps over them.

A function that is mapped is plain Python, and knows nothing of Dask. Its further arguments may
be other `Blocks`, `Lazy` values, which it gets computed, or anything else, which is sent to each
worker once and is never looked into. A plain value for each block is given as `Each`.
"""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain
from operator import getitem
from typing import Any, Generic, TypeVar

import dask
import dask.threaded
from dask.base import get_scheduler, unpack_collections
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.sizeof import sizeof
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import funcname

from eegdask.compute.planning import batched, equal_sizes, plan_tasks

Lazy = Delayed  # one value that is not computed yet
Value = TypeVar("Value")
Mapped = TypeVar("Mapped")
Nested = TypeVar("Nested")
INPUT = "input"  # the name of all tasks that only hand data to others, and take no time


@dataclass(frozen=True)
class Each:
    """An argument of a map that has a plain value for each block, which travels in its task."""

    values: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Blocks(Generic[Value]):
    """A lazy list with one value for each block. It is a Dask collection."""

    graph: HighLevelGraph
    keys: list[Any]
    layers: tuple[str, ...]  # those of the graph that hold the keys

    @classmethod
    def of(cls, values: Iterable[Any]) -> "Blocks[Any]":
        """Make a block of each value, which may be `Lazy`."""
        step = Step(INPUT)
        return step.blocks([step.key_of(value) for value in values], step.layers_used())

    @classmethod
    def of_array(cls, array: Any) -> "Blocks[Any]":
        """Make a block of each chunk of a Dask array, in C order."""
        keys = list(dask.core.flatten(array.__dask_keys__()))
        return cls(array.__dask_graph__(), keys, array.__dask_layers__())

    @classmethod
    def of_table(cls, table: Any) -> "Blocks[Any]":
        """Make a block of each partition of a Dask DataFrame."""
        return cls.of(table.to_delayed())

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, number: int) -> Lazy:
        key = self.keys[number]
        # A key mostly begins with the name of its layer, which spares a search through all.
        names = chain([key[0]] if key[0] in self.graph.layers else [], self.layers)
        layer = next(name for name in names if key in self.graph.layers[name])
        return Delayed(key, self.graph, layer=layer)

    def __iter__(self) -> Iterator[Lazy]:
        return map(self.__getitem__, range(len(self)))

    def take(self, numbers: Iterable[int]) -> "Blocks[Value]":
        """Select blocks by their numbers."""
        return Blocks(self.graph, [self.keys[number] for number in numbers], self.layers)

    def map(self, function: Callable[..., Mapped], *arguments: Any) -> "Blocks[Mapped]":
        """Call `function(block, *arguments)` for each block. Other `Blocks` go block by block."""
        return map_blocks(function, self, *arguments)

    def combine(self, function: Callable[..., Any], *arguments: Any) -> Lazy:
        """Call `function(all blocks, *arguments)` in one task."""
        return later(function, self, *arguments)

    def combine_each(
        self, groups: Iterable[Iterable[int]], function: Callable[..., Mapped], *arguments: Any
    ) -> "Blocks[Mapped]":
        """Call `function(some blocks, *arguments)` for each group of block numbers.

        The `arguments` are as in `map`, with a block for each group.
        """
        step = Step(funcname(function))
        lists = [step.list_of(self.take(numbers)) for numbers in groups]
        columns = [step.column(argument, len(lists)) for argument in arguments]
        return step.blocks([step.add(function, *row) for row in zip(lists, *columns, strict=True)])

    def unzip(self, n: int) -> "list[Blocks[Any]]":
        """Turn blocks that are each a sequence of `n` values into `n` lists of blocks."""
        parts = self.flatten([n] * len(self))
        return [parts.take(range(at, len(parts), n)) for at in range(n)]

    def flatten(self, lengths: Iterable[int]) -> "Blocks[Any]":
        """Make a block of every item of blocks that are sequences of these lengths."""
        step = Step("part")
        wholes = zip(step.column(self, len(self)), lengths, strict=True)
        return step.blocks([step.add(getitem, whole, at) for whole, n in wholes for at in range(n)])

    def regroup(self, n: int, function: Callable[..., Mapped], *arguments: Any) -> "Blocks[Mapped]":
        """Exchange the parts of blocks that are each a sequence of `n` parts.

        New block `i` is `function(part i of every block, *arguments)`, with `arguments` as in
        `map`. No task holds more than one part of each block.
        """
        parts = self.flatten([n] * len(self))
        groups = [range(at, len(parts), n) for at in range(n)]
        return parts.combine_each(groups, function, *arguments)

    def gather(self) -> list[Value]:
        """Compute all blocks, and bring them to the caller."""
        return gather(self)

    def held_values(self) -> list[Any]:
        """Return the values of blocks that `hold` has given. On a cluster they are futures."""
        nodes = map(self.graph.layers[self.layers[0]].__getitem__, self.keys)
        return [node.value if isinstance(node, DataNode) else node for node in nodes]

    def as_table(self, meta: Any) -> Any:
        """Return a Dask DataFrame whose partitions are the blocks. `meta` has its columns."""
        import dask.dataframe as dd

        with dask.config.set({"dataframe.convert-string": False}):  # it would turn lists into text
            return dd.from_delayed(list(self), meta=meta, verify_meta=False)

    def as_array(
        self,
        part: Any,
        chunks: tuple[tuple[int, ...], ...],
        dtype: Any,
        places: Iterable[tuple[int, ...]],
    ) -> Any:
        """Return a Dask array that has `block[part]` of each block as the chunk at its place.

        A place may leave out trailing zeros. A chunk at no block's place is NaN.
        """
        import dask.array as da
        import numpy as np

        step = Step("array")
        padded = ((*place, *[0] * (len(chunks) - len(place))) for place in places)
        blocks = dict(zip(padded, step.column(self, len(self)), strict=True))
        for place in np.ndindex(*map(len, chunks)):
            key = (step.name, *place)
            if place in blocks:
                step.tasks[key] = Task(key, getitem, blocks[place], part)
            else:
                shape = tuple(map(getitem, chunks, place))
                step.tasks[key] = Task(key, np.full, shape, np.nan, dtype)
        return da.Array(step.blocks([]).graph, step.name, chunks, dtype)

    # The rest is Dask's protocol for collections.
    __dask_scheduler__ = staticmethod(dask.threaded.get)

    @staticmethod
    def __dask_optimize__(graph: Any, keys: Any, **options: Any) -> Any:
        return graph

    def __dask_graph__(self) -> HighLevelGraph:
        return self.graph

    def __dask_keys__(self) -> list[Any]:
        return self.keys

    def __dask_layers__(self) -> tuple[str, ...]:
        return self.layers

    def __dask_tokenize__(self) -> Any:
        return self.keys

    def __dask_postcompute__(self) -> tuple[Any, ...]:
        return list, ()

    def __dask_postpersist__(self) -> tuple[Any, ...]:
        return _held, (self.keys,)


def _held(values: Mapping[Any, Any], keys: list[Any], **options: Any) -> Blocks[Any]:
    """Rebuild blocks from their values, or on a cluster from their futures."""
    step = Step("held")
    for key, value in values.items():
        step.tasks[key] = value if isinstance(value, TaskRef) else DataNode(key, value)
    return step.blocks(keys)


def map_blocks(function: Callable[..., Mapped], *arguments: Any) -> Blocks[Mapped]:
    """Call `function(*arguments)` for each block. At least one argument is `Blocks` or `Each`."""
    return _map_as(funcname(function), function, *arguments)


def _map_as(label: str, function: Callable[..., Mapped], *arguments: Any) -> Blocks[Mapped]:
    first = next(argument for argument in arguments if isinstance(argument, Blocks | Each))
    n_blocks = len(first.values if isinstance(first, Each) else first)
    step = Step(label)
    columns = [step.column(argument, n_blocks) for argument in arguments]
    return step.blocks([step.add(function, *row) for row in zip(*columns, strict=True)])


def map_items(
    function: Callable[..., Mapped],
    items: Sequence[Any],
    *shared: Any,
    sizes: Sequence[float] | None = None,
) -> list[Mapped]:
    """Compute `function(item, *shared)` for each item now, and return the results in order.

    `sizes` are the values that each item makes its task read, by which small items share a task.
    Without them each item is a task's worth.
    """
    batches = plan_tasks(equal_sizes(len(items)) if sizes is None else sizes)
    return map_batches(function, [Each(batched(items, batches))], shared)


def map_batches(
    function: Callable[..., Mapped], columns: Sequence[Blocks[Any] | Each], shared: Sequence[Any]
) -> list[Mapped]:
    """Compute `function(*one item of each column, *shared)` for columns whose blocks are lists."""
    batches = _map_as(funcname(function), _map_batch, _Call(function, shared), *columns)
    return list(chain.from_iterable(batches.gather()))


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    shared: Sequence[Any]


def _map_batch(call: _Call, *columns: list[Any]) -> list[Any]:
    return [call.function(*items, *call.shared) for items in zip(*columns, strict=True)]


def later(function: Callable[..., Any], *arguments: Any) -> Lazy:
    """Call `function(*arguments)` in one task, which gets each of the `Blocks` as a list."""
    step = Step(funcname(function))
    references = []
    for argument in arguments:
        is_blocks = isinstance(argument, Blocks)
        references.append(step.list_of(argument) if is_blocks else step.reference_to(argument))
    return step.blocks([step.add(function, *references)])[0]


def gather(lazy: Any) -> Any:
    """Compute everything lazy in a value, or in nested lists, tuples and dicts, in one pass."""
    found, repack = unpack_collections(lazy)
    # Given whole `Blocks`, Dask would join them on one worker first, which may lack the memory.
    if not found or not all(isinstance(one, Blocks) for one in found):
        apart = [list(one) if isinstance(one, Blocks) else one for one in found]
        return repack(dask.compute(*apart))[0]
    # This is the same, without merging the graph once for each block.
    keys = [blocks.keys for blocks in found]
    graph = HighLevelGraph.merge(*(blocks.graph for blocks in found))
    values = get_scheduler(collections=found)(graph, keys) if any(keys) else keys
    return repack(list(map(list, values)))[0]


def gather_small(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Compute the `Lazy` ones among some tables. Dask DataFrames, which are large, stay lazy."""
    return {
        **tables,
        **gather({k: table for k, table in tables.items() if isinstance(table, Lazy)}),
    }


def hold(lazy: Nested) -> Nested:
    """Start to compute as `gather` does, but leave the values with the workers for later maps."""
    return dask.persist(lazy)[0]


def priority(value: int) -> AbstractContextManager[None]:
    """Let a cluster run the tasks that are made meanwhile earlier, or if negative, later."""
    return dask.annotate(priority=value)


def spillable(cls: type[Value]) -> type[Value]:
    """Let Dask take the size of a dataclass to be that of its fields.

    Dask does not look into a dataclass by itself, and so would never spill a large one to disk.
    """
    sizeof.register(cls, lambda value: sum(map(sizeof, vars(value).values())))
    return cls


def current_client() -> Any:
    """Return the client of the cluster that Dask computes on, or None if it uses none."""
    from distributed import Client

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) else None


class Step:
    """One layer of a graph, while it is built. Only this package makes them."""

    def __init__(self, label: str) -> None:
        self.name = f"{label}-{uuid.uuid4().hex}"
        self.tasks: dict[Any, Any] = {}
        self._inputs: dict[int, Any] = {}  # the collections that it reads, by their graphs

    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Add a task, and return its key."""
        key = (self.name, len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return key

    def key_of(self, value: Any) -> Any:
        """Return the key under which tasks find a value, which may be `Lazy`."""
        if isinstance(value, Delayed):
            self._inputs[id(value)] = value
            return value.key
        key = f"{INPUT}-{uuid.uuid4().hex}"
        self.tasks[key] = DataNode(key, value)
        return key

    def reference_to(self, value: Any) -> Any:
        """Return what stands for a value among a task's arguments."""
        # A task with five or more dependencies would not wait in the scheduler's queue.
        if value is None or isinstance(value, int | float | str | range):
            return DataNode(None, value)
        return TaskRef(self.key_of(value))

    def column(self, argument: Any, n_blocks: int) -> list[Any]:
        """Return what stands for an argument of a map in the task of each block."""
        if isinstance(argument, Each):
            return [DataNode(None, value) for value in argument.values]
        if isinstance(argument, Blocks):
            self._inputs[id(argument.graph)] = argument
            return list(map(TaskRef, argument.keys))
        return [self.reference_to(argument)] * n_blocks

    def list_of(self, blocks: Blocks[Any]) -> List:
        """Return what stands for the list of all these blocks."""
        return List(*self.column(blocks, len(blocks)))

    def layers_used(self) -> list[str]:
        names = (name for source in self._inputs.values() for name in source.__dask_layers__())
        return list(dict.fromkeys(names))

    def blocks(self, keys: list[Any], other_layers: Sequence[str] = ()) -> Blocks[Any]:
        graph = HighLevelGraph.from_collections(self.name, self.tasks, list(self._inputs.values()))
        return Blocks(graph, keys, (self.name, *other_layers))
