"""Features that are kept as zarr. Their store is proved, and grows, as that of a corpus is."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import DataNode, Task

from eegdask.compute.planning import plan_blocks
from eegdask.core.paths import Location, PathLike, fingerprint
from eegdask.core.threads import one_blas_thread
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.storage.arrays import Array
from eegdask.corpus.storage.chunks import Grid
from eegdask.corpus.storage.manifest import Manifest, Receipt, dimension_of
from eegdask.corpus.storage.naming import array_names
from eegdask.corpus.storage.root import published_arrays
from eegdask.corpus.storage.rows import SealedRow
from eegdask.corpus.storage.update import Job, Layout
from eegdask.corpus.storage.writing import Grids, Made
from eegdask.corpus.store import open_labels
from eegdask.errors import InputError
from eegdask.features import dataset
from eegdask.features.measuring import of_recording
from eegdask.features.recipe import VARIABLES, Recipe
from eegdask.features.validity import Bounds

_VALUES_A_TASK = 2**20  # of the largest variable
_NO_SEAL = [0, 0]  # of a chunk that was not written
_Owner = tuple[int, str, str]  # a recording's row, name and key
_OF_THE_STORE = ("key", "fingerprint", "manifest", "complete", "eegdask_format")


@dataclass(frozen=True)
class _FeatureLayout(Layout):
    variables: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, list[Any]] = field(default_factory=dict)

    def arrays(self, kept: Grids) -> dict[str, Array]:
        return self.variables

    def coordinates(self) -> dict[str, list[Any]]:
        return self.labels


def plan_extraction(corpus: xr.Dataset, recipe: Recipe, contents: list[str]) -> Job:
    """Lay out the measuring of a corpus into a store. `contents` are its `content_keys`."""
    sources = recordings(corpus)
    bounds = recipe.bounds_of(corpus)
    blocks = dataset.blocks_of(recipe, [source.n_samples for source in sources], bounds)
    coords = dataset.coordinates(recipe, blocks)
    table = dataset.without_clashes(recording_table(corpus))
    variables = _describe_arrays(recipe, table, coords)
    key = recipe.key
    keys = [fingerprint(key, *own) for own in zip(contents, bounds, strict=True)]
    attrs = dataset.attrs_of(corpus, recipe)
    layout = _FeatureLayout(table, recipe.channels, attrs, keys, variables=variables, labels=coords)
    return Job(layout, partial(_measure_rows, recipe), bounds, [sources])


def _describe_arrays(
    recipe: Recipe, table: pd.DataFrame, coords: dict[str, list[Any]]
) -> dict[str, Array]:
    stored = array_names([*map(str, table), *coords], recipe.shapes())
    variables = {}
    for kind, shape in recipe.shapes().items():
        dims = dataset.dims_of(kind, "epoch" in coords)
        chunk = shape
        if "epoch" in coords:
            chunk = (recipe.epochs_a_block, *shape)
            shape = (len(coords["epoch"]), *shape)
        # With these, plain xarray takes the labels for coordinates.
        named = [stored[str(name)] for name in table]
        named += [name for name in coords if dimension_of(name) in dims]
        beside = " ".join(name for name in named if name not in dims and " " not in name)
        attrs = {"units": recipe.units(kind), "coordinates": beside}
        # The folders of so many small chunks would take longer to make than the features.
        variables[kind] = Array(dims, shape, chunk, VARIABLES[kind].dtype, attrs, ".")
    return variables


def _measure_rows(
    recipe: Recipe, bounds: list[Bounds], sources: list[Recording]
) -> Iterator[tuple[Made, dict[str, Any]]]:
    with one_blas_thread():
        for source, own in zip(sources, bounds, strict=True):
            yield partial(_chunks, recipe, source, own), {}


def _chunks(
    recipe: Recipe, source: Recording, bounds: Bounds, grids: Grids
) -> Iterator[tuple[Grid, str, bytes]]:
    if recipe.options.epoch:
        size = recipe.epochs_a_block
        firsts = range(0, recipe.n_epochs(source.n_samples, bounds), size)
        blocks = (
            dataset.padded_epochs(recipe, source, range(at, at + size), bounds) for at in firsts
        )
    else:
        blocks = (of_recording(recipe, source, bounds) for _ in range(1))
    for number, values in enumerate(blocks):
        for kind, chunk in values.items():
            yield grids[kind], _index(number, chunk.ndim), grids[kind].packed(chunk)


def _index(block: int, n_dimensions: int) -> str:
    return "/".join([str(block), *["0"] * n_dimensions][:n_dimensions])


def open_features(store: PathLike) -> xr.Dataset:
    """Open the features that `extract_features` or a run has kept.

    Every read checks the chunks, as in a corpus. `xarray.open_zarr` opens the store too.

    Parameters
    ----------
    store : path
        The store's folder or address, such as "results/features.zarr".

    Returns
    -------
    xarray.Dataset
        Lazy features, as from `extract_features`.

    Examples
    --------
    >>> import eegdask as ed
    >>> corpus = ed.from_arrays([ed.simulate_eeg(["O1"])], sfreq=128, channels=["O1"])
    >>> _ = ed.extract_features(corpus, store="features.zarr")
    >>> ed.open_features("features.zarr")["band_power"].idxmax("band").values.tolist()
    [['alpha']]
    """
    return open_rows(Location.of(store), None)


def open_rows(store: Location, rows: Sequence[int] | None) -> xr.Dataset:
    """These rows of the store, or all."""
    attrs, labels, manifest = open_labels(store)
    if manifest is None or "features" not in attrs:
        raise InputError(f"{store} holds recordings, and no features. Open it with open_corpus.")
    rows = range(len(manifest.receipts)) if rows is None else rows
    table = pd.DataFrame({name: labels[name][1][rows] for name in manifest.columns})
    published = published_arrays(store)
    grids = {kind: Grid.of(store, kind, published[kind]) for kind in attrs["features"]["kinds"]}
    blocks = _blocks(grids, manifest, rows)
    receipts = [manifest.receipts[row] for row in rows]
    owners = list(zip(rows, table["recording"], [receipt.key for receipt in receipts], strict=True))
    by_block = {block: owners[block.start : block.stop] for block in blocks.by_recording}
    variables = {}
    for kind, grid in grids.items():
        array = _lazy(grid, attrs["manifest"], by_block, receipts, blocks)
        stored = published[kind]
        variables[kind] = (stored["dimension_names"], array, stored["attributes"].get("units"))
    described = {name: value for name, value in attrs.items() if name not in _OF_THE_STORE}
    return dataset.as_dataset(variables, table, manifest.coordinates, described)


def _blocks(grids: dict[str, Grid], manifest: Manifest, rows: Sequence[int]) -> dataset.Blocks:
    largest = max(int(np.prod(grid.chunk)) for grid in grids.values())
    by_recording = plan_blocks([largest] * len(rows), _VALUES_A_TASK)
    if "epoch" not in manifest.coordinates:
        return dataset.Blocks(by_recording, None)
    size = grids["seconds"].chunk[0]
    most = len(manifest.coordinates["epoch"])
    held = [min(most, size * len(manifest.receipts[row].seals["seconds"])) for row in rows]
    return dataset.Blocks(by_recording, held, size)


def _lazy(
    grid: Grid,
    edition: str,
    owners: dict[range, list[_Owner]],
    receipts: list[Receipt],
    blocks: dataset.Blocks,
) -> da.Array:
    name = f"{grid.variable}-{uuid.uuid4().hex}"

    def read(key: Any, block: dataset.Block) -> Task:
        rows, epochs = block
        number = 0 if epochs is None else epochs.start // blocks.epochs_a_block
        index = _index(number, len(grid.chunk))
        # As an array, since an object for each chunk would be most of a large run's graph.
        seals = (receipt.seals[grid.variable] for receipt in receipts[rows.start : rows.stop])
        numbers = np.array([own.get(index, _NO_SEAL) for own in seals])
        part = DataNode(None, (grid, edition, owners[rows], numbers))
        return Task(key, _read_block, part, index, None if epochs is None else len(epochs))

    shape = grid.chunk[blocks.n_epochs is not None :]
    graph, chunks = blocks.graph_of(name, shape, grid.dtype, read)
    return da.Array(graph, name, chunks, grid.dtype)


def _read_block(
    part: tuple[Grid, str, list[_Owner], np.ndarray], index: str, n_epochs: int | None
) -> np.ndarray:
    grid, edition, owners, seals = part
    values = np.empty((len(owners), *grid.chunk), grid.dtype)
    for at, ((row, name, key), seal) in enumerate(zip(owners, seals.tolist(), strict=True)):
        own = {} if seal == _NO_SEAL else {index: seal}
        values[at] = SealedRow(grid, row, name, edition, key, own).checked_chunk(index)
    return values if n_epochs is None else values[:, :n_epochs]
