"""Columns of time or of row numbers, and the rate and gaps that they show."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from eegdask.corpus.channels import is_standard, plain_name
from eegdask.formats.common.settings import InputOptions

TIME_KEY = re.compile(
    r"(\w+_)?(t|times?|timestamps?|time_stamp|zeit|temps|tiempo|sec|seconds|ms|s)(_\w+)?"
)
_INDEX_KEY = re.compile(r"(|index|idx|n|no|nr|row|samples?|frame|x|unnamed)(_\w*)?")


@dataclass(frozen=True)
class Clock:
    rate: float | None
    breaks: list[int] = field(default_factory=list)
    time_base: np.ndarray | None = None  # as in `Opened`; None without gaps
    notes: list[str] = field(default_factory=list)


def is_clock(values: np.ndarray) -> bool:
    """Whether the values rise throughout, as no EEG does. Rounded times may repeat."""
    steps = np.diff(values.astype(float))
    return len(steps) >= 7 and bool((steps >= 0).all() and np.mean(steps > 0) > 0.2)


def is_clock_column(key: str, name: str, values: np.ndarray) -> bool:
    if is_standard(plain_name(name)):
        return False
    if TIME_KEY.fullmatch(key) or _INDEX_KEY.fullmatch(key):
        return True
    return is_clock(values[:10_000])


def timing(times: np.ndarray, key: str, options: InputOptions) -> Clock:
    """Of a column of time or of row numbers. No rate if its unit is unknown, or one was given."""
    clock = fit_clock(times)
    if clock.rate is None:
        return clock
    per_second = _units_per_second(key, 1 / clock.rate)
    if options.sfreq or per_second is None:
        return replace(clock, rate=None)
    return fit_clock(times / per_second)


def fit_clock(seconds: np.ndarray, stated_rate: float | None = None) -> Clock:
    """The rate and the gaps of a stamp for each sample. A stated rate is kept if it fits."""
    steps = np.diff(seconds)
    if not (steps > 0).any():
        return Clock(stated_rate)
    is_jump = (steps < 0) | (steps > 1.75 * np.median(steps[steps > 0]))
    breaks = (np.flatnonzero(is_jump) + 1).tolist()
    return Clock(stated_rate or float(f"{1 / np.nanmean(steps[~is_jump]):.6g}"), breaks)


def counter_breaks(counter: np.ndarray) -> list[int]:
    """Where a counter of samples or packets, which may wrap, shows that some were lost."""
    steps = np.diff(counter)
    if not (steps > 0).any():
        return []
    return (np.flatnonzero(steps > np.median(steps[steps > 0])) + 1).tolist()


def _units_per_second(key: str, step: float) -> int | None:
    words = set(key.split("_"))
    if "ms" in words:
        return 1000
    if words & {"s", "sec", "seconds"}:
        return 1
    # A bare "time" is in seconds only if its steps are too small for anything else.
    if len(words) == 1 and TIME_KEY.fullmatch(key) and step < 1 / 16:
        return 1
    return None
