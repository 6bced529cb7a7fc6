"""Telling, from a recording's events, which stretches belong to each condition."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from eegdask.core.text import composed
from eegdask.errors import InputError, listing
from eegdask.formats.common.opened import Event, Opened, is_event
from eegdask.formats.common.settings import InputOptions, as_list
from eegdask.reading.timeline import epoch_around, sample_at, seconds_at

# What the equipment writes while a block goes on.
_HOUSEKEEPING = re.compile(
    r"\bsync|keep.?alive|heartbeat|^(scanner|volume|time 0|peak)/|acticap|^/muse/|battery", re.I
)
# BrainVision's kinds of marker for what the subject does during a block.
_ANSWER = re.compile(r"(response|toggle)/", re.I)
_STAGE = re.compile(r"sleep.?stage|stage.*sleep|^(wake|rem sleep)\|", re.I)
_MOST_STATES = 2000


@dataclass(frozen=True)
class Condition:
    name: str
    spans: list[tuple[int, int]]  # in samples of the file: each trial, block or run of a stage
    notes: list[str]


def split_by_condition(opened: Opened, options: InputOptions, sfreq: float) -> list[Condition]:
    if not options.conditions:
        return []
    present = {event.name for event in opened.events}
    names = names_by_condition(present, options)
    named = set().union(*names.values())
    if not named:
        known = listing(sorted(present), 20) or "none"
        asked = listing(wanted_names(options), 20)
        cause = f"it has no event of input.conditions ({asked}). Its events: {known}."
        raise InputError(" ".join([cause, *opened.event_hints]))
    lacking = [condition for condition, matching in names.items() if not matching]
    notes = [f"No event for the condition {listing(lacking)}."] if lacking else []
    blocks = _Blocks(opened, named, options, sfreq)
    conditions = []
    for condition, matching in names.items():
        if not matching:
            continue
        events = [event for event in opened.events if event.name in matching]
        spans = sorted({blocks.extent(event) for event in events})
        spans = [
            (start, stop)
            for start, stop in np.clip(spans, 0, opened.trace.n_samples).tolist()
            if start < stop
        ]
        if all(map(_is_state, events)) and not options.event_window:
            spans = merged(spans)
        conditions.append(Condition(condition, spans, notes + blocks.notes(condition, events)))
    for one, other in combinations(conditions, 2):
        if _covered([*one.spans, *other.spans]) < _covered(one.spans) + _covered(other.spans):
            one.notes.append(
                f"The conditions {one.name} and {other.name} overlap in time, so some samples "
                "count for both."
            )
    return conditions


def _is_state(event: Event) -> bool:
    """Neighbours of one such name are one run, where trials stay apart."""
    return event.is_state or bool(_STAGE.search(event.name))


def merged(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Those that touch or overlap, as one."""
    runs: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if runs and start <= runs[-1][1]:
            runs[-1] = (runs[-1][0], max(stop, runs[-1][1]))
        else:
            runs.append((start, stop))
    return runs


def _covered(spans: Iterable[tuple[int, int]]) -> int:
    return sum(stop - start for start, stop in merged(spans))


def _runs_by_name(events: Iterable[Event], n_samples: int) -> dict[str, list[tuple[int, int]]]:
    by_name: dict[str, list[tuple[int, int]]] = {}
    for event in events:
        if event.name and _has_duration(event) and event.start < n_samples:
            span = (max(event.start, 0), min(event.stop, n_samples))
            by_name.setdefault(event.name, []).append(span)
    return {name: merged(spans) for name, spans in by_name.items()}


def label_seconds(opened: Opened, sfreq: float) -> dict[str, float]:
    """Of each event that has a duration."""
    runs = _runs_by_name(opened.events, opened.trace.n_samples)
    return {name: _covered(runs[name]) / sfreq for name in sorted(runs)[:_MOST_STATES]}


def states(opened: Opened, sfreq: float) -> list[tuple[float, float, str]]:
    """The hypnogram, or such, in seconds. Nothing where it has too many runs to draw."""
    runs = _runs_by_name(filter(_is_state, opened.events), opened.trace.n_samples)
    timed = sorted((a / sfreq, b / sfreq, name) for name in runs for a, b in runs[name])
    return timed if len(timed) <= _MOST_STATES else []


def wanted_names(options: InputOptions) -> list[str]:
    names = []
    for of_condition in options.conditions.values():
        names += as_list(of_condition)
    return names


def names_by_condition(present: Collection[str], options: InputOptions) -> dict[str, set[str]]:
    """Those of the events' names that each condition asks for."""
    by_condition = {}
    for condition, names in options.conditions.items():
        by_condition[condition] = _matching(as_list(names), present, options)
    return by_condition


def _matching(names: list[str], present: Collection[str], options: InputOptions) -> set[str]:
    """Case and spaces do not count, unless the conditions tell `a` from `A`."""
    wanted = set(map(_folded, names))
    of_others = set(wanted_names(options)).difference(names)
    matching = set()
    for name in present:
        is_taken = name in of_others and _folded(name) in wanted
        if _spellings(name) & wanted and not is_taken:
            matching.add(name)
    return matching


def unmatched(present: Collection[str], options: InputOptions) -> list[str]:
    """A note for each condition that names an event which no recording has."""
    notes = []
    for condition, names in options.conditions.items():
        lacking = [name for name in as_list(names) if not _matching([name], present, options)]
        if lacking:
            notes.append(
                f"No recording has the event {listing(lacking)}, of the condition {condition}. "
                f"The events are: {listing(sorted(present), 20)}."
            )
    return notes


def bad_events(opened: Opened, options: InputOptions) -> list[Event]:
    """Those that mark a bad stretch. `bad_outcome` does not, if a condition names it."""
    # The name of an epoch is its condition, whatever it is.
    marks = [event for event in opened.events if not is_event(event.name) and event.zero is None]
    by_condition = names_by_condition({mark.name for mark in marks}, options)
    named = set().union(*by_condition.values())
    return [mark for mark in marks if mark.name not in named]


def event_counts(opened: Opened) -> dict[str, int]:
    return dict(Counter(event.name for event in opened.events if event.name).most_common())


def _folded(name: str) -> str:
    text = "".join(composed(name).casefold().split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def _spellings(name: str) -> set[str]:
    """BrainVision's `Stimulus/S  1` is also known as `S1`, and the NSRR's `Wake|0` as `Wake`."""
    return {_folded(name), *map(_folded, re.split("[/|]", name))}


class _Blocks:
    """How far each event reaches."""

    def __init__(
        self, opened: Opened, named: set[str], options: InputOptions, sfreq: float
    ) -> None:
        self._opened = opened
        self._named = named
        self._window = options.event_window
        self._sfreq = sfreq
        ending = [event for event in opened.events if event.name in named or _can_end(event)]
        self._ends_of_answers = sorted(ending, key=_start)
        self._ends = [
            event
            for event in self._ends_of_answers
            if event.name in named or not _ANSWER.match(event.name)
        ]

    def extent(self, event: Event) -> tuple[int, int]:
        zero = event.start if event.zero is None else event.zero
        first, last = epoch_around(self._opened, event.start)
        if self._window:
            seconds = seconds_at(self._opened, zero, self._sfreq)
            start, stop = (self._sample_at(seconds + offset) for offset in self._window)
            return max(start, first), min(stop, last)
        if _has_duration(event):
            return event.start, event.stop
        following = self._following(event)
        return event.start, min(following.start, last) if following else last

    def notes(self, condition: str, events: Sequence[Event]) -> list[str]:
        if self._window:
            return []
        ends = [self._following(event) for event in events if not _has_duration(event)]
        unnamed = {end.name for end in ends if end and end.name not in self._named}
        if not unnamed:
            return []
        return [
            f"The condition {condition} ends at the next event, also at "
            f"{listing(sorted(unnamed))}. input.event_window gives it a length instead."
        ]

    def _sample_at(self, seconds: float) -> int:
        return round(sample_at(self._opened, seconds, self._sfreq))

    def _following(self, event: Event) -> Event | None:
        ends = self._ends_of_answers if _ANSWER.match(event.name) else self._ends
        place = bisect_right(ends, event.start, key=_start)
        return ends[place] if place < len(ends) else None


def _start(event: Event) -> int:
    return event.start


def _can_end(event: Event) -> bool:
    is_bad_stretch = not is_event(event.name) and _has_duration(event)
    return not is_bad_stretch and not _HOUSEKEEPING.search(event.name)


def _has_duration(event: Event) -> bool:
    # BrainVision gives a marker the length of one sample.
    return event.is_state or event.stop > event.start + 1
