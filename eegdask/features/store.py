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

from eegdask.compute.arrays import read_lazily
from eegdask.compute.planning import batched, plan_blocks
from eegdask.core.paths import Location, PathLike, fingerprint
from eegdask.core.threads import one_blas_thread
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.storage.arrays import Array, array_names
from eegdask.corpus.storage.chunks import Grid
from eegdask.corpus.storage.manifest import Manifest, Receipt, dimension_of
from eegdask.corpus.storage.root import published_arrays
from eegdask.corpus.storage.rows import SealedRow
from eegdask.corpus.storage.update import Job, Layout
from eegdask.corpus.storage.writing import Grids, Made
from eegdask.corpus.store import open_labels
from eegdask.errors import InputError
from eegdask.features import dataset
from eegdask.features.measuring import measure_recording
from eegdask.features.recipe import Recipe
from eegdask.features.validity import Bounds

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
    bounds = recipe.find_bounds(corpus)
    blocks = dataset.plan_chunking(recipe, [source.n_samples for source in sources], bounds)
    coords = dataset.coordinates(recipe, blocks)
    table = dataset.without_clashes(recording_table(corpus), [*recipe.kinds, *coords])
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
        dims = dataset.dims_of(recipe, kind, "epoch" in coords)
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
        variables[kind] = Array(dims, shape, chunk, recipe.measures[kind].dtype, attrs, ".")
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
        blocks = (measure_recording(recipe, source, bounds) for _ in range(1))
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
    """Open these rows of a store of features, or all."""
    attrs, labels, manifest = open_labels(store)
    if manifest is None or "features" not in attrs:
        raise InputError(f"{store} holds recordings, and no features. Open it with open_corpus.")
    rows = range(len(manifest.receipts)) if rows is None else rows
    table = pd.DataFrame({name: labels[name][1][rows] for name in manifest.columns})
    published = published_arrays(store)
    grids = {kind: Grid.of(store, kind, published[kind]) for kind in attrs["features"]["kinds"]}
    chunking = _plan_reading(grids, manifest, len(rows))
    receipts = [manifest.receipts[row] for row in rows]
    owners = list(zip(rows, table["recording"], [receipt.key for receipt in receipts], strict=True))
    by_block = (batched(owners, chunking.by_recording), batched(receipts, chunking.by_recording))
    variables = {}
    for kind, grid in grids.items():
        array = _open_variable(grid, attrs["manifest"], chunking, *by_block)
        stored = published[kind]
        variables[kind] = (stored["dimension_names"], array, stored["attributes"].get("units"))
    described = {name: value for name, value in attrs.items() if name not in _OF_THE_STORE}
    return dataset.as_dataset(variables, table, manifest.coordinates, described)


def _plan_reading(grids: dict[str, Grid], manifest: Manifest, n_rows: int) -> dataset.Chunking:
    largest = max(int(np.prod(grid.chunk)) for grid in grids.values())
    # The tasks that use a chunk hold several times its values.
    by_recording = plan_blocks([4 * largest] * n_rows)
    if "epoch" not in manifest.coordinates:
        return dataset.Chunking(by_recording, None)
    n_epochs = [len(manifest.coordinates["epoch"])] * n_rows
    return dataset.Chunking(by_recording, n_epochs, grids["seconds"].chunk[0])


@dataclass(frozen=True)
class _Rows:
    """Some recordings of one variable."""

    grid: Grid
    edition: str
    owners: list[_Owner]
    # (block of epochs, recording, 2). An object for each would be most of a large run's graph.
    seals: np.ndarray
    n_epochs: tuple[int, ...] | None  # in each block

    def read(self, block: int = 0, *others: int) -> np.ndarray:
        """Return the values in one block of epochs, or all if there are no epochs."""
        index = _index(block, len(self.grid.chunk))
        values = np.empty((len(self.owners), *self.grid.chunk), self.grid.dtype)
        for at, (row, name, key) in enumerate(self.owners):
            seal = self.seals[block, at].tolist()
            own = {} if seal == _NO_SEAL else {index: seal}
            values[at] = SealedRow(self.grid, row, name, self.edition, key, own).checked_chunk(
                index
            )
        return values if self.n_epochs is None else values[:, : self.n_epochs[block]]


def _open_variable(
    grid: Grid,
    edition: str,
    chunking: dataset.Chunking,
    owners: list[list[_Owner]],
    receipts: list[list[Receipt]],
) -> da.Array:
    """Return a variable's lazy array. `owners` and `receipts` are by block of recordings."""
    has_epochs = chunking.n_epochs is not None
    chunks = chunking.chunks(grid.chunk[has_epochs:])
    n_epochs = chunks[1] if has_epochs else None
    indices = [_index(block, len(grid.chunk)) for block in range(len(n_epochs or [0]))]
    readers = []
    for own_owners, own_receipts in zip(owners, receipts, strict=True):
        by_row = [receipt.seals[grid.variable] for receipt in own_receipts]
        seals = np.array([[own.get(index, _NO_SEAL) for own in by_row] for index in indices])
        readers.append(_Rows(grid, edition, own_owners, seals, n_epochs))
    name = f"{grid.variable}-{uuid.uuid4().hex}"
    return read_lazily(_Rows.read, readers, chunks, grid.dtype, name)
