"""What plain xarray reads beside the chunks: the small arrays, and every array's metadata."""

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from eegdask.core.paths import Location
from eegdask.corpus.storage.backends import backend
from eegdask.corpus.storage.chunks import Grid
from eegdask.corpus.storage.manifest import Manifest, Receipt
from eegdask.corpus.storage.naming import REAL_NAME
from eegdask.corpus.storage.root import attributes, published_arrays
from eegdask.errors import InputError, in_brief, listing

SIGNALS = ("signal", "eog")
_TABLE_CHUNK = 4096


class Array(NamedTuple):
    """A large array, with a chunk or more for each recording. Shapes are of one recording."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str
    attrs: dict[str, Any]
    separator: str = "/"  # as in `Grid`


def write_small_array(
    folder: Location, name: str, dimension: str, values: np.ndarray
) -> dict[str, Any]:
    """Returns its metadata. It is made in memory, as zarr would not confirm its writes."""
    files: dict[str, Any] = {}
    array = zarr.create_array(
        MemoryStore(files),
        shape=values.shape,
        chunks=(_TABLE_CHUNK,),
        dtype=str if values.dtype == object else values.dtype,
        dimension_names=[dimension],
        attributes={} if folder.split()[1] == name else {REAL_NAME: name},
        config={"write_empty_chunks": True},
    )
    array[:] = values
    for key, content in files.items():
        (folder / key).write_bytes(content.to_bytes())
    for key in (folder / "c").names():  # the labels of removed recordings must not stay
        if f"c/{key}" not in files:
            (folder / "c" / key).remove()
    return json.loads(files["zarr.json"].to_bytes())


def write_metadata(folder: Location, array: Array, n_recordings: int) -> dict[str, Any]:
    """Of a large array, whose chunks we write ourselves."""
    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=(n_recordings, *array.shape),
        chunks=(1, *array.chunk),
        dtype=array.dtype,
        fill_value=np.nan if np.dtype(array.dtype).kind == "f" else 0,
        compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
        chunk_key_encoding={"name": "default", "separator": array.separator},
        dimension_names=array.dims,
        attributes=array.attrs,
    )
    metadata = json.loads(files["zarr.json"].to_bytes())
    # Readers of format 1 go by this attribute, until the root is replaced.
    if edition := attributes(folder).get("id"):
        metadata["attributes"]["id"] = edition
    (folder / "zarr.json").write_json(metadata)
    return metadata


def read_small_arrays(store: Location, large: Collection[str]) -> dict[str, tuple[Any, np.ndarray]]:
    """Each with its dimensions."""
    arrays = {}
    try:
        plain = xr.open_zarr(backend(store), consolidated=True, chunks=None, drop_variables=large)
        for name, variable in plain.variables.items():
            values = variable.values
            is_number = variable.dtype.kind in "iuf"
            real_name = variable.attrs.get(REAL_NAME, str(name))
            arrays[real_name] = (variable.dims, values if is_number else values.astype(object))
    except (InputError, OSError):
        raise
    except Exception as error:  # each codec has its own
        raise DamagedLabelsError(f"its labels cannot be read ({in_brief(error)})") from None
    return arrays


class DamagedLabelsError(Exception):
    """Its text says which labels."""


def check_labels(found: Mapping[str, tuple[Any, np.ndarray]], manifest: Manifest) -> None:
    for name, (dimension, values) in manifest.arrays().items():
        if name not in found or found[name][1].shape != values.shape:
            raise DamagedLabelsError(f"its array {name} is missing, or has another length")
        stored = found[name][1]
        differs = (stored != values) & ~(pd.isna(stored) & pd.isna(values))
        if differs.any():
            owners = np.array(manifest.columns["recording"]) if dimension == "recording" else values
            raise DamagedLabelsError(
                f"its array {name} is not as it was written, for {listing(owners[differs], 3)}"
            )


def sealed_sizes(rows: Mapping[int, Receipt], grid: Grid) -> dict[str, int]:
    """As `Grid.files`, but as these rows' receipts have it."""
    return {
        grid.name(row, index): seal[0]
        for row, receipt in rows.items()
        for index, seal in receipt.seals.get(grid.variable, {}).items()
    }


def faults_beside_chunks(store: Location, manifest: Manifest) -> list[str]:
    """What is wrong with the labels and the metadata, and chunks that plain xarray would add."""
    faults = []
    try:
        check_labels(read_small_arrays(store, manifest.variables), manifest)
    except DamagedLabelsError as error:
        faults.append(f"The store: {error}.")
    published = published_arrays(store)
    for name, metadata in published.items():
        stated = (store / name / "zarr.json").read_json() or {}
        if any(stated.get(key) != metadata.get(key) for key in ("shape", "chunk_grid")):
            faults.append(f"The store: its file {name}/zarr.json is missing or out of date.")
    names: dict[Any, str] = dict(enumerate(manifest.columns["recording"]))
    receipts = dict(enumerate(manifest.receipts))
    for variable in filter(published.__contains__, manifest.variables):
        grid = Grid.of(store, variable, published[variable])
        for stray in sorted(grid.files().keys() - sealed_sizes(receipts, grid)):
            if (row := grid.row_of(stray)) in names:
                faults.append(f"{names[row]}: the chunk {stray} is none of its own.")
    return faults
