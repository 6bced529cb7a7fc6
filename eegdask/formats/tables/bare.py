"""Tables without a header, and those that hold all their channels in one column."""

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.channels import plain_name
from eegdask.corpus.origins import MICROVOLTS
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError
from eegdask.formats.common.arrays import from_matrix
from eegdask.formats.common.clocks import is_clock
from eegdask.formats.common.opened import Opened, check_size
from eegdask.formats.tables.table import Table
from eegdask.formats.tables.timeline import find_timeline, fit_table_clock, is_unix_time

# The recordings of Moscow State University (Borisov et al. 2005), which have the suffix .eea.
_MOSCOW_CHANNELS = [
    "F7", "F3", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2",
]  # fmt: skip
_MOSCOW_SAMPLES = 7680
_MOSCOW_RATE = 128.0
_HOW_TO_SPLIT = (
    'Set input.layout to "channel after channel" or "sample after sample", and name the channels '
    "in order in input.channels."
)


def from_unnamed_columns(table: Table, options: InputOptions) -> Opened:
    if table.words:
        raise InputError("it has text in its rows, and no header. Give a column for each channel.")
    _refuse_brainflow(table)
    times = Table(list(table.header), {}, {}, dates=table.dates)
    for column, name in _clock_names(table, options).items():
        times.header[column] = name
        times.numbers[column] = table.numbers.pop(column)
    if not table.numbers:
        raise InputError("it has no column of signal, only of time.")
    opened = from_matrix(np.array(list(table.numbers.values())), options)
    opened.notes += table.notes
    if times.numbers:
        opened.notes += ["A column that only counts up was taken for time, and left out."]
        fit_table_clock(times, find_timeline(times), np.arange(times.n_rows), options).apply(opened)
    return opened


def _clock_names(table: Table, options: InputOptions) -> dict[int, str]:
    """Return a name for each column that is time or a counter by its values."""
    names = dict.fromkeys(table.dates, "time")
    n_columns = len(table.numbers) - len(names)
    if n_columns >= table.n_rows or n_columns == len(options.channels or ()):
        return names
    counters = []
    for column, values in table.numbers.items():
        if is_clock(values[:10_000]) or is_unix_time(values):
            is_index = np.mean(np.diff(values) == 1) > 0.9 and not is_unix_time(values)
            names.setdefault(column, "index" if is_index else "time")
        elif _is_wrapping_counter(values):
            counters.append(column)
    if len(counters) == 1 and n_columns > 1:
        names[counters[0]] = "counter"
    return names


def _is_wrapping_counter(values: np.ndarray) -> bool:
    steps = np.diff(values[:10_000])
    return len(steps) > 32 and bool(max(np.mean(steps == 1), np.mean(steps == 2)) > 0.9)


def _refuse_brainflow(table: Table) -> None:
    """Refuse rows that start with a packet number, and end with Unix time and a marker."""
    columns = list(table.numbers.values())
    if len(columns) < 7 or not is_unix_time(columns[-2]) or is_unix_time(columns[-1]):
        return
    if np.isin(columns[0][:1000], np.arange(2**16)).all():
        raise InputError(
            "it looks like a raw file of BrainFlow, which does not say which of its columns are "
            "EEG. Use the OpenBCI-RAW text file of the same session, or add a header that names "
            "the columns."
        )


def with_rows_as_columns(table: Table) -> Table | None:
    """Transpose a table that has a row for each channel, with its name in front. Else None."""
    if list(table.words) != [0] or len(table.numbers) < max(32, 2 * table.n_rows):
        return None
    header = [name.strip() if isinstance(name, str) else "" for name in table.words[0]]
    matrix = np.array(list(table.numbers.values()))  # (samples, channels)
    return Table(header, dict(enumerate(matrix.T)), {}, notes=table.notes)


def from_one_column(table: Table, is_eea: bool, options: InputOptions) -> Opened | None:
    """Open a single column or row that holds several channels. Any other table gives None."""
    is_one_row = table.n_rows == 1 and not any(table.header)
    if table.words or table.dates or not (len(table.numbers) == 1 or is_one_row):
        return None
    values = np.concatenate(list(table.numbers.values()))
    names = options.channels or []
    if is_eea and not (options.layout and names):
        opened = _from_moscow(values, options)
    elif options.layout and names:
        opened = _split(values, names, options.layout, options)
        opened.is_selected = True
        if is_eea and not options.sfreq and opened.trace.n_samples == _MOSCOW_SAMPLES:
            opened.sfreq = _MOSCOW_RATE
            opened.notes.append("A rate of 128 Hz was assumed, which is that of .eea files.")
    elif options.layout:
        raise InputError("input.layout needs input.channels, the names of its channels in order.")
    elif len(names) > 1 and not _plain(table.header) & _plain(names):
        raise InputError(
            f"it has one column of {len(values):,} values, but {len(names)} channels were named. "
            + _HOW_TO_SPLIT
        )
    else:
        return None
    opened.notes += table.notes
    return opened


def _plain(names: list[str]) -> set[str]:
    return {plain_name(name).casefold() for name in names}


def _from_moscow(values: np.ndarray, options: InputOptions) -> Opened:
    fits = len(values) == len(_MOSCOW_CHANNELS) * _MOSCOW_SAMPLES
    is_selection = _plain(options.channels or []) <= _plain(_MOSCOW_CHANNELS)
    if not fits or not is_selection or options.layout == "sample after sample":
        raise InputError(
            f"it has one column of {len(values):,} values, and is not the usual .eea file of "
            f"7,680 samples for each of {' '.join(_MOSCOW_CHANNELS)}. Is it cut short? "
            + _HOW_TO_SPLIT
        )
    opened = _split(values, _MOSCOW_CHANNELS, "channel after channel", options)
    opened.sfreq = options.sfreq or _MOSCOW_RATE
    opened.notes.append(
        f"Read as a Moscow .eea file: 7,680 samples at {opened.sfreq:g} Hz of each of "
        f"{' '.join(_MOSCOW_CHANNELS)} in turn. input.layout and input.channels change that."
    )
    return opened


def _split(values: np.ndarray, names: list[str], layout: str, options: InputOptions) -> Opened:
    if len(values) % len(names):
        raise InputError(
            f"its {len(values):,} values do not divide into the {len(names)} channels of "
            "input.channels. Is it cut short?"
        )
    check_size(len(names), len(values) // len(names))
    if layout == "channel after channel":
        signal = values.reshape(len(names), -1)
    else:
        signal = values.reshape(-1, len(names)).T
    scale = MICROVOLTS[options.unit]
    return Opened(Trace.of(signal * scale), list(names), None)
