"""Opening a file with all that belongs to it: sidecars, events, and the files of other channels."""

from dataclasses import replace

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import column_key
from eegdask.corpus.channels import choose
from eegdask.corpus.trace import Trace
from eegdask.errors import InputError, counted
from eegdask.formats import open_file
from eegdask.formats.common.opened import Opened, check_loadable
from eegdask.reading.entry import Entry
from eegdask.reading.events.aligning import add_channel_events, add_file_events
from eegdask.reading.sidecars import Sidecars


def open_entry(entry: Entry, path: str, options: InputOptions) -> list[Opened]:
    """Return an entry's recordings, with their sidecars and events. `path` is its file on disk."""
    options = entry.own(options)
    if entry.events_problem:
        raise InputError(entry.events_problem)
    # A column that is named for a file of events is not the recording's own.
    has_file = entry.events not in (None, entry.url) or "events.tsv" in entry.sidecars
    own = options.model_copy(update={"event_column": None}) if has_file else options
    if entry.channel_files:
        recordings = [_joined(entry, own)]
    else:
        recordings = _opened(entry, path, own, options.event_column)
    if entry.events and len(recordings) > 1:
        raise InputError("it holds several recordings, and one file of events cannot serve all.")
    for opened in recordings:
        if entry.events:
            add_file_events(opened, entry, path, options)
        elif own.event_column and _may_be_a_variable(own.event_column, entry, opened):
            add_file_events(opened, replace(entry, events=entry.url), path, options)
        elif own.event_column and options.event_seconds:
            raise InputError("input.event_seconds needs input.events, the file with its labels.")
        elif own.event_column:
            add_channel_events(opened, own.event_column)
    return recordings


def _may_be_a_variable(column: str, entry: Entry, opened: Opened) -> bool:
    is_channel = column_key(column) in map(column_key, opened.labels)
    return entry.name.lower().endswith((".mat", ".npz")) and not is_channel


def _opened(entry: Entry, path: str, options: InputOptions, column: str | None) -> list[Opened]:
    entry.check_fetched(path)
    of_sidecars = options.model_copy(update={"event_column": None if entry.events else column})
    sidecars = Sidecars(entry.sidecars, of_sidecars)
    recordings = open_file(path, sidecars.with_unit(options))
    for opened in recordings:
        sidecars.apply(opened)
    return recordings


def _joined(entry: Entry, options: InputOptions) -> Opened:
    """Join a file for each channel into one recording, with the events of the first."""
    options = options.model_copy(update={"channels": None})
    parts = {}
    for channel, file in entry.channel_files:
        try:
            with file.on_disk() as path:
                parts[channel] = _one_channel(
                    _opened(file, path, options, None), len(entry.channel_files)
                )
        except InputError as error:
            raise InputError(f"in its file {file.name}, {error}") from None
    first, *_ = parts.values()
    sizes = {(part.trace.n_samples, part.sfreq): channel for channel, part in parts.items()}
    if len(sizes) > 1:
        texts = [
            f"{name} has {n:,} samples" + f" at {hz or 0:g} Hz" * bool(hz)
            for (n, hz), name in sizes.items()
        ]
        raise InputError(f"its channels' files do not fit together: {', and '.join(texts[:2])}.")
    data = np.vstack([part.trace.read(0, part.trace.n_samples) for part in parts.values()])
    joined = Opened(
        Trace.of(data),
        list(parts),
        first.sfreq,
        bad_stretches=[
            (*at[:2], name) for name, part in parts.items() for at in part.bad_stretches
        ],
        events=first.events,
        breaks=sorted({at for part in parts.values() for at in part.breaks}),
        notes=list(dict.fromkeys(note for part in parts.values() for note in part.notes)),
        device=first.device,
        start=first.start,
        time_base=first.time_base,
    )
    for row, part in zip(joined.channels, parts.values(), strict=True):
        row.is_bad = part.channels[0].is_bad
        row.filters = part.channels[0].filters
    return joined


def _one_channel(recordings: list[Opened], n_files: int) -> Opened:
    """Load a file's only channel, since a remote file is on disk only for the time being."""
    if len(recordings) != 1:
        raise InputError(f"it holds {counted(len(recordings), 'recording')}, and not one channel.")
    (opened,) = recordings
    rows = [0]
    if len(opened.labels) > 1:
        rows = list(choose(opened.labels, opened.kinds, None).eeg.values())
    if len(rows) != 1:
        raise InputError(f"it holds {len(rows)} channels, where {{channel}} says that it has one.")
    check_loadable(opened.trace.n_samples * n_files)
    data = np.hstack([piece[rows].astype(np.float32) for piece in opened.trace.pieces()])
    opened.trace = Trace.of(data)
    opened.channels = [opened.channels[rows[0]]]
    return opened
