"""Telling, from a recording's events, which stretches belong to each condition."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Condition:
    """Time stays that of the file. The whole recording has no name."""

    name: str | None
    outside: list[tuple[int, int]]
    notes: list[str]


def split_by_condition(opened: Opened, options: InputOptions, sfreq: float) -> list[Condition]:
    if not options.conditions:
        return [Condition(None, [], [])]
    present = {event.name for event in opened.events}
    names = names_by_condition(present, options)
    named = set().union(*names.values())
    if not named:
        known = listing(sorted(present), 20) or "none"
        asked = listing(wanted_names(options), 20)
        raise InputError(f"it has no event of input.conditions ({asked}). Its events: {known}.")
    lacking = [condition for condition, matching in names.items() if not matching]
    notes = [f"No event for the condition {listing(lacking)}."] if lacking else []
    blocks = _Blocks(opened, named, options, sfreq)
    conditions = []
    for condition, matching in names.items():
        if not matching:
            continue
        events = [event for event in opened.events if event.name in matching]
        inside = sorted(map(blocks.extent, events))
        outside = _outside(inside, opened.trace.n_samples)
        conditions.append(Condition(condition, outside, notes + blocks.notes(condition, events)))
    return conditions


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
    text = "".join(name.casefold().split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def _spellings(name: str) -> set[str]:
    """BrainVision's `Stimulus/S  1` is also known as `S1`."""
    return {_folded(name), *map(_folded, name.split("/"))}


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
    return event.stop > event.start + 1  # BrainVision gives a marker the length of one sample


def _outside(inside: Iterable[tuple[int, int]], n_samples: int) -> list[tuple[int, int]]:
    """What none of these sorted stretches covers. They may overlap."""
    gaps = []
    covered_until = 0
    for start, stop in inside:
        if start >= stop:
            continue
        if covered_until < start:
            gaps.append((covered_until, start))
        covered_until = max(covered_until, stop)
    if covered_until < n_samples:
        gaps.append((covered_until, n_samples))
    return gaps
