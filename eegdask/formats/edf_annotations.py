"""The annotation channels of EDF+ and BDF+: when each record starts, and the events."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import decode_field
from eegdask.errors import InputError
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.records.layout import Records, StoredChannel, bytes_of
from eegdask.formats.common.time_base import build_time_base, sample_at

_NUMBER = rb"(?:\d{1,15}(?:[.,]\d*)?|[.,]\d+)(?:[eE]-\d{1,2})?"
_ENTRY = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14(.*)" % (_NUMBER, _NUMBER), re.S)
# Nihon Kohden leaves out the zero byte that ends the entry with the record's time.
_UNENDED = re.compile(rb"(?<=\x14\x14)(?=[+-][\d.]+[\x14\x15])")
_ZEROS = re.compile(rb"\0+")
_END = re.compile(r"recording ends?|end of recording", re.I)
OUTSIDE = "Events that lie outside the recorded samples were left out."


class _Annotation(NamedTuple):
    onset: float
    duration: float
    text: str
    record: int  # that holds it


@dataclass
class _Content:
    onsets: np.ndarray  # (records,), NaN where a record states none
    annotations: list[_Annotation] = field(default_factory=list)
    decimals: int = 0  # the most in the time of a record
    is_damaged: bool = False


def add_annotations(
    opened: Opened,
    records: Records,
    channels: list[StoredChannel],
    is_discontinuous: bool,
    options: InputOptions,
) -> None:
    content = _content(records, channels, options.encoding)
    if content.is_damaged:
        opened.notes.append("Some annotations are damaged, and were left out.")
    rate = opened.trace.n_samples // records.n_records  # samples in a record
    sfreq = rate / records.seconds
    is_timed = ~np.isnan(content.onsets)
    if is_discontinuous and not is_timed.all():
        opened.notes.append("Some records state no time, so gaps before them may be missed.")
    onsets = _filled(content.onsets, records.seconds)
    jumps = _jumps(opened, onsets, records.seconds, content.decimals, is_discontinuous)
    opened.breaks += (jumps * rate).tolist()
    spans = [(mark.onset, mark.onset + mark.duration) for mark in content.annotations]
    times = np.reshape(spans, (-1, 2)) - onsets[0]  # (annotations, 2), from the first sample
    if opened.start and abs(onsets[0]) < 1e9:  # the first record may begin after the header's time
        opened.start += timedelta(seconds=onsets[0])
    onsets = onsets - onsets[0]
    if len(jumps) and (np.diff(onsets) > 0).all():
        bounds = np.r_[0, jumps, len(onsets)]  # in records
        stops = onsets[bounds[1:] - 1] + records.seconds
        opened.time_base = build_time_base(bounds * rate, onsets[bounds[:-1]], stops)
    if opened.time_base is not None or not len(jumps):
        places = sample_at(opened, times, sfreq)
    else:
        opened.notes.append(
            "The times of the records go backwards, so each annotation was placed by the record "
            "that holds it."
        )
        holders = np.array([mark.record for mark in content.annotations], int)[:, None]
        places = holders * rate + (times - onsets[holders]) * sfreq
    _annotate(opened, content.annotations, places, rate)


def all_annotations(
    records: Records, channels: list[StoredChannel], options: InputOptions
) -> list[tuple[float, float, str]]:
    content = _content(records, channels, options.encoding)
    if content.is_damaged:
        raise InputError("some of its annotations are damaged.")
    return [mark[:3] for mark in content.annotations]


def _entries(records: Records, channel: StoredChannel) -> Iterator[list[bytes]]:
    """Yield the entries of each record in turn."""
    for block in records.blocks():
        for row in bytes_of(block, channel):
            content = _UNENDED.sub(b"\0", row.tobytes().rstrip(b"\0 "))
            yield [entry for entry in _ZEROS.split(content) if entry]


def _content(records: Records, channels: list[StoredChannel], code_page: str | None) -> _Content:
    content = _Content(np.full(records.n_records, np.nan))
    for channel in channels:
        for record, entries in enumerate(_entries(records, channel)):
            for number, entry in enumerate(entries):
                match = _ENTRY.fullmatch(entry)
                if match is None:
                    content.is_damaged = True
                    continue
                time = match[1].replace(b",", b".")
                duration = float((match[2] or b"0").replace(b",", b"."))
                texts = match[3].split(b"\x14")
                if channel is channels[0] and number == 0 and not texts[0]:
                    content.onsets[record] = float(time)
                    content.decimals = max(content.decimals, len(time.partition(b".")[2]))
                for text in filter(None, texts):
                    name = decode_field(text, code_page)
                    content.annotations.append(_Annotation(float(time), duration, name, record))
    return content


def _filled(onsets: np.ndarray, seconds: float) -> np.ndarray:
    """Return the records' onsets, where one that states no time follows the one before."""
    numbers = np.arange(len(onsets))
    last_timed = np.maximum.accumulate(np.where(np.isnan(onsets), 0, numbers))
    return np.nan_to_num(onsets)[last_timed] + (numbers - last_timed) * seconds


def _jumps(
    opened: Opened, onsets: np.ndarray, seconds: float, decimals: int, is_discontinuous: bool
) -> np.ndarray:
    """Return the records that do not follow the one before."""
    tolerance = 0.5 * seconds * len(onsets) / opened.trace.n_samples  # half a sample
    if not is_discontinuous and abs(round(seconds, decimals) - seconds) > 1e-9:
        tolerance += 10.0**-decimals  # the times are rounded
    jumps = np.flatnonzero(np.abs(np.diff(onsets) - seconds) > tolerance) + 1
    if is_discontinuous or not len(jumps):
        return jumps
    if len(jumps) > max(2, len(onsets) / 2):
        opened.notes.append(
            "The times of most records disagree with their duration. The header calls the "
            "recording continuous, and was followed."
        )
        return jumps[:0]
    opened.notes.append("The header calls the recording continuous, but its records' times jump.")
    return jumps


def _annotate(opened: Opened, marks: list[_Annotation], places: np.ndarray, rate: int) -> None:
    """Add the annotations. `places` is (annotations, 2): their first and last samples."""
    n_samples = opened.trace.n_samples
    labels_of: dict[tuple[float, float, str, bool], list[str]] = {}
    any_outside = False
    known = set(opened.labels)
    for mark, (start, stop) in zip(marks, places.tolist(), strict=True):
        name, _, label = mark.text.partition("@@")  # how MNE and EDFbrowser tie one to a channel
        if label not in known:
            name = mark.text
            label = ""
        if _END.fullmatch(name.strip()) and max(0, n_samples - rate) < round(start) < n_samples:
            opened.bad_stretches.append((round(start), n_samples, None))
            opened.notes.append("The padding after the annotated end of the recording was blanked.")
        if name == "BAD_ACQ_SKIP" and stop > n_samples - 1.5:  # MNE's padding may stop one short
            stop = n_samples
        is_in_gap = mark.duration > 0 and start == stop
        is_before = start < -0.5 and stop < 0.5
        if is_in_gap or is_before or start > n_samples + 0.5:
            any_outside = True
        elif round(start) < n_samples:
            key = (max(start, 0), min(max(stop, 0), n_samples), name, bool(label))
            labels_of.setdefault(key, []).extend([label] if label else [])
    for (start, stop, name, _), labels in labels_of.items():
        opened.annotate(start, stop, name, labels)
    opened.events.sort(key=lambda event: event.start)
    if any_outside:
        opened.notes.append(OUTSIDE)
