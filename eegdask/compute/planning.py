"""Cutting work into blocks, within one budget of memory and of tasks.

Sizes count values of four bytes, such as samples. The budget is the same on every machine, since
the edges of blocks fix the order of floating-point sums.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")


@dataclass
class Budget:
    """The limits on all blocks. Tests lower them, to cut small data into many blocks."""

    task_values: int = 2**22  # enough work for the scheduler's own time not to matter
    block_values: int = 2**23  # of a block of subjects, where their number allows
    held_values: int = 2**25  # the most signal that a task holds at once
    most_tasks: int = 2000  # of one step, where memory allows


BUDGET = Budget()


def plan_blocks(sizes: Sequence[float], most: float | None = None) -> list[range]:
    """Cut items into runs for tasks that hold all of their items at once.

    The sizes in a run sum to at most `most`, which by default is one task's worth. A larger item
    gets a run of its own, and an item of size 0 stays with the one before it.
    """
    most = BUDGET.task_values if most is None else most
    edges = [0]
    total = 0.0
    for number, size in enumerate(sizes):
        if size and total + size > most and number > edges[-1]:
            edges.append(number)
            total = 0
        total += size
    edges.append(len(sizes))
    return [range(start, stop) for start, stop in pairwise(edges) if start < stop]


def plan_tasks(
    sizes: Sequence[float], held: Sequence[float] | None = None, *, fewest: int = 1
) -> list[range]:
    """Cut items into runs for tasks that work through their items one at a time.

    Such a task may be of any length, so the runs grow once there would be too many. Slow work is
    spread over about `fewest` tasks even if it is small. `held` is what each item leaves in
    memory until its task ends, which stays within one task's worth.
    """
    total = sum(sizes)
    usual = min(BUDGET.task_values, total / fewest) if fewest > 1 else BUDGET.task_values
    most = max(usual, total / BUDGET.most_tasks)
    if held is not None:
        scale = most / BUDGET.task_values
        sizes = [max(size, int(values * scale)) for size, values in zip(sizes, held, strict=True)]
    return plan_blocks(sizes, most)


def equal_sizes(n_items: int, per_task: int = 1) -> list[float]:
    """Return sizes for items that are alike, of which `per_task` are one task's worth."""
    return [BUDGET.task_values / per_task] * n_items


def batched(
    items: Sequence[Item] | Mapping[int, Item], batches: Iterable[Iterable[int]]
) -> list[list[Item]]:
    """Return the items of each batch of numbers."""
    return [[items[number] for number in batch] for batch in batches]


def plan_subjects(subjects: range, n_values: int, fewest: int) -> list[range]:
    """Cut subjects who have `n_values` in all into equal blocks of at least `fewest`."""
    wanted = math.ceil(n_values / BUDGET.block_values)
    if wanted > 1:
        wanted += wanted % 2  # On two workers, an odd block would run alone.
    return split_evenly(subjects, max(1, min(wanted, len(subjects) // fewest)))


def plan_channels(n_channels: int, n_samples: int, most: int) -> list[range]:
    """Cut channels of `n_samples` each into runs of at most `most` that a task can hold."""
    at_once = max(1, min(BUDGET.held_values // max(1, n_samples), most))
    return plan_blocks([1] * n_channels, at_once)


def split_evenly(items: range, n_parts: int) -> list[range]:
    """Cut a range into `n_parts` whose lengths differ by at most one."""
    edges = [items.start + len(items) * part // n_parts for part in range(n_parts + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]


class Overlap(NamedTuple):
    number: int
    in_chunk: slice
    in_result: slice


def overlaps(edges: Sequence[int], start: int, stop: int) -> list[Overlap]:
    """Return the chunks that meet start:stop, of those that lie between `edges`."""
    met = []
    for number in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        chunk_start = edges[number]
        low = max(start, chunk_start)
        high = min(stop, edges[number + 1])
        in_chunk = slice(low - chunk_start, high - chunk_start)
        met.append(Overlap(number, in_chunk, slice(low - start, high - start)))
    return met
