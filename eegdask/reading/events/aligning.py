"""Laying labels over a recording, and saying where the two do not fit."""

from datetime import timedelta
from itertools import groupby
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np

from eegdask.core.paths import Location
from eegdask.core.text import column_key, read_small
from eegdask.errors import InputError, listing
from eegdask.formats import edf
from eegdask.formats.common.opened import Event, Opened, is_event
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.states import states_of_codes
from eegdask.reading.entry import Entry
from eegdask.reading.events.marks import MOST_BYTES, Mark, Marks
from eegdask.reading.events.sleep_xml import read_sleep_xml
from eegdask.reading.events.text_tables import read_event_table
from eegdask.reading.labels.table_files import read_rows
from eegdask.reading.timeline import sample_at, seconds_at

_MOST_MISFIT = 0.05  # of the signal's length, by which labels for each epoch may miss it


def add_file_events(opened: Opened, entry: Entry, path: str, options: InputOptions) -> None:
    """They replace the recording's own events, but for those that mark bad stretches."""
    sfreq = opened.sfreq or options.sfreq
    if not sfreq:
        return  # the recording is refused for that
    name = PurePosixPath(entry.events or "").name
    seconds = seconds_at(opened, opened.trace.n_samples, sfreq)
    try:
        if opened.epoch_samples is not None:
            raise InputError("the recording is cut into epochs, so times have no place in it.")
        marks = _read(entry, path, sfreq, options)
        timed = [*_checked(marks, seconds), *_epoch_runs(marks, seconds, options)]
    except InputError as error:
        raise type(error)(f"its events in {name} cannot be used: {error}") from None
    opened.notes += [*marks.notes, *_on_lengths(timed, seconds)]
    opened.events = [event for event in opened.events if not is_event(event.name)]
    opened.event_hints = []
    for mark in timed:
        start, stop = (sample_at(opened, min(max(at, 0), seconds), sfreq) for at in mark[:2])
        if mark.start >= seconds or (mark.start < 0 and mark.stop <= 0):
            continue
        if not mark.is_state:
            opened.annotate(start, stop, mark.name)
        elif round(start) < round(stop):
            opened.events.append(Event(round(start), round(stop), mark.name, is_state=True))
    opened.events.sort(key=lambda event: event.start)


def _read(entry: Entry, recording: str, sfreq: float, options: InputOptions) -> Marks:
    file = Location(entry.events or "")
    suffix = PurePosixPath(file.url).suffix.lower()
    content = read_small(file, MOST_BYTES)
    if suffix == ".xml":
        return read_sleep_xml(content)
    if suffix in (".edf", ".bdf"):
        with TemporaryDirectory(prefix="eegdask-", ignore_cleanup_errors=True) as folder:
            copy = Path(folder, f"events{suffix}")
            copy.write_bytes(content)
            return _annotations(str(copy), recording, options)
    rows, notes = read_rows(file, options.encoding)
    marks = read_event_table(rows, entry.name, sfreq, options)
    marks.notes += notes
    return marks


def _annotations(path: str, recording: str, options: InputOptions) -> Marks:
    """Their times count from the start of their own file."""
    shift, notes = 0.0, []
    own, of_signal = edf.start_of(path), edf.start_of(recording)
    if own and of_signal and own != of_signal:
        if abs(own - of_signal) < timedelta(days=1):
            shift = (own - of_signal).total_seconds()
            notes = [f"Its file of events starts {shift:+,.0f} s from it, which was allowed for."]
        else:
            notes = ["Its file of events has another date, and was taken to start with it."]
    timed = [
        Mark(onset + shift, onset + shift + duration, text)
        for onset, duration, text in edf.annotations_in(path, options)
    ]
    return Marks(timed, notes=notes)


def _checked(marks: Marks, seconds: float) -> list[Mark]:
    n_inside = sum(mark.start < seconds and mark.stop >= 0 for mark in marks.timed)
    if n_inside < len(marks.timed) / 2 and not (marks.is_in_seconds and n_inside):
        last = max(mark.stop for mark in marks.timed)
        raise InputError(
            f"{len(marks.timed) - n_inside:,} of {len(marks.timed):,} lie outside the signal's "
            f"{seconds:,.1f} s, and they reach to {last:,.1f} s. If the times are no seconds, say "
            "so in the columns' names, as in onset_ms or onset_samples."
        )
    return marks.timed


def _epoch_runs(marks: Marks, seconds: float, options: InputOptions) -> list[Mark]:
    n = len(marks.by_epoch)
    if not n:
        return []
    length = marks.epoch_seconds or options.event_seconds
    fitting = f"For the signal's {seconds:,.1f} s, input.event_seconds={seconds / n:.3g} would fit."
    if not length:
        raise InputError(f"it has {n:,} labels without times. {fitting}")
    if abs(n * length - seconds) > max(length, _MOST_MISFIT * seconds):
        raise InputError(
            f"its {n:,} labels of {length:g} s last {n * length:,.1f} s, which misses the signal "
            f"by {abs(n * length - seconds):,.1f} s. {fitting}"
        )
    runs = []
    first = 0
    for name, epochs in groupby(marks.by_epoch):
        stop = first + len(list(epochs))
        if name:
            runs.append(Mark(first * length, stop * length, name, True))
        first = stop
    return runs


def _on_lengths(marks: list[Mark], seconds: float) -> list[str]:
    """Only labels that follow each other without a gap are meant to reach the end."""
    excess = max((mark.stop for mark in marks), default=seconds) - seconds
    lasting = sum(mark.stop - mark.start for mark in marks)
    if excess >= 0.05:
        return [f"Its labels run {excess:,.1f} s past its signal."]
    if excess <= -0.05 and lasting > 0.99 * (seconds + excess):
        return [f"Its signal runs {-excess:,.1f} s past its labels."]
    return []


def add_channel_events(opened: Opened, column: str) -> None:
    """From the channel of that name, unless the format's own reader has taken it."""
    if opened.label_source is not None:
        return
    rows = [
        row for row, label in enumerate(opened.labels) if column_key(label) == column_key(column)
    ]
    if not rows:
        raise InputError(
            f"it has no column or channel {column!r}, which input.event_column names. It has: "
            f"{listing(opened.labels, 40)}."
        )
    values = np.concatenate([piece[rows[0]].copy() for piece in opened.trace.pieces()])
    codes = values[np.isfinite(values) & (values != 0)]
    if len(codes) and np.abs(codes).min() >= 1e6 - 1:  # as MNE's volts become microvolts
        values = values / 1e6
    opened.kinds[opened.labels[rows[0]]] = "other"
    opened.take_labels(column, states_of_codes(values, 1, column))
