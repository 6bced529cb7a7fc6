"""Columns of dates and times of day, as seconds."""

import re
from datetime import datetime

import numpy as np
import pandas as pd

from eegdask.errors import InputError
from eegdask.formats.common.opened import NO_DATE
from eegdask.formats.tables.table import Table

_DAY = 86_400
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?( ?(Z|[-+]\d\d(:?\d\d)?))?")
# After a date in any form. The order of day and month cannot be told, and is not needed.
_TIME_OF_DAY = re.compile(
    r"^(?:[^:]*[ T_])?(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d(?:[.,:]\d+)?)"
    r" ?(?P<half>[AaPp][Mm])?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?$"
)


def is_stamp(cell: str) -> bool:
    return bool(_ISO.fullmatch(cell) or _TIME_OF_DAY.match(cell))


def convert_stamps(table: Table) -> None:
    """Move each column of stamps from `words` to `numbers`."""
    for column, cells in list(table.words.items()):
        is_taken = column in table.roles.values() or column in table.markers
        if is_taken or len(cells.categories) < 2:
            continue
        texts = pd.Series(cells.categories).str.strip()
        if 2 * sum(map(is_stamp, texts[:20])) <= len(texts[:20]):
            continue
        is_iso = all(map(_ISO.fullmatch, texts[:20]))
        distinct = _iso_seconds(texts) if is_iso else _seconds_of_day(texts)
        is_wrong = np.isnan(distinct) & (texts != "").to_numpy()
        if is_wrong.any():
            raise InputError(
                f"{texts[is_wrong.argmax()][:60]!r} in column {table.header[column] or column + 1} "
                "is not a time like the others."
            )
        seconds = np.append(distinct, np.nan)[cells.codes]  # a missing cell has the code -1
        table.numbers[column] = seconds if is_iso else _past_midnight(seconds)
        table.dates.append(column)
        if not re.search(r":\d\d(\S*\d)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)$", texts.iloc[-1]):
            first_day = texts[texts != ""].min()[:10]
            table.midnights[column] = datetime.fromisoformat(first_day) if is_iso else NO_DATE
        del table.words[column]


def _iso_seconds(texts: pd.Series) -> np.ndarray:
    with_points = texts.str.replace(",", ".")
    moments = pd.to_datetime(with_points, format="ISO8601", utc=True, errors="coerce")
    stamps = moments.dt.tz_localize(None).to_numpy("datetime64[us]")
    midnight = moments.min().tz_localize(None).to_datetime64().astype("datetime64[D]")
    return (stamps - midnight) / np.timedelta64(1, "s")


def _seconds_of_day(texts: pd.Series) -> np.ndarray:
    parts = texts.str.extract(_TIME_OF_DAY.pattern)
    hours = _floats(parts["hour"])
    half = parts["half"].fillna("").astype(str).str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "pm"))
    seconds = _floats(parts["second"].astype(str).str.replace("[,:]", ".", regex=True))
    return 3600 * hours + 60 * _floats(parts["minute"]) + seconds


def _floats(texts: pd.Series) -> np.ndarray:
    return pd.to_numeric(texts, errors="coerce").to_numpy(float)


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(~np.isnan(seconds))
    is_new_day = np.diff(seconds[known]) < -_DAY / 2
    seconds[known[1:]] += _DAY * np.cumsum(is_new_day)
    return seconds
