"""Checking a MATLAB file before it is loaded."""

import math
import os
import struct
import zlib
from typing import IO, Any

from eegdask.errors import InputError
from eegdask.formats.common.opened import check_complete, check_loadable

# Types of MAT 5 element.
_MATRIX = 14
_COMPRESSED = 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}

# Classes of matrix.
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_TEXT = 4
_SPARSE = 5
_NUMERIC = range(6, 16)
_FUNCTION = 16
_OPAQUE = 17

_COMPLEX = 0x800  # a flag
_DEEPEST = 100
_HEAD_BYTES = 2048
_DAMAGED = "it is damaged: one of its variables is not laid out as MATLAB writes them."


def check_mat(path: str) -> None:
    """Refuse, from its headers, a MATLAB file that is damaged or too large to load."""
    import h5py

    if h5py.is_hdf5(path):
        sizes: list[int] = []
        with h5py.File(path, "r") as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
        check_loadable(sum(sizes))
        return

    from scipy.io import whosmat

    try:
        _check_elements(path)
    except (struct.error, zlib.error):
        raise InputError(_DAMAGED) from None
    try:
        shapes = [shape for _, shape, _ in whosmat(path)]
    except Exception:
        raise InputError("it is not a MATLAB file, or is cut short.") from None
    check_loadable(sum(map(math.prod, shapes)))


def _check_elements(path: str) -> None:
    """Refuse a MAT 5 file with a damaged element. A file of another version passes."""
    size = os.path.getsize(path)
    unpacked = 0
    with open(path, "rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(order + "II", tag)
            start = file.tell()
            check_complete(size, start + length)
            head = _content(file, start, kind, min(length, _HEAD_BYTES), _HEAD_BYTES)
            # The true length of a compressed element is in its first tag.
            inner_kind, inner_length = struct.unpack_from(order + "II", head)
            unpacked += inner_length
            check_loadable(unpacked / 8)
            if inner_kind == _MATRIX and inner_length:
                flags = struct.unpack_from(order + "I", head, 16)[0]
                # A real matrix has no tag after that of its values, so its head will do.
                if flags & 0xFF not in _NUMERIC or flags & _COMPLEX:
                    head = _content(file, start, kind, length, inner_length + _HEAD_BYTES)
                _Tags(head, order, inner_length + _HEAD_BYTES).matrix(0)
            file.seek(start + length)


def _content(file: IO[bytes], start: int, kind: int, length: int, most: int) -> bytes:
    """Return an element's bytes from its tag on, unpacked."""
    if kind == _COMPRESSED:
        file.seek(start)
        return zlib.decompressobj().decompress(file.read(length), most)
    file.seek(start - 8)
    return file.read(length + 8)


class _Tags:
    """Visits the tags that SciPy will, as an unknown type in one of them crashes the process."""

    def __init__(self, content: bytes, order: str, n_bytes: int) -> None:
        self.content = content
        self.order = order
        self.n_bytes = n_bytes
        self.position = 0
        self.pair = struct.Struct(order + "II").unpack_from

    def element(self) -> tuple[int, int]:
        """Step over one, and give the place and the length of its bytes."""
        kind, length = self.pair(self.content, self.position)
        start = self.position + 8
        if kind >> 16:  # the short form, with up to four bytes inside the tag
            length = kind >> 16
            kind &= 0xFFFF
            start -= 4
            self.position += 8
        else:
            self.position = start + length + -length % 8
        if kind not in _PLAIN_TYPES or self.position > self.n_bytes:
            raise InputError(_DAMAGED)
        return start, length

    def integers(self) -> Any:
        start, length = self.element()
        if not 4 <= length <= 4 * 32:
            raise InputError(_DAMAGED)
        return struct.unpack_from(f"{self.order}{length // 4}I", self.content, start)

    def matrix(self, depth: int) -> None:
        kind, length = self.pair(self.content, self.position)
        self.position += 8
        if kind != _MATRIX or depth > _DEEPEST:
            raise InputError(_DAMAGED)
        if not length:
            return
        flags, _ = self.pair(self.content, self.position + 8)
        self.position += 16
        for _ in range(self._n_children(flags)):
            self.matrix(depth + 1)

    def _n_children(self, flags: int) -> int:
        """Step over all of a matrix but the matrices inside it."""
        matrix_class = flags & 0xFF
        if matrix_class == _OPAQUE:  # three names, and no shape
            self._skip(3)
            return 1
        n_items = math.prod(self.integers())
        self._skip(2 if matrix_class == _OBJECT else 1)  # its name, and that of its class
        n_parts = 2 if flags & _COMPLEX else 1
        if matrix_class == _SPARSE:
            self._skip(2 + n_parts)
            return 0
        check_loadable(n_items)
        if matrix_class in (_STRUCT, _OBJECT):
            name_length = max(1, self.integers()[0])
            return int(n_items * (self.element()[1] // name_length))
        if matrix_class == _CELL:
            return int(n_items)
        if matrix_class == _FUNCTION:
            return 1
        if matrix_class != _TEXT and matrix_class not in _NUMERIC:
            raise InputError(_DAMAGED)
        self._skip(1 if matrix_class == _TEXT else n_parts)
        return 0

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.element()
