"""Telling, from a recording's events, which stretches belong to each condition."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, combinations

from eegdask.core.input_options import InputOptions
from eegdask.core.labels import as_list
from eegdask.core.text import composed
from eegdask.corpus.spans import Span, merged, share_out, without
from eegdask.errors import InputError, listing
from eegdask.formats.common.opened import Event, Opened, is_event
from eegdask.reading.events.extents import NO_LABEL, Extents, has_duration, onset_of

_NO_LABEL_SPELLINGS = {"nolabel", "no_label", "no-label", "unlabelled", "unlabeled"}
_CODE = re.compile(r"(Stimulus/|Response/)?[A-Za-z]{0,2} *\d{0,5}")
_MOST_STATES = 2000


@dataclass(frozen=True)
class Condition:
    name: str
    spans: list[Span]  # in samples of the file: each trial, block or run of a stage
    notes: list[str]


def split_by_condition(
    opened: Opened, options: InputOptions, sfreq: float, repeats: Sequence[Span] = ()
) -> list[Condition]:
    """Return each condition that the recording has. `repeats` are blanked, and belong to none."""
    if not options.conditions:
        return []
    present = {event.name for event in opened.events}
    names = names_by_condition({*present, NO_LABEL}, options)
    extents = Extents(opened, set().union(*names.values()), sfreq)
    spans = _spans_by_condition(extents, names, options)
    free = extents.unlabelled(chain.from_iterable(spans.values()), bool(options.event_window))
    outside = [(-(2**62), 0), (opened.trace.n_samples, 2**62), *repeats]
    conditions = []
    for condition, matching in names.items():
        own = spans[condition]
        if NO_LABEL in matching:
            own = merged([*own, *free])
        contradicted = extents.contradicted(matching)
        notes = [] if options.event_window else _on_ends(extents, condition, names)
        if _covered(without(own, contradicted)) < _covered(own):
            notes.append(
                f"The condition {condition} leaves out the time in which another channel has "
                "another label."
            )
        if own or matching - {NO_LABEL}:
            conditions.append(Condition(condition, without(own, outside + contradicted), notes))
    if not conditions:
        known = listing(sorted(present), 20) or "none"
        asked = listing(options.wanted_events(), 20)
        cause = f"it has no event of input.conditions ({asked}). Its events: {known}."
        if not present:
            cause += f' A condition of "{NO_LABEL}" takes all that no event covers.'
        raise InputError(" ".join([cause, *opened.event_hints]))
    _note_on_all(conditions, names)
    return conditions


def _note_on_all(conditions: list[Condition], asked: Iterable[str]) -> None:
    """Add notes on the conditions that the recording lacks, and on those that overlap."""
    if lacking := [name for name in asked if name not in {one.name for one in conditions}]:
        for one in conditions:
            one.notes.insert(0, f"No event for the condition {listing(lacking)}.")
    for one, other in combinations(conditions, 2):
        if _covered([*one.spans, *other.spans]) < _covered(one.spans) + _covered(other.spans):
            one.notes.append(
                f"The conditions {one.name} and {other.name} overlap in time, so some samples "
                "count for both."
            )


def _spans_by_condition(
    extents: Extents, names: dict[str, set[str]], options: InputOptions
) -> dict[str, list[Span]]:
    """Return a span for each event, and within a condition none that overlaps another."""
    window = options.event_window
    events = {}
    for condition, matching in names.items():
        rows = [event for event in extents.events if event.name in matching - {NO_LABEL}]
        events[condition] = extents.joined(rows, condition, bool(window))
    if not window:
        return {
            condition: sorted(chain.from_iterable(share_out([event[:2] for event in own])))
            for condition, own in events.items()
        }
    # A window is no label that the file states, so it must not reach into another's event either.
    windows = {
        onset_of(event): extents.window(event, window) for own in events.values() for event in own
    }
    windows = {onset: span for onset, span in windows.items() if span[0] < span[1]}
    shares = dict(zip(windows, share_out(list(windows.values()), list(windows)), strict=True))
    return {
        condition: sorted({span for event in own for span in shares.get(onset_of(event), [])})
        for condition, own in events.items()
    }


def _on_ends(extents: Extents, condition: str, names: dict[str, set[str]]) -> list[str]:
    """Return a note if markers that no condition names cut this one short."""
    markers = [
        event
        for event in extents.events
        if event.name in names[condition] - {NO_LABEL} and not has_duration(event)
    ]
    ends = [extents.following(event) for event in markers]
    unnamed = {end.name for end in ends if end and not extents.is_state(end)}
    unnamed = unnamed.difference(*names.values(), [NO_LABEL])
    if not unnamed:
        return []
    # An annotation's free text may name a person, so only codes are shown.
    codes = sorted(filter(_CODE.fullmatch, unnamed))
    others = ["events that no condition names"] * (len(codes) < len(unnamed))
    return [
        f"The condition {condition} ends at the next event, also at {listing(codes + others)}. "
        "input.event_window gives it a length instead."
    ]


def _covered(spans: Iterable[Span]) -> int:
    return sum(stop - start for start, stop in merged(spans))


def _runs_by_name(
    extents: Extents, events: Iterable[Event], n_samples: int
) -> dict[str, list[Span]]:
    by_name: dict[str, list[Span]] = {}
    for event in events:
        lasts = has_duration(event) or extents.is_state(event)
        if event.name and lasts and event.start < n_samples:
            start, stop = extents.span(event)
            by_name.setdefault(event.name, []).append((max(start, 0), min(stop, n_samples)))
    return {name: merged(spans) for name, spans in by_name.items()}


def label_seconds(opened: Opened, sfreq: float) -> dict[str, float]:
    """Return the seconds of each label that lasts, and of the time that has none."""
    extents = Extents(opened, set(), sfreq)
    runs = _runs_by_name(extents, opened.events, opened.trace.n_samples)
    seconds = {name: _covered(runs[name]) / sfreq for name in sorted(runs)[:_MOST_STATES]}
    if free := extents.unlabelled([], has_window=False):
        seconds[NO_LABEL] = _covered(free) / sfreq
    return seconds


def states(opened: Opened, sfreq: float) -> list[tuple[float, float, str]]:
    """Return the runs of a hypnogram or such, in seconds; or none if there are too many to draw."""
    extents = Extents(opened, set(), sfreq)
    runs = _runs_by_name(extents, filter(extents.is_state, extents.events), opened.trace.n_samples)
    timed = sorted((a / sfreq, b / sfreq, name) for name in runs for a, b in runs[name])
    return timed if len(timed) <= _MOST_STATES else []


def names_by_condition(present: Collection[str], options: InputOptions) -> dict[str, set[str]]:
    """Return those of the events' names that each condition asks for."""
    by_condition = {}
    for condition, names in options.conditions.items():
        by_condition[condition] = _matching(as_list(names), present, options)
    return by_condition


def _matching(names: list[str], present: Collection[str], options: InputOptions) -> set[str]:
    """Return those of the `present` events that `names` ask for.

    Case, spaces and a last full stop do not count, unless the conditions tell `a` from `A`.
    """
    wanted = set(map(_folded, names))
    of_others = set(options.wanted_events()).difference(names)
    matching = set()
    for name in present:
        is_taken = name in of_others and _folded(name) in wanted
        if _spellings(name) & wanted and not is_taken:
            matching.add(name)
    return matching


def unmatched(present: Collection[str], options: InputOptions) -> list[str]:
    """Return a note for each condition that names an event which no recording has."""
    notes = []
    for condition, names in options.conditions.items():
        known = {*present, NO_LABEL}
        lacking = [name for name in as_list(names) if not _matching([name], known, options)]
        if lacking:
            notes.append(
                f"No recording has the event {listing(lacking)}, of the condition {condition}. "
                f"The events are: {listing(sorted(present), 20)}."
            )
    return notes


def bad_events(opened: Opened, options: InputOptions) -> list[Event]:
    """Return the events that mark bad stretches. One that a condition names does not."""
    # The name of an epoch is its condition, whatever it is.
    marks = [event for event in opened.events if not is_event(event.name) and event.zero is None]
    by_condition = names_by_condition({mark.name for mark in marks}, options)
    named = set().union(*by_condition.values())
    return [mark for mark in marks if mark.name not in named]


def event_counts(opened: Opened) -> dict[str, int]:
    return dict(Counter(event.name for event in opened.events if event.name).most_common())


def _folded(name: str) -> str:
    text = "".join(composed(name).casefold().split())
    return re.sub(r"^(-?\d+)\.0+$|(\w)\.$", r"\1\2", text)


def _spellings(name: str) -> set[str]:
    """Return the keys by which a condition can name an event.

    BrainVision's `Stimulus/S  1` is also known as `S1`, and the NSRR's `Wake|0` as `Wake`.
    """
    if name == NO_LABEL:
        return _NO_LABEL_SPELLINGS
    return {_folded(name), *map(_folded, re.split("[/|]", name))}
