"""BrainVision: a header, with its data and its markers in files beside it."""

import os
import re

from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened, check_complete, check_size
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.through_mne import check_suffix, from_raw

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def open_brainvision(path: str, options: InputOptions) -> list[Opened]:
    import mne

    check_suffix(path)
    with open(path, "rb") as file:
        text = file.read(2**22).decode("utf-8", "replace")
    header = {
        key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+)=(.*)$", text)[::-1]
    }
    if "numberofchannels" not in header:
        raise InputError("it is not a BrainVision header, or is cut short.")
    n_channels, stated = int(header["numberofchannels"]), int(header.get("datapoints") or 0)
    check_size(n_channels, max(1, stated))
    raw = mne.io.read_raw_brainvision(path, verbose="error")
    data_file = f"its data file {os.path.basename(raw.filenames[0])}"
    if frame := n_channels * _SAMPLE_BYTES.get(header.get("binaryformat", ""), 0):
        size = os.path.getsize(raw.filenames[0])
        # Some exports count the values of all channels in DataPoints.
        samples = stated if stated * frame != size * n_channels else 0
        check_complete(size, frame * max(samples, -(-size // frame), 1), data_file)
    opened = from_raw(raw, options)
    markers = os.path.join(os.path.dirname(path), header.get("markerfile", ""))
    if os.path.isfile(markers):
        with open(markers, "rb") as file:
            places = re.findall(rb"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", file.read(2**26))
        if max(map(int, places), default=0) > raw.n_times + 1:
            opened.notes.append("Markers lie beyond the end of the data, which may be cut short.")
    return [opened]


FORMAT = Format((".vhdr",), open_brainvision, companion_suffixes=(".eeg", ".vmrk", ".dat"))
