"""Features as a lazy xarray Dataset, in blocks of recordings and of epochs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.arrays import Chunks
from eegdask.compute.blocks import Each
from eegdask.compute.planning import batched, plan_blocks, plan_tasks
from eegdask.compute.recordings import ship
from eegdask.core.threads import one_blas_thread
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import plain_array, recording_table
from eegdask.corpus.identity.settling import IDENTITY_ATTRS
from eegdask.corpus.storage.manifest import dimension_of
from eegdask.features.measuring import Measured, measure_epochs, measure_recording
from eegdask.features.recipe import Recipe
from eegdask.features.registry import MEASURES
from eegdask.features.validity import FIT_STATUSES, Bounds, epoch_onsets, scored_runs

_KEPT_ATTRS = ("sfreq", *IDENTITY_ATTRS, "cleaning", "cleaning_applied", "notes")
# netCDF holds only numbers and text.
_AS_JSON = {*_KEPT_ATTRS, "features"} - {"sfreq"}


@dataclass(frozen=True)
class Chunking:
    """How the variables are cut into chunks."""

    by_recording: list[range]
    n_epochs: list[int] | None  # of each recording
    epochs_a_block: int = 1

    @property
    def by_epoch(self) -> list[range]:
        return plan_blocks([1] * max(self.n_epochs or [0]), self.epochs_a_block)

    def chunks(self, shape: tuple[int, ...]) -> Chunks:
        """Return the chunks of a variable that has this shape in one recording or epoch."""
        cut = [self.by_recording] if self.n_epochs is None else [self.by_recording, self.by_epoch]
        return (*(tuple(map(len, runs)) for runs in cut), *((size,) for size in shape))

    def filled(self) -> dict[tuple[int, ...], range | None]:
        """Return the places of the chunks that hold more than padding, each with its epochs."""
        if self.n_epochs is None:
            return {(number,): None for number in range(len(self.by_recording))}
        longest = map(max, batched(self.n_epochs, self.by_recording))
        places = product(enumerate(longest), enumerate(self.by_epoch))
        return {(i, j): epochs for (i, most), (j, epochs) in places if most > epochs.start}


def plan_chunking(recipe: Recipe, lengths: Sequence[int], bounds: Sequence[Bounds]) -> Chunking:
    """Decide which recordings and epochs each task measures."""
    sizes = [max(1, n) * len(recipe.channels) for n in lengths]
    n_values = sum(map(prod, recipe.shapes().values()))
    if not recipe.options.epoch:
        # With many channels, the pairs' values are more than the signal's.
        held = [n_values] * len(sizes) if recipe.wants("excess") else None
        return Chunking(plan_tasks(sizes, held), None)
    n_epochs = list(map(recipe.n_epochs, lengths, bounds))
    n_epochs[0] = max(n_epochs[0], 1 - max(n_epochs))  # if the scorer's grid leaves no whole one
    # Every recording of a block is padded to the block's epochs.
    padded = min(recipe.epochs_a_block, max(n_epochs)) * n_values
    sizes = [max(size, padded) for size in sizes]
    return Chunking(plan_blocks(sizes), n_epochs, recipe.epochs_a_block)


def lazy_features(
    corpus: xr.Dataset, recipe: Recipe, most_samples: np.ndarray | None = None
) -> xr.Dataset:
    """Return the lazy features. `most_samples` crops each recording, as in `Bounds`."""
    sources = recordings(corpus)
    bounds = recipe.find_bounds(corpus, most_samples)
    blocks = plan_chunking(recipe, [source.n_samples for source in sources], bounds)
    filled = blocks.filled()
    numbers = [place[0] for place in filled]  # of their blocks of recordings
    shipped = ship(batched(sources, blocks.by_recording)).take(numbers)
    own_bounds = Each(batched(bounds, [blocks.by_recording[number] for number in numbers]))
    measured = shipped.map(_measure_block, own_bounds, Each(list(filled.values())), recipe)
    variables = {}
    for kind, shape in recipe.shapes().items():
        dtype = recipe.measures[kind].dtype
        variables[kind] = (
            dims_of(recipe, kind, blocks.n_epochs is not None),
            measured.as_array(kind, blocks.chunks(shape), dtype, filled),
            recipe.units(kind),
        )
    return as_dataset(
        variables, recording_table(corpus), coordinates(recipe, blocks), attrs_of(corpus, recipe)
    )


def _measure_block(
    sources: list[Recording], bounds: list[Bounds], epochs: range | None, recipe: Recipe
) -> Measured:
    pairs = zip(sources, bounds, strict=True)
    with one_blas_thread():
        if epochs is None:
            parts = [measure_recording(recipe, *pair) for pair in pairs]
        else:
            parts = [padded_epochs(recipe, source, epochs, own) for source, own in pairs]
    return {kind: np.stack([part[kind] for part in parts]) for kind in recipe.kinds}


def padded_epochs(recipe: Recipe, source: Recording, epochs: range, bounds: Bounds) -> Measured:
    """With NaN for the epochs that the recording lacks."""
    values = {
        kind: np.full((len(epochs), *shape), np.nan, recipe.measures[kind].dtype)
        for kind, shape in recipe.shapes().items()
    }
    if held := range(epochs.start, min(epochs.stop, recipe.n_epochs(source.n_samples, bounds))):
        for kind, array in measure_epochs(recipe, source, held, bounds).items():
            values[kind][: len(held)] = array
    return values


def coordinates(recipe: Recipe, blocks: Chunking) -> dict[str, list[Any]]:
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


def dims_of(recipe: Recipe, kind: str, has_epochs: bool) -> tuple[str, ...]:
    return ("recording", *["epoch"] * has_epochs, *recipe.measures[kind].dims)


def kept_attrs(corpus: xr.Dataset) -> dict[str, Any]:
    """Return the attributes that measures take over from their corpus, such as its cleaning."""
    return {name: corpus.attrs[name] for name in _KEPT_ATTRS if name in corpus.attrs}


def attrs_of(corpus: xr.Dataset, recipe: Recipe) -> dict[str, Any]:
    return kept_attrs(corpus) | {"features": recipe.settings}


def encoded_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: json.dumps(value) if name in _AS_JSON else value for name, value in attrs.items()}


def decoded_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes of features with those that `encoded_attrs` made text as they were."""
    return {
        name: json.loads(value) if name in _AS_JSON and isinstance(value, str) else value
        for name, value in attrs.items()
    }


def without_clashes(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Rename the participant columns that have one of `names`, or that of any known measure."""
    dims = {dim for measure in MEASURES.values() for dim in measure.dims}
    taken = {*names, *MEASURES, *dims, "epoch", "onset", "length", "channel_a", "channel_b"}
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
    columns = without_clashes(table, [*variables, *coords]).items()
    labels: dict[str, Any] = {
        str(name): ("recording", plain_array(column)) for name, column in columns
    }
    for name, values in coords.items():
        labels[name] = (dimension_of(name), plain_array(pd.Series(values)))
    if "epoch" in coords and "definitions" in attrs["features"]:
        labels["onset"] = _onsets(table, len(coords["epoch"]), attrs["features"])
    texts = encoded_attrs(attrs)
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
