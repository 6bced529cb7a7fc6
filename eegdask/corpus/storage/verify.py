"""Checking a whole store, and vouching for one of format 1."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from eegdask.compute.blocks import map_items
from eegdask.core.paths import Location, fingerprint
from eegdask.corpus.storage.arrays import SIGNALS
from eegdask.corpus.storage.chunks import ChunkError, Grid
from eegdask.corpus.storage.manifest import Manifest, Receipt
from eegdask.corpus.storage.root import published_arrays
from eegdask.corpus.storage.rows import SealedRow, UnsealedRow, stored_rows

Rows = tuple[Any, ...]  # of one recording, in each array


def damage_in(corpus: xr.Dataset) -> list[str | None]:
    """Return what is wrong with the chunks of each recording of a stored corpus."""
    recordings = _by_recording(corpus)
    return map_items(_find_damage, recordings, sizes=_sizes(recordings))


def damage_by_manifest(store: Location, manifest: Manifest) -> list[str | None]:
    """Return what is wrong with the chunks of each recording that a manifest lists."""
    published = published_arrays(store)
    grids = {name: Grid.of(store, name, published[name]) for name in manifest.variables}
    recordings = []
    for row, (key, seals, _) in enumerate(manifest.receipts):
        recordings.append([SealedRow(grids[name], row, "", "", key, seals[name]) for name in seals])
    sizes = [receipt.n_values for receipt in manifest.receipts]
    return map_items(_find_damage, recordings, sizes=sizes)


def adopted(corpus: xr.Dataset) -> list[Receipt]:
    """Make receipts for a store of format 1 as it is now. A chunk that is lost stays lost."""
    recordings = _by_recording(corpus)
    return map_items(_make_receipt, recordings, sizes=_sizes(recordings))


def _by_recording(corpus: xr.Dataset) -> list[Rows]:
    """Return each recording's rows in all arrays, those of the samples between conditions too."""
    by_array = [stored_rows(corpus[name]) for name in SIGNALS if name in corpus]
    return [
        (*rows, *(part for row in rows for part in row.siblings if _is_between(part, row)))
        for rows in zip(*by_array, strict=True)
    ]


def _is_between(part: SealedRow, row: SealedRow) -> bool:
    return part.row == row.row and part.grid.variable != row.grid.variable


def _sizes(recordings: Sequence[Rows]) -> list[int]:
    return [eeg.n_samples * len(eeg.channels) for eeg, *_ in recordings]


def _find_damage(rows: Sequence[SealedRow]) -> str | None:
    return next(filter(None, (row.damage() for row in rows)), None)


def _make_receipt(rows: Rows) -> Receipt:
    key = fingerprint(rows[0].edition, rows[0].row)
    return Receipt.of(key, {row.grid.variable: _seals(row, key) for row in rows}, {})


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
