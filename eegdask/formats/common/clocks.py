"""Columns of time or of row numbers, and the rate and gaps that they show."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.channels import is_standard, plain_name
from eegdask.formats.common.clock_steps import (
    Line,
    Stamps,
    find_stamps,
    first_period,
    fit_line,
    steady_line,
    wander,
)
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.time_base import build_time_base

TIME_KEY = re.compile(
    r"(\w+_)?(t|times?|timestamps?|time_stamp|zeit|temps|tiempo|sec|seconds|ms|s)(_\w+)?"
)
_INDEX_KEY = re.compile(r"(|index|idx|n|no|nr|row|samples?|frame|x|unnamed)(_\w*)?")
_PER_SECOND = {
    1.0: {"s", "sec", "secs", "second", "seconds"},
    1e3: {"ms", "msec", "millis", "millisecond", "milliseconds"},
    1e6: {"us", "\N{GREEK SMALL LETTER MU}s", "usec", "micros", "microsecond", "microseconds"},
    1e9: {"ns", "nsec", "nanos", "nanosecond", "nanoseconds"},
}
_UNIX_SECONDS = (6e8, 4.2e9)  # 1989 to 2103
# A day and half of one; and the counts of milliseconds and microseconds that fill an integer.
_WRAP_SECONDS = (86_400, 43_200, *(2**bits / unit for bits in (24, 31, 32) for unit in (1e3, 1e6)))
_CUSTOMARY_RATES = np.array(
    [50, 60, 64, 100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 1000,
     1024, 1200, 2000, 2048, 2400, 2500, 4000, 4096, 4800, 5000, 8000, 8192, 10_000, 16_000, 16_384]
)  # fmt: skip


@dataclass(frozen=True)
class Clock:
    rate: float | None
    breaks: list[int] = field(default_factory=list)
    time_base: np.ndarray | None = None  # as in `Opened`; None without gaps
    notes: list[str] = field(default_factory=list)

    def apply(self, opened: Opened) -> None:
        """Give a recording this rate, these gaps and these notes."""
        opened.sfreq = self.rate
        opened.breaks += self.breaks
        opened.time_base = self.time_base
        opened.notes += self.notes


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
    """Return the rate and the gaps that a column of time or of row numbers shows.

    It has no rate if the column's unit is unknown, or if the settings give one.
    """
    times = np.asarray(times, float)
    known = times[np.isfinite(times)]
    steps = np.diff(known)
    if not (steps > 0).any():
        return Clock(None)
    step = _rough_step(known)
    per_second = _units_per_second(key, float(np.median(known)), step)
    if per_second is not None:
        clock = fit_clock(times / per_second, options.sfreq)
        return replace(clock, rate=None) if options.sfreq else clock
    if _INDEX_KEY.fullmatch(key) and np.mean(steps == np.median(steps)) > 0.9 and steps.all():
        return Clock(None, _index_breaks(times))
    # The gaps show in any unit, at a rate that is usual for EEG.
    return Clock(None, fit_clock(_unwrapped(times, (2**31, 2**32)) / (256 * step)).breaks)


def _rough_step(times: np.ndarray) -> float:
    """Return the usual step between two samples, also where the stamps repeat or jitter."""
    stamps = find_stamps(times[:200_000]) or find_stamps(times)
    return first_period(stamps) if stamps else 1.0


def _units_per_second(key: str, usual_time: float, step: float) -> float | None:
    words = set(key.split("_"))
    for per_second, names in _PER_SECOND.items():
        if words & names:
            return per_second
    for per_second in _PER_SECOND:
        is_unix = _UNIX_SECONDS[0] < usual_time / per_second < _UNIX_SECONDS[1]
        # A device's own microseconds can be as many as Unix time has seconds.
        if is_unix and 1e-5 < step / per_second < (0.9 if per_second == 1 else 10):
            return per_second
    # A bare "time" is in seconds only if its steps are too small for anything else.
    is_bare = len(words) == 1 or bool(words & {"timestamp", "timestamps", "stamp"})
    if is_bare and TIME_KEY.fullmatch(key) and step < 1 / 16:
        return 1.0
    return None


def _index_breaks(index: np.ndarray) -> list[int]:
    """Return the rows at which a row number jumps, or starts again with another trial."""
    rows = np.flatnonzero(np.isfinite(index))
    steps = np.diff(index[rows]) / np.diff(rows)
    is_jump = (steps < 0) | (steps > 1.75 * np.median(steps[steps > 0]))
    return rows[1:][is_jump].tolist()


def fit_clock(seconds: np.ndarray, stated_rate: float | None = None) -> Clock:
    """Fit the rate and the gaps to a stamp for each sample. A stamp may be NaN.

    A stated rate is kept, with a note if the stamps plainly disagree.
    """
    seconds = np.asarray(seconds, float)
    is_zero = seconds == 0
    is_missing = ~(np.abs(seconds) < 1e15)
    if is_zero.any() and np.max(seconds, where=~is_missing, initial=0) > _UNIX_SECONDS[0]:
        is_missing |= is_zero
    if is_missing.any():
        seconds = np.where(is_missing, np.nan, seconds)
    stamps = find_stamps(_unwrapped(seconds, _WRAP_SECONDS))
    period = first_period(stamps) if stamps else 0.0
    if stamps is None or period < 1e-9:
        return Clock(stated_rate)
    line = _choose_line(stamps, period, stated_rate)
    fitted_rate = 1 / line.period
    notes = []
    if stated_rate and abs(fitted_rate / stated_rate - 1) > 0.01 + line.doubt:
        notes.append(
            f"The timestamps show about {float(f'{fitted_rate:.3g}'):g} Hz, "
            f"but the stated {stated_rate:g} Hz was used."
        )
    rate = stated_rate or _rounded_rate(fitted_rate, line.doubt)
    breaks = stamps.starts[line.places].tolist()
    return Clock(rate, breaks, _time_base(stamps, line, len(seconds)), notes)


def _unwrapped(times: np.ndarray, moduli: tuple[float, ...]) -> np.ndarray:
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    deepest_fall = -steps.min(initial=0)
    for modulus in moduli:
        if abs(deepest_fall / modulus - 1) < 2e-3:
            # Jitter can cross the wrap in both directions.
            is_wrap = np.abs(np.abs(steps) / modulus - 1) < 2e-3
            times = times.copy()
            times[rows[1:]] -= modulus * np.cumsum(np.sign(steps) * is_wrap)
            break
    return times


def _choose_line(stamps: Stamps, period: float, stated_rate: float | None) -> Line:
    line = fit_line(stamps, period)
    # In much noise, many losses look like a lower rate. They show against the right one.
    likely_rates = np.array([stated_rate]) if stated_rate else _CUSTOMARY_RATES
    higher = likely_rates[likely_rates * line.period > 0.998]
    if len(higher) and 1.001 < higher[0] * line.period < 1.1:
        anchored = fit_line(stamps, 1 / higher[0])
        if abs(higher[0] * anchored.period - 1) < 1e-3:
            line = anchored
    if len(line.places) and (beat := _beat(stamps, line, likely_rates)):
        size, share = beat
        line = fit_line(stamps, line.period * (1 + share), 2 * size)
    # Uneven skips are jitter too, if only that reading gives a likely rate.
    if len(line.places) and _distance(line.period, likely_rates) > 3e-3 and line.doubt > 1e-6:
        steady = steady_line(stamps)
        if _distance(steady.period, likely_rates) < 3e-3 + min(steady.doubt, 5e-3):
            line = steady
    # A computer that stamps samples at its own pace also makes small steps that last.
    if len(line.places) and (wandering := wander(stamps, line)) > 0.5:
        line = fit_line(stamps, line.period, 8 * wandering)
    return _without_echoes(stamps, line)


def _distance(period: float, rates: np.ndarray) -> float:
    """Return how far a period's rate is from the nearest of `rates`, as a share of that."""
    return float(np.abs(rates * period - 1).min())


def _beat(stamps: Stamps, line: Line, likely_rates: np.ndarray) -> tuple[float, float] | None:
    """Return the size of small steps that come evenly, and the share of time that they make up.

    Stamps that can only fall on a radio's slots, or on whole milliseconds, run early and then
    skip. That is no loss, unless the rate between the steps is the more likely one.
    """
    is_small = (line.sizes > 0) & (line.sizes * line.period < 0.035)
    intervals = np.diff(stamps.samples[line.places[is_small]])
    if not len(intervals):
        return None
    short, usual, long = np.quantile(intervals, [0.25, 0.5, 0.75])
    if long - short > max(2, 0.4 * usual):
        return None
    size = float(np.median(line.sizes[is_small]))
    share = size / np.mean(intervals[intervals <= 2 * usual])
    is_stated = len(likely_rates) == 1
    off_with_losses = _distance(line.period, likely_rates)
    off_without = _distance(line.period * (1 + share), likely_rates)
    if len(intervals) < 3 and off_with_losses < 3e-3:
        return None
    is_rounding = abs(line.period - 1e-3) < 1e-9 and usual < 64 and not is_stated
    is_whole = abs(size - round(size)) < 1e-3 and line.doubt < 1e-6
    if is_rounding or (off_without < off_with_losses and (is_stated or not is_whole)):
        return size, float(share)
    return None


def _without_echoes(stamps: Stamps, line: Line) -> Line:
    """Join a loss and its echo: with whole seconds, the rest of a second looks like another."""
    if not stamps.is_coarse or len(line.places) < 2:
        return line
    lengths = np.diff(stamps.starts)
    is_short = lengths[line.places[1:] - 1] < np.median(lengths) - 1
    is_echo = (np.diff(line.places) == 1) & is_short & (line.sizes[1:] < np.median(lengths))
    kept = np.flatnonzero(np.r_[True, ~is_echo])
    return replace(line, places=line.places[kept], sizes=np.add.reduceat(line.sizes, kept))


def _rounded_rate(rate: float, doubt: float) -> float:
    """Round a fitted rate, so that one device has one rate although crystals differ a little."""
    doubt = min(doubt, 0.02)
    whole = round(rate)
    customary = _CUSTOMARY_RATES[np.abs(_CUSTOMARY_RATES - rate).argmin()]
    if abs(whole / rate - 1) + doubt < 1e-6:
        return float(whole)
    if abs(customary / rate - 1) < 3e-3 + doubt:
        return float(customary)
    if abs(whole / rate - 1) < 5e-4 + doubt:
        return float(whole)
    return float(f"{rate:.5g}")


def _time_base(stamps: Stamps, line: Line, n_samples: int) -> np.ndarray | None:
    """Return the time base of a fitted line. No time passes where the clock was set back."""
    if not (line.sizes > 0).any():
        return None
    # Whole stretches give the gaps more exactly than the stamps beside them do.
    lateness = stamps.lateness(line.period)
    bounds = np.r_[0, line.places, len(lateness)]
    picks = bounds[:-1, None] + np.diff(bounds)[:, None] * np.linspace(0, 1, 33)[:-1]
    levels = np.median(lateness[picks.astype(int)], axis=1)  # (stretch,)
    lost = np.where(line.sizes > 0, np.maximum(np.diff(levels), 0), 0)
    edges = np.r_[0, stamps.starts[line.places], n_samples]
    paused = np.r_[0, np.cumsum(lost)]  # in samples, before each stretch
    starts, stops = (edges[:-1] + paused) * line.period, (edges[1:] + paused) * line.period
    return build_time_base(edges, starts, stops)


def counter_breaks(counter: np.ndarray) -> list[int]:
    """Return the rows before which a counter of samples or packets shows a loss. It may wrap."""
    counter = np.asarray(counter, float)
    rows = np.flatnonzero(np.abs(counter) < 2**53)
    rows = rows[np.diff(counter[rows], prepend=np.nan) != 0]  # the first of each packet
    counts = counter[rows]
    steps = np.diff(counts)
    if not (steps > 0).any():
        return []
    step = _commonest(steps[steps > 0])
    lengths = np.diff(rows)
    packet_rows = _commonest(lengths)
    # Rows without a count are not lost.
    is_blank = np.isnan(counter[rows[1:] - 1])
    expected = step * np.where(is_blank, np.maximum(1, np.round(lengths / packet_rows)), 1)
    excess = steps - expected
    if (steps < 0).any() and counts.min() <= max(step, 1):
        modulus = np.ptp(counts) + (np.gcd.reduce(steps.astype(np.int64)) or step)
        excess = (excess + step / 2) % modulus - step / 2
    is_loss = np.abs(excess) >= step / 2
    if np.mean(lengths == packet_rows) > 0.9:
        # The file may start within a packet, and so may what follows a loss.
        is_loss[1:] |= (lengths[1:] < packet_rows) & ~is_loss[:-1]
    is_loss[_habits(counts, is_loss)] = False
    return rows[1:][is_loss].tolist()


def _commonest(values: np.ndarray) -> float:
    distinct, times = np.unique(values[:1_000_000], return_counts=True)
    return float(distinct[times.argmax()])


def _habits(counts: np.ndarray, is_odd: np.ndarray) -> np.ndarray:
    """Return the odd steps that the counter makes in nearly every round, such as from 0 to 101."""
    odd = np.flatnonzero(is_odd)
    if len(odd) < 3:
        return odd[:0]
    pairs = counts[odd] + 1j * counts[odd + 1]
    distinct, pair_of, times = np.unique(pairs, return_inverse=True, return_counts=True)
    ordered = np.sort(counts[:-1])
    visits = np.searchsorted(ordered, distinct.real, "right")
    visits -= np.searchsorted(ordered, distinct.real)
    is_habit = (times >= 3) & (times > 0.8 * visits)
    return odd[is_habit[pair_of]]
