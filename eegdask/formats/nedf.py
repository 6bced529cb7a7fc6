"""Neuroelectrics' .nedf: a header of XML, then blocks of five samples."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.core.numbers import require_number
from eegdask.corpus.trace import runs
from eegdask.errors import InputError
from eegdask.formats.common.file_parts import blaming_reader, bytes_at, check_rate
from eegdask.formats.common.format import Format
from eegdask.formats.common.headers import parse_xml
from eegdask.formats.common.opened import Opened, check_cut, check_size, require_package
from eegdask.formats.common.through_mne import from_raw

_HEADER_BYTES = 10_240
_BLOCK_SAMPLES = 5
_FULL_SCALE = 4e5  # microvolts at the highest of 24 bits
_LOST_CODE = 255  # the trigger of a sample that stands in for a lost one


def _open(path: str, options: InputOptions) -> list[Opened]:
    require_package("defusedxml", "a NEDF file")
    header = parse_xml(bytes_at(path, 0, _HEADER_BYTES).partition(b"\0")[0], "its header")
    n_samples, notes = _whole_samples(header, os.path.getsize(path), options)
    import mne

    with blaming_reader("MNE"):
        raw = mne.io.read_raw_nedf(path)
        if n_samples < raw.n_times:
            raw.crop(tmax=(n_samples - 1) / raw.info["sfreq"])
        opened = from_raw(raw, options)
    unaligned = opened.trace

    def read(start: int, stop: int) -> np.ndarray:
        lead = start % _BLOCK_SAMPLES  # MNE reads too little unless it starts with a block
        return unaligned.read(start - lead, stop)[:, lead:]

    opened.trace = replace(unaligned, read=read)
    opened.notes += notes
    opened.start = None  # it is in UTC, and the local clock is unknown
    model = header.findtext("StepDetails/DeviceClass", "").partition("(")[0]
    opened.device = f"Neuroelectrics {model}".strip()
    for channel in opened.channels[:-1]:
        channel.limits = (-_FULL_SCALE, _FULL_SCALE)
    if header.findtext("EEGSettings/NumberOfPacketsLost", "").strip() not in ("", "0"):
        _blank_lost_samples(opened)
    return [opened]


def _count(header: Any, field: str) -> int:
    return int(require_number(header.findtext(field), field.rpartition("/")[2]))


def _whole_samples(header: Any, size: int, options: InputOptions) -> tuple[int, list[str]]:
    n_channels = _count(header, "EEGSettings/TotalNumberOfChannels")
    n_samples = _count(header, "EEGSettings/NumberOfRecordsOfEEG")
    check_size(n_channels, n_samples)
    check_rate(_count(header, "EEGSettings/EEGSamplingRate"))
    if header.findtext("AdditionalChannelStatus", "OFF") != "OFF":
        raise InputError("it has an additional channel, which is not read. Use the .easy file.")
    if header.findtext("NumberOfChannelsOfAccelerometer", "0") == "0":
        raise InputError("MNE reads it only with accelerometer data. Use the .easy file.")
    motion_bytes = 2 * _count(header, "NumberOfChannelsOfAccelerometer")
    if motion_bytes <= 0:
        raise InputError("its NumberOfChannelsOfAccelerometer is damaged.")
    # Two samples of the stimulation current follow each sample of EEG.
    n_values = n_channels * (1 if header.find("STIMSettings") is None else 3)
    frame_bytes = 3 * n_values + (4 if header.findtext("NEDFversion") else 1)
    n_blocks = -(-n_samples // _BLOCK_SAMPLES)
    stated = _HEADER_BYTES + n_blocks * motion_bytes + n_samples * frame_bytes
    block_bytes = motion_bytes + _BLOCK_SAMPLES * frame_bytes
    notes = check_cut(size, stated, options)
    if notes:
        n_samples = (size - _HEADER_BYTES) // block_bytes * _BLOCK_SAMPLES
        check_size(n_channels, n_samples)
    elif size > stated + block_bytes:
        notes = ["The file goes on past the samples that its header counts. Only those were read."]
    return n_samples, notes


def _blank_lost_samples(opened: Opened) -> None:
    triggers = [np.rint(piece[-1]) for piece in opened.trace.pieces()]
    # The trigger channel comes last, and was scaled like a voltage.
    stretches = runs(np.concatenate(triggers) == _LOST_CODE * 1e6)
    opened.bad_stretches += [(start, stop, None) for start, stop in stretches.tolist()]
    if len(stretches):
        opened.events = [event for event in opened.events if event.name != str(_LOST_CODE)]
        opened.notes.append("Samples that stand in for lost packets are blanked.")
    else:
        opened.notes.append("The header counts lost packets, but no sample is marked as lost.")


FORMAT = Format((".nedf",), _open)
