"""Events from a column of codes or of text."""

import math

import numpy as np
import pandas as pd

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import parse_number
from eegdask.core.text import MISSING, tidy
from eegdask.formats.common.codes import states_of
from eegdask.formats.common.opened import Event

_MOST_FRACTIONS = 256


def event_name(cell: str) -> str:
    """`1`, `1.0` and ` 1,000000` are one code. Empty for a missing value."""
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
    """Such as the voltage of a light sensor, which is named like a trigger but holds no codes."""
    numbers = map(parse_number, cells.categories[: 4 * _MOST_FRACTIONS])
    return sum(number % 1 > 0 for number in numbers) > _MOST_FRACTIONS


def event_names(cells: pd.Categorical) -> np.ndarray:
    """The name in each row, (rows,)."""
    names = [event_name(cell) for cell in cells.categories]
    return np.array([*names, ""], object)[cells.codes]  # a missing cell has the code -1


def events_in(names: np.ndarray, rate: float | None, options: InputOptions) -> list[Event]:
    """One for each run of a name. A run under a second is a pulse, which has no duration."""
    asked = set(map(event_name, options.wanted_events()))
    events = []
    for start, stop, name, *_ in states_of(names):
        if name == "0" and name not in asked:
            continue
        is_held = rate is not None and stop - start >= rate
        events.append(Event(start, stop if is_held else start + 1, name))
    return events
