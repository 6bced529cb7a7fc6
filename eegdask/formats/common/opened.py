"""What every reader returns, and the limits that all of them keep."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from datetime import datetime
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.corpus.origins import MICROVOLTS
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError
from eegdask.formats.common.stated_filters import Edges

MOST_CHANNELS = 2048
MOST_SAMPLES = 2**31 - 1
MOST_LOADED_VALUES = 2**27  # for formats that cannot be read in pieces
NO_DATE = datetime(1985, 1, 1)  # as in EDF+, the day of a start whose date is unknown
CUT_NOTE = "The file is cut short, and was read as far as it is whole."
CUT_REMEDY = "--set input.allow_cut=true keeps what is whole."
_MICROVOLTS = {unit.casefold(): factor for unit, factor in MICROVOLTS.items()}

_JOIN = re.compile(r"^(bad |edge )?boundary$|^new segment|(^|[/ _])discontinu(ity|ous)$", re.I)
Stretch = tuple[int, int, str | None]  # of the channel that it names, or of all


class Event(NamedTuple):
    """In samples as stored. One named BAD... marks a bad stretch, unless a condition names it."""

    start: int
    stop: int  # the sample after the last
    name: str
    labels: tuple[str, ...] = ()  # the channels that it concerns, if not all
    zero: int | None = None  # of an event that is a whole epoch: where it happened
    is_state: bool = False  # a run of a label that every moment has, such as a sleep stage


@dataclass
class Channel:
    """What a file says of one row of its signal."""

    label: str
    kind: str | None = None  # "eeg", "eog" or "other"; if None, the label decides
    is_bad: bool = False
    is_unscaled: bool = False  # then it is bad whatever a sidecar says
    # The lowest and highest microvolts that can be stored. A run at one is saturation.
    limits: tuple[float, float] | None = None
    filters: Edges = (None, None)
    # How far right, forward and up the electrode lies, in any one unit. Zeros and NaN say nothing.
    position: Any = None


@dataclass
class Opened:
    """One recording as its file holds it, in microvolts."""

    trace: Trace
    names: InitVar[Sequence[str]]  # a label for each row
    sfreq: float | None
    channels: list[Channel] = field(init=False)
    bad_stretches: list[Stretch] = field(default_factory=list)  # the reader's note says why
    events: list[Event] = field(default_factory=list)
    event_hints: list[str] = field(default_factory=list)  # on labels that a setting would read
    label_source: str | None = None  # the column or channel that `take_labels` was given
    breaks: list[int] = field(default_factory=list)  # samples that do not follow the one before
    columns: dict[str, str] = field(default_factory=dict)  # such as the subject, in a long table
    notes: list[str] = field(default_factory=list)
    is_selected: bool = False  # input.channels named the rows, and does not choose among them
    reference: str | None = None  # where the file states it other than in its labels
    device: str | None = None  # the maker or the model, never a serial number
    # The first sample's time by the local clock. It can identify a person, so it is never stored.
    start: datetime | None = field(default=None, repr=False)
    has_unit: bool = False  # the file states it, so input.unit played no part
    # Where time does not go on evenly: rising seconds from the first sample and the samples that
    # they fall on, (2, knots), with straight lines between them.
    time_base: np.ndarray | None = None
    # Of epochs that are stored one after another, each followed by one NaN: the samples in
    # each, and how many of those come before its time zero.
    epoch_samples: int | None = None
    epoch_lead: int = 0
    epoch_shifts: list[int] = field(default_factory=list)  # from each onset to the next, if known

    def __post_init__(self, names: Sequence[str]) -> None:
        self.channels = list(map(Channel, names))

    @property
    def labels(self) -> list[str]:
        return [channel.label for channel in self.channels]

    @property
    def kinds(self) -> list[str | None]:
        return [channel.kind for channel in self.channels]

    def rename(self, renamed: Mapping[str, str]) -> None:
        """Give channels new labels, also in the events and the bad stretches that name them."""

        def new(label: Any) -> Any:
            return renamed.get(label, label)

        for channel in self.channels:
            channel.label = new(channel.label)
        self.bad_stretches = [(start, stop, new(of)) for start, stop, of in self.bad_stretches]
        self.events = [
            event._replace(labels=tuple(map(new, event.labels))) for event in self.events
        ]

    def drop_events(self) -> None:
        """Make way for events from another source. The marks of bad stretches stay."""
        self.events = [event for event in self.events if not is_event(event.name)]

    def take_labels(self, source: str, events: list[Event]) -> None:
        """Replace the events by a column's or a channel's labels, whose codes may be the same."""
        self.drop_events()
        self.events += events
        self.label_source = source

    def annotate(self, start: float, stop: float, name: str, labels: Sequence[str] = ()) -> None:
        """Take an annotation, timed in samples, as a join or an event."""
        if is_join(name):  # EEGLAB's duration is that of what was cut out
            self.breaks.append(math.ceil(start - 1e-3))
        else:
            self.events.append(Event(round(start), round(stop), name, tuple(labels)))


def is_join(name: str) -> bool:
    return bool(_JOIN.search(name))


def is_event(name: str) -> bool:
    """Say whether a name is neither that of a join nor the mark of a bad stretch."""
    return not (is_join(name) or name.upper().startswith("BAD"))


def microvolts_in(unit: str) -> float | None:
    """Return the microvolts in one of this unit, or None if it is no known voltage."""
    # The micro sign in Shift JIS and in UTF-8, when read as cp1252.
    text = unit.strip().replace("\u0192\xca", "u").replace("\xc2\xb5", "u").casefold()
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u")
    text = text.replace("micro", "u").replace("milli", "m")
    return _MICROVOLTS.get(text.removesuffix("s").replace("volt", "v"))


def microvolts_by(stated: str, options: InputOptions) -> float:
    """Return the microvolts in a header's unit, or in the user's where that one rules."""
    return (not options.unit_overrides and microvolts_in(stated)) or MICROVOLTS[options.unit]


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


def check_cut(
    size: int, stated: float, options: InputOptions, what: str = "it", unit: str = "bytes"
) -> list[str]:
    """Refuse what is shorter than stated, unless input.allow_cut keeps it. Returns a note then."""
    if size >= stated:
        return []
    if options.allow_cut:
        return [CUT_NOTE]
    raise InputError(
        f"{what} is cut short: it has {size:,} {unit} of the {stated:,.0f} stated. {CUT_REMEDY}"
    )


def require_package(module: str, what: str) -> None:
    if find_spec(module) is None:
        raise InputError(f"{what} needs another package. Install it with: pip install {module}")
