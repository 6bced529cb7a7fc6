"""What every reader returns, and the limits that all of them keep."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from eegdask.corpus.trace import Trace
from eegdask.errors import InputError

MOST_CHANNELS = 2048
MOST_SAMPLES = 2**31 - 1
MOST_LOADED_VALUES = 2**27  # for formats that cannot be read in pieces
_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}

_JOIN = re.compile(r"^(bad |edge )?boundary$|^new segment", re.I)
Event = tuple[int, int, str]  # first sample, the sample after the last, name
Stretch = tuple[int, int, str | None]  # of the channel that it names, or of all


@dataclass
class Opened:
    trace: Trace
    labels: list[str]
    sfreq: float | None
    kinds: dict[str, str] = field(default_factory=dict)  # by label, where the file states one
    bad: list[str] = field(default_factory=list)
    bad_stretches: list[Stretch] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)  # samples that do not follow the one before
    columns: dict[str, str] = field(default_factory=dict)  # such as the subject, in a long table
    notes: list[str] = field(default_factory=list)
    is_selected: bool = False  # input.channels named the rows, and does not choose among them

    def annotate(self, start: float, stop: float, name: str, labels: Sequence[str] = ()) -> None:
        """Take an annotation, timed in samples, as a join, a bad stretch or an event."""
        if is_event(name):
            self.events.append((round(start), round(stop), name))
        elif _JOIN.search(name):  # EEGLAB's duration is that of what was cut out
            self.breaks.append(math.ceil(start - 1e-3))
        else:
            first = round(start)
            last = max(round(stop), first + 1)
            stretches: list[Stretch] = [(first, last, label) for label in labels]
            self.bad_stretches += stretches or [(first, last, None)]


def is_event(name: str) -> bool:
    return not (_JOIN.search(name) or name.upper().startswith("BAD"))


def microvolts_in(unit: str) -> float | None:
    # The micro sign in Shift JIS and in UTF-8, when read as Latin-1.
    text = unit.strip().replace("\x83\xca", "u").replace("\xc2\xb5", "u").casefold()
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u")
    text = text.replace("micro", "u").replace("milli", "m")
    return _MICROVOLTS.get(text.removesuffix("s").replace("volt", "v"))


def is_no_voltage(unit: str) -> bool:
    return bool(unit) and microvolts_in(unit) is None and not unit.upper().endswith("V")


def check_size(n_channels: int, n_samples: int) -> None:
    if not 0 < n_channels <= MOST_CHANNELS or not 0 < n_samples <= MOST_SAMPLES:
        raise InputError(
            f"it states {n_channels:,} channels of {n_samples:,} samples. The limits are 1 to "
            f"{MOST_CHANNELS:,} channels and 1 to {MOST_SAMPLES:,} samples."
        )


def check_loadable(n_values: float) -> None:
    if n_values > MOST_LOADED_VALUES:
        raise InputError(
            f"it states {n_values:,.0f} values, and the limit for this format is "
            f"{MOST_LOADED_VALUES:,}. EDF, BDF, BrainVision, FIF and .npy can be larger."
        )


def check_complete(size: int, stated: float, what: str = "it") -> None:
    if size < stated:
        raise InputError(f"{what} is cut short: it has {size:,} bytes of the {stated:,.0f} stated.")
