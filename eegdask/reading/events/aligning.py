"""Laying labels over a recording, and saying where the two do not fit."""

from datetime import timedelta
from itertools import groupby
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.core.text import column_key, read_small
from eegdask.errors import InputError, listing
from eegdask.formats import edf
from eegdask.formats.common.codes import find_code_runs
from eegdask.formats.common.epochs import name_epoch
from eegdask.formats.common.opened import Event, Opened
from eegdask.formats.common.time_base import sample_at, seconds_at
from eegdask.reading.entry import Entry
from eegdask.reading.events.marks import MOST_BYTES, Mark, Marks, Signal, channels_in
from eegdask.reading.events.sleep_xml import read_sleep_xml
from eegdask.reading.events.text_tables import read_event_table
from eegdask.reading.events.variables import SUFFIXES, read_variables
from eegdask.reading.labels.table_files import read_rows

NO_TABLES = (".xml", ".edf", ".bdf", *SUFFIXES)
# Shares of the signal's length by which labels for each epoch may miss it. Labels in the signal's
# own file begin with it, but a monitor's clock drifts against the nominal rate.
_MOST_DRIFT = 0.005
_MOST_EXCESS = 0.05


def add_file_events(opened: Opened, entry: Entry, path: str, options: InputOptions) -> None:
    """Replace a recording's own events by those in its file of events. Bad stretches stay."""
    sfreq = opened.sfreq or options.sfreq
    if not sfreq:
        return  # the recording is refused for that
    name = PurePosixPath(entry.events or "").name
    signal = Signal(sfreq, seconds_at(opened, opened.trace.n_samples, sfreq), opened.start)
    opened.drop_events()
    opened.event_hints = []
    try:
        marks = _read(entry, path, signal, options)
        if opened.epoch_samples is not None:
            _name_epochs(opened, marks)
            return
        runs = _epoch_runs(marks, signal, entry.events == entry.url, options)
        timed = [*_checked(marks, _shift(marks, signal, options), signal.seconds), *runs]
    except InputError as error:
        raise type(error)(f"its events in {name} cannot be used: {error}") from None
    opened.notes += [*marks.notes, *_on_lengths(timed, signal.seconds)]
    channels = {text: channels_in(text, opened.labels) for text in {m.channels for m in timed}}
    for mark in timed:
        start, stop = (sample_at(opened, min(max(at, 0), signal.seconds), sfreq) for at in mark[:2])
        if mark.start >= signal.seconds or (mark.start < 0 and mark.stop <= 0):
            continue
        labels = tuple(channels[mark.channels])
        if not mark.is_state:
            opened.annotate(start, stop, mark.name, labels)
        elif round(start) < round(stop):
            opened.events.append(Event(round(start), round(stop), mark.name, labels, is_state=True))
    opened.events.sort(key=lambda event: event.start)


def _read(entry: Entry, recording: str, signal: Signal, options: InputOptions) -> Marks:
    file = Location(entry.events or "")
    suffix = PurePosixPath(file.url).suffix.lower()
    if entry.events == entry.url:
        return read_variables(recording, signal, options)
    content = read_small(file, most=MOST_BYTES)
    if suffix == ".xml":
        return read_sleep_xml(content)
    if suffix in NO_TABLES:
        with TemporaryDirectory(prefix="eegdask-", ignore_cleanup_errors=True) as folder:
            copy = Path(folder, f"events{suffix}")
            copy.write_bytes(content)
            if suffix in SUFFIXES:
                return read_variables(str(copy), signal, options)
            return _annotations(str(copy), signal, options)
    rows, notes = read_rows(file, options.encoding)
    marks = read_event_table(rows, entry.events_share, signal, options)
    marks.notes += notes
    return marks


def _annotations(path: str, signal: Signal, options: InputOptions) -> Marks:
    """Read an EDF+ file. Each states a start, which may be made up if it is on another day."""
    annotations, own = edf.read_annotations(path, options)
    timed = []
    for onset, duration, text in annotations:
        name, _, channel = text.partition("@@")
        timed.append(Mark(onset, onset + duration, name, channels=channel))
    if not (own and signal.start):
        return Marks(timed)
    if abs(own - signal.start) < timedelta(days=1):
        return Marks(timed, origin=own)
    return Marks(
        timed, notes=["Its file of events has another date, and was taken to start with it."]
    )


def _name_epochs(opened: Opened, marks: Marks) -> None:
    n_epochs = (opened.trace.n_samples + 1) // ((opened.epoch_samples or 0) + 1)
    if marks.timed or len(marks.by_epoch) != n_epochs:
        raise InputError(
            f"the recording is cut into {n_epochs:,} epochs, so it takes one label for each, and "
            "no times."
        )
    for number, name in enumerate(marks.by_epoch):
        if name:
            name_epoch(opened, number, name)


def _shift(marks: Marks, signal: Signal, options: InputOptions) -> float:
    """Return the second of the signal from which the file's times count. Adds to its notes."""
    if marks.is_placed:
        return 0.0
    if options.event_start is not None or marks.origin is None:
        return options.event_start or 0.0
    if signal.start is None or abs(marks.origin - signal.start).total_seconds() > max(
        signal.seconds, 86_400
    ):
        raise InputError(
            "its times count from a date and time of its own, and the recording states no start, "
            "or one on another day. Give input.event_start, the second of the signal from which "
            "they count."
        )
    shift = (marks.origin - signal.start).total_seconds()
    if abs(shift) >= 1:
        marks.notes.append(
            f"Its file of events starts {shift:+,.0f} s from it, which was allowed for."
        )
    return shift


def _checked(marks: Marks, shift: float, seconds: float) -> list[Mark]:
    timed = [
        mark._replace(start=mark.start + shift, stop=mark.stop + shift) for mark in marks.timed
    ]
    n_inside = sum(mark.start < seconds and mark.stop >= 0 for mark in timed)
    if n_inside < len(timed) / 2 and not (marks.is_in_seconds and n_inside):
        last = max(mark.stop for mark in timed)
        raise InputError(
            f"{len(timed) - n_inside:,} of {len(timed):,} lie outside the signal's "
            f"{seconds:,.1f} s, and they reach to {last:,.1f} s. If the times are no seconds, say "
            "so in the columns' names, as in onset_ms or onset_samples."
        )
    times = {at for mark in marks.timed for at in mark[:2]}
    if not marks.is_in_seconds and len(times) > 1 and max(times) < 2 and seconds > 60:
        raise InputError(
            "all of its times are under 2, as a spreadsheet's fractions of a day are. Save them as "
            "hh:mm:ss, or if they are seconds, name the column onset_s."
        )
    return timed


def _epoch_runs(
    marks: Marks, signal: Signal, is_own_file: bool, options: InputOptions
) -> list[Mark]:
    n = len(marks.by_epoch)
    if not n:
        return []
    seconds = signal.seconds
    length = marks.epoch_seconds or options.event_seconds
    fitting = f"For the signal's {seconds:,.1f} s, input.event_seconds={seconds / n:.3g} would fit."
    if not length:
        raise InputError(f"it has {n:,} labels without times. {fitting}")
    excess = (options.event_start or 0) + n * length - seconds
    misfit = (
        f"its {n:,} labels of {length:g} s last {n * length:,.1f} s, which misses the signal by "
        f"{abs(excess):,.1f} s."
    )
    if excess > max(length, _MOST_EXCESS * seconds):
        raise InputError(f"{misfit} Check input.event_start and input.event_seconds. {fitting}")
    allowed = max(length + 1e-6, _MOST_DRIFT * seconds * is_own_file)
    if options.event_start is None and abs(excess) > allowed:
        raise InputError(
            f"{misfit} Give the second at which the first label begins: input.event_start=0 if "
            f"they begin with the signal, or input.event_start={-excess:.10g} if they end with it."
        )
    runs = []
    start = options.event_start or 0.0
    first = 0
    for name, epochs in groupby(marks.by_epoch):
        stop = first + len(list(epochs))
        if name:
            runs.append(Mark(start + first * length, start + stop * length, name, True))
        first = stop
    return runs


def _on_lengths(marks: list[Mark], seconds: float) -> list[str]:
    """Return a note if the labels and the signal end at different times.

    Only labels that follow each other without a gap are meant to reach the end.
    """
    excess = max((mark.stop for mark in marks), default=seconds) - seconds
    lasting = sum(stop - start for start, stop in {mark[:2] for mark in marks if not mark.channels})
    if excess >= 0.05:
        return [f"Its labels run {excess:,.1f} s past its signal."]
    if excess <= -0.05 and lasting > 0.99 * (seconds + excess):
        return [f"Its signal runs {-excess:,.1f} s past its labels."]
    return []


def add_channel_events(opened: Opened, column: str) -> None:
    """Take the labels from the channel of that name, unless the format's own reader has."""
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
    opened.channels[rows[0]].kind = "other"
    opened.take_labels(column, find_code_runs(values, 1, column))
