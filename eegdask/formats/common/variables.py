"""Finding the signal, its rate and its channel names among the variables of a file."""

from pathlib import Path
from typing import Any

import numpy as np

from eegdask.core.text import column_key
from eegdask.errors import InputError, listing, suggest
from eegdask.formats.common.matrices import from_matrix
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.trials import from_trials

RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate")
_LABEL_NAMES = ("channels", "ch_names", "channel_names", "chan_names", "labels", "label")
_TIME_NAMES = ("t", "time", "times", "timestamps")


def variable_key(name: str) -> str:
    """Of a variable, without the structs that it is in."""
    return column_key(name.split(".")[-1])


def _describing(
    variables: dict[str, Any], keys: tuple[str, ...], matrix: str, rivals: list[str]
) -> list[Any]:
    """The variables with these keys that are nearest to the matrix, from its own struct outward.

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
    """Variables within a struct are named as in `struct.field`."""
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
    """Beside a cell array of trials, a small table must not be taken for the signal."""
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
    """The variables that may be the signal: matrices, or failing those, vectors."""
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
    return item.decode() if isinstance(item, bytes) else str(item)
