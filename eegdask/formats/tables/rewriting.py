"""Scratch copies of text that the fast parser cannot take as it is."""

import gzip
import os
import re
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

from eegdask.core.text import ODD_MINUS
from eegdask.errors import InputError

MOST_BYTES = 2**32
MOST_UNPACKED_BYTES = 2**30
# Text of EEG packs 3 to 20 times. Below the floor, any ratio is harmless.
_MOST_RATIO = 100
_RATIO_FLOOR = 2**25
_LONGEST_LINE = 2**26
_FIELD = re.compile(r'"[^"]*"|\S+(?: [(\[]\S+[)\]])?')  # a unit stays with its name


def unpacked(path: str, scratch: ExitStack) -> str:
    """Return the path of the plain text. A browser may have unpacked a .gz and kept its name."""
    if os.path.getsize(path) > MOST_BYTES:
        raise InputError(f"it is larger than the limit of {MOST_BYTES:,} bytes for text.")
    with open(path, "rb") as packed:
        if packed.read(2) != b"\x1f\x8b":
            return path
        packed.seek(0)
        copy = _scratch_path(scratch)
        try:
            with gzip.open(packed) as source, open(copy, "wb") as target:
                while piece := source.read(2**20):
                    target.write(piece)
                    _check_growth(target.tell(), packed.tell())
        except EOFError:
            raise InputError("its gzip data is cut short. Copy or pack it again.") from None
        except (gzip.BadGzipFile, zlib.error):
            raise InputError("its gzip data is damaged. Copy or pack it again.") from None
    return copy


def _check_growth(n_unpacked: int, n_packed: int) -> None:
    if n_unpacked > MOST_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MOST_UNPACKED_BYTES:,} bytes. Unpack it first."
        )
    if n_unpacked > max(_RATIO_FLOOR, _MOST_RATIO * n_packed):
        raise InputError(
            f"it unpacks to more than the limit of {_MOST_RATIO} times its size, as no recording "
            "does. If it is one, unpack it first."
        )


def _scratch_path(scratch: ExitStack) -> str:
    folder = scratch.enter_context(tempfile.TemporaryDirectory(prefix="eegdask-"))
    return os.path.join(folder, "table")


def rewritten(
    path: str, encoding: str, change: Callable[[Iterable[str]], Iterable[str]], scratch: ExitStack
) -> str:
    """Return the path of a copy in UTF-8. `change` takes and gives lines without their ends."""
    copy = _scratch_path(scratch)
    try:
        with open(path, encoding=encoding) as source, open(copy, "w", encoding="utf-8") as target:
            lines = iter(lambda: source.readline(_LONGEST_LINE), "")
            for line in change(line.rstrip("\n") for line in lines):
                target.write(line + "\n")
    except UnicodeError:
        raise InputError(f"it is not valid {encoding} throughout, or is cut short.") from None
    return copy


def with_tabs(lines: Iterable[str], n_above: int, width: int) -> Iterator[str]:
    """Yield the lines with tabs for runs of spaces. Above the numbers, only a header is split."""
    for number, line in enumerate(lines):
        if number < n_above:
            yield "\t".join(_header_fields(line.strip(), width))
        elif line.startswith("#"):
            yield line
        else:
            yield "\t".join(_FIELD.findall(line) if '"' in line else line.split())


def _header_fields(line: str, width: int) -> list[str]:
    text = line.lstrip("#% ")
    if not re.search("[=:]", text):
        for fields in (_FIELD.findall(text), text.split(), re.split(" {2,}", text)):
            is_from_r = len(fields) == width - 1 and text.startswith('"')
            if len(fields) == width or is_from_r:
                return fields
    return [line]


def with_last_field(lines: Iterable[str], delimiter: str, width: int) -> Iterator[str]:
    """Yield the lines with the last field, which some rows leave out when it holds no event."""
    for line in lines:
        yield line + delimiter if line.count(delimiter) == width - 2 else line


def with_plain_minus(lines: Iterable[str]) -> Iterator[str]:
    return (ODD_MINUS.sub("-", line) for line in lines)
