"""Finding the signal, its rate and its channel names among the variables of a file."""

from pathlib import Path
from typing import Any

import numpy as np

from eegdask.core.text import column_key
from eegdask.errors import InputError, listing, suggest
from eegdask.formats.common.matrices import from_matrix
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate")
_LABEL_NAMES = ("channels", "ch_names", "channel_names", "chan_names", "labels", "label")
_TIME_NAMES = ("t", "time", "times", "timestamps")


def _describing(
    variables: dict[str, Any], names: tuple[str, ...], matrix: str, rivals: list[str]
) -> list[Any]:
    """The variables of these names that are nearest to the matrix, from its own struct outward.

    What stands in the struct of a rival matrix describes that one.
    """
    foreign = [rival.rpartition(".")[0] + "." for rival in rivals if "." in rival]
    foreign = [struct for struct in foreign if not matrix.startswith(struct)]
    named = [
        name
        for name in variables
        if column_key(name.split(".")[-1]) in names and not name.startswith(tuple(foreign))
    ]
    scope = matrix
    while scope:
        scope = scope.rpartition(".")[0]
        if inside := [name for name in named if name.startswith(scope and f"{scope}.")]:
            depth = min(name.count(".") for name in inside)
            return [variables[name] for name in inside if name.count(".") == depth]
    return []


def _is_matrix(value: Any) -> bool:
    return _is_numeric(value) and value.squeeze().ndim > 1


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1


def from_variables(variables: dict[str, Any], path: str, options: InputOptions) -> Opened:
    numeric = {
        name: value
        for name, value in variables.items()
        if _is_numeric(value) and column_key(name.split(".")[-1]) not in _TIME_NAMES + _RATE_NAMES
    }
    if options.variable and options.variable not in numeric:
        raise InputError(
            f"it has no matrix {options.variable!r}. {suggest(options.variable, numeric)}"
        )
    matrices = [name for name in numeric if _is_matrix(numeric[name])] or list(numeric)
    # A smaller matrix deep in a struct is part of a header, and does not compete for the signal.
    largest = max((numeric[name].size for name in matrices if name.count(".") < 2), default=0)
    matrices = [n for n in matrices if n.count(".") < 2 or numeric[n].size > largest]
    own = [name for name in matrices if name == Path(path).stem]
    found = [options.variable] if options.variable else own or matrices
    if len(found) != 1:
        raise InputError(
            f"it holds several matrices ({listing(found)}). Name the signal in input.variable."
            if found else "it holds no matrix of numbers."
        )  # fmt: skip
    stated = _describing(variables, _RATE_NAMES, found[0], matrices)
    rates = {float(rate) for value in stated for rate in np.ravel(value)}
    if len(rates) > 1:
        raise InputError(f"it states several sampling rates: {listing(sorted(rates))}.")
    named = _describing(variables, _LABEL_NAMES, found[0], matrices)
    lists = (np.ravel(np.array(value, object)) for value in named)
    fitting = {
        tuple(item.decode() if isinstance(item, bytes) else str(item) for item in one)
        for one in lists
        if all(isinstance(item, str | bytes) for item in one)
        and len(one) in (*numeric[found[0]].shape, 1)
    }
    fitting = {one for one in fitting if len(one) > 1} or fitting
    if sum(len(one) > 1 for one in fitting) > 1:
        raise InputError("it holds several different lists of channel names.")
    labels = list(min(fitting, default=()))
    if len(labels) == 1 and numeric[found[0]].squeeze().ndim > 1:
        labels = []  # such as a class label
    opened = from_matrix(numeric[found[0]], options, labels)
    opened.sfreq = next(iter(rates), None)
    return opened
