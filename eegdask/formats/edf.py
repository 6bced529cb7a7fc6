"""EDF and BDF. The header is checked first, since MNE reads a cut file as a shorter one."""

import os
from dataclasses import dataclass
from itertools import chain, compress
from typing import Any

import numpy as np

from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened, check_complete, check_size
from eegdask.formats.common.records import from_records, text_field, usual_rate
from eegdask.formats.common.settings import InputOptions

_ANNOTATIONS = "DF Annotations"  # the end of that channel's label, in EDF and in BDF


@dataclass(frozen=True)
class _Header:
    width: int  # bytes of a sample
    n_records: int
    seconds: float  # of a record
    is_discontinuous: bool
    labels: list[str]
    units: list[str]
    samples: list[int]  # in a record, by channel
    notes: list[str]


def open_edf(path: str, options: InputOptions) -> list[Opened]:
    header = _read_header(path)
    rows = [row for row, label in enumerate(header.labels) if not label.endswith(_ANNOTATIONS)]
    if not rows:
        raise InputError("it holds no signal, only annotations.")
    labels = [header.labels[row] for row in rows]
    units = [header.units[row] for row in rows]
    samples = [header.samples[row] for row in rows]
    # MNE would upsample everything to the fastest channel, and so invent samples.
    rate = usual_rate(_made_unique(labels), units, samples, options)
    check_size(len(rows), rate * header.n_records)
    if header.seconds <= 0:
        raise InputError("its records last no time, so its sampling rate is unknown.")
    kept = np.equal(samples, rate)
    raw, encoding = _read(path, header, [])
    if not kept.all():  # by MNE's own names, which it has made unique
        raw, encoding = _read(path, header, list(compress(raw.ch_names, ~kept)))
    raw.rename_channels(lambda name: name.replace("\0", "").strip(), verbose="error")
    applied = raw._raw_extras[0]["units"]
    others = list(compress(labels, ~kept))
    opened = from_records(raw, list(compress(units, kept)), applied, others, options)
    opened.notes += header.notes
    if header.is_discontinuous and len(rows) < len(header.labels):
        _mark_gaps(opened, _annotations(path, header, encoding), header.seconds, rate)
    return [opened]


def _made_unique(labels: list[str]) -> list[str]:
    return [label if labels.count(label) == 1 else f"{label}-{i}" for i, label in enumerate(labels)]


def _read_header(path: str) -> _Header:
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        fixed = file.read(256)
        try:
            n_stated = int(fixed[236:244])
            seconds = float(fixed[244:252])
            n_channels = int(fixed[252:256])
            header_bytes = 256 * (n_channels + 1)
            check_size(n_channels, 1)
            check_complete(size, header_bytes, "its header")
            fields = file.read(256 * n_channels)
            samples = [int(text) for text in text_field(fields, n_channels, offset=216, width=8)]
        except InputError:
            raise
        except ValueError:
            raise InputError("it has no valid EDF or BDF header.") from None
    is_bdf = fixed[0] == 255
    if is_bdf != path.lower().endswith(".bdf"):
        raise InputError(f"its content is {'BDF' if is_bdf else 'EDF'}, unlike its suffix.")
    width = 3 if is_bdf else 2
    record_bytes = width * sum(samples)
    check_size(n_channels, record_bytes)
    check_complete(size, header_bytes + n_stated * record_bytes)
    n_records = (size - header_bytes) // record_bytes
    notes = []
    if n_records != n_stated:
        notes.append("The header does not state the true length, so the file's size was used.")
    return _Header(
        width=width,
        n_records=n_records,
        seconds=seconds,
        is_discontinuous=fixed[195:197] == b"+D",
        labels=text_field(fields, n_channels, offset=0, width=16),
        units=text_field(fields, n_channels, offset=96, width=8),
        samples=samples,
        notes=notes,
    )


def _read(path: str, header: _Header, exclude: list[str]) -> tuple[Any, str]:
    import mne

    read = mne.io.read_raw_bdf if header.width == 3 else mne.io.read_raw_edf
    options = {"exclude": exclude, "exclude_after_unique": True, "verbose": "error"}
    try:
        return read(path, **options), "utf8"
    except Exception as error:
        if not isinstance(error.__cause__ or error, UnicodeDecodeError):
            raise
        return read(path, encoding="latin1", **options), "latin1"


def _annotations(path: str, header: _Header, encoding: str) -> list[list[list[str]]]:
    """For each record its entries, each a time and then texts. The first times the record."""
    edges = header.width * np.cumsum([0, *header.samples])  # (channels + 1,), bytes in a record
    rows = [row for row, label in enumerate(header.labels) if label.endswith(_ANNOTATIONS)]
    header_bytes = 256 * (len(header.labels) + 1)
    records = []
    with open(path, "rb") as file:
        for record in range(header.n_records):
            entries = []
            for row in rows:
                file.seek(header_bytes + record * edges[-1] + edges[row])
                entries += file.read(edges[row + 1] - edges[row]).split(b"\0")
            records.append([entry.decode(encoding).split("\x14") for entry in entries if entry])
    return records


def _mark_gaps(opened: Opened, records: list[list[list[str]]], seconds: float, rate: int) -> None:
    """MNE joins the records of an EDF+D file, whatever time lies between them."""
    onsets = np.array([float(entries[0][0].split("\x15")[0]) for entries in records])
    gaps = np.flatnonzero(np.abs(np.diff(onsets) / seconds - 1) * rate > 0.5) + 1
    if not len(gaps):
        return
    # Where each record starts and ends, (2 * records,): in seconds, and in samples as stored.
    real = np.column_stack([onsets, onsets + seconds * (1 - 1e-9)]).ravel()
    stored = (np.arange(len(records))[:, None] * rate + [0, rate]).ravel()
    opened.events = []
    opened.bad_stretches = []
    opened.breaks = (gaps * rate).tolist()
    for time, *texts in chain.from_iterable(records):
        onset, _, duration = time.partition("\x15")
        start, stop = np.interp([float(onset), float(onset) + float(duration or 0)], real, stored)
        for text in filter(None, texts):
            name, _, label = text.partition("@@")  # how MNE ties one to a channel
            opened.annotate(start, stop, name, [label] if label else [])


FORMAT = Format((".edf", ".bdf"), open_edf)
