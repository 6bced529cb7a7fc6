"""Telling, from a recording's events, which stretches belong to each condition."""

import numpy as np

from eegdask.errors import InputError, listing
from eegdask.formats.common.opened import Event, Opened
from eegdask.formats.common.settings import InputOptions, as_list

Gap = tuple[int, int, int | None]  # first sample, the sample after the last, a row or else all


def split_by_condition(
    opened: Opened, options: InputOptions, sfreq: float
) -> list[tuple[dict[str, str], list[Gap]]]:
    """Each condition, with the stretches outside it. Time stays that of the file."""
    if not options.conditions:
        return [({}, [])]
    events = sorted(opened.events)
    n_samples = opened.trace.n_samples
    starts = [event.start for event in events]
    # (events + 1,), so that the last event too has a next onset.
    onsets = np.array([*starts, max(n_samples, max(starts, default=0) + 1)])
    conditions = []
    for condition, names in options.conditions.items():
        wanted = {_folded(name) for name in as_list(names)}
        matching = [event for event in events if _spellings(event[2]) & wanted]
        inside = sorted(_extent(event, onsets, options, sfreq) for event in matching)
        if inside:
            conditions.append(({"condition": condition}, _outside(inside, n_samples)))
    if not conditions:
        known = listing(sorted({event.name for event in events})) or "none"
        raise InputError(f"it has no event of input.conditions. Its events: {known}.")
    return conditions


def _folded(name: str) -> str:
    return "".join(name.casefold().split())


def _spellings(name: str) -> set[str]:
    """BrainVision's `Stimulus/S  1` is also known as `S1`."""
    text = _folded(name)
    return {text, *text.split("/")}


def _extent(
    event: Event, onsets: np.ndarray, options: InputOptions, sfreq: float
) -> tuple[int, int]:
    start, stop = event[:2]
    if options.event_window:
        before, after = options.event_window
        return start + round(before * sfreq), start + round(after * sfreq)
    # BrainVision gives a marker the length of one sample.
    if stop > start + 1:
        return start, stop
    return start, int(onsets[onsets > start][0])


def _outside(inside: list[tuple[int, int]], n_samples: int) -> list[Gap]:
    """What none of these sorted stretches covers. They may overlap."""
    gaps: list[Gap] = []
    covered_until = 0
    for start, stop in inside:
        if covered_until < start:
            gaps.append((covered_until, start, None))
        covered_until = max(covered_until, stop)
    if covered_until < n_samples:
        gaps.append((covered_until, n_samples, None))
    return gaps
