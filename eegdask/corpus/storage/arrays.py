"""What plain xarray reads beside the chunks: the small arrays, and every array's metadata."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import FsspecStore, LocalStore, MemoryStore

from eegdask.core.nfs import look_again
from eegdask.core.paths import Location, fingerprint
from eegdask.core.remote import reaching, storage_options
from eegdask.corpus.dataset import OWN_VARIABLES
from eegdask.corpus.storage.chunks import Grid
from eegdask.corpus.storage.manifest import Manifest, Receipt
from eegdask.corpus.storage.root import attributes, published_arrays
from eegdask.errors import InputError, in_brief, listing

SIGNALS = ("signal", "eog")
_TABLE_CHUNK = 4096
REAL_NAME = "eegdask_column"  # the attribute of an array that is stored under another name
# What every file system takes for one folder. zarr reserves two underscores at the start.
_ORDINARY = re.compile(r"(?!__)\w[\w .,()+%&=-]*(?<![ .])")
_RESERVED = re.compile(r"progress|zarr\.json|(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
_MOST_BYTES = 100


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
    """Write an array of labels, and return its metadata.

    It is made in memory, since zarr would not confirm its writes.
    """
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
    """Write and return the metadata of a large array, whose chunks we write ourselves."""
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
    """Read all arrays but the `large` ones, each with its dimensions."""
    arrays = {}
    try:
        plain = xr.open_zarr(
            _open_backend(store), consolidated=True, chunks=None, drop_variables=large
        )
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
    """Return the size of each chunk of these rows as their receipts have it, by its path."""
    return {
        grid.name(row, index): seal[0]
        for row, receipt in rows.items()
        for index, seal in receipt.seals.get(grid.variable, {}).items()
    }


def faults_beside_chunks(store: Location, manifest: Manifest) -> list[str]:
    """List the faults of the labels and the metadata, and chunks that plain xarray would add."""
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


def array_names(names: Collection[str], large: Collection[str]) -> dict[str, str]:
    """Return the name under which each small array is stored, which is usually its own.

    A participant column's name can be any text, and must never act as a path.
    """
    n_alike = Counter(map(_folded, {*names, *large, *OWN_VARIABLES}))

    def is_ordinary(name: str) -> bool:
        if not _ORDINARY.fullmatch(name) or len(name.encode()) > _MOST_BYTES:
            return False
        # Some file systems ignore case. Of names that are then equal, the lower-case one stays.
        is_distinct = n_alike[_folded(name)] == 1 or name == _folded(name)
        return is_distinct and not _RESERVED.fullmatch(_folded(name))

    return {name: name if is_ordinary(name) else f"column_{fingerprint(name)}" for name in names}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _open_backend(location: Location) -> Any:
    """Return zarr's access to a location, for reading. Our own writes go through `Location`."""
    if location.is_local:
        return _Local(location.url, read_only=True)
    with reaching(location.url):
        return _Remote.from_url(location.url, storage_options(location.url), read_only=True)


class _Local(LocalStore):
    """A store that looks again for a missing chunk, which another node may just have written."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if content is None:
            look_again(self.root / key)
            content = await super().get(key, prototype, byte_range)
        return content


class _Remote(FsspecStore):
    """A store whose failures name their place."""

    def _url(self, key: str) -> str:
        return self.fs.unstrip_protocol(f"{self.path}/{key}")

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with reaching(self._url(key)):
            return await super().get(key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        with reaching(self._url(key)):
            return await super().exists(key)
