"""NumPy's .npy and .npz files. Pickles are never loaded."""

import math
import os
import zipfile
from typing import IO

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.common.arrays import from_matrix, from_trials, from_variables
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened, check_complete, check_loadable


def open_numpy(path: str, options: InputOptions) -> list[Opened]:
    variables = variables_in(path)
    if path.lower().endswith(".npz"):
        return [from_variables(variables, path, options)]
    (array,) = variables.values()
    return [
        from_trials(array, options) if array.squeeze().ndim > 2 else from_matrix(array, options)
    ]


def variables_in(path: str) -> dict[str, np.ndarray]:
    """Return the arrays of an .npz file by their names, or the one of an .npy file."""
    if not path.lower().endswith(".npz"):
        with open(path, "rb") as file:
            n_values, itemsize = _npy_header(file)
            check_complete(os.path.getsize(path), file.tell() + n_values * itemsize)
        return {"array": np.load(path, mmap_mode="r", allow_pickle=False)}
    if not zipfile.is_zipfile(path):
        raise InputError("it is not an .npz archive, or is cut short.")
    with zipfile.ZipFile(path) as archive:
        headers = [_npy_header(archive.open(name)) for name in archive.namelist()]
    check_loadable(sum(n_values * max(1, itemsize / 8) for n_values, itemsize in headers))
    with np.load(path, allow_pickle=False) as variables:
        return dict(variables)


def _npy_header(file: IO[bytes]) -> tuple[int, int]:
    """Return the number of values, and the bytes of each."""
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


FORMAT = Format((".npy", ".npz"), open_numpy)
