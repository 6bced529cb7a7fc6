"""A fingerprint for a corpus that a user made or changed, from all of its content."""

import hashlib

import dask
import numpy as np
import xarray as xr

from eegdask.core.paths import fingerprint
from eegdask.corpus.access import Recording, batches, recordings, shipped
from eegdask.corpus.dataset import channel_names, checked, eye_names, recording_table

_VALUES_A_TASK = 2**23


def identified(corpus: xr.Dataset) -> xr.Dataset:
    """The corpus with its own `fingerprint`. One that it inherited from a store may be stale."""
    corpus = checked(corpus)
    sources = recordings(corpus)
    if "eog" in corpus:
        sources += recordings(corpus, "eog")
    sizes = [source.n_channels * source.n_samples for source in sources]
    jobs = []
    for batch in batches(sizes, _VALUES_A_TASK):
        jobs.append(dask.delayed(_digest)(shipped(sources[batch.start : batch.stop])))
    described = [corpus.attrs.get(name) for name in ("sfreq", "cleaning", "group_by")]
    described += [recording_table(corpus).to_json(), channel_names(corpus), eye_names(corpus)]
    return corpus.assign_attrs(fingerprint=fingerprint(described, dask.compute(*jobs)))


def _digest(source: list[Recording]) -> str:
    digest = hashlib.sha256()
    for recording in source:
        for piece in recording.trace().pieces():
            digest.update(np.ascontiguousarray(piece).data)
    return digest.hexdigest()
