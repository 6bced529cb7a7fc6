"""From an opened file to recordings: EEG and eye channels by name, with NaN where it is bad."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from typing import Any

import numpy as np

from eegdask.corpus.channels import Choice, choose
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions
from eegdask.reading.conditions import Gap, split_by_condition

_PLAUSIBLE_RANGE = (0.05, 2e6)  # microvolts, from lowest to highest sample


@dataclass
class Survey:
    """All that is known of a recording once it has been read through."""

    eeg: list[str]
    eog: list[str]
    sfreq: float
    n_samples: int
    columns: dict[str, str]
    notes: list[str]
    blank: list[str] = field(default_factory=list)  # bad, flat or empty channels
    is_selected: bool = False
    log: dict[str, Any] = field(default_factory=dict)
    problem: str | None = None


def prepared(opened: Opened, options: InputOptions) -> list[tuple[Trace, Survey]]:
    """One recording, or one for each condition that its events show. Rows are EEG, then eyes."""
    notes = list(opened.notes)
    sfreq = _sampling_rate(opened, options)
    if options.sfreq and not math.isclose(sfreq, options.sfreq, rel_tol=1e-6):
        notes.append(f"The file's own rate of {sfreq:g} Hz was used, not {options.sfreq:g} Hz.")
    choice = _chosen_channels(opened, options)
    if choice.left_out:
        notes.append(f"Left out, not EEG: {listing(choice.left_out, 30)}.")
    row_by_name = {**choice.eeg, **choice.eog}
    bad = [name for name, row in row_by_name.items() if opened.labels[row] in opened.bad]
    if bad:
        notes.append(f"Marked bad, so blanked: {listing(bad, 30)}.")
    rows = list(row_by_name.values())
    n_samples = opened.trace.n_samples
    gaps = _bad_stretches(opened, rows)
    if gaps:
        notes.append("Stretches marked BAD were blanked.")
    joins = [(at, at + 1, None) for at in opened.breaks if 0 < at < n_samples]
    if joins:
        notes.append("The recording has gaps in time; one sample at each became a break.")
    recordings = []
    for columns, outside in split_by_condition(opened, options, sfreq):
        trace = _blanked(opened.trace, rows, [*gaps, *joins, *outside])
        survey = Survey(
            eeg=list(choice.eeg),
            eog=list(choice.eog),
            sfreq=float(sfreq),
            n_samples=n_samples,
            columns=opened.columns | columns,
            notes=list(notes),
            blank=list(bad),
            is_selected=opened.is_selected,
        )
        recordings.append((trace, survey))
    return recordings


def _sampling_rate(opened: Opened, options: InputOptions) -> float:
    sfreq = opened.sfreq or options.sfreq
    if sfreq is None:
        raise InputError(
            "its sampling rate is unknown. Give --sfreq, or --preset adhd-children for that cohort."
        )
    if not 0 < sfreq < math.inf:
        raise InputError(f"it states a sampling rate of {sfreq:g} Hz.")
    return sfreq


def _chosen_channels(opened: Opened, options: InputOptions) -> Choice:
    kinds = [opened.kinds.get(label) for label in opened.labels]
    if not opened.is_selected:
        return choose(opened.labels, kinds, options.channels)
    try:
        return choose(opened.labels, kinds, None)
    except InputError:  # the user named these rows, so take them whatever they are called
        return choose(opened.labels, kinds, opened.labels)


def _bad_stretches(opened: Opened, rows: list[int]) -> list[Gap]:
    """Those that touch the chosen rows, each by its place among them."""
    place = {opened.labels[row]: number for number, row in enumerate(rows)}
    gaps: list[Gap] = []
    for start, stop, label in opened.bad_stretches:
        if label is None:
            gaps.append((start, stop, None))
        elif label in place:
            gaps.append((start, stop, place[label]))
    return gaps


def _blanked(trace: Trace, rows: list[int], gaps: Sequence[Gap]) -> Trace:
    spans = np.array([gap[:2] for gap in gaps], np.int64).reshape(-1, 2)  # (gaps, 2)

    def read(start: int, stop: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            data = trace.read(start, stop).astype(np.float32, copy=False)[rows]
        for number in np.flatnonzero((spans[:, 0] < stop) & (spans[:, 1] > start)).tolist():
            first, last, row = gaps[number]
            channels = slice(None) if row is None else row
            data[channels, max(first - start, 0) : last - start] = np.nan
        return data

    return Trace(len(rows), trace.n_samples, read)


def inspect(trace: Trace, survey: Survey) -> None:
    """Read the whole recording: find damage and flat channels, and hash its content."""
    names = [*survey.eeg, *survey.eog]
    n_eeg = len(survey.eeg)
    low, high, n_valid, digest = _read_through(trace, names)
    if np.isinf([low, high]).any():
        survey.problem = "it holds infinite or impossibly large values."
        return
    is_marked = np.isin(names, survey.blank)
    is_flat = (low == high) & (n_valid > 8) & ~is_marked
    usable = (~is_flat & ~is_marked & (n_valid > 0))[:n_eeg]
    if not usable.any():
        survey.problem = "it holds no signal: every EEG channel is flat, empty or marked bad."
        return
    flat = list(compress(names, is_flat))
    empty = list(compress(names, (n_valid == 0) & ~is_marked))
    survey.blank += [*flat, *empty]
    if flat:
        survey.notes.append(f"Flat, so blanked: {listing(flat, 30)}.")
    if empty:
        survey.notes.append(f"Without any value: {listing(empty, 30)}.")
    n_samples = int(n_valid[:n_eeg][usable].max())
    if n_samples < max(3, survey.sfreq):
        survey.notes.append("Less than a second of signal, which is too short to analyse.")
    elif not _PLAUSIBLE_RANGE[0] < np.median((high - low)[:n_eeg][usable]) < _PLAUSIBLE_RANGE[1]:
        survey.notes.append("The amplitude is implausible for microvolts. Is input.unit right?")
    survey.log = {
        "digest": digest,
        "seconds": n_samples / survey.sfreq,
        "flat": [name for name in flat if name in survey.eeg],
    }


def _read_through(trace: Trace, names: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """The lowest and highest value and the number of values, each (channels,); and a hash."""
    low = np.full(len(names), np.nan, np.float32)
    high = np.full(len(names), np.nan, np.float32)
    n_valid = np.zeros(len(names), np.int64)
    digests = {name: hashlib.sha256() for name in names}
    for piece in trace.pieces():
        low = np.fmin(low, np.fmin.reduce(piece, axis=1))
        high = np.fmax(high, np.fmax.reduce(piece, axis=1))
        n_valid += np.count_nonzero(~np.isnan(piece), axis=1)
        for digest, row in zip(digests.values(), piece, strict=True):
            digest.update(np.ascontiguousarray(row).data)
    # Sorted, so that the order of the channels in the file does not matter.
    content = b"".join(digests[name].digest() for name in sorted(digests))
    return low, high, n_valid, hashlib.sha256(content).hexdigest()[:32]


def aligned(trace: Trace, survey: Survey, channels: Sequence[str], eyes: Sequence[str]) -> Trace:
    """The rows of `channels` and then `eyes`, matched by name, with NaN for absent ones."""
    n_targets = len(channels) + len(eyes)
    eeg_places = {name.casefold(): place for place, name in enumerate(channels)}
    eye_places = {name.casefold(): place for place, name in enumerate(eyes, len(channels))}
    rows = []
    places = []
    for row, name in enumerate([*survey.eeg, *survey.eog]):
        if name not in survey.blank:
            place_of = eeg_places if row < len(survey.eeg) else eye_places
            rows.append(row)
            places.append(place_of[name.casefold()])

    def read(start: int, stop: int) -> np.ndarray:
        out = np.full((n_targets, stop - start), np.nan, np.float32)
        out[places] = trace.read(start, stop)[rows]
        return out

    return Trace(n_targets, trace.n_samples, read)


def all_names(lists: Sequence[Sequence[str]]) -> list[str]:
    """Each name once, in the first spelling and order that occurs."""
    spellings: dict[str, str] = {}
    for name in chain.from_iterable(lists):
        spellings.setdefault(name.casefold(), name)
    return list(spellings.values())


def final_log(survey: Survey, channels: Sequence[str]) -> dict[str, Any]:
    recorded = {name.casefold() for name in survey.eeg}
    missing = [name for name in channels if name.casefold() not in recorded]
    notes = list(survey.notes)
    if missing:
        notes.append(f"Missing channels: {listing(missing, 30)}.")
    usable = recorded - {name.casefold() for name in survey.blank}
    present = [name for name in channels if name.casefold() in usable]
    return survey.log | {"channels": present, "notes": list(dict.fromkeys(notes))}
