"""Cleaning a corpus, a task for every few recordings."""

import json
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.losses import cleaning_warnings
from eegdask.cleaning.plan import CleaningPlan, Wholes, changed_decisions, own_row, plan_for
from eegdask.cleaning.settings import CleaningOptions
from eegdask.compute.blocks import hold, map_blocks
from eegdask.core.lock import locked
from eegdask.core.paths import Location, PathLike, fingerprint
from eegdask.core.threads import muted, one_blas_thread
from eegdask.corpus.access import Recording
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
from eegdask.corpus.identity.hashes import content_keys
from eegdask.corpus.rates import rate_ratio, scaled_length
from eegdask.corpus.spans import Spans, cut
from eegdask.corpus.storage.growing import only_growing
from eegdask.corpus.storage.manifest import Memo, merged_log
from eegdask.corpus.storage.rows import recognised, stored_rows
from eegdask.corpus.storage.update import Job, Layout, Update, update_store
from eegdask.corpus.storage.writing import Produce
from eegdask.corpus.store import finished_store_at, logs, open_in_order
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, warn
from eegdask.version import __version__

_OF_ONE_STORE = ("key", "fingerprint", "manifest", "sealed_late")


class _Details(NamedTuple):
    task: str  # the same for the rows that are cut from one cleaning
    seed: int
    earlier: dict[str, Any]  # the log of what is cleaned
    condition: str
    plan_key: str  # of the plan for its condition
    spans: Spans | None  # to cut afterwards


def preprocess(
    corpus: xr.Dataset, *, store: PathLike | None = None, seed: int = 0, **settings: Any
) -> xr.Dataset:
    """Clean every recording.

    By default it filters to 1-40 Hz, removes mains hum, blanks bad channels, removes eye, muscle
    and heart components by ICA where the data suffice, and blanks the artefacts that are left.
    Spikes, seizures and slow waves stay. That is `discover`'s cleaning, at the recorded rate.

    Each recording keeps what the confound audit measures of it before cleaning. The work is done
    now, and not lazily. Each unbroken stretch is filtered on its own. A recording that `ingest` has
    cut into conditions is cleaned whole, and cut again.

    Parameters
    ----------
    corpus : xarray.Dataset
        The recordings, as from `ingest`, `from_arrays` or `from_mne`.
    store : path, optional
        Where to write the cleaned corpus. Without it the corpus stays in memory, which with a
        Dask client is that of the workers, and ends with the client. A store that holds some
        of these recordings, cleaned with the same settings, grows: only the others are cleaned.
    seed : int
        The seed of ICA.
    **settings
        The keys of a pipeline's [preprocess] table. In the order of their steps, the main ones are
        `bandpass` (two edges in Hz), `notch` (Hz, or "auto"), `bad_channels`, `reference`, `ica`,
        `bad_stretches`, `resample` (Hz), `decimate` and `normalize`. False turns a step off.
        With both `bandpass` and `ica` off, only the steps that you name are done.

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
    corpus = recognised(checked(corpus))
    if store is None:
        cleaned = _clean_in_memory(corpus, options, seed)
    else:
        with locked(Location.of(store)):
            cleaned = _clean_into(Location.of(store), corpus, options, seed)
    known = {*warnings_about(corpus), *cleaning_warnings(corpus)}
    for text in (*warnings_about(cleaned), *cleaning_warnings(cleaned)):
        if text not in known:
            warn(text)
    return cleaned


def _clean_in_memory(corpus: xr.Dataset, options: CleaningOptions, seed: int) -> xr.Dataset:
    unread = [uuid.uuid4().hex for _ in range(corpus.sizes["recording"])]  # nothing is kept
    job = plan_cleaning(corpus, options, seed, unread, None)
    by_task = groupby(range(len(unread)), lambda number: job.items[number].task)
    batches = [list(numbers) for _, numbers in by_task]
    made = map_blocks(_clean_to_arrays, job.produce, *job.inputs(batches))
    held = hold(made.flatten(2 * len(batch) for batch in batches))
    merged = map(merged_log, logs(corpus), held.take(range(1, len(held), 2)).gather())
    table = job.layout.table.assign(log=list(map(json.dumps, merged)))
    signals = held.held_values()[::2]
    attrs = job.layout.attrs | dict.fromkeys(("key", "fingerprint"), job.layout.fingerprint)
    return assemble(signals, table, job.layout.channels, attrs)


def _clean_into(
    store: Location, corpus: xr.Dataset, options: CleaningOptions, seed: int
) -> xr.Dataset:
    if attrs := finished_store_at(store):
        _refuse_other_settings(store, attrs, corpus, options)
    job = plan_cleaning(corpus, options, seed, content_keys(corpus), store)
    return open_in_order(store, update_store(store, job, only_growing))


def _refuse_other_settings(
    store: Location, attrs: dict[str, Any], corpus: xr.Dataset, options: CleaningOptions
) -> None:
    """Raise unless the store holds recordings that were cleaned as these will be."""
    if (
        "features" in attrs
        or not attrs.get("cleaning")
        or any(row.grid.store == store for row in stored_rows(corpus["signal"]))
    ):
        raise InputError(f"{store} already holds another corpus. Choose another path.")
    wanted = [*map(CleaningOptions.stored, corpus.attrs.get("cleaning", [])), options]
    if list(map(CleaningOptions.stored, attrs["cleaning"])) != wanted:
        raise InputError(
            f"{store} holds cleaned recordings, made with other settings. Choose another path."
        )


def plan_cleaning(
    corpus: xr.Dataset,
    options: CleaningOptions,
    seed: int,
    contents: list[str],
    store: Location | None,
) -> Job:
    """Decide how a corpus is cleaned, without doing it. `contents` are its `content_keys`."""
    options.check_against(corpus)
    wholes = Wholes.of(corpus)
    # All that is known of each recording but its labels.
    inputs = [
        fingerprint(__version__, *known, corpus.attrs["sfreq"], log | {"notes": None})
        for *known, log in zip(contents, wholes.names, wholes.logs, strict=True)
    ]
    memo = Memo(store, "mains")
    plan = plan_for(corpus, options, inputs, memo)

    channels = channel_names(corpus)
    eyes = eye_names(corpus)
    named = channel_numbers(options.ica_eye_channels, [*channels, *eyes])
    if not plan.options.ica or max(named, default=0) < len(channels):
        eyes = []  # nothing would look at them

    table = recording_table(corpus)
    details = _describe_rows(table, wholes, plan, seed)
    keys = []
    for known, own in zip(inputs, details, strict=True):
        used_seed = own.seed if plan.options.ica else None  # nothing else is random
        decided = [own.plan_key, plan.unshared_in(own.earlier)]
        keys.append(fingerprint(known, channels, eyes, decided, used_seed))
    table = table.assign(n_samples=_final_lengths(table["n_samples"].tolist(), plan))
    return Job(
        Layout(table, channels, _cleaned_attrs(corpus, options, plan), keys),
        partial(_clean_rows, [*channels, *eyes], plan, not corpus.attrs.get("cleaning")),
        details,
        sources=[wholes.sources[name] for name in ("signal", "eog")[: 1 + bool(eyes)]],
        together={number: own.task for number, own in enumerate(details)},
        memo=memo,
        explain=partial(_explain_changes, plan),
    )


def _describe_rows(
    table: pd.DataFrame, wholes: Wholes, plan: CleaningPlan, seed: int
) -> list[_Details]:
    conditions = table["condition"].tolist() if "condition" in table else [""] * len(table)
    plan_keys = {name: plan.for_condition(name).key for name in set(conditions)}
    details = []
    for row, (subject, condition) in enumerate(zip(table["subject"], conditions, strict=True)):
        own_seed = subject_seed(seed, subject)
        key = plan_keys[condition]
        task = fingerprint(wholes.names[row] or row, own_seed, key)
        details.append(
            _Details(task, own_seed, wholes.logs[row], condition, key, wholes.spans[row])
        )
    return details


def _explain_changes(plan: CleaningPlan, update: Update) -> list[str]:
    """Say why recordings that the store holds are cleaned again, though no setting changed."""
    before = update.earlier_attrs
    now = update.layout.attrs
    if before.get("cleaning") != now["cleaning"] or not update.earlier:
        return []
    applied = before.get("cleaning_applied", {}).get(str(len(now["cleaning"]) - 1))
    changes = changed_decisions(applied, plan.applied) if applied else []
    if not changes:
        return []
    return [
        f"For the corpus as it is now, {' and '.join(changes)}, so all recordings were "
        "cleaned again."
    ]


def _cleaned_attrs(
    corpus: xr.Dataset, options: CleaningOptions, plan: CleaningPlan
) -> dict[str, Any]:
    attrs = {name: value for name, value in corpus.attrs.items() if name not in _OF_ONE_STORE}
    attrs["sfreq"] = options.final_rate(plan.sfreq)
    attrs["cleaning"] = [*attrs.get("cleaning", []), options.model_dump(mode="json")]
    # Apart from the settings, by which a later run knows that it need not clean again.
    number = str(len(attrs["cleaning"]) - 1)
    applied = plan.applied | {"channels": channel_names(corpus)}  # some may be selected later
    attrs["cleaning_applied"] = {**attrs.get("cleaning_applied", {}), number: applied}
    return attrs


def _final_lengths(lengths: list[int], plan: CleaningPlan) -> list[int]:
    """Return the lengths after resampling and decimating, each of which rounds up."""
    ratio = rate_ratio(plan.sfreq, plan.options.resample or plan.sfreq)
    step = plan.options.decimate or 1
    return [-(-scaled_length(length, ratio) // step) for length in lengths]


def _clean_rows(
    channels: list[str],
    plan: CleaningPlan,
    is_as_recorded: bool,
    details: list[_Details],
    *signals: list[Recording],
) -> Iterator[tuple[Trace, dict[str, Any]]]:
    """Yield each row's cleaned trace and log. `signals` are the EEG, and perhaps the eyes."""
    from eegdask.cleaning.quality import measure_for_audit
    from eegdask.cleaning.recording import clean  # only workers pay for importing MNE

    work = zip(zip(*signals, strict=True), details, strict=True)
    # One thread is faster beside other workers, and makes ICA repeatable.
    with one_blas_thread(), muted():
        for _, of_task in groupby(work, lambda job: job[1].task):
            sources, rows = zip(*of_task, strict=True)
            first = rows[0]
            cuts = [row.spans for row in rows]
            own = plan.for_condition(first.condition)
            with ExitStack() as held:
                traces = [source.trace() for source in sources[0]]
                if first.spans is not None:  # joining the conditions again is slow
                    traces = [held.enter_context(trace.held()) for trace in traces]
                trace, by_cut = clean(traces, channels, own, first.seed, first.earlier, cuts)
                if len(cuts) > 1:
                    trace = held.enter_context(trace.held())
                rate = own.options.final_rate(plan.sfreq)
                for (eeg, *_), row, log in zip(sources, rows, by_cut, strict=True):
                    if is_as_recorded:
                        known = (row.earlier, channels[: eeg.n_channels], plan.sfreq, plan.cap)
                        log = log | measure_for_audit(own_row(eeg), *known)
                    yield trace if row.spans is None else cut(trace, row.spans, rate), log


def _clean_to_arrays(produce: Produce, *inputs: Any) -> list[Any]:
    """Return each row's signal and then its log, in one list."""
    made = []
    for trace, log in produce(*inputs):
        pieces = [piece.astype(np.float32) for piece in trace.pieces()]
        no_samples = np.empty((trace.n_channels, 0), np.float32)  # an empty trace has no pieces
        made += [np.hstack([no_samples, *pieces]), log]
    return made
