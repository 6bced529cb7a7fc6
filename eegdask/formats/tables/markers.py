"""Events from a column of codes or of text."""

import math

import numpy as np
import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import parse_number
from eegdask.core.text import MISSING, tidy
from eegdask.formats.common.codes import find_runs
from eegdask.formats.common.opened import Event

_MOST_FRACTIONS = 256


def event_name(cell: str) -> str:
    """Return a cell's event, or "" if it is missing. `1`, `1.0` and ` 1,000000` are one code."""
    text = tidy(cell)
    if text in MISSING:
        return ""
    number = parse_number(text)
    if not math.isfinite(number):
        return {"false": "0", "true": "1"}.get(text.casefold(), text)
    if abs(number - round(number)) < 1e-3:
        return str(round(number))
    return repr(number)


def is_measured(cells: pd.Categorical) -> bool:
    """Say whether a column that is named like a trigger holds a signal, such as a light's."""
    numbers = map(parse_number, cells.categories[: 4 * _MOST_FRACTIONS])
    return sum(number % 1 > 0 for number in numbers) > _MOST_FRACTIONS


def event_names(cells: pd.Categorical) -> np.ndarray:
    """Return the name in each row, (rows,)."""
    names = [event_name(cell) for cell in cells.categories]
    return np.array([*names, ""], object)[cells.codes]  # a missing cell has the code -1


def events_in(names: np.ndarray, rate: float | None, options: InputOptions) -> list[Event]:
    """Return an event for each run of a name. One under a second is a pulse, without duration."""
    asked = set(map(event_name, options.wanted_events()))
    events = []
    for start, stop, name, *_ in find_runs(names):
        if name == "0" and name not in asked:
            continue
        is_held = rate is not None and stop - start >= rate
        events.append(Event(start, stop if is_held else start + 1, name))
    return events
