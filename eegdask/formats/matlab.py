"""MATLAB files that hold a matrix, bare or in a struct."""

from collections.abc import Iterator
from typing import Any

from eegdask.formats.common.format import Format
from eegdask.formats.common.mat_headers import check_mat
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.variables import from_variables


def open_mat(path: str, options: InputOptions) -> list[Opened]:
    from pymatreader import read_mat

    check_mat(path)
    return [from_variables(dict(_flattened(read_mat(path))), path, options)]


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if name == "chanlocs" and isinstance(value, dict):
            yield f"{prefix}labels", value.get("labels")
        elif isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


FORMAT = Format((".mat",), open_mat)
