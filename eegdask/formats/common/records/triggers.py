"""The codes of trigger channels, and what the upper bits of BioSemi's status channel tell."""

import math
import re

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import column_key
from eegdask.corpus.trace import runs
from eegdask.errors import InputError, listing
from eegdask.formats.common.codes import HYPNOGRAM, find_code_runs, is_noise, trigger_events
from eegdask.formats.common.opened import Event, Opened
from eegdask.formats.common.records.layout import Records, StoredChannel

_TRIGGER = re.compile(
    r"(status|trig(ger)?s?|trg|mark(er)?s?|mkr|events?|sti(m|mulus)?)"
    r"[ _-]?(\d*|ch(an(nel)?)?|marker|codes?|value(int)?)( \(\d+\))?",
    re.I,
)
_MAIN_TRIGGER = re.compile(r"status|trigger|sti ?(014|101)", re.I)

# BioSemi's status word, above its 16 trigger inputs.
_NEW_EPOCH = 1 << 16
_CMS_IN_RANGE = 1 << 20
_BATTERY_LOW = 1 << 22
_SPEED = 0b10111 << 17
_MARK_2 = 1 << 23


def is_trigger(label: str) -> bool:
    return bool(_TRIGGER.fullmatch(label))


def add_triggers(
    opened: Opened, records: Records, channels: list[StoredChannel], options: InputOptions
) -> None:
    """Add the events of the main trigger channel, and of any other with a wanted code."""
    triggers = [channel for channel in channels if channel.samples and is_trigger(channel.label)]
    triggers.sort(key=lambda channel: not _MAIN_TRIGGER.fullmatch(channel.label))
    wanted = set(options.wanted_events())
    unused = []
    for channel in triggers:
        events = _read_events(opened, records, channel, options)
        new_codes = {event.name for event in events} - {event.name for event in opened.events}
        if not any(event.start for event in opened.events) or new_codes & wanted:
            opened.events += events
        elif events:
            unused.append(channel.label)
    if unused and options.conditions:
        opened.notes.append(f"The codes of further triggers were not used: {listing(unused)}.")


def add_label_channel(
    opened: Opened, records: Records, channels: list[StoredChannel], options: InputOptions
) -> None:
    """Add the labels of the channel that input.event_column names, or else of a hypnogram."""
    wanted = column_key(options.event_column or "")
    for channel in channels:
        is_meant = (
            column_key(channel.label) == wanted if wanted else HYPNOGRAM.fullmatch(channel.label)
        )
        if not (is_meant and channel.samples):
            continue
        if is_trigger(channel.label):
            opened.take_labels(channel.label, _read_events(opened, records, channel, options))
            return
        values = channel.scaled(records.whole(channel))
        try:
            events = find_code_runs(values, opened.trace.n_samples / len(values), channel.label)
        except InputError:
            if wanted:
                raise
            continue
        for row in opened.channels:
            if row.label == channel.label:
                row.kind = "other"
        opened.notes.append(f"Read as labels, not as a channel: {channel.label}.")
        if wanted:
            opened.take_labels(channel.label, events)
        else:  # beside the file's own events, unless a code could be either
            codes = {event.name for event in events}
            opened.events = [event for event in opened.events if event.name not in codes] + events
        return


def _read_events(
    opened: Opened, records: Records, channel: StoredChannel, options: InputOptions
) -> list[Event]:
    rate = records.rate_of(channel)
    is_status = channel.width == 3 and channel.label.casefold() == "status"
    codes = _codes(records.whole(channel), channel, is_status)
    if codes is None:
        if options.conditions:
            opened.notes.append(f"{channel.label} changes too often to hold trigger codes.")
        return []
    stretch = opened.trace.n_samples / len(codes)  # EEG samples in one of the trigger's
    if is_status:
        _read_status(opened, codes, rate, stretch)
    if channel.width == 3 or codes.min() < 0:  # 16 inputs, in a word that has a sign
        codes = codes & 0xFFFF
    events = []
    last = opened.trace.n_samples - 1
    for event in trigger_events(codes, rate, options):
        start = min(round(event.start * stretch), last)
        length = round((event.stop - event.start) * stretch)
        events.append(Event(start, start + length, event.name))
    return events


def _codes(stored: np.ndarray, channel: StoredChannel, is_status: bool) -> np.ndarray | None:
    """Return a trigger channel's code at each sample, or None if it is noise.

    Some writers scale codes like a signal. Others store them as they are, under any scale.
    """
    if stored.dtype.kind == "f":
        stored = np.nan_to_num(stored, posinf=0, neginf=0)
    starts = np.flatnonzero(np.r_[True, stored[1:] != stored[:-1]])  # (runs,)
    levels = stored[starts]  # (runs,)
    readings = [channel.scaled(levels)]
    are_bare_codes = channel.dtype[0] != "f" and (is_status or (levels == 0).any())
    if are_bare_codes and not _is_scaled(np.unique(levels), channel, is_status):
        readings.insert(0, levels)
    for reading in readings:
        whole = np.rint(np.nan_to_num(reading.astype(float))).clip(-(2**31), 2**31 - 1)
        codes = np.repeat(whole.astype(np.int32), np.diff(starts, append=len(stored)))
        if not is_noise(codes):
            return codes
    return None


def _is_scaled(levels: np.ndarray, channel: StoredChannel, is_status: bool) -> bool:
    """Whether the header's scale gives each stored level a whole number of its own."""
    values = channel.scaled(levels)
    whole = np.rint(values)
    if is_status and len(levels) <= 2 and np.abs(whole).min() > 255:  # whole only by chance
        return False
    step = abs(channel.gain)
    tolerance = 1e-3 + (step if step < 1.001 else 0)  # a writer may round down
    return len(np.unique(whole)) == len(levels) and bool(np.abs(values - whole).max() <= tolerance)


def _read_status(opened: Opened, words: np.ndarray, rate: float, stretch: float) -> None:
    """Take pauses, CMS faults and a low battery from BioSemi's status word.

    Other makers write BDF too, and leave the upper bits 0 or use them otherwise.
    """
    upper = words[np.r_[True, words[1:] != words[:-1]]] & 0xFF0000
    hardware = np.unique(upper[upper != 0] & (_SPEED | _MARK_2))
    if len(hardware) != 1 or hardware[0] & _SPEED == _SPEED:  # that speed does not exist
        return
    starts = runs(words & _NEW_EPOCH != 0)[:, 0]
    opened.breaks += [math.ceil(start * stretch) for start in starts.tolist() if start]
    in_range = words & _CMS_IN_RANGE != 0
    longest = np.diff(runs(in_range)).max(initial=0)
    uses_cms = longest >= min(rate, len(words) / 2)  # longer than the pulse of a wide code
    if not uses_cms and not hardware[0]:
        return
    opened.device = "BioSemi"
    if not uses_cms:
        opened.notes.append(
            "The status channel never shows CMS in range for a second. Nothing was blanked for "
            "that, so check that the signal is EEG."
        )
    elif not in_range.all():
        for start, stop in runs(~in_range).tolist():
            opened.bad_stretches.append((int(start * stretch), math.ceil(stop * stretch), None))
        opened.notes.append("Stretches in which BioSemi's CMS was out of range were blanked.")
    if (upper & _BATTERY_LOW).any():
        opened.notes.append("The amplifier's battery was low.")
