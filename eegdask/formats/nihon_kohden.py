"""Nihon Kohden's .EEG, with names from the .21E file and events from the .LOG file.

MNE reads the samples, one data block at a time, since it fails from within one into the next.
Names and events are taken here: MNE overlooks companions in lower case, which can swap left and
right, and does not place events by the time of day after a pause.
"""

import os
import re
import struct
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import parse_number
from eegdask.core.text import decode_field, read_small, read_text
from eegdask.core.threads import warnings_of_mne
from eegdask.errors import InputError
from eegdask.formats.common.file_parts import (
    blaming_reader,
    bytes_at,
    check_rate,
    find_companion,
    join_spans,
)
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import Sections
from eegdask.formats.common.opened import Channel, Event, Opened, check_cut
from eegdask.formats.common.through_mne import from_raw
from eegdask.formats.common.time_base import mark_pauses

_SIGNATURE = re.compile(rb"((?:EEG|QI|DAE)-\w+) +V\d\d\.\d\d")
_FIRST_INPUTS = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 Fz Cz Pz E PG1 PG2 A1 A2 T1 T2"
_SPARE_INPUT = re.compile(r"E|Z|PG[12]|(X|BN|BP|Input )\d*(/.*)?|\$.*", re.I)
_MARK_CODES = (76, 77)
_DC_CODES = (*range(42, 74), *_MARK_CODES)
_EEG_LIMITS = (-3200.0, 3199.902)  # microvolts
_DC_LIMITS = (-12_002_900.0, 12_002_560.0)
_LOG_ENTRY_BYTES = 45
_SUB_LOG_SHIFT = 22  # a log block's fractions of seconds are this many blocks further


class _Block(NamedTuple):
    data_at: int
    n_samples: int
    sfreq: int
    codes: bytes  # the input of each channel
    clock: float | None  # its start in seconds


def _is_recording(name: str, neighbours: Collection[str]) -> bool:
    """Say whether a .eeg file is Nihon Kohden's. BrainVision's data files have this suffix too."""
    stem = os.path.splitext(name)[0].lower()
    names = {other.lower() for other in neighbours}
    if names & {stem + ".21e", stem + ".pnt"}:
        return True
    if stem + ".log" in names:  # which a stimulus program may have written
        return not names & {stem + ".vhdr", stem + ".vmrk"}
    return not any(other.endswith((".vhdr", ".vmrk")) for other in names)


def _open(path: str, options: InputOptions) -> list[Opened]:
    model = _model(path)
    blocks, notes = _blocks(path, options)
    codes = blocks[0].codes
    names, reference = _electrode_names(path, options)
    if not names:
        notes.append(
            "Without its .21E file, the channels have the maker's usual names. Labs assign their "
            "own, so these may be wrong, even in left and right."
        )
    limits = [_DC_LIMITS if code in _DC_CODES else _EEG_LIMITS for code in codes]
    opened = _through_mne(path, np.ptp(limits, axis=1), options)
    opened.channels = []
    for code, ends in zip(codes, limits, strict=True):
        label = names.get(code) or _usual_name(code)
        is_other = code in _DC_CODES or _SPARE_INPUT.fullmatch(label)
        opened.channels.append(Channel(label, "other" if is_other else None, limits=ends))
    opened.notes += notes
    opened.reference = reference
    opened.device = f"Nihon Kohden {model}"
    firsts = np.cumsum([0] + [block.n_samples for block in blocks[:-1]]).tolist()
    spans = [
        range(first, first + block.n_samples) for first, block in zip(firsts, blocks, strict=True)
    ]
    opened.trace = join_spans(opened.trace, spans)
    clocks = [block.clock for block in blocks if block.clock is not None]
    if len(clocks) == len(blocks):
        mark_pauses(opened, firsts, clocks)
        opened.start = datetime(2000, 1, 1) + timedelta(seconds=clocks[0])
    else:
        opened.breaks += firsts[1:]
        clocks = []
    _add_log(opened, path, firsts, clocks, options)
    return [opened]


def _through_mne(path: str, ranges: np.ndarray, options: InputOptions) -> Opened:
    import mne

    # MNE warns of the events that it drops, and those are read here instead.
    with blaming_reader("MNE"), warnings_of_mne():
        raw = mne.io.read_raw_nihon(path, encoding="latin-1")
    raw.set_annotations(None)
    # MNE guesses each channel's type and range from its name. The input's code tells them.
    raw.set_channel_types(dict.fromkeys(raw.ch_names, "eeg"), on_unit_change="ignore")
    guessed = np.array([channel["range"] for channel in raw.info["chs"]])  # (channels,)
    guessed[guessed > 2 * np.ptp(_EEG_LIMITS)] *= 1000  # that of a DC input is in millivolts
    return from_raw(raw, options, 1e6 * ranges / guessed)


def _model(path: str) -> str:
    start = bytes_at(path, 0, min(16, os.path.getsize(path)))
    if start.startswith(b"Version 3"):
        raise InputError("it holds Neuroscan epochs, which are not read. Use the .cnt file.")
    signature = _SIGNATURE.fullmatch(start)
    if not signature:
        raise InputError(
            "it is no Nihon Kohden file. If it is the data file of a BrainVision recording, that "
            "is read through its .vhdr header: put the .vhdr and .vmrk files beside it."
        )
    model = decode_field(signature[1])
    if model.startswith("EEG-12") and any(bytes_at(path, 0x3EE, 4)):
        raise InputError(
            f"it has the extended blocks of the {model}, which are not read. Export it as EDF."
        )
    return model


def _addresses(path: str, count_at: int) -> list[int]:
    """Return the addresses in a list of blocks.

    A byte counts the entries that follow it. Each has 20 bytes, and starts with an address.
    """
    (count,) = bytes_at(path, count_at, 1)
    entries = bytes_at(path, count_at + 1, 20 * count)
    return [address for (address,) in struct.iter_unpack("<I16x", entries)]


def _blocks(path: str, options: InputOptions) -> tuple[list[_Block], list[str]]:
    controls = _addresses(path, 0x91)
    if len(controls) != 1:
        raise InputError(f"it has {len(controls)} control blocks, not one. Export it as EDF.")
    # MNE needs the header of every block, so only a cut within the last can be allowed.
    stated = [_block(path, address) for address in _addresses(path, controls[0] + 17)]
    size = os.path.getsize(path)
    blocks: list[_Block] = []
    notes: list[str] = []
    end = 0
    for block in stated:
        if block.data_at < end:
            raise InputError("its data blocks overlap, so it is damaged.")
        if (block.sfreq, block.codes) != (stated[0].sfreq, stated[0].codes):
            raise InputError(
                "its data blocks differ in their channels or rate. Export each of them as EDF."
            )
        frame_bytes = 2 * (len(block.codes) + 1)
        end = block.data_at + block.n_samples * frame_bytes
        notes = check_cut(size, end, options)
        if n_whole := (min(size, end) - block.data_at) // frame_bytes:
            blocks.append(block._replace(n_samples=n_whole))
    if not blocks:
        raise InputError("it holds no samples.")
    return blocks, notes


def _block(path: str, address: int) -> _Block:
    fields = bytes_at(path, address, 0x27)
    n_channels = fields[0x26]
    if fields[0] != 1 or not n_channels:
        raise InputError("it has no data block where its header puts one, so it is damaged.")
    rate_field, n_tenths = struct.unpack_from("<HI", fields, 0x1A)
    sfreq = rate_field & 0x3FFF
    check_rate(sfreq)
    codes = bytes_at(path, address + 0x27, 10 * n_channels)[::10]
    clock = _clock(fields[0x14:0x1A].hex())  # two decimal digits a byte
    return _Block(address + 0x27 + 10 * n_channels, n_tenths * sfreq // 10, sfreq, codes, clock)


def _clock(digits: str) -> float | None:
    try:
        return (datetime.strptime(digits, "%y%m%d%H%M%S") - datetime(2000, 1, 1)).total_seconds()
    except ValueError:
        return None


def _usual_name(code: int) -> str:
    first_names = _FIRST_INPUTS.split()
    if code < len(first_names):
        return first_names[code]
    if code < 37:
        return f"X{code - 25}"
    return f"DC{code - 41:02}" if 42 <= code < 74 else f"Input {code}"


def _electrode_names(path: str, options: InputOptions) -> tuple[dict[int, str], str | None]:
    """Return the names by the code of each input, and the system reference."""
    names_path = find_companion(path, ".21E")
    if names_path is None:
        return {}, None
    sections = Sections(read_text(names_path, options.encoding, "its .21E file"))
    marks = [pair for pair in sections.pairs("reference") if parse_number(pair[0]) in _MARK_CODES]
    pairs = [*sections.pairs("electrode"), *marks]
    names = {int(code): name for code, name in pairs if re.fullmatch("[0-9]{1,4}", code)}
    reference = sections.fields(*sections.lines).get("systemreference", "")
    return names, "+".join(sorted(re.findall(r"[^,\s]+", reference))) or None


def _log_entries(log_path: str, number: int) -> list[bytes]:
    what = "its .LOG file"
    (address,) = struct.unpack("<I", bytes_at(log_path, 0x92 + 20 * number, 4, what))
    if not address:
        return []
    (count,) = bytes_at(log_path, address + 0x12, 1, what)
    entries = bytes_at(log_path, address + 0x14, count * _LOG_ENTRY_BYTES, what)
    return [entry for (entry,) in struct.iter_unpack(f"{_LOG_ENTRY_BYTES}s", entries)]


def _add_log(
    opened: Opened, path: str, firsts: list[int], clocks: list[float], options: InputOptions
) -> None:
    assert opened.sfreq
    log_path = find_companion(path, ".LOG")
    log = read_small(log_path, "its .LOG file") if log_path else b""
    if not log_path or not _SIGNATURE.match(log):
        opened.notes.append("Without its .LOG file, it has no events.")
        return
    (n_blocks,) = bytes_at(log_path, 0x91, 1, "its .LOG file")
    for number in range(n_blocks):
        entries = _log_entries(log_path, number)
        additions = []
        if n_blocks < _SUB_LOG_SHIFT:
            additions = _log_entries(log_path, number + _SUB_LOG_SHIFT)
        if len(additions) != len(entries):
            additions = [b""] * len(entries)
        for entry, addition in zip(entries, additions, strict=True):
            sample = _place_entry(entry, addition, opened.sfreq, firsts, clocks)
            name = decode_field((entry[:20] + addition[:20]).replace(b"\0", b""), options.encoding)
            if sample < opened.trace.n_samples:
                opened.events.append(Event(sample, sample, name.strip()))


def _place_entry(
    entry: bytes, addition: bytes, sfreq: float, firsts: list[int], clocks: list[float]
) -> int:
    if not entry[20:26].isdigit():
        raise InputError("an event in its .LOG file has no time, so that file is damaged.")
    fraction = int(addition[24:30]) / 1e6 if addition[24:30].isdigit() else 0
    clock = _clock(decode_field(entry[27:39]))
    if len(clocks) < 2 or clock is None:
        elapsed = int(entry[20:22]) * 3600 + int(entry[22:24]) * 60 + int(entry[24:26])
        return round((elapsed + fraction) * sfreq)
    # After a pause, the time of day tells where in its block an event lies.
    block = max(0, int(np.searchsorted(clocks, clock, "right")) - 1)
    sample = firsts[block] + round(max(0, clock + fraction - clocks[block]) * sfreq)
    return min(sample, firsts[block + 1]) if block + 1 < len(firsts) else sample


FORMAT = Format(
    (".eeg",), _open, companion_suffixes=(".21e", ".pnt", ".log"), is_recording=_is_recording
)
