"""The text files of the OpenBCI GUI. Those before version 5 have no names above their columns."""

import re

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.tables.devices import name_inputs, set_limits, stated_number, stated_rate
from eegdask.formats.tables.table import Table
from eegdask.formats.tables.timeline import is_unix_time

_TITLE = re.compile(r"%\s*(OpenBCI Raw|OBCI SD)", re.I)
_EXG_KEY = re.compile(r"exg_channel_\d+")
_CYTON_RANGES = [4.5e6 / gain for gain in (24, 12, 8, 6, 4, 2, 1)]  # microvolts
_GANGLION_RANGE = 1.2e6 / (1.5 * 51)
_MOST_AUXILIARY = 6


def is_openbci(title: str, keys: list[str]) -> bool:
    return bool(_TITLE.search(title)) or {"sample_index", "exg_channel_0"} <= set(keys)


def describe_openbci(table: Table, title: str, options: InputOptions) -> None:
    table.rate = stated_rate(title, "Sample Rate *=")
    n_stated = stated_number(title, "Number of channels *=")
    if not any(table.header):
        _name_old_columns(table, n_stated)
    keys = table.keys
    inputs = [column for column in table.numbers if _EXG_KEY.fullmatch(keys[column])]
    if not inputs:
        return  # someone has named the columns, so it is a table like any other
    if n_stated and len(inputs) != n_stated:
        table.notes.append(f"The header states {n_stated:g} channels, and {len(inputs)} are there.")
    table.only_eeg(inputs)
    table.microvolts = 1.0
    board = _board(title, len(inputs), table.rate)
    table.device = f"OpenBCI {board}".strip()
    for column in inputs:
        for bound in [_GANGLION_RANGE] if board == "Ganglion" else _CYTON_RANGES:
            if set_limits(table, column, -bound, bound):
                break
    if board == "Ganglion" and "sample_index" in keys:
        _even_out_packet_numbers(table, keys.index("sample_index"))
    if not any(table.numbers[column][0] for column in inputs):
        table.is_lost = np.arange(table.n_rows) == 0
        table.notes.append("The row of zeros that the OpenBCI GUI writes first was blanked.")
    name_inputs(table, inputs, options)


def _name_old_columns(table: Table, n_stated: float | None) -> None:
    """Name the sample's index, the channels, a few auxiliary values, and up to two stamps."""
    values = []
    for column in list(table.numbers)[1:]:
        if column in table.dates or is_unix_time(table.numbers[column]):
            table.header[column] = "Timestamp"
        else:
            values.append(column)
    fitting = [count for count in (4, 8, 16) if count <= len(values)]
    n_channels = int(n_stated or max(fitting, default=0))
    if not n_channels or not 0 <= len(values) - n_channels <= _MOST_AUXILIARY:
        raise InputError(
            f"its rows have {len(values)} values, which does not fit an OpenBCI file of "
            f"{n_channels or '4, 8 or 16'} channels. Are commas both its delimiter and its "
            "decimal mark?"
        )
    if values[:n_channels] != list(range(1, n_channels + 1)):
        raise InputError("it has text where an OpenBCI file has its index and its channels.")
    signal = np.array([table.numbers[column][:1000] for column in values])  # (values, rows)
    if not (signal % 1).any() and (signal[1::2] >= 0).all() and (signal[::2] < 0).any():
        raise InputError("commas are both its delimiter and its decimal mark. Use points.")
    table.header[0] = "Sample Index"
    for number, column in enumerate(values):
        is_input = number < n_channels
        table.header[column] = f"EXG Channel {number}" if is_input else f"Aux {number - n_channels}"


def _board(title: str, n_channels: int, rate: float | None) -> str:
    stated = re.search(r"Board *=(.*)", title, re.I)
    board = stated[1].lower() if stated else ""
    if "ganglion" in board or (not board and n_channels == 4 and rate in (200, 1600)):
        return "Ganglion"
    if "daisy" in board or (not board and n_channels == 16):
        return "Cyton with Daisy"
    return "Cyton" if "cyton" in board or (not board and n_channels == 8) else ""


def _even_out_packet_numbers(table: Table, column: int) -> None:
    """Replace a Ganglion's packet numbers by a counter of rows that leaps at a loss.

    Over Bluetooth they run from 1 or from 101 for 100 packets, with a packet 0 in between.
    """
    numbers = table.numbers.get(column)
    if numbers is None or (numbers > 200).any():
        return
    is_counted = numbers > 0
    if not is_counted.any():
        return
    steps = np.diff(numbers[is_counted]) % 100  # between the rows that count
    counter = np.zeros(len(numbers))
    # One step a row, but for a leap where packets are missing.
    counter[np.flatnonzero(is_counted)[1:]] = np.where(steps > 1, 2 * steps, 0)
    table.numbers[column] = np.cumsum(counter + 1)
