"""Hashes of what recordings hold, by which work on them is kept."""

import hashlib

import numpy as np
import xarray as xr

from eegdask.compute.recordings import map_recordings
from eegdask.core.paths import fingerprint
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import channel_names, eye_names, recording_table
from eegdask.corpus.storage.rows import stored_rows


def content_keys(corpus: xr.Dataset) -> list[str]:
    """Return a hash of each recording's samples. Only those outside a store are read for it."""
    by_variable = [_keys(corpus, name) for name in ("signal", "eog") if name in corpus]
    return [fingerprint(keys) for keys in zip(*by_variable, strict=True)]


def _keys(corpus: xr.Dataset, variable: str) -> list[str]:
    sources = recordings(corpus, variable)
    rows = stored_rows(corpus[variable])
    if not (rows and rows[0].key):
        return map_recordings(_digest, sources)
    pairs = zip(rows, sources, strict=True)
    return [fingerprint(row.key, row.channels, source.n_samples) for row, source in pairs]


def _digest(recording: Recording) -> str:
    digest = hashlib.sha256(str(recording.n_channels).encode())
    for piece in recording.trace().pieces():
        digest.update(np.ascontiguousarray(piece).data)
    return digest.hexdigest()


def identified(corpus: xr.Dataset, contents: list[str]) -> xr.Dataset:
    """Return the corpus with its own `fingerprint`, since one from a store may be stale."""
    table = recording_table(corpus)
    described = [corpus.attrs.get(name) for name in ("sfreq", "cleaning", "group_by")]
    described += [table.to_json(double_precision=15), channel_names(corpus), eye_names(corpus)]
    return corpus.assign_attrs(fingerprint=fingerprint(described, contents))
