"""The zarr store of a corpus. docs/store.md describes the format."""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from dask.delayed import Delayed
from zarr.codecs import BloscCodec

from eegdask.errors import InputError
from eegdask.io.access import batches
from eegdask.io.corpus import DIMS, plain_array
from eegdask.io.paths import Location, PathLike
from eegdask.io.trace import Trace

FORMAT_VERSION = 1
_CHUNK_VALUES = 2**21
_CHUNK_SAMPLES = 2**18
_TABLE_CHUNK = 4096
_MOST_TASKS = 2000

# What a task makes of a batch of rows: for each, the signal and what to record about it.
Produce = Callable[[Any], Iterator[tuple[Trace, dict[str, Any]]]]


@dataclass(frozen=True)
class Layout:
    """All that is known of a store before its signals are written."""

    table: pd.DataFrame
    channels: list[str]
    attrs: dict[str, Any]


def open_corpus(store: PathLike) -> xr.Dataset:
    """Open a store as a lazy Dataset with `signal(recording, channel, time)` in microvolts."""
    location = Location.of(store)
    attrs = store_attrs(location)
    if attrs is None:
        cause = "is not an eegdask store" if location.exists() else "does not exist"
        raise InputError(f"{location} {cause}. `eegdask ingest` makes a store.")
    if not attrs["complete"]:
        raise InputError(
            f"{location} is incomplete: writing it was interrupted or is still going on. "
            "The same command again will finish it."
        )
    corpus = xr.open_zarr(_backend(location), consolidated=True)
    small = {name: value for name, value in corpus.variables.items() if value.ndim == 1}
    loaded = dask.compute(*(value.data for value in small.values()), scheduler="synchronous")
    return corpus.assign_coords(
        {
            name: (value.dims, values if values.dtype.kind in "iuf" else values.astype(object))
            for (name, value), values in zip(small.items(), loaded, strict=True)
        }
    )


def store_attrs(location: Location) -> dict[str, Any] | None:
    """The attributes of the store at `location`, or None if there is none."""
    attrs = ((location / "zarr.json").read_json() or {}).get("attributes", {})
    if "eegdask_format" not in attrs:
        return None
    if attrs["eegdask_format"] > FORMAT_VERSION:
        raise InputError(
            f"{location} has store format {attrs['eegdask_format']}, and this eegdask reads "
            f"up to {FORMAT_VERSION}. Upgrade eegdask."
        )
    return attrs


def holds(location: Location, key: str) -> bool:
    """Whether a finished store with this key is at `location`."""
    attrs = store_attrs(location)
    return attrs is not None and attrs["complete"] and attrs["key"] == key


def write_store(
    location: Location,
    layout: Layout,
    produce: Produce,
    work: Callable[[Sequence[int]], Delayed],
) -> None:
    """Write every recording that an earlier attempt with the same key did not finish.

    `work(rows)` is what `produce` needs for those rows, on a worker.
    """
    attrs = store_attrs(location)
    if attrs is None and not location.is_empty():
        raise InputError(f"{location} exists and is not an eegdask store. Choose another path.")
    if attrs is not None and attrs["complete"]:
        raise InputError(f"{location} already holds another corpus. Choose another path.")
    if attrs is None or attrs["key"] != layout.attrs["key"] or not attrs["laid_out"]:
        _lay_out(location, layout)
    journal = _array(location, "progress/journal")
    pending = np.flatnonzero(journal[:] == "")
    sizes = layout.table["n_samples"].to_numpy()[pending] * len(layout.channels)
    most = max(min(sizes.sum() / 48, _CHUNK_VALUES * 2), sizes.sum() / _MOST_TASKS)
    groups = [pending[batch].tolist() for batch in batches(sizes.tolist(), most)]
    write = dask.delayed(_write_recordings)
    dask.compute(*(write(location.url, rows, produce, work(rows)) for rows in groups))
    _write_column(_group(location), "log", "recording", np.asarray(journal[:], object))
    _commit(location, complete=True)


def _write_recordings(url: str, rows: list[int], produce: Produce, work: Any) -> None:
    location = Location(url)
    if store_attrs(location) is None:
        raise InputError(
            f"A worker cannot see {location}. The client and all workers need the same "
            "folder at the same path, or an address such as s3://."
        )
    signal, journal = _array(location, "signal"), _array(location, "progress/journal")
    chunk = signal.chunks[2]
    for row, (trace, log) in zip(rows, produce(work), strict=True):
        for start, stop in trace.spans(max(1, trace.piece_samples // chunk) * chunk):
            # Whole chunks spare zarr a read of what an interrupted attempt left there.
            end = min(signal.shape[2], -(-stop // chunk) * chunk)
            piece = np.full((trace.n_channels, end - start), np.nan, np.float32)
            piece[:, : stop - start] = trace.read(start, stop)
            signal[row, :, start:end] = piece
        journal[row : row + 1] = np.array([json.dumps(log)], object)


def _lay_out(location: Location, layout: Layout) -> None:
    table = layout.table.drop(columns="log", errors="ignore")
    attrs = {**layout.attrs, "eegdask_format": FORMAT_VERSION, "complete": False, "laid_out": False}
    # The mark comes first and stays, so that an interrupted attempt is still known as ours.
    root = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    (location / "zarr.json").write_json(root)
    for entry in location.fs.ls(location.url, detail=False):
        if (name := entry.rsplit("/", 1)[-1]) != "zarr.json":
            (location / name).remove()
    group = _group(location)
    samples = int(np.clip(table["n_samples"].quantile(0.75), 256, _CHUNK_SAMPLES))
    signal = group.create_array(
        "signal",
        shape=(len(table), len(layout.channels), int(table["n_samples"].max())),
        chunks=(1, min(len(layout.channels), _CHUNK_VALUES // samples), samples),
        dtype="float32",
        fill_value=np.nan,
        compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
        dimension_names=DIMS,
    )
    signal.attrs["units"] = "uV"
    _write_column(group, "channel", "channel", np.array(layout.channels, object))
    for name, column in table.items():
        _write_column(group, str(name), "recording", plain_array(column))
    group.create_group("progress").create_array(
        "journal", shape=(len(table),), chunks=(1,), dtype=str, dimension_names=["recording"]
    )
    group.attrs["laid_out"] = True


def _write_column(group: zarr.Group, name: str, dimension: str, values: np.ndarray) -> None:
    group.create_array(
        name,
        shape=values.shape,
        chunks=(_TABLE_CHUNK,),
        dtype=str if values.dtype == object else values.dtype,
        dimension_names=[dimension],
        overwrite=True,
    )[:] = values


def _commit(location: Location, **attrs: Any) -> None:
    """Publish the arrays' metadata, and only then the attributes that vouch for them."""
    with _quiet_consolidation():
        zarr.consolidate_metadata(_backend(location))
    root = (location / "zarr.json").read_json() or {}
    root["attributes"].update(attrs)
    (location / "zarr.json").write_json(root)


@contextmanager
def _quiet_consolidation() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        yield


def _backend(location: Location) -> Any:
    return zarr.storage.LocalStore(location.url) if location.is_local else location.url


def _group(location: Location) -> zarr.Group:
    return zarr.open_group(_backend(location), mode="r+", use_consolidated=False)


def _array(location: Location, path: str) -> Any:
    return zarr.open_array(_backend(location), path=path, mode="r+")


def logs(corpus: xr.Dataset) -> list[dict[str, Any]]:
    """What ingesting and cleaning recorded about each recording."""
    if "log" not in corpus:
        return [{} for _ in range(corpus.sizes["recording"])]
    return [json.loads(text) for text in corpus["log"].to_numpy()]


def make_room(location: Location, key: str) -> bool:
    """Let a store with another key be replaced. False if the wanted one is there already."""
    attrs = store_attrs(location)
    if attrs is not None and attrs["key"] != key:
        root = (location / "zarr.json").read_json() or {}
        root["attributes"]["complete"] = False
        (location / "zarr.json").write_json(root)
    return not holds(location, key)
