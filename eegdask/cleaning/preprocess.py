"""Cleaning a corpus, a task for every few recordings."""

import json
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from eegdask.cleaning.losses import cleaning_warnings
from eegdask.cleaning.plan import Plan, plan_for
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
from eegdask.corpus.store import Layout, Produce, logs, open_corpus, write_store
from eegdask.corpus.trace import Trace
from eegdask.errors import warn

_Details = tuple[int, dict[str, Any], str]  # a recording's seed, its log so far, and its condition
_Job = tuple[list[Recording], _Details]  # with its EEG, and perhaps its eye channels


def preprocess(
    corpus: xr.Dataset, *, store: PathLike | None = None, seed: int = 0, **settings: Any
) -> xr.Dataset:
    """Clean every recording.

    By default that is a band-pass of 1 to 40 Hz and FastICA, at the recorded rate. The work is
    done now, and not lazily. Each unbroken stretch is filtered on its own.

    Parameters
    ----------
    corpus : xarray.Dataset
        The recordings, as from `ingest`, `from_arrays` or `from_mne`.
    store : path, optional
        Where to write the cleaned corpus. Without it the corpus stays in memory, which with a
        Dask client is that of the workers, and ends with the client.
    seed : int
        The seed of ICA.
    **settings
        The keys of a pipeline's [preprocess] table. In the order of their steps, the main ones are
        `bandpass` (two edges in Hz), `notch` (Hz, or "auto"), `bad_channels`, `reference`, `ica`,
        `bad_stretches`, `resample` (Hz), `decimate` and `normalize`. False turns a step off.

    Returns
    -------
    xarray.Dataset
        The cleaned corpus. What was blanked is NaN.

    Examples
    --------
    >>> import eegdask as ed
    >>> array = ed.simulate_eeg(["Fz", "Cz"], sfreq=256)
    >>> corpus = ed.from_arrays([array], sfreq=256, channels=["Fz", "Cz"])
    >>> cleaned = ed.preprocess(corpus, bandpass=(1, 30), ica=False, resample=128)
    >>> cleaned.attrs["sfreq"]
    128.0
    """
    options = CleaningOptions.checked(settings)
    corpus = checked(corpus)
    key = uuid.uuid4().hex
    if store is None:
        cleaned = _clean_in_memory(corpus, options, seed, key)
    else:
        with locked(Location.of(store)):
            cleaned = clean_into(Location.of(store), corpus, options, seed, key)
    known = {*warnings_about(corpus), *cleaning_warnings(corpus)}
    for text in (*warnings_about(cleaned), *cleaning_warnings(cleaned)):
        if text not in known:
            warn(text)
    return cleaned


def _clean_in_memory(
    corpus: xr.Dataset, options: CleaningOptions, seed: int, key: str
) -> xr.Dataset:
    layout, produce, work = _plan(corpus, options, seed, key)
    signals_and_logs: list[Delayed] = []
    for row in range(len(layout.table)):
        signal, log = dask.delayed(_in_memory, nout=2)(produce, work([row]))
        signals_and_logs += [signal, log]
    persisted = dask.persist(*signals_and_logs)
    table = layout.table.assign(log=dask.compute(*persisted[1::2]))
    signals = [signal.dask[signal.key] for signal in persisted[::2]]
    return assemble(signals, table, layout.channels, layout.attrs)


def clean_into(
    location: Location, corpus: xr.Dataset, options: CleaningOptions, seed: int, key: str
) -> xr.Dataset:
    write_store(location, *_plan(corpus, options, seed, key))
    return open_corpus(location.url)


def _plan(
    corpus: xr.Dataset, options: CleaningOptions, seed: int, key: str
) -> tuple[Layout, Produce, Callable[[Sequence[int]], Delayed]]:
    """The cleaned corpus's layout, the function that cleans, and what it needs for some rows."""
    sfreq = corpus.attrs["sfreq"]
    channels = channel_names(corpus)
    table = recording_table(corpus)
    eyes = eye_names(corpus)
    options.check_against(corpus)
    plan = plan_for(corpus, options)
    named = channel_numbers(options.ica_eye_channels, [*channels, *eyes])
    if not plan.options.ica or max(named, default=0) < len(channels):
        eyes = []  # nothing would look at them
    eye_sources = recordings(corpus, "eog") if eyes else []
    eeg_sources = recordings(corpus)
    earlier_logs = logs(corpus)
    seeds = [subject_seed(seed, subject) for subject in table["subject"]]
    conditions = table["condition"].tolist() if "condition" in table else [""] * len(table)

    def work(rows: Sequence[int]) -> Delayed:
        details = [(seeds[row], earlier_logs[row], conditions[row]) for row in rows]
        sources = [eeg_sources[row] for row in rows]
        if eye_sources:
            sources += [eye_sources[row] for row in rows]
        return dask.delayed(_paired)(shipped(sources), dask.delayed(details, traverse=False))

    lengths = _final_lengths(table["n_samples"].tolist(), sfreq, plan.options)
    attrs = {
        **corpus.attrs,
        "sfreq": options.final_rate(sfreq),
        "cleaning": [*corpus.attrs.get("cleaning", []), options.model_dump(mode="json")],
        "key": key,
        "fingerprint": key,
    }
    if options.adapts:
        # Apart from the settings, by which a later run knows that it need not clean again.
        number = str(len(attrs["cleaning"]) - 1)
        attrs["cleaning_applied"] = {**attrs.get("cleaning_applied", {}), number: plan.applied}
    layout = Layout(table.assign(n_samples=lengths), channels, attrs)
    return layout, partial(_cleaned, [*channels, *eyes], plan), work


def _final_lengths(lengths: list[int], sfreq: float, options: CleaningOptions) -> list[int]:
    """After resampling and decimating, each of which rounds up."""
    ratio = rate_ratio(sfreq, options.resample or sfreq)
    step = options.decimate or 1
    return [-(-scaled_length(length, ratio) // step) for length in lengths]


def _paired(source: list[Recording], details: list[_Details]) -> list[_Job]:
    """`source` holds the EEG of each recording, and then perhaps the eye channels of each."""
    return [(source[number :: len(details)], detail) for number, detail in enumerate(details)]


def _cleaned(
    channels: list[str], plan: Plan, work: list[_Job]
) -> Iterator[tuple[Trace, dict[str, Any]]]:
    from eegdask.cleaning.recording import clean  # only workers pay for importing MNE

    # One thread is faster beside other workers, and makes ICA repeatable.
    with one_blas_thread(), muted():
        for sources, (seed, earlier, condition) in work:
            trace, log = clean(
                [source.trace() for source in sources],
                channels,
                replace(plan, options=plan.options.for_condition(condition)),
                seed,
                earlier,
            )
            notes = [*earlier.get("notes", []), *log["notes"]]
            yield trace, {**earlier, **log, "notes": notes}


def _in_memory(produce: Produce, work: list[_Job]) -> tuple[np.ndarray, str]:
    ((trace, log),) = produce(work)
    pieces = [piece.astype(np.float32) for piece in trace.pieces()]
    no_samples = np.empty((trace.n_channels, 0), np.float32)  # an empty trace has no pieces
    return np.hstack([no_samples, *pieces]), json.dumps(log)
