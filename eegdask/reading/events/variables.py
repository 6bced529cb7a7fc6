"""Labels in a variable of a .mat or .npz file, or in a .npy file."""

from pathlib import Path
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.labels import label_text
from eegdask.errors import InputError, listing, suggest
from eegdask.formats import matlab, numpy_arrays
from eegdask.formats.common.arrays import RATE_NAMES, variable_key
from eegdask.formats.common.codes import find_runs
from eegdask.formats.tables.markers import event_name
from eegdask.reading.events.columns import DURATION, NAMES, START, STOP
from eegdask.reading.events.marks import Mark, Marks, Signal
from eegdask.reading.events.text_tables import read_event_table

SUFFIXES = (".mat", ".npz", ".npy")


def read_variables(path: str, signal: Signal, options: InputOptions) -> Marks:
    """Read a label for each epoch or each sample, or labels with a variable of their onsets."""
    reader = matlab if path.lower().endswith(".mat") else numpy_arrays
    variables = {
        name: value
        for name, value in reader.variables_in(path).items()
        if variable_key(name) not in RATE_NAMES and name != options.variable
    }
    name = _label_variable(variables, Path(path).suffix.lower() == ".npy", options)
    labels = _cells(variables[name])
    if labels is None:
        raise InputError(
            f"its variable {name} is no list of labels. Name one in input.event_column."
        )
    if not options.event_seconds and len(labels) == round(signal.seconds * signal.sfreq):
        runs = find_runs(_names(labels))
        return Marks(
            [Mark(a / signal.sfreq, b / signal.sfreq, text, True) for a, b, text, *_ in runs]
        )
    columns = {"label": labels}
    for other, value in variables.items():
        key = variable_key(other)
        is_time = any(
            pattern.fullmatch(key.removesuffix("s")) for pattern in (START, STOP, DURATION)
        )
        is_beside = other.rpartition(".")[0] == name.rpartition(".")[0]
        if (
            is_time
            and is_beside
            and (cells := _cells(value)) is not None
            and len(cells) == len(labels)
        ):
            columns[key if key.endswith(("ms", "_s")) else key.removesuffix("s")] = cells
    if len(columns) == 1:
        return Marks(by_epoch=_names(labels).tolist())
    rows = [
        list(columns),
        *([*map(label_text, row)] for row in zip(*columns.values(), strict=True)),
    ]
    return read_event_table(rows, None, signal, options.model_copy(update={"event_column": None}))


def _label_variable(variables: dict[str, Any], is_bare: bool, options: InputOptions) -> str:
    wanted = options.event_column
    if wanted and not is_bare:
        fitting = [name for name in variables if name == wanted]
        fitting = fitting or [
            name for name in variables if variable_key(name) == variable_key(wanted)
        ]
        if not fitting:
            raise InputError(
                f"it has no variable {wanted!r}, which input.event_column names. "
                + suggest(wanted, variables)
            )
    else:
        fitting = [name for name in variables if variable_key(name) in NAMES] or list(variables)
    if len(fitting) != 1:
        raise InputError(
            f"it is unclear which of its variables holds the labels: {listing(list(variables))}. "
            "Name it in input.event_column."
        )
    return fitting[0]


def _cells(value: Any) -> np.ndarray | None:
    """Return a vector's items, and None for anything else."""
    if isinstance(value, list) and not all(map(np.isscalar, value)):
        return None
    cells = np.atleast_1d(np.squeeze(value))
    if cells.ndim != 1 or cells.dtype.kind not in "biufUS":
        return None
    return cells.astype(str) if cells.dtype.kind == "S" else cells


def _names(labels: np.ndarray) -> np.ndarray:
    levels, numbers = np.unique(labels, return_inverse=True)
    return np.array([event_name(label_text(level)) for level in levels], object)[numbers]
