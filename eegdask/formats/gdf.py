"""GDF 1 and 2: the header."""

import os
import re
import struct
from datetime import datetime, timedelta

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.text import decode_field
from eegdask.errors import InputError, listing
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import parse_start
from eegdask.formats.common.opened import Opened, check_complete, check_size, microvolts_in
from eegdask.formats.common.records.layout import (
    Records,
    StoredChannel,
    lay_out,
    read_fields,
    whole_records,
)
from eegdask.formats.common.records.signals import from_records
from eegdask.formats.common.stated_filters import cutoff, in_prefiltering
from eegdask.formats.gdf_events import LOST, add_event_table

# Codes of ISO/IEEE 11073. 0 is unknown, and 512 has no dimension.
_UNITS = {0: "", 512: "", 4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_DTYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "i8", 8: "u8",
    16: "f4", 17: "f8", 279: "i3", 535: "u3",
}  # fmt: skip
_DAYS_TO_1970 = 719_529
_SECOND_LAYOUT = 1.9  # the drafts of version 2 have its header


def open_gdf(path: str, options: InputOptions) -> list[Opened]:
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        fixed = file.read(256)
        if len(fixed) < 256 or not re.match(rb"GDF \d\.\d[\d \0]", fixed):
            raise InputError("it has no valid GDF header.")
        version = float(fixed[4:8].rstrip(b"\0"))
        n_stated, n_channels = struct.unpack_from("<q8xH", fixed, 236)
        check_size(n_channels, 1)
        header_bytes = _header_bytes(fixed, version, n_channels)
        check_complete(size, header_bytes, "its header")
        fields = file.read(256 * n_channels)
    channels = _channels(fields, n_channels, version)
    record_bytes = lay_out(channels)
    n_records, notes = whole_records(size, header_bytes, record_bytes, n_stated, options)
    is_complete = 0 < n_stated <= n_records
    if is_complete:
        n_records = n_stated
    elif n_stated > 0:
        notes.append(LOST)
    else:
        notes.append("The header states no length, so the file's size was used, without events.")
    records = Records(path, header_bytes, record_bytes, n_records, _record_seconds(fixed, version))
    opened = from_records(records, channels, options, marks_missing=True)
    opened.notes += notes
    opened.start = _start(fixed[168:184], version)
    if is_complete:
        add_event_table(opened, records, channels, version, options)
    if version >= 2.22:
        _note_delays(opened, channels, np.frombuffer(fields, "<f4", n_channels, 200 * n_channels))
    return [opened]


def _start(field: bytes, version: float) -> datetime | None:
    """Return the start. Version 2 counts days since the year 0, with 32 bits of fraction."""
    if version < _SECOND_LAYOUT:
        return parse_start(decode_field(field[:14]), "%Y%m%d%H%M%S")
    days = int.from_bytes(field[:8], "little") / 2**32 - _DAYS_TO_1970
    return (
        datetime(1970, 1, 1) + timedelta(seconds=round(86_400 * days, 3))
        if 0 < days < 1e5
        else None
    )


def _header_bytes(fixed: bytes, version: float, n_channels: int) -> int:
    """Return the header's size. Version 2 may add free-form fields after the channels'."""
    if version < _SECOND_LAYOUT:
        stated = int.from_bytes(fixed[184:192], "little")
    else:
        stated = 256 * int.from_bytes(fixed[184:186], "little")
    if stated < 256 * (n_channels + 1):
        raise InputError(
            f"its header states its own size as {stated:,} bytes, too few for {n_channels} "
            "channels. Export it again."
        )
    return stated


def _record_seconds(fixed: bytes, version: float) -> float:
    (seconds,) = struct.unpack_from("<d", fixed, 244)
    # A fraction until 2.21. Read as a float, a fraction is vanishingly small.
    if version >= 2.21 and seconds > 1e-9:
        return float(seconds)
    numerator, denominator = struct.unpack_from("<II", fixed, 244)
    return numerator / denominator if denominator else 0.0


def _channels(fields: bytes, n_channels: int, version: float) -> list[StoredChannel]:
    def numbers(dtype: str, offset: int) -> list:
        return np.frombuffer(fields, dtype, n_channels, offset * n_channels).tolist()

    labels = read_fields(fields, n_channels, offset=0, width=16)
    units = _units(fields, n_channels, version)
    digital_dtype = "<i8" if version < _SECOND_LAYOUT else "<f8"
    physical = list(zip(numbers("<f8", 104), numbers("<f8", 112), strict=True))
    digital = list(zip(numbers(digital_dtype, 120), numbers(digital_dtype, 128), strict=True))
    samples = numbers("<u4", 216)
    prefiltering = read_fields(fields, n_channels, offset=136, width=80)
    low_pass, high_pass = numbers("<f4", 204), numbers("<f4", 208)
    channels = []
    for row, code in enumerate(numbers("<u4", 220)):
        if code not in _DTYPES and samples[row]:
            raise InputError(
                f"its channel {labels[row]!r} has the data type {code}, which is not read. "
                "Export it with integers of 8 to 64 bits, or with floats of 32 or 64."
            )
        dtype = _DTYPES.get(code, "u1")
        channels.append(
            StoredChannel(labels[row], units[row], dtype, samples[row], digital[row], physical[row])
        )
        if version < _SECOND_LAYOUT:
            channels[-1].filters = in_prefiltering(prefiltering[row])
        else:
            channels[-1].filters = (cutoff(high_pass[row]) or None, cutoff(low_pass[row]) or None)
    return channels


def _units(fields: bytes, n_channels: int, version: float) -> list[str]:
    if version < _SECOND_LAYOUT:
        return read_fields(fields, n_channels, offset=96, width=8)
    texts = read_fields(fields, n_channels, offset=96, width=6)  # obsolete, but some fill only this
    codes = struct.unpack_from(f"<{n_channels}H", fields, 102 * n_channels)
    units = []
    for text, code in zip(texts, codes, strict=True):
        units.append(text if not code and microvolts_in(text) else _UNITS.get(code, "other"))
    return units


def _note_delays(opened: Opened, channels: list[StoredChannel], delays: np.ndarray) -> None:
    """Note the channels that are sampled late. `delays` is (channels,), in seconds."""
    late = []
    labels = opened.labels
    for channel, delay in zip(channels, delays.tolist(), strict=True):
        if channel.label in labels and abs(delay) * (opened.sfreq or 0) >= 1:
            late.append(channel.label)
    if late:
        opened.notes.append(f"A time offset of a sample or more was not applied: {listing(late)}.")


FORMAT = Format((".gdf",), open_gdf)
