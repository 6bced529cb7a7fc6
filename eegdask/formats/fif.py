"""MNE's own FIF files, raw or in epochs."""

import gzip
import re
import struct
from collections.abc import Collection

from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.through_mne import from_epochs, from_raw

# Kinds of tag.
_FILE_ID = 100
_BLOCK_START = 104
_BLOCK_END = 105

# As MNE names them, and as BIDS does.
_LATER_PART = re.compile(r"(.*)-\d+(\.fif)|(.*_split-)0*(?:[2-9]|[1-9]\d+)(_.*\.fif)")


def open_fif(path: str, options: InputOptions) -> list[Opened]:
    import mne

    _check_fif(path)
    if mne.what(path) == "epochs":
        return [from_epochs(mne.read_epochs(path, proj=False, preload=False, verbose="error"))]
    return [from_raw(mne.io.read_raw_fif(path, verbose="error"), options)]


def _check_fif(path: str) -> None:
    """Every block that starts must end. MNE would read a cut file as a shorter one."""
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
            elif kind == _BLOCK_END:
                depth -= 1
            if following < 0:
                break
            position = max(following, position + 16 + size)
            file.seek(position)
    if depth or not position:
        raise InputError("it is cut short.")


def _is_later_part(name: str, others: Collection[str]) -> bool:
    """MNE reads the later parts of a split file along with the first."""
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
