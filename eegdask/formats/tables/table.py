"""A table that has been loaded, with what is known of its columns."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd

from eegdask.core.text import column_key
from eegdask.formats.common.opened import Event

# Both by the column's place in the table, with a value for each row.
Numbers = dict[int, np.ndarray]
Words = dict[int, pd.Categorical]


@dataclass
class Table:
    header: list[str]  # empty names if it has none
    numbers: Numbers
    words: Words
    roles: dict[str, int] = field(default_factory=dict)  # columns that tell recordings apart
    notes: list[str] = field(default_factory=list)
    dates: list[int] = field(default_factory=list)  # columns of dates or times, now in seconds
    # Of those in local time, the midnight that they count from.
    midnights: dict[int, datetime] = field(default_factory=dict)
    markers: list[int] = field(default_factory=list)  # those among `words` that hold events

    # The rest is known only of a device's own files.
    device: str | None = None
    rate: float | None = None  # as the file states it
    usual_rates: tuple[float, ...] = ()  # of the device, where the file states none
    microvolts: float | None = None  # in one unit of the signal
    kinds: dict[int, str] = field(default_factory=dict)
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)  # by row
    is_lost: np.ndarray | None = None  # (rows,), for rows that hold no measurement
    is_selected: bool = False  # as in `Opened`

    @property
    def keys(self) -> list[str]:
        return [column_key(name) for name in self.header]

    @property
    def n_rows(self) -> int:
        columns = [*self.numbers.values(), *self.words.values()]
        return len(columns[0])

    def numbers_named(self, *keys: str) -> np.ndarray | None:
        """Return the first column of numbers that has one of these keys."""
        for column, key in enumerate(self.keys):
            if key in keys and column in self.numbers:
                return self.numbers[column]
        return None

    def keep_rows(self, keep: np.ndarray) -> None:
        self.numbers = {column: values[keep] for column, values in self.numbers.items()}
        self.words = {column: values[keep] for column, values in self.words.items()}

    def only_eeg(self, columns: list[int]) -> None:
        self.kinds = dict.fromkeys(self.numbers, "other") | dict.fromkeys(columns, "eeg")
