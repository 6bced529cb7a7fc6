"""Between the seconds that pass and the samples that are stored, where a recording has pauses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegdask.formats.common.opened import Opened


def build_time_base(bounds: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return the seconds and the samples at both ends of each unbroken stretch, (2, knots).

    Stretch i holds the samples from `bounds[i]` to `bounds[i + 1]`, and lasts from `starts[i]` to
    `stops[i]`. One that would overlap the next ends just before it.
    """
    stops = np.minimum(stops, np.nextafter(np.r_[starts[1:], np.inf], 0))
    seconds = np.column_stack([starts, stops]).ravel()
    return np.array([seconds, np.column_stack([bounds[:-1], bounds[1:]]).ravel()])


def mark_pauses(opened: Opened, firsts: list[int], seconds: ArrayLike) -> None:
    """Put a break between stretches that start at these samples and times, from sample 0 on."""
    assert opened.sfreq
    if len(firsts) < 2:
        return
    opened.breaks += firsts[1:]
    bounds = np.array([*firsts, opened.trace.n_samples])
    recorded = bounds / opened.sfreq
    lateness = np.asarray(seconds) - recorded[:-1]
    # A coarse clock can put a stretch's start before the end of the one before.
    paused = np.maximum.accumulate(lateness - lateness[0])
    opened.time_base = build_time_base(bounds, recorded[:-1] + paused, recorded[1:] + paused)


def sample_at(opened: Opened, seconds: Any, sfreq: float) -> Any:
    """Return the sample at a time, or at each of several. In a pause it is the one after it."""
    if opened.time_base is None:
        return seconds * sfreq
    times, samples = opened.time_base
    beyond = seconds - np.clip(seconds, times[0], times[-1])
    return np.interp(seconds, times, samples) + beyond * sfreq


def seconds_at(opened: Opened, sample: int, sfreq: float) -> float:
    """Return the seconds from the first sample to this one, with the pauses between them."""
    if opened.time_base is None:
        return sample / sfreq
    times, samples = opened.time_base
    beyond = sample - np.clip(sample, samples[0], samples[-1])
    return float(np.interp(sample, samples, times) + beyond / sfreq)
