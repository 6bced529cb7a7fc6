"""What the readers of headsets' tables share."""

import re

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import parse_number
from eegdask.corpus.channels import plain_name
from eegdask.errors import InputError
from eegdask.formats.common.opened import check_cut
from eegdask.formats.tables.table import Table


def stated_number(text: str, field: str) -> float | None:
    """Return the number after a field such as `Sample Rate =`. The field is a pattern."""
    match = re.search(rf"{field}[ \t]*(\d{{1,12}}(?:[.,]\d+)?)", text, re.I)
    return parse_number(match[1]) if match else None


def stated_rate(text: str, field: str) -> float | None:
    rate = stated_number(text, field)
    if rate == 0:
        raise InputError("it states a sampling rate of 0 Hz.")
    return rate


def name_inputs(table: Table, columns: list[int], options: InputOptions) -> None:
    """Name a device's numbered inputs by input.channels, if that says where each one was."""
    names = options.channels or []
    numbered = {plain_name(name).casefold() for name in table.header}
    if not names or any(plain_name(name).casefold() in numbered for name in names):
        return
    if len(names) != len(columns):
        raise InputError(f"it has {len(columns)} numbered channels, but {len(names)} were named.")
    for column, name in zip(columns, names, strict=True):
        table.header[column] = name
        table.kinds.pop(column, None)  # the name may say that it is no EEG
    table.is_selected = True


def set_limits(table: Table, column: int, low: float, high: float) -> bool:
    """Set a column's limits, unless its values go beyond them. Returns whether it did.

    A limit that the values reach is taken as the file has rounded it.
    """
    values = table.numbers[column]
    lowest = float(np.fmin.reduce(values, initial=np.inf))
    highest = float(np.fmax.reduce(values, initial=-np.inf))
    slack = max(0.05, 1e-6 * high)
    if lowest < low - slack or highest > high + slack:
        return False
    table.limits[column] = (
        lowest if lowest < low + slack else low,
        highest if highest > high - slack else high,
    )
    return True


def check_rows(table: Table, n_stated: float | None, span: float, options: InputOptions) -> None:
    """Refuse a table that has fewer rows than its device stated.

    `span` is the seconds from the first row to the last. Rows lost in between are no cut.
    """
    if n_stated is None or table.n_rows >= n_stated:
        return
    if table.rate and abs(span * table.rate + 1 - n_stated) < 0.5 + 1e-3 * (n_stated - 1):
        n_missing = n_stated - table.n_rows
        if span * table.rate + 1 - table.n_rows > n_missing / 2:
            return
    table.notes += check_cut(table.n_rows, n_stated, options, unit="samples")
