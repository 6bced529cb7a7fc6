"""Markers that have a time, as events on samples that have one too."""

from itertools import pairwise

import numpy as np

from eegdask.formats.common.opened import Event

_SMOOTHED_SAMPLES = 128


def code_name(code: float) -> str:
    return str(int(code)) if float(code).is_integer() else f"{code:.7g}"


def code_onsets(codes: np.ndarray) -> np.ndarray:
    """Return the samples at which a line of codes changes to one that is not zero."""
    codes = np.where(np.isfinite(codes), codes, 0)
    return np.flatnonzero((codes != 0) & np.r_[True, codes[1:] != codes[:-1]])


def place_markers(
    markers: list[tuple[float, str]], seconds: np.ndarray, breaks: list[int], carry_over: bool
) -> tuple[list[Event], list[str]]:
    """Return the markers as events, and notes.

    With `carry_over`, the last marker of a gap starts what follows it.
    """
    markers = sorted(marker for marker in markers if np.isfinite(marker[0]))
    times = np.array([time for time, _ in markers])
    samples = np.full(len(markers), -1)
    is_doubtful = np.zeros(len(markers), bool)
    n_placed = 0
    latest = -np.inf
    for start, stop in pairwise([0, *breaks, len(seconds)]):
        knots = _knots(seconds[start:stop])
        if knots is None:
            continue
        first, last = np.searchsorted(times, knots[0, [0, -1]])
        if carry_over and first and times[first - 1] >= latest:
            samples[first - 1] = start
        is_doubtful[first:last] |= times[first:last] < latest
        within = np.round(np.interp(times[first:last], *knots))
        samples[first:last] = start + np.clip(within, 0, stop - start - 1)
        n_placed += last - first
        latest = max(latest, knots[0, -1])
    notes = []
    if is_doubtful.any():
        notes.append("Markers were left out whose time occurs twice, since the clock was set back.")
    elif n_placed < len(markers):
        notes.append("Markers that fall where the EEG has no samples were left out.")
    if carry_over and np.count_nonzero(samples >= 0) > n_placed:
        notes.append("The last marker before the EEG starts or resumes was put on its next sample.")
    events = []
    for index in np.flatnonzero((samples >= 0) & ~is_doubtful):
        sample = int(samples[index])
        events.append(Event(sample, sample, markers[index][1]))
    return events, notes


def _knots(seconds: np.ndarray) -> np.ndarray | None:
    """Return seconds without jitter and their samples, (2, knots), half a sample past each end.

    They follow the stamps, since a clock can leave a straight line by many samples.
    """
    samples = np.flatnonzero(np.isfinite(seconds))
    if len(samples) < 2:
        return None
    seconds = seconds[samples]
    half = len(samples) // 2
    period = np.median((seconds[half:] - seconds[:-half]) / (samples[half:] - samples[:-half]))
    if period <= 0:
        return None
    n_blocks = max(1, len(samples) // _SMOOTHED_SAMPLES)
    offsets = [np.median(block) for block in np.array_split(seconds - samples * period, n_blocks)]
    centres = [block.mean() for block in np.array_split(samples, n_blocks)]
    knot_samples = np.r_[samples[0] - 0.5, centres, samples[-1] + 0.5]
    knot_seconds = np.r_[offsets[0], offsets, offsets[-1]] + knot_samples * period
    return np.array([np.maximum.accumulate(knot_seconds), knot_samples])
