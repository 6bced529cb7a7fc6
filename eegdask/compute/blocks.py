"""Values that are computed block by block on the workers, and the maps over them.

A function that is mapped is plain Python, and knows nothing of Dask. Its further arguments may
be other `Blocks`, `Lazy` values, which it gets computed, or anything else, which is sent to each
worker once and is never looked into.
"""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import getitem
from typing import Any, Generic, TypeVar

import dask
import dask.threaded
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import funcname

Lazy = Delayed  # one value that is not computed yet
Value = TypeVar("Value")
Mapped = TypeVar("Mapped")
Nested = TypeVar("Nested")


@dataclass(frozen=True, eq=False)
class Blocks(Generic[Value]):
    """A lazy list with one value for each block. It is a Dask collection."""

    graph: HighLevelGraph
    keys: list[Any]
    layers: tuple[str, ...]  # those of the graph that hold the keys

    @classmethod
    def of(cls, values: Iterable[Any]) -> "Blocks[Any]":
        """Make a block of each value, which may be `Lazy`."""
        step = _Step("values")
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

    def take(self, numbers: Iterable[int]) -> "Blocks[Value]":
        """Select blocks by their numbers."""
        return Blocks(self.graph, [self.keys[number] for number in numbers], self.layers)

    def map(self, function: Callable[..., Mapped], *arguments: Any) -> "Blocks[Mapped]":
        """Call `function(block, *arguments)` for each block. Other `Blocks` go block by block."""
        step = _Step(funcname(function))
        columns = []
        for argument in (self, *arguments):
            is_blocks = isinstance(argument, Blocks)
            columns.append(
                step.keys_of(argument) if is_blocks else [step.key_of(argument)] * len(self)
            )
        rows = zip(*columns, strict=True)
        return step.blocks([step.add(function, *map(TaskRef, row)) for row in rows])

    def combine(self, function: Callable[..., Any], *arguments: Any) -> Lazy:
        """Call `function(all blocks, *arguments)` in one task."""
        return later(function, self, *arguments)

    def unzip(self, n: int) -> "list[Blocks[Any]]":
        """Turn blocks that are each a sequence of `n` values into `n` lists of blocks."""
        step = _Step("part")
        own = step.keys_of(self)
        parts = [[step.add(getitem, TaskRef(key), at) for key in own] for at in range(n)]
        whole = step.blocks([])
        return [Blocks(whole.graph, keys, whole.layers) for keys in parts]

    def regroup(self, n: int, function: Callable[..., Mapped], *arguments: Any) -> "Blocks[Mapped]":
        """Exchange the parts of blocks that are each a sequence of `n` parts.

        New block `i` is `function(part i of every block, *arguments)`, with `arguments` as in
        `map`. No task holds more than one part of each block.
        """
        step = _Step(funcname(function))
        parts = self.unzip(n)
        columns = []
        for argument in arguments:
            is_blocks = isinstance(argument, Blocks)
            columns.append(step.keys_of(argument) if is_blocks else [step.key_of(argument)] * n)
        keys = []
        for own, *row in zip(parts, *columns, strict=True):
            keys.append(step.add(function, step.list_of(own), *map(TaskRef, row)))
        return step.blocks(keys)

    def gather(self) -> list[Value]:
        """Compute all blocks, and bring them to the caller."""
        return gather(self)

    def as_table(self, meta: Any) -> Any:
        """Return a Dask DataFrame whose partitions are the blocks. `meta` has its columns."""
        import dask.dataframe as dd

        parts = [Delayed(key, self.graph, layer=self._layer_of(key)) for key in self.keys]
        with dask.config.set({"dataframe.convert-string": False}):  # it would turn lists into text
            return dd.from_delayed(parts, meta=meta, verify_meta=False)

    def _layer_of(self, key: Any) -> str:
        return next(name for name in self.layers if key in self.graph.layers[name])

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
    step = _Step("held")
    for key, value in values.items():
        step.tasks[key] = value if isinstance(value, TaskRef) else DataNode(key, value)
    return step.blocks(keys)


def later(function: Callable[..., Any], *arguments: Any) -> Lazy:
    """Call `function(*arguments)` in one task, which gets each of the `Blocks` as a list."""
    step = _Step(funcname(function))
    references = []
    for argument in arguments:
        is_blocks = isinstance(argument, Blocks)
        references.append(step.list_of(argument) if is_blocks else TaskRef(step.key_of(argument)))
    key = step.add(function, *references)
    return Delayed(key, step.blocks([key]).graph, layer=step.name)


def gather(lazy: Any) -> Any:
    """Compute everything lazy in a value, or in nested lists, tuples and dicts, in one pass."""
    return dask.compute(lazy)[0]


def hold(lazy: Nested) -> Nested:
    """Start to compute as `gather` does, but leave the values with the workers for later maps."""
    return dask.persist(lazy)[0]


class _Step:
    """One layer of a graph, while it is built."""

    def __init__(self, label: str) -> None:
        self.name = f"{label}-{uuid.uuid4().hex}"
        self.tasks: dict[Any, Any] = {}
        self._inputs: dict[int, Any] = {}  # the collections that it reads, by their graphs

    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = (self.name, len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return key

    def key_of(self, value: Any) -> Any:
        if isinstance(value, Delayed):
            self._inputs[id(value)] = value
            return value.key
        key = f"value-{uuid.uuid4().hex}"
        self.tasks[key] = DataNode(key, value)
        return key

    def keys_of(self, blocks: Blocks[Any]) -> list[Any]:
        self._inputs[id(blocks.graph)] = blocks
        return blocks.keys

    def list_of(self, blocks: Blocks[Any]) -> List:
        return List(*map(TaskRef, self.keys_of(blocks)))

    def layers_used(self) -> list[str]:
        return [name for source in self._inputs.values() for name in source.__dask_layers__()]

    def blocks(self, keys: list[Any], other_layers: Sequence[str] = ()) -> Blocks[Any]:
        graph = HighLevelGraph.from_collections(self.name, self.tasks, list(self._inputs.values()))
        return Blocks(graph, keys, (self.name, *other_layers))
