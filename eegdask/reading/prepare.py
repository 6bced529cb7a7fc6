"""From an opened file to recordings: EEG and eye channels by name, with NaN where it is bad."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eegdask.corpus.channels import choose
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing
from eegdask.formats.common.opened import Event, Opened
from eegdask.formats.common.settings import InputOptions, as_list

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
    sfreq, notes = opened.sfreq or options.sfreq, [*opened.notes]
    if sfreq is None:
        raise InputError(
            "its sampling rate is unknown. Give --sfreq, or --preset adhd-children for that cohort."
        )
    if not 0 < sfreq < math.inf:
        raise InputError(f"it states a sampling rate of {sfreq:g} Hz.")
    if options.sfreq and not math.isclose(sfreq, options.sfreq, rel_tol=1e-6):
        notes.append(f"The file's own rate of {sfreq:g} Hz was used, not {options.sfreq:g} Hz.")
    kinds = [opened.kinds.get(label) for label in opened.labels]
    try:
        choice = choose(opened.labels, kinds, None if opened.is_selected else options.channels)
    except InputError:
        if not opened.is_selected:
            raise
        choice = choose(opened.labels, kinds, opened.labels)
    if choice.left_out:
        notes.append(f"Left out, not EEG: {listing(choice.left_out, 30)}.")
    named = {**choice.eeg, **choice.eog}
    bad = [name for name, row in named.items() if opened.labels[row] in opened.bad]
    if bad:
        notes.append(f"Marked bad, so blanked: {listing(bad, 30)}.")
    rows, n = list(named.values()), opened.trace.n_samples
    place = {opened.labels[row]: number for number, row in enumerate(rows)}
    gaps = [
        (start, stop, None if label is None else place[label])
        for start, stop, label in opened.bad_stretches
        if label is None or label in place
    ]
    if gaps:
        notes.append("Stretches marked BAD were blanked.")
    if joins := [(at, at + 1, None) for at in opened.breaks if 0 < at < n]:
        notes.append("The recording has gaps in time; one sample at each became a break.")
    found = []
    for columns, outside in _conditions(opened, options, sfreq):
        trace = _blanked(opened.trace, rows, [*gaps, *joins, *outside])
        survey = Survey(
            list(choice.eeg),
            list(choice.eog),
            float(sfreq),
            n,
            opened.columns | columns,
            [*notes],
            [*bad],
            opened.is_selected,
        )
        found.append((trace, survey))
    return found


def _blanked(trace: Trace, rows: list[int], gaps: Sequence[tuple[int, int, int | None]]) -> Trace:
    spans = np.array([gap[:2] for gap in gaps], np.int64).reshape(-1, 2)

    def read(start: int, stop: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            data = trace.read(start, stop).astype(np.float32, copy=False)[rows]
        for number in np.flatnonzero((spans[:, 0] < stop) & (spans[:, 1] > start)).tolist():
            first, last, row = gaps[number]
            data[slice(None) if row is None else row, max(first - start, 0) : last - start] = np.nan
        return data

    return Trace(len(rows), trace.n_samples, read)


def _spellings(name: str) -> set[str]:
    """BrainVision's `Stimulus/S  1` is also known as `S1`."""
    text = "".join(name.casefold().split())
    return {text, *text.split("/")}


def _conditions(
    opened: Opened, options: InputOptions, sfreq: float
) -> list[tuple[dict[str, str], list[Any]]]:
    """Each condition, with the stretches outside it. Time stays that of the file."""
    if not options.conditions:
        return [({}, [])]
    events, n = sorted(opened.events), opened.trace.n_samples
    starts = [event[0] for event in events]
    onsets = np.array([*starts, max(n, max(starts, default=0) + 1)])

    def extent(event: Event) -> tuple[int, int]:
        if options.event_window:
            before, after = (event[0] + round(time * sfreq) for time in options.event_window)
            return before, after
        # BrainVision gives a marker the length of one sample.
        return event[0], event[1] if event[1] > event[0] + 1 else int(onsets[onsets > event[0]][0])

    found = []
    for condition, names in options.conditions.items():
        wanted = {"".join(name.casefold().split()) for name in as_list(names)}
        inside = sorted(extent(event) for event in events if _spellings(event[2]) & wanted)
        if inside:
            ends = np.maximum.accumulate([0, *(stop for _, stop in inside)]).tolist()
            nexts = [*(start for start, _ in inside), n]
            outside = [(a, b, None) for a, b in zip(ends, nexts, strict=True) if a < b]
            found.append(({"condition": condition}, outside))
    if not found:
        known = listing(sorted({event[2] for event in events})) or "none"
        raise InputError(f"it has no event of input.conditions. Its events: {known}.")
    return found


def inspect(trace: Trace, survey: Survey) -> None:
    """Read the whole recording: find damage and flat channels, and hash its content."""
    names, n_eeg = [*survey.eeg, *survey.eog], len(survey.eeg)
    low, high = np.full((2, len(names)), np.nan, np.float32)
    valid = np.zeros(len(names), np.int64)
    digests = {name: hashlib.sha256() for name in names}
    for piece in trace.pieces():
        low, high = (
            np.fmin(low, np.fmin.reduce(piece, axis=1)),
            np.fmax(high, np.fmax.reduce(piece, axis=1)),
        )
        valid += np.count_nonzero(~np.isnan(piece), axis=1)
        for digest, row in zip(digests.values(), piece, strict=True):
            digest.update(np.ascontiguousarray(row).data)
    if np.isinf([low, high]).any():
        survey.problem = "it holds infinite or impossibly large values."
        return
    marked = np.isin(names, survey.blank)
    is_flat = (low == high) & (valid > 8) & ~marked
    usable = (~is_flat & ~marked & (valid > 0))[:n_eeg]
    if not usable.any():
        survey.problem = "it holds no signal: every EEG channel is flat, empty or marked bad."
        return
    flat = [name for name, own in zip(names, is_flat, strict=True) if own]
    empty = [name for name, own in zip(names, (valid == 0) & ~marked, strict=True) if own]
    survey.blank += [*flat, *empty]
    survey.notes += [f"Flat, so blanked: {listing(flat, 30)}."] * bool(flat)
    survey.notes += [f"Without any value: {listing(empty, 30)}."] * bool(empty)
    samples = int(valid[:n_eeg][usable].max())
    if samples < max(3, survey.sfreq):
        survey.notes.append("Less than a second of signal, which is too short to analyse.")
    elif not _PLAUSIBLE_RANGE[0] < np.median((high - low)[:n_eeg][usable]) < _PLAUSIBLE_RANGE[1]:
        survey.notes.append("The amplitude is implausible for microvolts. Is input.unit right?")
    content = b"".join(digests[name].digest() for name in sorted(digests))
    survey.log = {
        "digest": hashlib.sha256(content).hexdigest()[:32],
        "seconds": samples / survey.sfreq,
        "flat": [name for name in flat if name in survey.eeg],
    }


def aligned(trace: Trace, survey: Survey, channels: Sequence[str], eyes: Sequence[str]) -> Trace:
    """The rows of `channels` and then `eyes`, matched by name, with NaN for absent ones."""
    targets = [
        *(("eeg", name.casefold()) for name in channels),
        *(("eog", name.casefold()) for name in eyes),
    ]
    place = {target: number for number, target in enumerate(targets)}
    own = [*(("eeg", name) for name in survey.eeg), *(("eog", name) for name in survey.eog)]
    rows = [row for row, (_, name) in enumerate(own) if name not in survey.blank]
    into = [place[own[row][0], own[row][1].casefold()] for row in rows]

    def read(start: int, stop: int) -> np.ndarray:
        out = np.full((len(targets), stop - start), np.nan, np.float32)
        out[into] = trace.read(start, stop)[rows]
        return out

    return Trace(len(targets), trace.n_samples, read)


def all_names(lists: Sequence[Sequence[str]]) -> list[str]:
    """Each name once, in the first spelling and order that occurs."""
    found: dict[str, str] = {}
    for name in (name for names in lists for name in names):
        found.setdefault(name.casefold(), name)
    return list(found.values())


def final_log(survey: Survey, channels: Sequence[str]) -> dict[str, Any]:
    own = {name.casefold() for name in survey.eeg}
    missing = [name for name in channels if name.casefold() not in own]
    notes = survey.notes + [f"Missing channels: {listing(missing, 30)}."] * bool(missing)
    usable = own - {name.casefold() for name in survey.blank}
    present = [name for name in channels if name.casefold() in usable]
    return survey.log | {"channels": present, "notes": list(dict.fromkeys(notes))}
