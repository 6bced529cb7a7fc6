"""MNE's own FIF files, raw or in epochs."""

import gzip
import re
import struct
from collections.abc import Collection
from typing import Any

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import CUT_NOTE, CUT_REMEDY, Opened
from eegdask.formats.common.through_mne import from_epochs, from_raw

# Kinds of tag.
_FILE_ID = 100
_BLOCK_START = 104
_BLOCK_END = 105

# Kinds of block.
_RAW = {102, 112}
_SHIELDED_RAW = 119
_EPOCHS = 373
_NO_RECORDINGS = {
    104: "evoked responses, which are averages",
    374: "an ICA solution",
    352: "a forward solution",
    351: "a source space",
    355: "a covariance matrix",
    310: "a head model",
    361: "a list of events",
    313: "projectors",
}

# As MNE names them, and as BIDS does.
_LATER_PART = re.compile(r"(.*)-\d+(\.fif)|(.*_split-)0*(?:[2-9]|[1-9]\d+)(_.*\.fif)")


def open_fif(path: str, options: InputOptions) -> list[Opened]:
    import mne

    blocks, is_cut = _scan(path)
    is_raw = bool(blocks & {*_RAW, _SHIELDED_RAW})
    if is_cut and not (is_raw and options.allow_cut):
        remedy = f" {CUT_REMEDY}" if is_raw else ""
        raise InputError(f"it is cut short.{remedy}")
    if _EPOCHS in blocks:
        return [from_epochs(mne.read_epochs(path, proj=False, preload=False))]
    if not is_raw:
        contents = [name for block, name in _NO_RECORDINGS.items() if block in blocks]
        what = contents[0] if contents else "no samples"
        raise InputError(f"it holds {what}. Only raw and epoched FIF files are recordings.")
    # Active shielding distorts only the MEG.
    raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
    if not is_cut:
        return [from_raw(raw, options)]
    opened = from_raw(_readable_part(raw), options)
    opened.notes.append(CUT_NOTE)
    return [opened]


def _readable_part(raw: Any) -> Any:
    """Crop a cut file to the samples that can be read.

    MNE counts the samples of a last buffer that is cut, and fails only on reading them.
    """
    n_readable = 0
    n_unreadable = int(raw.n_times) + 1
    while n_unreadable - n_readable > 1:
        middle = (n_readable + n_unreadable) // 2
        try:
            raw.get_data(picks=[0], start=middle - 1, stop=middle)
            n_readable = middle
        except (ValueError, RuntimeError, OSError, AssertionError):
            n_unreadable = middle
    if not n_readable:
        raise InputError("it is cut short before its first samples.")
    return raw.crop(tmax=(n_readable - 1) / raw.info["sfreq"])


def _scan(path: str) -> tuple[set[int], bool]:
    """Return the kinds of the file's blocks, and whether one never ends.

    MNE would read a cut file as a shorter one.
    """
    blocks = set()
    depth = 0
    position = 0
    opener = gzip.open if path.lower().endswith(".gz") else open
    with opener(path, "rb") as file:
        while len(tag := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            if size < 0 or (position == 0 and kind != _FILE_ID):
                raise InputError("it is not a FIF file.")
            if kind == _BLOCK_START:
                depth += 1
                blocks.add(int.from_bytes(file.read(4), "big"))
            elif kind == _BLOCK_END:
                depth -= 1
            if following < 0:
                break
            position = max(following, position + 16 + size)
            file.seek(position)
    return blocks, bool(depth or not position)


def _is_later_part(name: str, others: Collection[str]) -> bool:
    """Say whether a file is a later part of a split one, which MNE reads along with the first."""
    match = _LATER_PART.fullmatch(name)
    if match is None:
        return False
    if match[1]:
        return match[1] + match[2] in others and f"{match[1]}-1{match[2]}" in others
    return f"{match[3]}01{match[4]}" in others


def _later_parts(name: str, neighbours: Collection[str]) -> list[str]:
    if not name.lower().endswith(".fif"):
        return []
    start = name.rsplit(".", 1)[0].split("_split-")[0]
    return [
        other
        for other in neighbours
        if other.startswith(start) and other != name and _LATER_PART.fullmatch(other)
    ]


FORMAT = Format(
    (".fif", ".fif.gz"), open_fif, later_parts=_later_parts, is_later_part=_is_later_part
)
