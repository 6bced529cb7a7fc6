"""Columns of time or of row numbers, and the rate and gaps that they show."""

import re

import numpy as np

from eegdask.corpus.channels import is_standard, plain_name
from eegdask.formats.common.settings import InputOptions

TIME_KEY = re.compile(
    r"(\w+_)?(t|times?|timestamps?|time_stamp|zeit|temps|tiempo|sec|seconds|ms|s)(_\w+)?"
)
_INDEX_KEY = re.compile(r"(|index|idx|n|no|nr|row|samples?|frame|x|unnamed)(_\w*)?")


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


def timing(times: np.ndarray, key: str, options: InputOptions) -> tuple[float | None, list[int]]:
    """The rate, if none was given and the column is plainly in seconds or ms; and its jumps."""
    steps = np.diff(times)
    if not (steps > 0).any():
        return None, []
    usual_step = np.median(steps[steps > 0])
    # Times that repeat were rounded, so their steps vary more.
    tolerance = 1.75 if (steps > 0).mean() > 0.99 else 2.5
    is_jump = (steps < 0) | (steps > tolerance * usual_step)
    breaks = (np.flatnonzero(is_jump) + 1).tolist()
    step = np.nanmean(steps[~is_jump])
    per_second = _units_per_second(key, step)
    if options.sfreq or per_second is None:
        return None, breaks
    rate = per_second / step
    if abs(rate - round(rate)) < 2e-3 * rate:
        return float(round(rate)), breaks
    return float(round(rate, 3)), breaks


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
