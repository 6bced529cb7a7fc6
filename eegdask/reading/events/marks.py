"""What a file of events says, before it is laid over its recording."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from eegdask.core.text import ODD_MINUS
from eegdask.errors import InputError

MOST_BYTES = 2**25
MOST_MARKS = 1_000_000
_LONGEST = 1e12


class Mark(NamedTuple):
    start: float  # seconds
    stop: float
    name: str
    is_state: bool = False


@dataclass
class Marks:
    timed: list[Mark] = field(default_factory=list)
    by_epoch: list[str] = field(default_factory=list)  # a label for each epoch, or "" for none
    epoch_seconds: float | None = None  # where the file states it
    is_in_seconds: bool = True  # if not, that is only assumed
    notes: list[str] = field(default_factory=list)
    may_be_empty: bool = False

    def __post_init__(self) -> None:
        if not (self.timed or any(self.by_epoch) or self.may_be_empty):
            raise InputError("it holds no events.")
        if len(self.timed) + len(self.by_epoch) > MOST_MARKS:
            raise InputError(f"it holds more than the limit of {MOST_MARKS:,} events.")


def time_in(text: str, what: str) -> float:
    try:
        number = float(ODD_MINUS.sub("-", text.replace("_", "?")))
    except ValueError:
        number = math.nan
    if not abs(number) < _LONGEST:
        hint = " Times of day cannot be aligned: give seconds from the start." * (":" in text)
        raise InputError(f"{text[:40]!r} in {what} is not a time, such as 1.5.{hint}")
    return number


def mark(start: float, stop: float, name: str, is_state: bool = False) -> Mark:
    if stop < start:
        raise InputError(f"its event {name[:40]!r} at {start:g} s stops before it starts.")
    return Mark(start, stop, name, is_state)
