"""Checking a MATLAB file before it is loaded."""

import math
import os
import zlib
from typing import Any

from eegdask.errors import InputError
from eegdask.formats.common.opened import check_complete, check_loadable

_COMPRESSED = 15  # the type of a MAT 5 element


def check_mat(path: str) -> None:
    """Refuse, from its headers alone, a MATLAB file that is cut short or too large to load."""
    import h5py

    if h5py.is_hdf5(path):
        sizes: list[int] = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
        check_loadable(sum(sizes))
        return

    from scipy.io import whosmat

    check_loadable(_unpacked_bytes(path) / 8)
    try:
        shapes = [shape for _, shape, _ in whosmat(path)]
    except Exception:
        raise InputError("it is not a MATLAB file, or is cut short.") from None
    check_loadable(sum(map(math.prod, shapes)))


def _unpacked_bytes(path: str) -> int:
    """Of all elements of a MAT 5 file, each of which must be complete. 0 for any other file."""
    size = os.path.getsize(path)
    unpacked = 0
    with open(path, "rb") as file:
        order: Any = {b"IM": "little", b"MI": "big"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind = int.from_bytes(tag[:4], order)
            length = int.from_bytes(tag[4:], order)
            end = file.tell() + length
            check_complete(size, end)
            if kind == _COMPRESSED:  # the true length is in its first tag
                inner_tag = zlib.decompressobj().decompress(file.read(512), 8)
                length = int.from_bytes(inner_tag[4:], order)
            unpacked += length
            file.seek(end)
    return unpacked
