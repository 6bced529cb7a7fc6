"""Opening the zarr store of a corpus. docs/store.md describes the format."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from eegdask.core.paths import Location, PathLike
from eegdask.corpus.dataset import with_markers
from eegdask.corpus.storage import arrays
from eegdask.corpus.storage.chunks import BETWEEN, Grid, dimensions
from eegdask.corpus.storage.manifest import Manifest
from eegdask.corpus.storage.root import known_attrs, published_arrays
from eegdask.corpus.storage.rows import REMEDY, StoredRow, UnsealedRow, lazy_variable, narrowed
from eegdask.corpus.storage.verify import damage_by_manifest, damage_in
from eegdask.errors import InputError, counted

_MOST_FAULTS = 50
Labels = dict[str, tuple[Any, np.ndarray]]  # the small arrays, each with its dimensions


def open_corpus(store: PathLike) -> xr.Dataset:
    """Open a store that `ingest`, `preprocess` or a run has written.

    No signal is read until an analysis needs it, so the store may be far larger than memory.
    Every read checks the recording's chunks, and raises `InputError` if one is lost or damaged.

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
    return _corpus(location, *open_labels(location))


def open_labels(location: Location) -> tuple[dict[str, Any], Labels, Manifest | None]:
    """Read all of a store but its large arrays. One of format 1 has no manifest."""
    attrs = _finished_attrs(location)
    manifest = manifest_of(location, attrs)
    try:
        labels = arrays.read_small_arrays(
            location, manifest.variables if manifest else arrays.SIGNALS
        )
        if manifest:
            arrays.check_labels(labels, manifest)
        else:
            _check_unsealed_labels(labels)
    except arrays.DamagedLabelsError as error:
        raise InputError(f"{location} is damaged: {error}. {REMEDY}") from None
    return attrs, labels, manifest


def open_by_manifest(location: Location) -> tuple[xr.Dataset, Manifest | None]:
    """Open a store with its manifest's labels, which works where their arrays are damaged."""
    attrs = _finished_attrs(location)
    manifest = manifest_of(location, attrs)
    if manifest is None:
        return open_corpus(location.url), None
    return _corpus(location, attrs, dict(manifest.arrays()), manifest), manifest


def open_in_order(location: Location, rows: list[int]) -> xr.Dataset:
    """Open a store with its rows in this order.

    A store's rows are in the order in which it grew, and no result may depend on that.
    """
    return narrowed(open_corpus(location.url), recordings=rows)


def verify(location: Location) -> str:
    """Read all of a store. Returns what was checked, or raises with every fault."""
    attrs = _finished_attrs(location)
    manifest = manifest_of(location, attrs)
    if manifest:
        names = manifest.columns["recording"]
        damages = damage_by_manifest(location, manifest)
    else:
        corpus = open_corpus(location.url)
        names = corpus["recording"].to_numpy().tolist()
        damages = damage_in(corpus)
    faults = [f"{name}: {damage}." for name, damage in zip(names, damages, strict=True) if damage]
    if manifest:
        faults += arrays.faults_beside_chunks(location, manifest)
    if faults:
        lines = [f"  {fault}" for fault in faults[:_MOST_FAULTS]]
        if len(faults) > _MOST_FAULTS:
            lines.append(f"  And {len(faults) - _MOST_FAULTS:,} more.")
        remedy = "Repeat the run or the ingest that made it, which makes only those parts again."
        raise InputError("\n".join([f"{location} is damaged:", *lines, remedy]))
    how_many = counted(len(names), "recording")
    if n_late := attrs.get("sealed_late"):
        return (
            f"The labels and every chunk of {how_many} fit their checksums. The first {n_late:,} "
            "were written in format 1, and a stale or misplaced chunk from then cannot be noticed."
        )
    if manifest:
        return f"Verified: the labels and every chunk of {how_many} are as they were written."
    return (
        f"The chunks of {how_many} can be read. This store has format 1, without checksums, so a "
        "stale or misplaced chunk cannot be noticed, nor every lost one. Make it again for that."
    )


def _finished_attrs(location: Location) -> dict[str, Any]:
    attrs = store_attrs(location)
    if attrs is None:
        cause = "is not an eegdask store" if location.exists() else "does not exist"
        raise InputError(f"{location} {cause}. `eegdask ingest` makes a store.")
    if not attrs["complete"]:
        raise InputError(
            f"{location} is incomplete: writing it was interrupted or is still going on. "
            "The same command again will finish it."
        )
    if not published_arrays(location):
        raise InputError(f"{location} is damaged: its zarr.json lists no arrays. {REMEDY}")
    if attrs["eegdask_format"] == 1 and (location / "progress/late_write.json").exists():
        raise InputError(
            f"{location} is damaged: a run that had lost its lock wrote into it after another "
            "took over. Remove it, and make it again."
        )
    return attrs


def manifest_of(location: Location, attrs: dict[str, Any]) -> Manifest | None:
    if attrs["eegdask_format"] == 1:
        return None
    manifest = Manifest.read(location, attrs.get("manifest"))
    if manifest is None:
        raise InputError(
            f"{location} is damaged: its list of checksums, progress/manifest-*.json, is missing "
            "or altered. Copy the store again, repeat the run that made it, or ingest anew."
        )
    return manifest


def _check_unsealed_labels(labels: Labels) -> None:
    """Raise if labels of format 1 were lost, which zarr fills in with empty text or zeros."""
    lost = [name for name in ("recording", "subject", "group", "log") if "" in labels[name][1]]
    if lost or not labels["n_samples"][1].any():
        raise arrays.DamagedLabelsError(f"its array {(*lost, 'n_samples')[0]} has lost its values")


def _corpus(
    location: Location, attrs: dict[str, Any], labels: Labels, manifest: Manifest | None
) -> xr.Dataset:
    if "features" in attrs:
        raise InputError(f"{location} holds features, and no recordings. Use open_features.")
    corpus = xr.Dataset(coords=labels, attrs=attrs)
    published = published_arrays(location)

    def rows_of(name: str) -> list[StoredRow]:
        return _rows(corpus, Grid.of(location, name, published[name]), published[name], manifest)

    for name in filter(published.__contains__, arrays.SIGNALS):
        rows = rows_of(name)
        if name + BETWEEN in published:
            rows = _with_siblings(rows, rows_of(name + BETWEEN), logs(corpus))
        corpus[name] = lazy_variable(rows, published[name]["shape"][2])
    return with_markers(corpus)


def _with_siblings(
    rows: list[StoredRow], between: list[StoredRow], entries: list[dict[str, Any]]
) -> list[StoredRow]:
    wholes = [log.get("whole", {}).get("id") for log in entries]
    siblings: dict[str, list[StoredRow]] = {}
    for whole, row, rest in zip(wholes, rows, between, strict=True):
        if whole:
            siblings.setdefault(whole, []).extend([row, rest] if rest.seals else [row])
    pairs = zip(rows, wholes, strict=True)
    return [replace(row, siblings=tuple(siblings.get(whole, ()))) for row, whole in pairs]


def _rows(
    corpus: xr.Dataset, grid: Grid, metadata: dict[str, Any], manifest: Manifest | None
) -> list[StoredRow]:
    channels = tuple(range(corpus.sizes[dimensions(grid.variable)[1]]))
    names = corpus["recording"].to_numpy().tolist()
    lengths = corpus["n_samples"].to_numpy().tolist()
    entries = [] if manifest else logs(corpus)
    holds_all_eeg = grid.variable == "signal" and len(channels) <= grid.chunk_channels
    rows: list[StoredRow] = []
    for row, (name, length) in enumerate(zip(names, lengths, strict=True)):
        if manifest:
            key, seals, _ = manifest.receipts[row]
            edition = corpus.attrs["manifest"]
            rows.append(
                StoredRow(
                    grid, row, name, edition, key, seals.get(grid.variable, {}), channels, length
                )
            )
        else:
            blank = _most_blank(entries[row], length, corpus.attrs["sfreq"])
            edition = metadata["attributes"].get("id")
            blank = blank if holds_all_eeg else np.inf
            rows.append(UnsealedRow(grid, row, name, edition, "", {}, channels, length, blank))
    return rows


def _most_blank(log: dict[str, Any], n_samples: int, sfreq: float) -> float:
    """Return how many samples can be NaN by a log, with room for what resampling adds."""
    if "seconds" not in log or log.get("sd_after", 0) is None:
        return np.inf
    n_blank = max(0, n_samples - log["seconds"] * sfreq)
    return 0 if n_blank < 2 else 2 * n_blank + sfreq


def store_attrs(location: Location) -> dict[str, Any] | None:
    """Read the attributes of the store at `location`, or None if there is none."""
    attrs = known_attrs(location)
    # xarray keeps our attributes through any change, and writes them before the signal.
    if attrs and attrs["complete"] and not (location / "progress").exists():
        raise InputError(
            f"{location} is a copy that another tool saved, or a partial one, so it may be "
            "unfinished. To use it as it is, give `xarray.open_zarr(...)` of it to eegdask's "
            "Python functions."
        )
    return attrs


def finished_store_at(location: Location) -> dict[str, Any] | None:
    """Return a finished store's attributes, before writing there. Refuses what is not ours."""
    attrs = store_attrs(location)
    if attrs is None and not location.is_empty():
        raise InputError(f"{location} exists and is not an eegdask store. Choose another path.")
    return attrs if attrs and attrs["complete"] else None


def logs(corpus: xr.Dataset) -> list[dict[str, Any]]:
    """Return what ingesting and cleaning recorded about each recording."""
    if "log" not in corpus:
        return [{} for _ in range(corpus.sizes["recording"])]
    # Parsed as one list, the logs share their keys, which halves their memory.
    return json.loads(f"[{','.join(corpus['log'].to_numpy())}]")
