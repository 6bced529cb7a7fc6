"""Pooling the features of recordings into the rows of a design, block by block on the workers.

Features come in blocks of recordings, and a test needs all subjects of a few places. So each block
is cut by place, and the parts of one place meet in one task.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from eegdask.compute.blocks import Blocks, Each, map_blocks, spillable
from eegdask.features.recipe import Recipe
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.labellings import Shuffling
from eegdask.study.context import Context

Arrays = dict[str, np.ndarray]  # by the name of the measure, with the recordings first
Cut = Mapping[str, int | slice]  # of the places of one block, by dimension


@dataclass(frozen=True)
class Plan:
    """All that a task needs beside its features."""

    options: DesignOptions
    design: Design
    shuffling: Shuffling
    recipe: Recipe
    questions: tuple[str, ...] = ()  # those that are to be answered

    @classmethod
    def of(cls, context: Context, questions: Iterable[str] = ()) -> "Plan":
        options = context.settings.subjects
        return cls(options, context.design, context.shuffling, context.recipe, tuple(questions))


def pool(
    features: xr.Dataset,
    rows: SubjectRows,
    cuts: Sequence[Cut],
    finish: Callable[[Arrays, SubjectRows, Cut], Any],
    shrink: Callable[[Arrays], Arrays] = dict,
) -> Blocks[Any]:
    """Return a block for each cut, which `finish` makes from its features of all recordings.

    `shrink` may make each part smaller while it waits for the last recordings.
    """
    dims = {str(name): array.dims for name, array in features.items()}
    arrays = [Blocks.of_array(_whole_rows(array.data)) for array in features.values()]
    edges = np.cumsum(features[next(iter(dims))].data.chunks[0])[:-1]
    is_used = rows.row_of_recording >= 0
    masks = np.split(is_used, edges)
    parts = map_blocks(_cut, Each(masks), (dims, cuts, shrink), *arrays)
    parts = parts.take(number for number, mask in enumerate(masks) if mask.any())
    used = replace(rows, row_of_recording=rows.row_of_recording[is_used])
    return parts.regroup(len(cuts), _join, Each(cuts), (used, finish))


def _whole_rows(array: Any) -> Any:
    """Return a lazy array with one chunk for each block of recordings."""
    return array.rechunk(dict.fromkeys(range(1, array.ndim), -1))


def _cut(is_used: np.ndarray, how: tuple[Any, ...], *arrays: np.ndarray) -> list[Arrays]:
    """Return copies of one block's values for each cut, so that the block itself can go."""
    dims, cuts, shrink = how
    parts = []
    for cut in cuts:
        part = {}
        for name, array in zip(dims, arrays, strict=True):
            part[name] = array[tuple(cut.get(dim, slice(None)) for dim in dims[name])][is_used]
        parts.append(shrink(part))
    return parts


def _join(parts: list[Arrays], cut: Cut, how: tuple[Any, ...]) -> Any:
    rows, finish = how
    return finish(
        {name: np.concatenate([of[name] for of in parts]) for name in parts[0]}, rows, cut
    )


@spillable
@dataclass(frozen=True)
class Channel:
    """One channel's measures. A row is a subject, or with a change one of its two states."""

    number: int
    values: Arrays  # (row, ...)


def pool_channels(features: xr.Dataset, plan: Plan) -> Blocks[Channel]:
    """Pool each channel's measures, by a mean in which recordings count with their lengths."""
    cuts = [{"channel": number} for number in range(features.sizes["channel"])]
    return pool(features, plan.design.rows, cuts, _pool_channel)


def _pool_channel(arrays: Arrays, rows: SubjectRows, cut: Any) -> Channel:
    return Channel(cut["channel"], pool_by_length(arrays, rows))


def pool_by_length(arrays: Arrays, rows: SubjectRows) -> Arrays:
    """Return each measure's mean over a row's recordings, weighted by their `seconds`."""
    seconds = arrays["seconds"].astype(np.float32)
    means = {}
    for name in arrays.keys() - {"seconds"}:
        weights = np.expand_dims(seconds, tuple(range(1, arrays[name].ndim)))
        means[name] = rows.means(arrays[name], weights).astype(np.float32)
    return means
