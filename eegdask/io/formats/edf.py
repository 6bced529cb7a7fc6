"""EDF and BDF. The header is checked first, since MNE reads a cut file as a shorter one."""

import os
from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np

from eegdask.errors import InputError, listing
from eegdask.io.channels import choose
from eegdask.io.formats.opened import Opened, check_complete, check_size, microvolts_in
from eegdask.io.formats.through_mne import from_raw
from eegdask.io.settings import InputOptions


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
    rows = [row for row, label in enumerate(header.labels) if not label.endswith("DF Annotations")]
    if not rows:
        raise InputError("it holds no signal, only annotations.")
    labels = [header.labels[row] for row in rows]
    units = [header.units[row] for row in rows]
    kinds = ["other" if _is_no_voltage(unit) else None for unit in units]
    numbered = [
        label if labels.count(label) == 1 else f"{label}-{i}" for i, label in enumerate(labels)
    ]
    eeg = choose(numbered, kinds, options.channels).eeg.values()
    # MNE would upsample everything to the fastest channel, and so invent samples.
    rates = Counter(header.samples[rows[number]] for number in eeg)
    rate = max(rates, key=lambda samples: (rates[samples], samples))
    check_size(len(rows), rate * header.n_records)
    if header.seconds <= 0:
        raise InputError("its records last no time, so its sampling rate is unknown.")
    kept = [header.samples[row] == rate for row in rows]
    others = [label for label, keep in zip(labels, kept, strict=True) if not keep]
    raw, encoding = _read(path, header, others)
    units = [unit for unit, keep in zip(units, kept, strict=True) if keep]
    # MNE takes a blank or unknown unit for volts.
    stated = [microvolts_in(unit) or microvolts_in(options.unit) for unit in units]
    opened = from_raw(raw, options, np.array(stated) / raw._raw_extras[0]["units"])
    by_label = list(zip(opened.labels, units, strict=True))
    opened.kinds |= {label: "other" for label, unit in by_label if _is_no_voltage(unit)}
    opened.notes += header.notes
    if others:
        opened.notes.append(f"Left out, not sampled at {opened.sfreq:g} Hz: {listing(others, 30)}.")
    if blank := [label for label, unit in by_label if not unit and label not in opened.kinds]:
        opened.notes.append(f"Read as {options.unit}, for lack of a unit: {listing(blank)}.")
    if header.is_discontinuous and len(rows) < len(header.labels):
        _mark_gaps(opened, path, header, rate, encoding)
    return [opened]


def _is_no_voltage(unit: str) -> bool:
    return bool(unit) and microvolts_in(unit) is None and not unit.upper().endswith("V")


def _read_header(path: str) -> _Header:
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        fixed = file.read(256)
        try:
            n_records, seconds, n = int(fixed[236:244]), float(fixed[244:252]), int(fixed[252:256])
            check_size(n, 1)
            check_complete(size, 256 * (n + 1), "its header")
            fields = file.read(256 * n)

            def column(offset: int, width: int) -> list[str]:
                cells = (fields[offset * n + i * width :][:width] for i in range(n))
                return [cell.strip(b" \0").decode("latin-1") for cell in cells]

            samples = [int(text) for text in column(216, 8)]
        except InputError:
            raise
        except ValueError:
            raise InputError("it has no valid EDF or BDF header.") from None
    width = 3 if fixed[0] == 255 else 2
    if (width == 3) != path.lower().endswith(".bdf"):
        raise InputError(f"its content is {'BDF' if width == 3 else 'EDF'}, unlike its suffix.")
    record, notes = width * sum(samples), []
    check_size(n, record)
    check_complete(size, 256 * (n + 1) + n_records * record)
    present = (size - 256 * (n + 1)) // record
    if present != n_records:
        notes.append("The header does not state the true length, so the file's size was used.")
    discontinuous = fixed[195:197] == b"+D"
    return _Header(
        width, present, seconds, discontinuous, column(0, 16), column(96, 8), samples, notes
    )


def _read(path: str, header: _Header, exclude: list[str]) -> tuple[mne.io.BaseRaw, str]:
    read = mne.io.read_raw_bdf if header.width == 3 else mne.io.read_raw_edf
    try:
        return read(path, exclude=exclude, verbose="error"), "utf8"
    except Exception as error:
        if not isinstance(error.__cause__ or error, UnicodeDecodeError):
            raise
        return read(path, exclude=exclude, encoding="latin1", verbose="error"), "latin1"


def _mark_gaps(opened: Opened, path: str, header: _Header, rate: int, encoding: str) -> None:
    """MNE joins the records of an EDF+D file, whatever time lies between them."""
    row = next(row for row, label in enumerate(header.labels) if label.endswith("DF Annotations"))
    first = 256 * (len(header.labels) + 1) + header.width * sum(header.samples[:row])
    onsets = np.empty(header.n_records)
    with open(path, "rb") as file:
        for record in range(header.n_records):
            file.seek(first + record * header.width * sum(header.samples))
            onsets[record] = float(file.read(40).split(b"\x14")[0].split(b"\x15")[0])
    onsets = (onsets - onsets[0]) / header.seconds * rate  # in samples of real time
    gaps = np.flatnonzero(np.abs(np.diff(onsets) - rate) > 0.5) + 1
    if not len(gaps):
        return
    opened.breaks += (gaps * rate).tolist()
    real = np.column_stack([onsets, onsets + rate - 1e-6]).ravel()
    stored = (np.arange(header.n_records)[:, None] * rate + [0, rate]).ravel()
    opened.events = []
    for event in mne.read_annotations(path, encoding=encoding):
        times = np.array([event["onset"], event["onset"] + event["duration"]])
        start, stop = np.interp(times * rate / header.seconds, real, stored).round().astype(int)
        opened.events.append((start, stop, event["description"]))
