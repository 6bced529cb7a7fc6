"""Checking a MATLAB file before it is loaded."""

import math
import os
from typing import Any

from eegdask.errors import InputError
from eegdask.formats.common.opened import (
    check_complete,
    check_loadable,
)


def check_mat(path: str) -> None:
    """Refuse, from its headers alone, a MATLAB file that is cut short or too large to load."""
    import h5py

    if h5py.is_hdf5(path):
        sizes: list[int] = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
        return check_loadable(sum(sizes))
    import zlib

    from scipy.io import whosmat

    size, unpacked = os.path.getsize(path), 0
    with open(path, "rb") as file:
        order: Any = {b"IM": "little", b"MI": "big"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, length = int.from_bytes(tag[:4], order), int.from_bytes(tag[4:], order)
            end = file.tell() + length
            check_complete(size, end)
            if kind == 15:  # compressed, with the true length in its first tag
                length = int.from_bytes(
                    zlib.decompressobj().decompress(file.read(512), 8)[4:], order
                )
            unpacked += length
            file.seek(end)
    check_loadable(unpacked / 8)
    try:
        shapes = [shape for _, shape, _ in whosmat(path)]
    except Exception:
        raise InputError("it is not a MATLAB file, or is cut short.") from None
    return check_loadable(sum(map(math.prod, shapes)))
