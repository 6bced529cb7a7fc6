"""NumPy's .npy and .npz files. Pickles are never loaded."""

import math
import os
import zipfile
from typing import IO

import numpy as np

from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.matrices import from_matrix
from eegdask.formats.common.opened import Opened, check_complete, check_loadable
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.variables import check_not_epochs, from_variables


def open_npy(path: str, options: InputOptions) -> list[Opened]:
    with open(path, "rb") as file:
        n_values, itemsize = _npy_header(file)
        check_complete(os.path.getsize(path), file.tell() + n_values * itemsize)
    matrix = np.load(path, mmap_mode="r", allow_pickle=False)
    check_not_epochs(matrix)
    return [from_matrix(matrix, options)]


def open_npz(path: str, options: InputOptions) -> list[Opened]:
    if not zipfile.is_zipfile(path):
        raise InputError("it is not an .npz archive, or is cut short.")
    with zipfile.ZipFile(path) as archive:
        headers = [_npy_header(archive.open(name)) for name in archive.namelist()]
    check_loadable(sum(n_values * max(1, itemsize / 8) for n_values, itemsize in headers))
    with np.load(path, allow_pickle=False) as variables:
        return [from_variables(dict(variables), path, options)]


def _npy_header(file: IO[bytes]) -> tuple[int, int]:
    """The number of values, and the bytes of each."""
    try:
        major, _ = np.lib.format.read_magic(file)
    except ValueError:
        raise InputError("it is not a NumPy array. Pickles are never loaded.") from None
    if major == 1:
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save plain numbers.")
    return math.prod(shape), dtype.itemsize


def _open_either(path: str, options: InputOptions) -> list[Opened]:
    if path.lower().endswith(".npz"):
        return open_npz(path, options)
    return open_npy(path, options)


FORMAT = Format((".npy", ".npz"), _open_either)
