"""The zarr store of a corpus. docs/store.md describes the format."""

import json
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from dask.delayed import Delayed
from zarr.codecs import BloscCodec

from eegdask.core.lock import taken_over
from eegdask.core.paths import Location, PathLike
from eegdask.corpus.access import batches
from eegdask.corpus.attempt import Attempt, has_late_write
from eegdask.corpus.backends import attributes, backend, open_array
from eegdask.corpus.dataset import DIMS, plain_array, with_markers
from eegdask.corpus.stored import Stored
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError

FORMAT_VERSION = 1
_CHUNK_VALUES = 2**21
_CHUNK_SAMPLES = 2**18
_TABLE_CHUNK = 4096
_MOST_TASKS = 2000
_GROUP: dict[str, Any] = {"zarr_format": 3, "node_type": "group"}

# What a task makes of a batch of rows: for each, the signal and what to record about it.
Produce = Callable[[Any], Iterator[tuple[Trace, dict[str, Any]]]]


@dataclass(frozen=True)
class Layout:
    """All that is known of a store before its signals are written."""

    table: pd.DataFrame
    channels: list[str]
    attrs: dict[str, Any]
    eyes: list[str] = field(default_factory=list)
    n_kept: int = 0  # the first rows, which the store holds already

    def outline(self) -> xr.Dataset:
        """A corpus with this description and no signal, to check settings against."""
        coords = {name: ("recording", plain_array(column)) for name, column in self.table.items()}
        longest = self.table["n_samples"].max()
        variables = {}
        for name, channels in (("signal", self.channels), ("eog", self.eyes)):
            shape = (len(self.table), len(channels), longest)
            variables[name] = (_dimensions(name), np.broadcast_to(np.float32("nan"), shape))
        names = {"channel": self.channels, "eog_channel": self.eyes}
        return xr.Dataset(variables, {**coords, **names}, self.attrs)


def _dimensions(variable: str) -> tuple[str, ...]:
    return DIMS if variable == "signal" else (DIMS[0], "eog_channel", DIMS[2])


def open_corpus(store: PathLike) -> xr.Dataset:
    """Open a store that `ingest`, `preprocess` or a run has written.

    No signal is read until an analysis needs it, so the store may be far larger than memory.

    Parameters
    ----------
    store : path
        The store's folder or address, such as "results/cleaned.zarr".

    Returns
    -------
    xarray.Dataset
        A corpus, with `signal(recording, channel, time)` in microvolts, the coordinates
        `subject`, `group` and `n_samples`, and the rate in Hz as the attribute `sfreq`.

    Raises
    ------
    InputError
        If the store is unfinished, damaged, or of a newer format than this release knows.

    Examples
    --------
    >>> import eegdask as ed
    >>> corpus = ed.from_arrays([ed.simulate_eeg(["Fz", "Cz"])], sfreq=128, channels=["Fz", "Cz"])
    >>> cleaned = ed.preprocess(corpus, ica=False, store="cleaned.zarr")
    >>> ed.open_corpus("cleaned.zarr").sel(channel=["Cz"])["signal"].shape
    (1, 1, 3840)
    """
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
    if has_late_write(location):
        raise _damaged(location)
    published = zarr.open_consolidated(backend(location), mode="r")
    corpus = xr.open_zarr(backend(location), consolidated=True, chunks=None)
    for name in {"signal", "eog"}.intersection(map(str, corpus.data_vars)):
        stored = Stored(published[name], location / name)
        corpus[name] = stored.variable(_dimensions(name))
    coords = {}
    for key, variable in corpus.variables.items():
        if variable.ndim == 1:
            values = variable.values
            if variable.dtype.kind not in "iuf":
                values = values.astype(object)
            coords[key] = (variable.dims, values)
    return with_markers(corpus.assign_coords(coords))


def _damaged(location: Location) -> InputError:
    return InputError(
        f"{location} is damaged: a run that had lost its lock wrote into it after another took "
        "over. Remove it, and make it again."
    )


def store_attrs(location: Location) -> dict[str, Any] | None:
    """The attributes of the store at `location`, or None if there is none."""
    attrs = attributes(location)
    if "eegdask_format" not in attrs:
        return None
    if attrs["eegdask_format"] > FORMAT_VERSION:
        raise InputError(
            f"{location} has store format {attrs['eegdask_format']}, and this eegdask reads "
            f"up to {FORMAT_VERSION}. Upgrade eegdask."
        )
    # xarray keeps our attributes through any change, and writes them before the signal.
    if attrs["complete"] and not (location / "progress/zarr.json").exists():
        raise InputError(
            f"{location} is a copy that another tool saved, so it may be unfinished. To use it as "
            "it is, give `xarray.open_zarr(...)` of it to eegdask's Python functions."
        )
    return attrs


def holds(location: Location, key: str) -> bool:
    """Whether a finished store with this key is at `location`."""
    attrs = store_attrs(location)
    return attrs is not None and attrs["complete"] and attrs["key"] == key


def check_writable(location: Location) -> bool:
    """Whether a finished store is there to add to. Refuses anything that is not ours."""
    attrs = store_attrs(location)
    if attrs is None and not location.is_empty():
        raise InputError(f"{location} exists and is not an eegdask store. Choose another path.")
    if attrs and attrs["complete"] and attrs.get("cleaning"):
        raise InputError(f"{location} holds cleaned recordings. Choose another path.")
    return bool(attrs and attrs["complete"])


def write_store(
    location: Location,
    layout: Layout,
    produce: Produce,
    work: Callable[[Sequence[int]], Delayed],
    together: Mapping[int, str] | None = None,
) -> None:
    """Write every new recording that an earlier attempt with the same key did not finish.

    `work(rows)` is what `produce` needs for those rows, on a worker. Neighbouring rows with the
    same value in `together` go to one task. Readers see the store as it was until the last step.
    """
    if check_writable(location) and not layout.n_kept:
        raise InputError(f"{location} already holds another corpus. Choose another path.")
    if _n_published(location) != layout.n_kept:
        raise taken_over(location)
    if layout.n_kept and has_late_write(location):
        raise _damaged(location)
    attempt = Attempt(location, [layout.attrs["key"], layout.attrs["fingerprint"]])
    if not attempt.is_current() or has_late_write(location):
        _lay_out(location, layout)
        (location / "progress/zarr.json").write_json(_GROUP | {"attributes": {"key": attempt.key}})
    journal = open_array(location / "progress/journal")
    pending = (np.flatnonzero(journal[layout.n_kept :] == "") + layout.n_kept).tolist()
    groups = _rows_by_task(layout, pending, together)
    write = dask.delayed(_write_recordings)
    dask.compute(*(write(location.url, attempt.key, rows, produce, work(rows)) for rows in groups))
    entries = np.asarray(journal[:], object)
    if (entries == "").any() or has_late_write(location):
        attempt.confirm()  # a takeover has its own message
        raise InputError(f"Something else changed {location} while it was written. Run again.")
    _commit(attempt, layout, entries)


def _rows_by_task(
    layout: Layout, pending: list[int], together: Mapping[int, str] | None
) -> list[list[int]]:
    sizes = layout.table["n_samples"].to_numpy()[pending] * len(layout.channels)
    if together and pending:
        # A file's first row takes its whole size. The others, at 0, then stay in that batch.
        files = pd.Series([together[row] for row in pending])
        file_sizes = pd.Series(sizes).groupby(files).transform("sum")
        sizes = file_sizes.where(~files.duplicated(), 0).to_numpy()
    total = sizes.sum()
    preferred = min(total / 48, _CHUNK_VALUES * 2)
    most = max(preferred, total / _MOST_TASKS)
    return [pending[batch.start : batch.stop] for batch in batches(sizes.tolist(), most)]


def _write_recordings(
    url: str, key: list[str], rows: list[int], produce: Produce, work: Any
) -> None:
    location = Location(url)
    attempt = Attempt(location, key)
    if not attempt.is_current():
        if store_attrs(location) is not None:
            raise taken_over(location)  # this task has outlived its client
        raise InputError(
            f"A worker cannot see {location}. The client and all workers need the same "
            "folder at the same path, or an address such as s3://."
        )
    signal = open_array(location / "signal")
    journal = open_array(location / "progress/journal")
    _, n_channels, width = signal.shape
    chunk = signal.chunks[2]
    for row, (trace, log) in zip(rows, produce(work), strict=True):
        chunks_at_once = max(1, trace.piece_samples // chunk)
        for start, stop in trace.spans(chunks_at_once * chunk):
            # Whole chunks spare zarr a read of what an interrupted attempt left there.
            end = min(width, -(-stop // chunk) * chunk)
            piece = np.full((trace.n_channels, end - start), np.nan, np.float32)
            for at in range(start, stop, trace.piece_samples):
                until = min(stop, at + trace.piece_samples)
                piece[:, at - start : until - start] = trace.read(at, until)
            attempt.confirm()
            with attempt.writing():
                signal[row, :, start:end] = piece[:n_channels]
                if trace.n_channels > n_channels:
                    open_array(location / "eog")[row, :, start:end] = piece[n_channels:]
        with attempt.writing():
            journal[row : row + 1] = np.array([json.dumps(log)], object)


def _lay_out(location: Location, layout: Layout) -> None:
    """Give the large arrays their shape, without what another attempt left in them."""
    if not layout.n_kept:
        # The mark comes first and stays, so that an interrupted attempt is still known as ours.
        _write_root(location, {"key": layout.attrs["key"], "complete": False})
        for name in ["progress", *location.content()]:
            if name != "zarr.json":
                (location / name).remove()
    (location / "progress/zarr.json").write_json(_GROUP)
    lengths = layout.table["n_samples"]
    for name, channels in (("signal", layout.channels), ("eog", layout.eyes)):
        if channels:
            shape = (len(lengths), len(channels), int(lengths.max()))
            samples = int(np.clip(lengths.quantile(0.75), 256, _CHUNK_SAMPLES))
            _sized(
                location, name, shape, layout.n_kept,
                chunks=(1, min(len(channels), _CHUNK_VALUES // samples), samples),
                dtype="float32",
                fill_value=np.nan,
                compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
                dimension_names=_dimensions(name),
                attributes={"units": "uV", "id": uuid.uuid4().hex},
            )  # fmt: skip
    _sized(location, "progress/journal", (len(lengths),), layout.n_kept, chunks=(1,), dtype=str)


def _sized(location: Location, name: str, shape: tuple[int, ...], kept: int, **options: Any) -> Any:
    """The array `name` in this shape, with nothing after its first `kept` rows."""
    location.confirm_ours()
    if not (location / name / "zarr.json").exists():
        return zarr.create_array(backend(location / name), shape=shape, **options)
    array = open_array(location / name)
    array.resize((min(kept, array.shape[0]), *array.shape[1:]))
    array.resize(shape)
    return array


def _commit(attempt: Attempt, layout: Layout, journal: np.ndarray) -> None:
    attempt.confirm()
    with attempt.writing():
        _publish(attempt.store, layout, journal)


def _publish(location: Location, layout: Layout, journal: np.ndarray) -> None:
    """Write the small arrays, and publish everything with one write of the root."""
    table = layout.table.assign(log=journal)
    columns = {str(name): ("recording", plain_array(column)) for name, column in table.items()}
    for name, channels in (("channel", layout.channels), ("eog_channel", layout.eyes)):
        if channels:
            columns[name] = (name, np.array(channels, object))
    published = _published(location)
    for name, (dimension, values) in columns.items():
        if name not in published:
            (location / name).remove()
        dtype = str if values.dtype == object else values.dtype
        options = {"chunks": (_TABLE_CHUNK,), "dtype": dtype, "dimension_names": [dimension]}
        array = _sized(location, name, values.shape, len(values), **options)
        array[:] = values
    signals = ["signal", "eog"] if layout.eyes else ["signal"]
    names = [*signals, *columns]
    arrays = {name: (location / name / "zarr.json").read_json() for name in names}
    listed = {"kind": "inline", "must_understand": False, "metadata": arrays}
    _write_root(location, layout.attrs | {"complete": True}, consolidated_metadata=listed)


def _published(location: Location) -> dict[str, Any]:
    """The metadata of the arrays that readers see, by name."""
    root = (location / "zarr.json").read_json() or {}
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def _n_published(location: Location) -> int:
    signal = _published(location).get("signal")
    return signal["shape"][0] if signal else 0


def _write_root(location: Location, attrs: dict[str, Any], **more: Any) -> None:
    attrs = attrs | {"eegdask_format": FORMAT_VERSION}
    (location / "zarr.json").write_json(_GROUP | {"attributes": attrs, **more})


def logs(corpus: xr.Dataset) -> list[dict[str, Any]]:
    """What ingesting and cleaning recorded about each recording."""
    if "log" not in corpus:
        return [{} for _ in range(corpus.sizes["recording"])]
    return [json.loads(text) for text in corpus["log"].to_numpy()]


def make_room(location: Location, key: str) -> bool:
    """Let a store with another key be replaced. False if the wanted one is there already."""
    attrs = store_attrs(location)
    if attrs is not None and attrs["key"] != key:
        _write_root(location, {"key": key, "complete": False})
    return not holds(location, key)
