"""What a file of events says, before it is laid over its recording."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain
from typing import NamedTuple

from eegdask.corpus.channels import channel_key
from eegdask.errors import InputError

MOST_BYTES = 2**25
MOST_MARKS = 1_000_000


class Mark(NamedTuple):
    start: float  # seconds
    stop: float
    name: str
    is_state: bool = False
    channels: str = ""  # as the file lists them; none for all


class Signal(NamedTuple):
    """What a file of events is laid over."""

    sfreq: float
    seconds: float
    start: datetime | None


@dataclass
class Marks:
    timed: list[Mark] = field(default_factory=list)
    by_epoch: list[str] = field(default_factory=list)  # a label for each epoch, or "" for none
    epoch_seconds: float | None = None  # where the file states it
    is_in_seconds: bool = True  # if not, that is only assumed
    is_placed: bool = False  # its times count from the signal's start, and not from its own
    origin: datetime | None = None  # its own start, where it states that
    notes: list[str] = field(default_factory=list)
    may_be_empty: bool = False

    def __post_init__(self) -> None:
        if not (self.timed or any(self.by_epoch) or self.may_be_empty):
            raise InputError("it holds no events.")
        if len(self.timed) + len(self.by_epoch) > MOST_MARKS:
            raise InputError(f"it holds more than the limit of {MOST_MARKS:,} events.")


def mark(start: float, stop: float, name: str, is_state: bool = False, channels: str = "") -> Mark:
    if stop < start:
        raise InputError(f"its event {name[:40]!r} at {start:g} s stops before it starts.")
    return Mark(start, stop, name, is_state, channels)


def channels_in(text: str, labels: Sequence[str], delimiter: str | None = None) -> list[str]:
    """Return the channels that a cell lists, or none for all. `labels` are the recording's."""
    if text.casefold() in ("", "all", "term"):  # TERM is the TUH corpora's word for all
        return []
    known = set(map(channel_key, labels))
    parts = text.strip("[]").split(delimiter) if delimiter else [text.strip("[]")]
    for pattern in ("[|,;]", ":", " "):  # these part names unless they are within one
        cut = [[part] if channel_key(part) in known else re.split(pattern, part) for part in parts]
        parts = [name for part in chain.from_iterable(cut) if (name := part.strip(" '\""))]
    return parts
