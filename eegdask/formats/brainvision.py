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
    header = _read_header(path)
    n_channels = int(header["numberofchannels"])
    n_points = int(header.get("datapoints") or 0)
    check_size(n_channels, max(1, n_points))
    raw = mne.io.read_raw_brainvision(path, verbose="error")
    if sample_bytes := _SAMPLE_BYTES.get(header.get("binaryformat", "")):
        _check_data_file(raw.filenames[0], n_channels, n_points, sample_bytes)
    opened = from_raw(raw, options)
    markers = os.path.join(os.path.dirname(path), header.get("markerfile", ""))
    if os.path.isfile(markers) and _last_marker(markers) > raw.n_times + 1:
        opened.notes.append("Markers lie beyond the end of the data, which may be cut short.")
    return [opened]


def _read_header(path: str) -> dict[str, str]:
    with open(path, "rb") as file:
        text = file.read(2**22).decode("utf-8", "replace")
    header: dict[str, str] = {}
    for key, value in re.findall(r"(?m)^(\w+)=(.*)$", text):
        header.setdefault(key.lower(), value.strip())
    if "numberofchannels" not in header:
        raise InputError("it is not a BrainVision header, or is cut short.")
    return header


def _check_data_file(path: str, n_channels: int, n_points: int, sample_bytes: int) -> None:
    size = os.path.getsize(path)
    frame_bytes = n_channels * sample_bytes
    # Some exports count the values of all channels in DataPoints.
    n_stated = 0 if n_points * sample_bytes == size else n_points
    n_begun = -(-size // frame_bytes)
    expected = frame_bytes * max(n_stated, n_begun, 1)
    check_complete(size, expected, f"its data file {os.path.basename(path)}")


def _last_marker(path: str) -> int:
    with open(path, "rb") as file:
        places = re.findall(rb"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", file.read(2**26))
    return max(map(int, places), default=0)


FORMAT = Format((".vhdr",), open_brainvision, companion_suffixes=(".eeg", ".vmrk", ".dat"))
