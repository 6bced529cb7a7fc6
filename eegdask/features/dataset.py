"""Features as a lazy xarray Dataset, in blocks of recordings and of epochs."""

import json
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from operator import getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from eegdask.compute.planning import plan_blocks
from eegdask.compute.recordings import ship
from eegdask.core.threads import one_blas_thread
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import plain_array, recording_table
from eegdask.corpus.identity.settling import IDENTITY_ATTRS
from eegdask.corpus.storage.manifest import dimension_of
from eegdask.features.measuring import Values, of_epochs, of_recording
from eegdask.features.recipe import VARIABLES, Recipe
from eegdask.features.validity import FIT_STATUSES, Bounds, epoch_onsets, scored_runs

_VALUES_A_TASK = 2**22
_MOST_TASKS = 2000
_KEPT_ATTRS = ("sfreq", *IDENTITY_ATTRS, "cleaning", "cleaning_applied", "notes")
# netCDF holds only numbers and text.
_AS_JSON = {*_KEPT_ATTRS, "features"} - {"sfreq"}
Block = tuple[range, range | None]  # of recordings, and of epochs if there are any


@dataclass(frozen=True)
class Blocks:
    """How the variables are cut."""

    by_recording: list[range]
    n_epochs: list[int] | None  # of each recording
    epochs_a_block: int = 1

    @property
    def by_epoch(self) -> Sequence[range | None]:
        if self.n_epochs is None:
            return [None]
        most = max(self.n_epochs)
        size = self.epochs_a_block
        return [range(first, min(first + size, most)) for first in range(0, most, size)]

    def holds_any(self, block: Block) -> bool:
        rows, epochs = block
        if self.n_epochs is None or epochs is None:
            return True
        return max(self.n_epochs[rows.start : rows.stop]) > epochs.start

    def graph_of(
        self, name: str, shape: tuple[int, ...], dtype: str, task_of: Callable[[Any, Block], Task]
    ) -> tuple[dict[Any, Task], tuple[tuple[int, ...], ...]]:
        """The tasks and the chunks of one variable. Padding reads no signal."""
        graph = {}
        for (i, rows), (j, epochs) in product(
            enumerate(self.by_recording), enumerate(self.by_epoch)
        ):
            key = (name, i, *[j] * (epochs is not None), *[0] * len(shape))
            if epochs is None or self.holds_any((rows, epochs)):
                graph[key] = task_of(key, (rows, epochs))
            else:
                graph[key] = Task(key, np.full, (len(rows), len(epochs), *shape), np.nan, dtype)
        chunks = [tuple(map(len, self.by_recording))]
        if self.n_epochs is not None:
            chunks.append(tuple(len(epochs or ()) for epochs in self.by_epoch))
        return graph, (*chunks, *((size,) for size in shape))


def blocks_of(recipe: Recipe, lengths: Sequence[int], bounds: Sequence[Bounds]) -> Blocks:
    sizes = [max(1, n) * len(recipe.channels) for n in lengths]
    n_values = sum(map(prod, recipe.shapes().values()))
    if not recipe.options.epoch:
        most = max(_VALUES_A_TASK, sum(sizes) / _MOST_TASKS)
        if recipe.wants("excess"):  # with many channels that is larger than the signal
            sizes = [max(size, int(n_values * most / _VALUES_A_TASK)) for size in sizes]
        return Blocks(plan_blocks(sizes, most), None)
    n_epochs = list(map(recipe.n_epochs, lengths, bounds))
    n_epochs[0] = max(n_epochs[0], 1 - max(n_epochs))  # if the scorer's grid leaves no whole one
    # Every recording of a block is padded to the block's epochs.
    padded = min(recipe.epochs_a_block, max(n_epochs)) * n_values
    sizes = [max(size, padded) for size in sizes]
    return Blocks(plan_blocks(sizes, _VALUES_A_TASK), n_epochs, recipe.epochs_a_block)


def lazy_features(
    corpus: xr.Dataset, recipe: Recipe, most_samples: np.ndarray | None = None
) -> xr.Dataset:
    """`most_samples` crops each recording, as that of `Bounds` does."""
    sources = recordings(corpus)
    bounds = recipe.bounds_of(corpus, most_samples)
    blocks = blocks_of(recipe, [source.n_samples for source in sources], bounds)
    shared = dask.delayed(recipe, traverse=False)
    jobs = {}
    for rows in blocks.by_recording:
        source = ship([sources[rows.start : rows.stop]])[0]
        for epochs in blocks.by_epoch:
            if blocks.holds_any((rows, epochs)):
                details = dask.delayed((epochs, bounds[rows.start : rows.stop]), traverse=False)
                jobs[rows, epochs] = dask.delayed(_measure_block)(shared, source, details)
    measured = HighLevelGraph.merge(*(job.dask for job in jobs.values()))
    variables = {}
    for kind, shape in recipe.shapes().items():
        name = f"{kind}-{uuid.uuid4().hex}"
        dtype = VARIABLES[kind].dtype

        def picked(key: Any, block: Block, kind: str = kind) -> Task:
            return Task(key, getitem, TaskRef(jobs[block].key), kind)

        layer, chunks = blocks.graph_of(name, shape, dtype, picked)
        needs = {name: {job.key for job in jobs.values()}}
        graph = HighLevelGraph({**measured.layers, name: layer}, {**measured.dependencies, **needs})
        variables[kind] = (
            dims_of(kind, blocks.n_epochs is not None),
            da.Array(graph, name, chunks, dtype),
            recipe.units(kind),
        )
    return as_dataset(
        variables, recording_table(corpus), coordinates(recipe, blocks), attrs_of(corpus, recipe)
    )


def _measure_block(
    recipe: Recipe, sources: list[Recording], details: tuple[range | None, list[Bounds]]
) -> Values:
    epochs, bounds = details
    pairs = zip(sources, bounds, strict=True)
    with one_blas_thread():
        if epochs is None:
            parts = [of_recording(recipe, *pair) for pair in pairs]
        else:
            parts = [padded_epochs(recipe, source, epochs, own) for source, own in pairs]
    return {kind: np.stack([part[kind] for part in parts]) for kind in recipe.kinds}


def padded_epochs(recipe: Recipe, source: Recording, epochs: range, bounds: Bounds) -> Values:
    """With NaN for the epochs that the recording lacks."""
    shapes = recipe.shapes().items()
    values = {kind: np.full((len(epochs), *s), np.nan, VARIABLES[kind].dtype) for kind, s in shapes}
    if held := range(epochs.start, min(epochs.stop, recipe.n_epochs(source.n_samples, bounds))):
        for kind, array in of_epochs(recipe, source, held, bounds).items():
            values[kind][: len(held)] = array
    return values


def coordinates(recipe: Recipe, blocks: Blocks) -> dict[str, list[Any]]:
    """All but those along `recording`."""
    coords = recipe.coordinates()
    if "pattern" in coords:
        coords["length"] = recipe.motifs.lengths.tolist()
    if "channel_pair" in coords:
        firsts, seconds = zip(*combinations(recipe.channels, 2), strict=True)
        coords |= {"channel_a": list(firsts), "channel_b": list(seconds)}
    if blocks.n_epochs is not None:
        epochs = range(max(blocks.n_epochs))
        coords |= {"epoch": list(epochs), "onset": [epoch * recipe.step for epoch in epochs]}
    return coords


def dims_of(kind: str, has_epochs: bool) -> tuple[str, ...]:
    return ("recording", *["epoch"] * has_epochs, *VARIABLES[kind].dims)


def attrs_of(corpus: xr.Dataset, recipe: Recipe) -> dict[str, Any]:
    kept = {name: corpus.attrs[name] for name in _KEPT_ATTRS if name in corpus.attrs}
    return kept | {"features": recipe.settings}


def decoded_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes of features with those that `as_dataset` made text as they were."""
    return {
        name: json.loads(value) if name in _AS_JSON and isinstance(value, str) else value
        for name, value in attrs.items()
    }


def without_clashes(table: pd.DataFrame) -> pd.DataFrame:
    """A participant column may have the name of a variable or of a dimension."""
    dims = {dim for variable in VARIABLES.values() for dim in variable.dims}
    taken = {*VARIABLES, *dims, "epoch", "onset", "length", "channel_a", "channel_b"}
    return table.rename(columns={name: f"{name}_column" for name in taken})


def as_dataset(
    variables: dict[str, Any],
    table: pd.DataFrame,
    coords: dict[str, list[Any]],
    attrs: dict[str, Any],
) -> xr.Dataset:
    """`variables` has each one's dimensions, array and units.

    Each gets the attributes too, so that it can be compared on its own.
    """
    columns = without_clashes(table).items()
    labels: dict[str, Any] = {
        str(name): ("recording", plain_array(column)) for name, column in columns
    }
    for name, values in coords.items():
        labels[name] = (dimension_of(name), plain_array(pd.Series(values)))
    if "epoch" in coords and "definitions" in attrs["features"]:
        labels["onset"] = _onsets(table, len(coords["epoch"]), attrs["features"])
    texts = {
        name: json.dumps(value) if name in _AS_JSON else value for name, value in attrs.items()
    }
    data = {}
    for kind, (dims, array, units) in variables.items():
        data[kind] = (dims, array, texts | ({"units": units} if units else {}))
    if "fit_status" in data:
        flags = {
            "flag_values": list(range(len(FIT_STATUSES))),
            "flag_meanings": " ".join(FIT_STATUSES),
        }
        labels["fit_status"] = (*data.pop("fit_status")[:2], flags)
    return xr.Dataset(data, labels, texts)


def _onsets(
    table: pd.DataFrame, n_epochs: int, settings: Mapping[str, Any]
) -> tuple[Any, np.ndarray]:
    """Return the coordinate. It is by recording too only if their scorings start differently."""
    epoch, step = settings["epoch"], settings["step"] or settings["epoch"]
    runs = [tuple(scored_runs(json.loads(log), epoch, step)) for log in table.get("log", ["{}"])]
    by_runs = {own: epoch_onsets(range(n_epochs), own, epoch, step) for own in set(runs)}
    first = by_runs[runs[0]]
    if all(np.allclose(onsets, first, 0, 1e-6) for onsets in by_runs.values()):
        return "epoch", first
    return ("recording", "epoch"), np.array([by_runs[own] for own in runs])
