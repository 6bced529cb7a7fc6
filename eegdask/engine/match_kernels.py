"""Kernels that sum the windows of a series, by the node of a trie that each one matches."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float32, float64, int32, int64, uint32, uint64, void
from numba.extending import intrinsic

from eegdask.core.compiled import kernel, reads, writes

NARROWEST_SUM = 12  # samples that are added for every window, which is quicker than asking how many


@kernel(reads(uint32), reads(uint32), writes(uint32), writes(uint32))
def add_counts(
    nodes: np.ndarray, parent: np.ndarray, scratch: np.ndarray, totals: np.ndarray
) -> None:
    """Add each node's occurrences: its own longest matches and those of its descendants."""
    counts = scratch[: parent.size]
    counts[:] = 0
    for node in nodes:
        counts[node] += 1
    for node in range(parent.size - 1, 1, -1):
        counts[parent[node]] += counts[node]
    for node in range(parent.size):
        totals[node] += counts[node]


@kernel(reads(uint32), reads(uint32), reads(uint32), writes(uint32), writes(uint32))
def add_class_counts(
    nodes: np.ndarray,
    parent: np.ndarray,
    classes: np.ndarray,
    counts: np.ndarray,
    totals: np.ndarray,
) -> None:
    """As `add_counts`, into the total of each node's class. `counts` is scratch space."""
    counts[:] = 0
    for node in nodes:
        counts[node] += 1
    for node in range(parent.size - 1, 1, -1):
        counts[parent[node]] += counts[node]
        totals[classes[node]] += counts[node]
    totals[1] += counts[1]


@kernel(reads(uint32))
def middle_start(nodes: np.ndarray) -> int:
    """The place that has half of the windows' starts before it."""
    n_starts = 0
    for node in nodes:
        n_starts += node != 0
    if 0 < n_starts < nodes.size:
        return np.flatnonzero(nodes)[n_starts // 2]
    return nodes.size // 2


@kernel(reads(uint32), reads(uint32), writes(uint32), writes(uint32), writes(int64))
def add_halves(
    nodes: np.ndarray,
    parent: np.ndarray,
    scratch: np.ndarray,
    totals: np.ndarray,
    half_differences: np.ndarray,
) -> None:
    """As `add_counts`, with the squared difference between the two halves of the windows."""
    middle = middle_start(nodes)
    # A node's two counts lie side by side, so that one addition passes both to its parent.
    counts = scratch[: 2 * parent.size]
    pairs = counts.view(np.uint64)
    pairs[:] = 0
    for node in nodes[:middle]:
        counts[2 * int(node)] += 1
    for node in nodes[middle:]:
        counts[2 * int(node) + 1] += 1
    for node in range(parent.size - 1, 1, -1):
        pairs[parent[node]] += pairs[node]
    for node in range(parent.size):
        first = int64(counts[2 * node])
        second = int64(counts[2 * node + 1])
        totals[node] += first + second
        half_differences[node] += (first - second) ** 2


@kernel(writes(uint32), writes(int64), writes(int32))
def close_subject(counts: np.ndarray, frequency: np.ndarray, n_subjects: np.ndarray) -> None:
    """Move one subject's counts into the totals of its group."""
    for node in range(counts.size):
        frequency[node] += counts[node]
        n_subjects[node] += counts[node] != 0
        counts[node] = 0


@intrinsic
def _add_at_once(typing: Any, sums: Any, at: Any, x: Any, start: Any) -> Any:
    """sums[at:] += x[start:], for NARROWEST_SUM samples. numba does not vectorise so few."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def run(number: int, element: Any) -> Any:
            array = context.make_array(signature.args[number])(context, builder, values[number])
            first = builder.gep(array.data, [values[number + 1]])
            return builder.bitcast(first, ir.VectorType(element, NARROWEST_SUM).as_pointer())

        target = run(0, ir.DoubleType())
        totals = builder.load(target, align=8)
        samples = builder.fpext(builder.load(run(2, ir.FloatType()), align=4), totals.type)
        builder.store(builder.fadd(totals, samples), target, align=8)

    return void(sums, at, x, start), generate


@kernel(reads(float32), int64, reads(uint32), reads(int64), writes(float64))
def add_waveforms(
    x: np.ndarray, delay: int, nodes: np.ndarray, rooms: np.ndarray, sums: np.ndarray
) -> None:
    """Add each window to the sum of its longest match only; `pass_up` serves the prefixes.

    A node has sums[rooms[node]:rooms[node + 1]]. What lies beyond its length there is rubbish.
    """
    step = uint64(delay)
    size = uint64(x.size)
    narrowest = uint64(NARROWEST_SUM)
    for i in range(size):
        at = uint64(rooms[nodes[i]])
        width = uint64(rooms[nodes[i] + 1]) - at
        if delay == 1 and width == narrowest and i + narrowest <= size:
            _add_at_once(sums, at, x, i)  # type: ignore[call-arg]
        else:
            for j in range(min(width, (size - i + step - uint64(1)) // step)):
                sums[at + j] += x[i + j * step]


@kernel(reads(uint32), reads(int64), reads(int64), writes(float64), writes(float64))
def pass_up(
    parent: np.ndarray, rooms: np.ndarray, offsets: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    """Add each node's sums to its parent's, and pack them into `out` by `offsets`."""
    for node in range(parent.size - 1, 0, -1):
        source = rooms[node]
        target = rooms[parent[node]]
        length = offsets[node + 1] - offsets[node]
        for j in range(length):
            out[offsets[node] + j] = sums[source + j]
        for j in range(length - 1):
            sums[target + j] += sums[source + j]
