"""Checking a whole store, and vouching for one of format 1."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from eegdask.core.paths import Location, fingerprint
from eegdask.corpus.access import in_batches
from eegdask.corpus.storage.arrays import SIGNALS
from eegdask.corpus.storage.chunks import ChunkError, Grid
from eegdask.corpus.storage.manifest import Manifest, Receipt
from eegdask.corpus.storage.root import published_arrays
from eegdask.corpus.storage.rows import SealedRow, UnsealedRow, stored_rows

_VALUES_A_TASK = 2**23
Rows = tuple[Any, ...]  # of one recording, in each array


def damage_in(corpus: xr.Dataset) -> list[str | None]:
    """For each recording of a stored corpus, what is wrong with its chunks."""
    recordings = _by_recording(corpus)
    return in_batches(_damage, recordings, _sizes(recordings), _VALUES_A_TASK)


def damage_by_manifest(store: Location, manifest: Manifest) -> list[str | None]:
    """The same for all recordings of any store."""
    published = published_arrays(store)
    grids = {name: Grid.of(store, name, published[name]) for name in manifest.variables}
    recordings = []
    for row, (key, seals, _) in enumerate(manifest.receipts):
        recordings.append([SealedRow(grids[name], row, "", "", key, seals[name]) for name in seals])
    sizes = [receipt.n_bytes for receipt in manifest.receipts]
    return in_batches(_damage, recordings, sizes, 4 * _VALUES_A_TASK)


def adopted(corpus: xr.Dataset) -> list[Receipt]:
    """Receipts for a store of format 1 as it is now. A chunk that is seen to be lost stays lost."""
    recordings = _by_recording(corpus)
    return in_batches(_receipts, recordings, _sizes(recordings), _VALUES_A_TASK)


def _by_recording(corpus: xr.Dataset) -> list[Rows]:
    """With what a condition stores of the samples between the conditions."""
    by_array = [stored_rows(corpus[name]) for name in SIGNALS if name in corpus]
    return [
        (*rows, *(part for row in rows for part in row.siblings if _is_between(part, row)))
        for rows in zip(*by_array, strict=True)
    ]


def _is_between(part: SealedRow, row: SealedRow) -> bool:
    return part.row == row.row and part.grid.variable != row.grid.variable


def _sizes(recordings: list[Rows]) -> list[int]:
    return [eeg.n_samples * len(eeg.channels) for eeg, *_ in recordings]


def _damage(recordings: Sequence[Rows]) -> list[str | None]:
    return [next(filter(None, (row.damage() for row in rows)), None) for rows in recordings]


def _receipts(recordings: Sequence[Rows]) -> list[Receipt]:
    receipts = []
    for rows in recordings:
        key = fingerprint(rows[0].edition, rows[0].row)
        seals = {row.grid.variable: _seals(row, key) for row in rows}
        receipts.append(Receipt.of(key, seals, {}))
    return receipts


def _seals(row: UnsealedRow, key: str) -> dict[str, Sequence[int]]:
    seals: dict[str, Sequence[int]] = {}
    for index in row.indices():
        try:
            content = row.content(index)
        except ChunkError:
            content = b""  # no chunk will fit this seal
        if content is not None:
            seals[index] = row.grid.seal(key, index, content)
    return seals
