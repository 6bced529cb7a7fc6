"""The rate and the gaps of a table's rows, from its columns of time and its counters."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.common.clocks import (
    TIME_KEY,
    Clock,
    counter_breaks,
    fit_clock,
    is_clock,
    is_clock_column,
    timing,
)
from eegdask.formats.tables.names import COUNTER_KEY
from eegdask.formats.tables.table import Table

SLOWEST_RATE = 20  # Hz. Band powers and other summaries come at up to 10 a second.
_UNIX_TIME = 1e9  # since 2001, in seconds or any smaller unit
_UNIX_MILLISECONDS = 1e11


@dataclass(frozen=True)
class Timeline:
    columns: list[int]  # of time and of row numbers, which are no channels
    unused: list[int]  # those of them that do not rise
    key: str
    times: np.ndarray | None  # (rows,)
    counter: np.ndarray | None  # (rows,)
    is_absolute: bool  # dates or Unix time, whose unit is beyond doubt
    midnight: datetime | None = None  # from which the times count, if they are of the local clock

    def start(self, rows: np.ndarray) -> datetime | None:
        if self.midnight is None or self.times is None or np.isnan(self.times[rows[0]]):
            return None
        return self.midnight + timedelta(seconds=float(self.times[rows[0]]))


def find_timeline(table: Table) -> Timeline:
    keys = table.keys
    columns = []
    counters = []
    for column, values in table.numbers.items():
        if table.kinds.get(column) == "eeg":
            continue
        if COUNTER_KEY.fullmatch(keys[column]) and _counts(values):
            counters.append(column)
        if column in table.dates or _is_time_or_index(table, column, keys[column]):
            columns.append(column)
    rising = [column for column in columns if _rises(table.numbers[column])]
    unused = [column for column in columns if column not in rising]
    candidates = [column for column in rising if column not in counters]
    counter = table.numbers[counters[0]] if counters else None
    if not candidates:
        if (
            counters
            and not table.device
            and _restarts(keys[counters[0]], table.numbers[counters[0]])
        ):
            return Timeline(columns, unused, "sample", counter, None, False)
        return Timeline(columns, unused, "", None, counter, False)
    best = min(candidates, key=lambda column: _rank(table, column, keys[column]))
    times = table.numbers[best]
    if best in table.dates:
        return Timeline(columns, unused, "seconds", times, counter, True, table.midnights.get(best))
    is_absolute = is_unix_time(times)
    # Steps of a second or so are too small to be a device's own microseconds.
    if is_absolute and times[0] < 4 * _UNIX_TIME and (np.diff(times[:9]) < 61).all():
        return Timeline(columns, unused, "seconds", times, counter, True)
    return Timeline(columns, unused, keys[best], times, counter, is_absolute)


def is_unix_time(values: np.ndarray) -> bool:
    first = values[:1000]
    late = first[first > _UNIX_TIME]
    return len(late) > 0.9 * len(first) and bool(0 < np.ptp(late) < 1e-4 * late[0])


def _is_time_or_index(table: Table, column: int, key: str) -> bool:
    if column in table.kinds and not TIME_KEY.fullmatch(key):
        return False  # a battery's charge may rise too
    return is_clock_column(key, table.header[column], table.numbers[column])


def _counts(values: np.ndarray) -> bool:
    """Say whether values are whole numbers that step up with every sample, or every packet."""
    steps = np.diff(values[:10_000])
    is_whole = np.mean(steps == np.round(steps)) > 0.9 if len(steps) else False
    return bool(is_whole and np.mean(steps > 0) > max(0.02, 4 * np.mean(steps < 0)))


def _restarts(key: str, values: np.ndarray) -> bool:
    """Whether a sample's number starts again with each trial, and not because its bits are full."""
    is_number = key.startswith("sample") and "count" not in key
    is_full = np.nanmax(values) in (127, 254, 255, 2**16 - 1)
    return is_number and not is_full and bool((np.diff(values) < 0).any())


def _rises(values: np.ndarray) -> bool:
    """Say whether values rise. Stamps that jitter go back often, but not over a longer stretch."""
    lag = min(32, len(values) // 4)
    if len(values) < 2 or np.mean(np.diff(values) < 0) < 0.2:
        return True
    return lag > 0 and bool(np.mean(values[lag:] > values[:-lag]) > 0.95)


def _rank(table: Table, column: int, key: str) -> tuple[bool, bool, bool]:
    """Rank a column as the clock: time first, then an index, and last one that seldom changes."""
    values = table.numbers[column][:10_000]
    is_seldom = np.count_nonzero(np.diff(values) > 0) < len(values) / 1000
    is_sparse = np.isnan(values).mean() > 0.99
    is_time = column in table.dates or bool(TIME_KEY.fullmatch(key))
    # Whole numbers under a bare name have no known unit, and dates do.
    is_vague = column not in table.dates and is_clock(values) and not (values % 1).any()
    is_vague = is_vague and bool(table.dates) and not is_unix_time(values)
    return bool(is_seldom or is_sparse), not is_time, is_vague


def fit_table_clock(
    table: Table, timeline: Timeline, rows: np.ndarray, options: InputOptions
) -> Clock:
    """Return the rate and the gaps of one recording's rows."""
    clock = Clock(table.rate)
    if timeline.times is not None:
        clock = _from_times(table, timeline, timeline.times[rows], options)
    if timeline.counter is None:
        return clock
    counted = counter_breaks(timeline.counter[rows])
    if timeline.times is None:
        return replace(clock, breaks=counted)
    rate = clock.rate or options.sfreq or 0
    return replace(clock, breaks=_merged(counted, clock.breaks, rate))


def _from_times(
    table: Table, timeline: Timeline, times: np.ndarray, options: InputOptions
) -> Clock:
    if table.rate and (timeline.is_absolute or timeline.key in ("seconds", "timestamp")):
        in_milliseconds = np.mean(times > _UNIX_MILLISECONDS) > 0.5
        clock = fit_clock(times / 1000 if in_milliseconds else times, table.rate)
        return replace(clock, notes=[*clock.notes, *_check_speed(clock.rate, True, options)])
    clock = timing(times, timeline.key, options)
    shown_rate = clock.rate
    if options.sfreq and shown_rate is None:
        shown_rate = timing(times, timeline.key, options.model_copy(update={"sfreq": None})).rate
    notes = _check_speed(shown_rate, timeline.is_absolute, options)
    rate = table.rate or clock.rate
    for usual in table.usual_rates:
        # In a short file, one late packet moves the fitted rate much.
        if rate and math.isclose(rate, usual, rel_tol=0.01 + min(0.05, 8 / len(times))):
            rate = usual
    return replace(clock, rate=rate, notes=[*clock.notes, *notes])


def _check_speed(rate: float | None, is_certain: bool, options: InputOptions) -> list[str]:
    if rate is None or rate >= SLOWEST_RATE:
        return []
    pace = f"a rate of about {rate:.2g} Hz, which is too slow to be raw EEG"
    if options.sfreq and (not is_certain or math.isclose(rate, options.sfreq, rel_tol=0.05)):
        return [f"The column of time shows {pace}."]
    raise InputError(
        f"its times show {pace}. Export every sample; in Mind Monitor, set the recording "
        'interval to "Constant".'
    )


def _merged(counted: list[int], timed: list[int], rate: float) -> list[int]:
    """Return the breaks of a counter and of the stamps together.

    A counter places a loss exactly. Stamps add the losses of whole turns of the counter.
    """
    if not counted:
        return timed
    places = np.array(counted)
    apart = [at for at in timed if np.abs(places - at).min() > rate / 2]
    return sorted([*counted, *apart])
