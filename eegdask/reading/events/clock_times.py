"""Times of day and dates in a file of events, as seconds from the start of the recording.

No message here holds the recording's start, since a date of recording can identify a person.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.common.opened import NO_DATE
from eegdask.reading.events.marks import Signal

_HOUR = 3600
_DAY = 86_400
_CLOCK = re.compile(
    r"(?:(?P<date>[^:]{6,30}?),?[ T_])?(?P<hour>\d\d?)"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,:]\d+)?))?"
    r"|\.(?P<minute_>[0-5]\d)\.(?P<second_>[0-5]\d(?:[.,]\d+)?))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?",
    re.I,
)
_EPOCH = date(1970, 1, 1)  # MNE writes onsets as times on this day if it knows no start
_ANONYMOUS = (NO_DATE.date(), date(2000, 1, 1))  # EDF's and MNE's stand-ins for a date
_ELAPSED = "If they count from the start of the recording, set input.event_clock to false."


class _Reading(NamedTuple):
    day: str  # empty if the cell has no date
    seconds: float  # since midnight
    elapsed: float | None  # if it can also be a time since the start


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def _read(cell: str) -> _Reading:
    match = _CLOCK.fullmatch(cell)
    if match is None:
        raise InputError(f"{cell[:40]!r} is not a time like the others, such as 22:01:30.")
    hour, minute = int(match["hour"]), int(match["minute"] or match["minute_"])
    second = match["second"] or match["second_"]
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = _HOUR * hour + 60 * minute + float(re.sub("[,:]", ".", second or "0"))
    # A spreadsheet gives a bare time of day a date in 1899 or 1900.
    day = "" if re.match("1899|1900", match["date"] or "") else match["date"] or ""
    if day or match["half"]:
        return _Reading(day, seconds, None)
    return _Reading(day, seconds, seconds if second else seconds / 60)


def passes_midnight(cells: Sequence[str]) -> bool:
    seconds = [_read(cell).seconds for cell in cells if is_clock(cell)]
    return bool((np.diff(seconds) < -_DAY / 2).any())


def length_in(cell: str) -> float:
    """Return the seconds of a duration that is written as 00:01:30."""
    reading = _read(cell)
    if reading.elapsed != reading.seconds and reading.seconds:
        raise InputError(f"{cell[:40]!r} may be hours or minutes. Give seconds, or hh:mm:ss.")
    return reading.seconds


def starts_in(cells: Sequence[str], signal: Signal, options: InputOptions) -> np.ndarray:
    """Return the seconds from the signal's first sample to each of these times."""
    readings = list(map(_read, cells))
    seconds = np.array([reading.seconds for reading in readings])
    if options.event_clock is False:
        return np.array(list(map(length_in, cells))) + (options.event_start or 0)
    calendars = _calendars(readings)
    for days in calendars:
        if days.min() == _EPOCH.toordinal():
            return _DAY * (days - days.min()) + seconds + (options.event_start or 0)
    if signal.start is None:
        if options.event_start is None:
            raise InputError(
                "its times are of the clock, and the recording does not state when it starts. Give "
                f"input.event_start, the second of the signal at which the first row is. {_ELAPSED}"
            )
        return _in_order(seconds, calendars) + options.event_start
    midnight = datetime.combine(signal.start.date(), time())
    offsets = seconds - (signal.start - midnight).total_seconds()
    dated = [_DAY * (days - midnight.toordinal()) + offsets for days in calendars]
    if fitting := [times for times in dated if _inside(times, signal).any()]:
        return max(fitting, key=lambda times: _inside(times, signal).sum())
    if calendars and not (options.event_clock or midnight.date() in _ANONYMOUS):
        raise InputError(
            "by their dates, all of its events lie outside the recording. If it is the right file "
            "and a date was changed, set input.event_clock to true to go by the times of day."
        )
    times = _by_time_of_day(offsets, calendars, signal)
    if not options.event_clock:
        _check_reading(times, readings, signal)
    return times


def stops_in(cells: Sequence[str], starts: Sequence[str]) -> list[float]:
    """Return the seconds from each start to its stop, which may be after midnight."""
    lengths = []
    for stop, start in zip(map(_read, cells), map(_read, starts), strict=True):
        length = stop.seconds - start.seconds
        spans = [_DAY * (days[1] - days[0]) + length for days in _calendars([start, stop])]
        # Without dates, a stop shortly before its start is a mistake and not the next day.
        by_clock = (length + _HOUR) % _DAY - _HOUR if length < 0 else length
        lengths.append(min([span for span in spans if span >= 0] or spans or [by_clock]))
    return lengths


def _calendars(readings: Sequence[_Reading]) -> list[np.ndarray]:
    """Return the number of each one's day, for each way in which all the dates can be read."""
    if not all(reading.day for reading in readings):
        return []
    calendars = [
        [_day(reading.day, order) for reading in readings] for order in ("dmy", "mdy", "ymd")
    ]
    if valid := [np.array(days) for days in calendars if all(days)]:
        return valid
    raise InputError("its dates cannot be read. Write them as year-month-day.")


@lru_cache(1024)
def _day(text: str, order: str) -> int:
    """Return 0 for what is no date in that order."""
    text = re.sub(r"[-./, ]+", " ", text).strip()
    for year, month in (("%Y", "%m"), ("%y", "%m"), ("%Y", "%b"), ("%y", "%b"), ("%Y", "%B")):
        fields = {"d": "%d", "m": month, "y": year}
        with suppress(ValueError):
            return datetime.strptime(text, " ".join(map(fields.__getitem__, order))).toordinal()
    return 0


def _in_order(seconds: np.ndarray, calendars: list[np.ndarray]) -> np.ndarray:
    """Return the seconds since the earliest. Without dates, a long step back is over midnight."""
    if calendars:
        days = min(calendars, key=np.ptp)
    else:
        days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -_HOUR)
    times = _DAY * (days - days.min()) + seconds
    return times - times.min()


def _by_time_of_day(offsets: np.ndarray, calendars: list[np.ndarray], signal: Signal) -> np.ndarray:
    """Put each time on the day on which it is nearest to the recording."""
    margin = max((_DAY - signal.seconds) / 2, 0)
    times = (offsets + margin) % _DAY - margin
    ordered = _in_order(offsets, calendars)
    if calendars or (len(offsets) > 1 and np.abs(np.diff(ordered)).max() < _HOUR):
        # The rows keep their distances, as a hypnogram that is longer than a day needs.
        first = offsets[ordered.argmin()] % _DAY
        days = np.arange(-1, signal.seconds // _DAY + 1)
        choices = [ordered + first + _DAY * day for day in days]
        n_inside = [_inside(choice, signal).sum() for choice in choices]
        if n_inside.count(max(n_inside)) == 1 or not max(n_inside):
            return choices[np.argmax(n_inside)]
    elif (times + _DAY >= signal.seconds).all():
        return times
    raise InputError(
        "the recording is longer than a day, so its times of day fit more than once. Give them "
        "with their dates, or as seconds from the start."
    )


def _check_reading(times: np.ndarray, readings: list[_Reading], signal: Signal) -> None:
    """Refuse times of day that do not fit the recording, or that fit as elapsed times too."""
    elapsed = np.array([reading.elapsed for reading in readings], float)
    fits, fits_elapsed = (_inside(each, signal).mean() for each in (times, elapsed))
    if not fits or (fits < 1 and np.abs(np.diff(np.sort(times))).max() > 6 * _HOUR):
        raise InputError(
            f"as times of day, {1 - fits:.0%} of its times lie outside the recording. They need 24 "
            f"hours, or AM and PM. {_ELAPSED} True takes them as they are."
        )
    if fits_elapsed >= fits and not np.allclose(times, elapsed):
        raise InputError(
            "its times fit the recording both as times of day and as time since its start. Set "
            "input.event_clock to true for the first, or to false for the second."
        )


def _inside(times: np.ndarray, signal: Signal) -> np.ndarray:
    return (times > -1) & (times < signal.seconds)
