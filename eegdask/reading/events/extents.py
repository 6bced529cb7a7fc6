"""How far each event reaches, and which rows or annotations are one event."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from operator import attrgetter

from eegdask.core.roles import SLEEP_AND_SEIZURES
from eegdask.corpus.spans import Span, merged, without
from eegdask.formats.common.epochs import epoch_around
from eegdask.formats.common.opened import Event, Opened, is_event
from eegdask.formats.common.time_base import sample_at, seconds_at

NO_LABEL = "no label"
# What the equipment writes while a block goes on.
_HOUSEKEEPING = re.compile(
    r"\bsync|keep.?alive|heartbeat|^(scanner|volume|time 0|peak)/|acticap|^/muse/|battery", re.I
)
# BrainVision's kinds of marker for what the subject does during a block.
_ANSWER = re.compile(r"(response|toggle)/", re.I)
_STATE_WORD = re.compile(
    "|".join(sorted(SLEEP_AND_SEIZURES))
    + r"|asleep|drowsy|n?rem\d|sws|(sleep)?stage\w?|seizure|seiz|bckg|postictal"
)
_FILLER = re.compile(r"\w?\d*|comment|stimulus|deep|light|slow|wave|non|inter|pre|post")
# These name stages only beside those above. R is also the right hand, and S1 a stimulus.
_STAGE_CODE = re.compile(r"[wr?]|mt|s ?[0-4]", re.I)
_BACKGROUND = ("bckg", "background")
LONGEST_TRIAL = 19.5  # seconds. Sleep is scored in epochs of 20 or 30.
_SLACK = 0.05  # seconds between two rows that still touch
_ONE_MOMENT = 0.2  # seconds between the marks of one spike on several channels
_start = attrgetter("start")


def has_duration(event: Event) -> bool:
    # BrainVision gives a marker the length of one sample.
    return event.is_state or event.stop > event.start + 1


class Extents:
    """The events of one recording. `named` are the names that conditions ask for."""

    def __init__(self, opened: Opened, named: set[str], sfreq: float) -> None:
        self._opened = opened
        self._named = named
        self._sfreq = sfreq
        events = [event for event in opened.events if event.name in named or _is_label(event)]
        self.events = self._one_for_each_moment(sorted(events, key=_start))
        self._ends = [
            event for event in self.events if event.name in named or not _ANSWER.match(event.name)
        ]
        self._asked = [event for event in self.events if event.name in named]
        names = {event.name for event in self.events}
        self._states = set(filter(_names_a_state, names))
        if self._states:
            self._states |= set(filter(_STAGE_CODE.fullmatch, names))

    def _one_for_each_moment(self, events: list[Event]) -> list[Event]:
        """Keep the first of the marks that an instant has on several channels."""
        kept = []
        first: dict[str, Event] = {}
        for event in events:
            if event.labels and not has_duration(event):
                other = first.get(event.name)
                is_near = other and event.start - other.start <= _ONE_MOMENT * self._sfreq
                if other and is_near and other.labels != event.labels:
                    continue
                first[event.name] = event
            kept.append(event)
        return kept

    def span(self, event: Event) -> Span:
        """Return its own duration, or else the time until the next event."""
        if has_duration(event):
            return event.start, event.stop
        _, last = epoch_around(self._opened, event.start)
        following = self.following(event)
        return event.start, min(following.start, last) if following else last

    def following(self, event: Event) -> Event | None:
        ends = self.events if _ANSWER.match(event.name) else self._ends
        place = bisect_right(ends, event.start, key=_start)
        return ends[place] if place < len(ends) else None

    def window(self, event: Event, offsets: tuple[float, float]) -> Span:
        first, last = epoch_around(self._opened, event.start)
        seconds = seconds_at(self._opened, onset_of(event), self._sfreq)
        start, stop = (round(sample_at(self._opened, seconds + at, self._sfreq)) for at in offsets)
        return max(start, first), min(stop, last)

    def is_state(self, event: Event) -> bool:
        """Say whether it labels the time, as a sleep stage does, and is no trial."""
        return event.is_state or event.name in self._states

    def joined(self, events: Sequence[Event], condition: str, has_window: bool) -> list[Event]:
        """Return one event, with its span, for each trial, seizure or run of a stage.

        `events` are those of one condition, in the order of time.
        """
        # The name of a condition tells what its codes mean, as in {N2 = 2}. But a marker that is
        # given a window is a trial, such as a tone in N2.
        is_of_states = _names_a_state(condition)
        joined: list[Event] = []
        for event in events:
            start, stop = self.span(event)
            lasts = has_duration(event)
            is_long = event.zero is None and stop - start > LONGEST_TRIAL * self._sfreq
            is_state = self.is_state(event) or is_of_states or (is_long and lasts)
            is_state = (is_state and (lasts or not has_window)) or (lasts and bool(event.labels))
            if event.zero is not None and stop - start <= LONGEST_TRIAL * self._sfreq:
                is_state = False  # short epochs are trials, whatever they are called
            event = event._replace(stop=stop, is_state=is_state)
            if joined and self._are_one(joined[-1], event):
                joined[-1] = joined[-1]._replace(stop=max(stop, joined[-1].stop))
            else:
                joined.append(event)
        return joined

    def _are_one(self, earlier: Event, later: Event) -> bool:
        if earlier.is_state and later.is_state:
            return later.start - earlier.stop <= max(1, _SLACK * self._sfreq)
        if later.start == earlier.start:
            return True
        # Rows that mostly overlap describe one thing, unless another trial began between them.
        shorter = min(earlier.stop - earlier.start, later.stop - later.start)
        last = self._asked[bisect_right(self._asked, later.start - 1, key=_start) - 1]
        is_next = later.stop <= earlier.stop or last.name in (earlier.name, later.name)
        return is_next and 2 * (earlier.stop - later.start) > shorter

    def contradicted(self, own: set[str]) -> list[Span]:
        """Return the times at which other channels have a label that rules out those in `own`.

        A condition holds for all channels. So background gives way to whatever another channel
        shows, and any other two conditions both lose the time in which they disagree.
        """
        on_channels = [event for event in self.events if event.labels and has_duration(event)]
        mine = [event for event in on_channels if event.name in own]
        if not mine:
            return []
        gives_way = all(event.name.casefold() in _BACKGROUND for event in mine)
        rivals = [
            event
            for event in on_channels
            if event.name not in own
            and event.name.casefold() not in _BACKGROUND
            and (gives_way or event.name in self._named)
        ]
        return merged(map(self.span, rivals))

    def unlabelled(self, taken: Iterable[Span], has_window: bool) -> list[Span]:
        """Return the stretches that no label covers, and no condition has `taken`."""
        labels = [event for event in self.events if event.name != NO_LABEL]
        # Where all events are markers, each holds until the next.
        markers_hold = not has_window and not any(map(has_duration, labels))
        covered = [
            self.span(event)
            for event in labels
            if has_duration(event) or markers_hold or (self.is_state(event) and not has_window)
        ]
        free = without([(0, self._opened.trace.n_samples)], [*covered, *taken])
        return [
            (start, stop) for start, stop in free if stop - start > max(1, _SLACK * self._sfreq)
        ]


def onset_of(event: Event) -> int:
    return event.start if event.zero is None else event.zero


def _names_a_state(name: str) -> bool:
    """Say whether it is a name such as `N2` or `Sleep stage 2`, and has no other words."""
    words = re.findall(r"[^\W_]+", name.casefold())
    others = [word for word in words if not _STATE_WORD.fullmatch(word)]
    return len(others) < len(words) and all(map(_FILLER.fullmatch, others))


def _is_label(event: Event) -> bool:
    is_bad_stretch = not is_event(event.name) and has_duration(event)
    return not is_bad_stretch and not _HOUSEKEEPING.search(event.name)
