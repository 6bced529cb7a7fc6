"""Labels that every sample has, such as sleep stages, as a run of each."""

import re
import shlex

import numpy as np

from eegdask.errors import InputError
from eegdask.formats.common.opened import Event

HYPNOGRAM = re.compile(r"hypno(gram\w*)?|(sleep[ _-]?)?stag(es?|ing)", re.I)
MOST_LABELS = 20  # of a column that is suggested as one of labels
_MOST_CODES = 1000


def states_of(names: np.ndarray, stretch: float = 1) -> list[Event]:
    """`stretch` is the samples of EEG in one of these. An empty name is no label."""
    changes = (np.flatnonzero(names[1:] != names[:-1]) + 1).tolist()
    spans = zip([0, *changes], [*changes, len(names)], strict=True)
    return [
        Event(round(start * stretch), round(stop * stretch), str(names[start]), is_state=True)
        for start, stop in spans
        if names[start] != ""
    ]


def states_of_codes(values: np.ndarray, stretch: float, label: str) -> list[Event]:
    """A file's scaling may store the code 2 as 1.99."""
    codes = np.rint(np.where(np.isfinite(values), values, np.inf))
    levels, numbers = np.unique(codes, return_inverse=True)
    if len(levels) > _MOST_CODES or (np.abs(values - codes)[np.isfinite(codes)] > 0.1).any():
        raise InputError(f"its channel {label!r} holds a signal, and not whole numbers as labels.")
    names = np.array([f"{level + 0:.0f}" if np.isfinite(level) else "" for level in levels], object)
    return states_of(names[numbers], stretch)


def hint_on(columns: list[str]) -> list[str]:
    return [
        f"The column {name} may hold labels. To use them, give --set "
        f"{shlex.quote(f'input.event_column={name}')}"
        for name in columns[:3]
    ]
