"""Cleaning a corpus, a task for every few recordings."""

import json
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike
from eegdask.core.threads import muted, one_blas_thread
from eegdask.corpus.access import Recording, recordings, shipped
from eegdask.corpus.dataset import (
    assemble,
    channel_names,
    channel_numbers,
    checked,
    eye_names,
    recording_table,
    subject_seed,
)
from eegdask.corpus.describe import warnings_about
from eegdask.corpus.rates import rate_ratio, scaled_length
from eegdask.corpus.store import Layout, logs, open_corpus, write_store
from eegdask.corpus.trace import Trace
from eegdask.errors import warn


def preprocess(
    corpus: xr.Dataset, *, store: PathLike | None = None, seed: int = 0, **settings: Any
) -> xr.Dataset:
    """Clean every recording, and return the cleaned corpus.

    `settings` are those of a pipeline's [preprocess] table, such as `bandpass`, `notch`,
    `reference`, `ica`, `resample` and `decimate`. By default: 1-40 Hz and FastICA, at the recorded
    rate. The work is done now. It is written to `store`, or else kept in memory, which with a Dask
    client is that of its workers and ends with it.
    """
    options, corpus, key = CleaningOptions.checked(settings), checked(corpus), uuid.uuid4().hex
    if store is None:
        cleaned = _clean_in_memory(corpus, options, seed, key)
    else:
        with locked(Location.of(store)):
            cleaned = clean_into(Location.of(store), corpus, options, seed, key)
    known = set(warnings_about(corpus))
    for text in warnings_about(cleaned):
        if text not in known:
            warn(text)
    return cleaned


def _clean_in_memory(
    corpus: xr.Dataset, options: CleaningOptions, seed: int, key: str
) -> xr.Dataset:
    layout, produce, work = _plan(corpus, options, seed, key)
    rows = range(len(layout.table))
    results = [dask.delayed(_in_memory, nout=2)(produce, work([row])) for row in rows]
    kept = dask.persist(*(part for result in results for part in result))
    table = layout.table.assign(log=dask.compute(*kept[1::2]))
    signals = [signal.dask[signal.key] for signal in kept[::2]]
    return assemble(signals, table, layout.channels, layout.attrs)


def clean_into(
    location: Location, corpus: xr.Dataset, options: CleaningOptions, seed: int, key: str
) -> xr.Dataset:
    write_store(location, *_plan(corpus, options, seed, key))
    return open_corpus(location.url)


def _plan(corpus: xr.Dataset, options: CleaningOptions, seed: int, key: str) -> tuple[Any, ...]:
    sfreq, channels, table = corpus.attrs["sfreq"], channel_names(corpus), recording_table(corpus)
    eyes = eye_names(corpus)
    options.check_against(corpus)
    named = channel_numbers(options.ica_eye_channels, [*channels, *eyes])
    eyes = eyes if options.ica and max(named, default=0) >= len(channels) else []
    eye_sources = recordings(corpus, "eog") if eyes else []
    sources, earlier = recordings(corpus), logs(corpus)
    seeds = [subject_seed(seed, subject) for subject in table["subject"]]

    conditions = table["condition"].tolist() if "condition" in table else [""] * len(table)

    def work(rows: Sequence[int]) -> Delayed:
        details = [(seeds[row], earlier[row], conditions[row]) for row in rows]
        source = shipped([one[row] for one in (sources, eye_sources) if one for row in rows])
        return dask.delayed(_paired)(source, dask.delayed(details, traverse=False))

    ratio = rate_ratio(sfreq, options.resample or sfreq)
    lengths = [-(-scaled_length(n, ratio) // (options.decimate or 1)) for n in table["n_samples"]]
    attrs = {
        **corpus.attrs,
        "sfreq": options.final_rate(sfreq),
        "cleaning": [*corpus.attrs.get("cleaning", []), options.model_dump(mode="json")],
        "key": key,
        "fingerprint": key,
    }
    layout = Layout(table.assign(n_samples=lengths), channels, attrs)
    return layout, partial(_cleaned, sfreq, [*channels, *eyes], options), work


def _paired(source: list[Recording], details: list[Any]) -> list[Any]:
    """`source` holds the EEG of each recording, and then perhaps the eye channels of each."""
    return [(source[number :: len(details)], own) for number, own in enumerate(details)]


def _cleaned(
    sfreq: float, channels: list[str], options: CleaningOptions, work: list[Any]
) -> Iterator[tuple[Trace, dict[str, Any]]]:
    from eegdask.cleaning.recording import clean  # only workers pay for importing MNE

    # One thread is faster beside other workers, and makes ICA repeatable.
    with one_blas_thread(), muted():
        for sources, (seed, earlier, condition) in work:
            trace, log = clean(
                [one.trace() for one in sources],
                sfreq,
                channels,
                options.for_condition(condition),
                seed,
            )
            yield trace, {**earlier, **log, "notes": [*earlier.get("notes", []), *log["notes"]]}


def _in_memory(produce: Any, work: list[Any]) -> tuple[np.ndarray, str]:
    ((trace, log),) = produce(work)
    pieces = [piece.astype(np.float32) for piece in trace.pieces()]
    return np.hstack([np.empty((trace.n_channels, 0), np.float32), *pieces]), json.dumps(log)
