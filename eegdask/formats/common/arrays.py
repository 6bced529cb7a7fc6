"""Recordings from bare arrays: a matrix, an array of trials, or one of a file's variables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import column_key, decode_field
from eegdask.corpus.origins import MICROVOLTS
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, listing, suggest
from eegdask.formats.common.clocks import is_clock
from eegdask.formats.common.epochs import name_epoch, separate_epochs
from eegdask.formats.common.opened import Opened, check_loadable, check_size

RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate")
_LABEL_NAMES = ("channels", "ch_names", "channel_names", "chan_names", "labels", "label")
_TIME_NAMES = ("t", "time", "times", "timestamps")
_SHORTEST_TRIAL = 0.5  # seconds. A shorter axis is taken for the trials, if the samples agree.


def variable_key(name: str) -> str:
    """Return the key of a variable's name, without the structs that it is in."""
    return column_key(name.split(".")[-1])


def _describing(
    variables: dict[str, Any], keys: tuple[str, ...], matrix: str, rivals: list[str]
) -> list[Any]:
    """Return the variables with these keys that are nearest to the matrix, from its struct out.

    What stands in the struct of a rival matrix describes that one.
    """
    foreign = _foreign_structs(matrix, rivals)
    named = [
        name for name in variables if variable_key(name) in keys and not name.startswith(foreign)
    ]
    scope = matrix
    while scope:
        scope = scope.rpartition(".")[0]
        prefix = f"{scope}." if scope else ""
        if inside := [name for name in named if name.startswith(prefix)]:
            depth = min(name.count(".") for name in inside)
            return [variables[name] for name in inside if name.count(".") == depth]
    return []


def _foreign_structs(matrix: str, rivals: list[str]) -> tuple[str, ...]:
    structs = [rival.rpartition(".")[0] + "." for rival in rivals if "." in rival]
    return tuple(struct for struct in structs if not matrix.startswith(struct))


def _is_matrix(value: Any) -> bool:
    return _is_numeric(value) and value.squeeze().ndim > 1


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1


def from_variables(variables: dict[str, Any], path: str, options: InputOptions) -> Opened:
    """Open the signal among a file's variables. Those in a struct are named `struct.field`."""
    if options.event_column:  # it holds the labels, and neither the signal nor its channels
        label = variable_key(options.event_column)
        variables = {name: variables[name] for name in variables if variable_key(name) != label}
    numeric = {
        name: value
        for name, value in variables.items()
        if _is_numeric(value) and variable_key(name) not in _TIME_NAMES + RATE_NAMES
    }
    if options.variable and options.variable not in numeric:
        raise InputError(
            f"it has no matrix {options.variable!r}. {suggest(options.variable, numeric)}"
        )
    candidates = _candidates(numeric)
    if not options.variable:
        _check_no_cell_of_signals(variables, [numeric[name].size for name in candidates])
    name = options.variable or _signal_name(candidates, path)
    sfreq = _stated_rate(_describing(variables, RATE_NAMES, name, candidates))
    labels = _stated_labels(_describing(variables, _LABEL_NAMES, name, candidates), numeric[name])
    if numeric[name].squeeze().ndim > 2:
        times = _describing(variables, _TIME_NAMES, name, candidates)
        opened = from_trials(numeric[name], options, labels, sfreq, times)
    else:
        opened = from_matrix(numeric[name], options, labels)
    opened.sfreq = sfreq
    return opened


def _check_no_cell_of_signals(variables: dict[str, Any], sizes: list[int]) -> None:
    """Refuse a cell array of trials, lest a small table beside it be taken for the signal."""
    for name, value in variables.items():
        if not isinstance(value, list):
            continue
        n_values = sum(item.size for item in value if _is_matrix(item))
        if n_values > max(sizes, default=0):
            raise InputError(
                f"its largest variable, {name}, is an array of several matrices. Save each in a "
                "file of its own, or name another signal in input.variable."
            )


def _candidates(numeric: dict[str, np.ndarray]) -> list[str]:
    """Return the variables that may be the signal: matrices, or failing those, vectors."""
    names = [name for name in numeric if _is_matrix(numeric[name])] or list(numeric)
    # A smaller matrix deep in a struct is part of a header, and does not compete for the signal.
    largest = max((numeric[name].size for name in names if name.count(".") < 2), default=0)
    return [name for name in names if name.count(".") < 2 or numeric[name].size > largest]


def _signal_name(candidates: list[str], path: str) -> str:
    if (stem := Path(path).stem) in candidates:
        return stem
    if not candidates:
        raise InputError("it holds no matrix of numbers.")
    if len(candidates) > 1:
        raise InputError(
            f"it holds several matrices ({listing(candidates)}). Name the signal in input.variable."
        )
    return candidates[0]


def _stated_rate(values: list[Any]) -> float | None:
    rates: set[float] = set()
    for value in values:
        rates.update(map(float, np.ravel(value)))
    if len(rates) > 1:
        raise InputError(f"it states several sampling rates: {listing(sorted(rates))}.")
    return next(iter(rates), None)


def _stated_labels(values: list[Any], signal: np.ndarray) -> list[str]:
    fitting = set()
    for value in values:
        items = np.ravel(np.array(value, object))
        is_text = all(isinstance(item, str | bytes) for item in items)
        is_of_trials = is_text and signal.ndim > 2 and len(set(items)) < len(items)
        if is_text and len(items) in (*signal.shape, 1) and not is_of_trials:
            fitting.add(tuple(map(_as_text, items)))
    lists = [labels for labels in fitting if len(labels) > 1]
    if len(lists) > 1:
        raise InputError("it holds several different lists of channel names.")
    if lists:
        return list(lists[0])
    if signal.squeeze().ndim > 1:
        return []  # one word for several channels is something else, such as a class label
    return list(min(fitting, default=()))


def _as_text(item: str | bytes) -> str:
    return decode_field(item) if isinstance(item, bytes) else str(item)


def from_matrix(
    matrix: np.ndarray,
    options: InputOptions,
    labels: list[str] | None = None,
    is_channels_first: bool = False,
) -> Opened:
    names = labels or options.channels
    if not is_channels_first:
        matrix = _channels_first(matrix, names)
    n_rows, n_samples = matrix.shape
    check_size(n_rows, n_samples)
    rows = list(range(n_rows))
    notes = []
    if not names or len(names) != n_rows:
        rows = [row for row in rows if not is_clock(matrix[row, :10_000])]
    if len(rows) < n_rows:
        notes.append("A column that only counts up was taken for time, and left out.")
    if names and len(rows) != len(names):
        raise InputError(
            f"it has {len(rows)} channels of {n_samples:,} samples, but {len(names)} were named."
        )
    check_size(len(rows), n_samples)
    scale = MICROVOLTS[options.unit]

    def read(start: int, stop: int) -> np.ndarray:
        return matrix[rows, start:stop].astype(float) * scale

    if not names:
        notes.append("The channels have no names, and became ch1, ch2, ...; --channels gives them.")
        names = [f"ch{number + 1}" for number in range(len(rows))]
    trace = Trace(len(rows), n_samples, read)
    return Opened(trace, names, None, notes=notes, is_selected=not labels)


def _channels_first(matrix: np.ndarray, names: list[str] | None) -> np.ndarray:
    """Return the matrix as (channels, samples), by the axis that fits the names or is shorter."""
    matrix = np.atleast_2d(matrix.squeeze() if matrix.ndim > 2 else matrix)
    if matrix.dtype.kind not in "iuf" or matrix.ndim != 2:
        raise InputError(f"it holds {matrix.dtype} of shape {matrix.shape}, not a 2-D real matrix.")
    if matrix.shape[0] == matrix.shape[1]:
        raise InputError(f"its shape is {matrix.shape}, so channels and time cannot be told apart.")
    n_channels = len(names) if names and len(names) in matrix.shape else min(matrix.shape)
    return matrix if len(matrix) == n_channels else matrix.T


def from_trials(
    array: np.ndarray,
    options: InputOptions,
    labels: list[str] | None = None,
    sfreq: float | None = None,
    times: Sequence[Any] = (),
) -> Opened:
    """Return one recording with a break after each trial. `times` may hold a trial's time axis."""
    array = array.squeeze()
    if array.ndim != 3 or array.dtype.kind not in "iuf":
        raise InputError(
            f"it holds {array.dtype} of shape {array.shape}, not real 2-D or 3-D data."
        )
    check_loadable(array.size)
    sfreq = sfreq or options.sfreq
    axis = next((time.ravel() for time in times if isinstance(time, np.ndarray)), np.zeros(0))
    if options.axes:
        order = [options.axes.index(name) for name in ("channels", "trials", "samples")]
    else:
        order = _certain_order(array, labels or options.channels or [], len(axis), sfreq)
    array = array.transpose(order)
    n_channels, n_trials, n_samples = array.shape
    opened = from_matrix(array.reshape(n_channels, -1), options, labels, is_channels_first=True)
    lead = int(np.count_nonzero(axis < 0)) if len(axis) == n_samples else 0
    separate_epochs(opened, n_samples, lead)
    for number in range(n_trials):
        name_epoch(opened, number, "trial")
    return opened


def _certain_order(
    array: np.ndarray, names: list[str], n_times: int, sfreq: float | None
) -> list[int]:
    """Return the axes of the channels, the trials and the samples, or refuse to guess them."""
    if array.shape.count(len(names)) == 1:
        channels = array.shape.index(len(names))
        short, long = sorted({0, 1, 2} - {channels}, key=array.shape.__getitem__)
        if array.shape[short] == n_times != array.shape[long]:
            return [channels, long, short]
        # EEG changes less from one sample to the next than from one trial to the next.
        probe = array[:64, :64, :64].astype(float)
        along_short, along_long = (np.nanvar(np.diff(probe, axis=at)) for at in (short, long))
        is_no_trial = array.shape[short] < _SHORTEST_TRIAL * (sfreq or 0) <= array.shape[long]
        is_stated = array.shape[long] == n_times != array.shape[short]
        if is_stated or along_long < (2 if is_no_trial else 0.5) * along_short:
            return [channels, short, long]
    raise InputError(
        f"it holds an array of shape {array.shape}, and does not say which axes are channels, "
        "samples and trials. Give their order, as in --set input.axes=channels,samples,trials"
    )
