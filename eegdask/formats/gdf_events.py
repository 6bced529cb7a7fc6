"""The table of events that follows the records of a GDF file."""

import math
import os
import struct
from dataclasses import dataclass

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.common.opened import Event, Opened, check_cut
from eegdask.formats.common.records.layout import Records, StoredChannel
from eegdask.formats.edf_annotations import OUTSIDE

_EVENT_BYTES = {1: 6, 3: 12, 5: 14, 7: 20}  # by mode; 5 and 7 add time stamps to 1 and 3
_MOST_EVENTS = 2**22
_ARTEFACTS = range(0x0101, 0x010B)
_TRIAL_START = 0x0300
_REJECTED_TRIAL = 0x03FF
_NEW_SEGMENT = 0x7FFE
_SPARSE_SAMPLE = 0x7FFF
_END_OF = 0x8000  # added to the code of the event that ends
LOST = "The table of events is lost with the end of the file, and so are the breaks that it marks."


@dataclass
class _Row:
    start: int  # from 0, at the table's own rate
    code: int
    channel: int  # from 1, and 0 for all
    length: int


def add_event_table(
    opened: Opened,
    records: Records,
    channels: list[StoredChannel],
    version: float,
    options: InputOptions,
) -> None:
    rows, rate = _read(opened, records, version, options)
    if not 0 < rate < math.inf:
        rate = max(records.rate_of(channel) for channel in channels)
    n_samples = opened.trace.n_samples
    sfreq = n_samples / records.n_records / records.seconds
    # The table's rate has single precision, or is whole, which would add up over a long file.
    is_same_rate = math.isclose(rate, sfreq, rel_tol=1e-6) or (
        version < 1.94 and rate == round(sfreq)
    )
    stretch = 1.0 if is_same_rate else sfreq / rate
    wanted = set(options.wanted_events())
    rows = _with_lengths(rows, wanted)
    _span_rejected_trials(rows, math.ceil(n_samples / stretch))
    notes = []
    for row in rows:
        start = max(0, round(row.start * stretch))
        stop = min(round((row.start + row.length) * stretch), n_samples)
        labels = (channels[row.channel - 1].label,) if 0 < row.channel <= len(channels) else ()
        is_artefact = row.code in _ARTEFACTS or row.code == _REJECTED_TRIAL
        if start >= n_samples:
            notes += [OUTSIDE] if start > n_samples else []
        elif row.code == _NEW_SEGMENT:
            opened.breaks.append(math.ceil(row.start * stretch - 1e-3))
        elif is_artefact and row.length > 1 and str(row.code) not in wanted:
            opened.bad_stretches.append((start, stop, labels[0] if labels else None))
            notes.append("Stretches that events mark as artefacts or as rejected were blanked.")
        else:  # writers give an instant the length 0 or 1
            opened.events.append(
                Event(start, stop if row.length > 1 else start, str(row.code), labels)
            )
    opened.events.sort(key=lambda event: event.start)
    opened.notes += dict.fromkeys(notes)


def _read(
    opened: Opened, records: Records, version: float, options: InputOptions
) -> tuple[list[_Row], float]:
    """Return the events in the order of time, and the rate at which they are counted."""
    first_byte = records.header_bytes + records.n_records * records.record_bytes
    size = os.path.getsize(records.path)
    with open(records.path, "rb") as file:
        file.seek(first_byte)
        head = file.read(8).ljust(8, b"\0")
        mode = head[0]
        if version < 1.94:
            rate = int.from_bytes(head[1:4], "little")
            n_events = int.from_bytes(head[4:], "little")
        else:
            n_events = int.from_bytes(head[1:4], "little")
            (rate,) = struct.unpack("<f", head[4:])
        if not n_events:
            return [], rate
        if mode not in _EVENT_BYTES:
            raise InputError(
                f"its table of events has the unknown mode {mode}, or its header states too few "
                "records. Export it again."
            )
        if notes := check_cut(size, first_byte + 8 + n_events * _EVENT_BYTES[mode], options):
            opened.notes += [*notes, LOST]
            return [], rate
        if n_events > _MOST_EVENTS:
            raise InputError(f"it states {n_events:,} events, and the limit is {_MOST_EVENTS:,}.")
        columns = np.zeros((4, n_events), np.int64)  # in the order of _Row
        dtypes = ["<u4", "<u2", "<u2", "<u4"] if mode & 2 else ["<u4", "<u2"]
        for number, dtype in enumerate(dtypes):
            columns[number] = np.fromfile(file, dtype, n_events)
    columns[0] -= 1
    columns = columns[:, ~np.isin(columns[1], [0, _SPARSE_SAMPLE])]
    order = np.argsort(columns[0], kind="stable")
    return [_Row(*values) for values in columns.T[order].tolist()], rate


def _with_lengths(rows: list[_Row], wanted: set[str]) -> list[_Row]:
    """Let each event without a length last until its end code, which OpenViBE also uses alone."""
    unended: dict[tuple[int, int], _Row] = {}
    kept = []
    for row in rows:
        begun = unended.pop((row.code - _END_OF, row.channel), None)
        if begun is not None:
            begun.length = row.start - begun.start
        elif row.length <= 1:
            unended[row.code, row.channel] = row
        if begun is None or str(row.code) in wanted:
            kept.append(row)
    return kept


def _span_rejected_trials(rows: list[_Row], end: int) -> None:
    """Let a rejection without a length, at the start of a trial, cover that whole trial."""
    trials = [row for row in rows if row.code == _TRIAL_START]
    next_starts = [*(trial.start for trial in trials[1:]), end]
    lengths = {}
    for trial, next_start in zip(trials, next_starts, strict=False):
        lengths[trial.start] = trial.length if trial.length > 1 else next_start - trial.start
    for row in rows:
        if row.code == _REJECTED_TRIAL and row.length <= 1:
            row.length = lengths.get(row.start, 0)
