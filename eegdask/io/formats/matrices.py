"""Bare matrices: .mat, .npy, .npz, and tables without a header."""

import math
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from eegdask.errors import InputError, listing, suggest
from eegdask.io.formats.opened import (
    Opened,
    check_complete,
    check_loadable,
    check_size,
    microvolts_in,
)
from eegdask.io.settings import InputOptions
from eegdask.io.text import column_key
from eegdask.io.trace import Trace

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate")
_LABEL_NAMES = ("channels", "ch_names", "channel_names", "chan_names", "labels", "label")
_TIME_NAMES = ("t", "time", "times", "timestamps")


def open_npy(path: str, options: InputOptions) -> list[Opened]:
    with open(path, "rb") as file:
        n_values, itemsize = _npy_header(file)
        check_complete(os.path.getsize(path), file.tell() + n_values * itemsize)
    return [from_matrix(np.load(path, mmap_mode="r", allow_pickle=False), options)]


def open_npz(path: str, options: InputOptions) -> list[Opened]:
    if not zipfile.is_zipfile(path):
        raise InputError("it is not an .npz archive, or is cut short.")
    with zipfile.ZipFile(path) as archive:
        headers = [_npy_header(archive.open(name)) for name in archive.namelist()]
    check_loadable(sum(n_values * max(1, itemsize / 8) for n_values, itemsize in headers))
    with np.load(path, allow_pickle=False) as variables:
        return [_from_variables(dict(variables), path, options)]


def _npy_header(file: IO[bytes]) -> tuple[int, int]:
    try:
        major, _ = np.lib.format.read_magic(file)
    except ValueError:
        raise InputError("it is not a NumPy array. Pickles are never loaded.") from None
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save plain numbers.")
    return math.prod(shape), dtype.itemsize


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


def open_mat(path: str, options: InputOptions) -> list[Opened]:
    from pymatreader import read_mat

    check_mat(path)
    return [_from_variables(dict(_flattened(read_mat(path))), path, options)]


def _flattened(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if name == "chanlocs" and isinstance(value, dict):
            yield f"{prefix}labels", value.get("labels")
        elif isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _describing(
    variables: dict[str, Any], names: tuple[str, ...], matrix: str, rivals: list[str]
) -> list[Any]:
    """The variables of these names that are nearest to the matrix, from its own struct outward.

    What stands in the struct of a rival matrix describes that one.
    """
    foreign = [rival.rpartition(".")[0] + "." for rival in rivals if "." in rival]
    foreign = [struct for struct in foreign if not matrix.startswith(struct)]
    named = [
        name
        for name in variables
        if column_key(name.split(".")[-1]) in names and not name.startswith(tuple(foreign))
    ]
    scope = matrix
    while scope:
        scope = scope.rpartition(".")[0]
        if inside := [name for name in named if name.startswith(scope and f"{scope}.")]:
            depth = min(name.count(".") for name in inside)
            return [variables[name] for name in inside if name.count(".") == depth]
    return []


def _is_matrix(value: Any) -> bool:
    return _is_numeric(value) and value.squeeze().ndim > 1


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1


def _from_variables(variables: dict[str, Any], path: str, options: InputOptions) -> Opened:
    numeric = {
        name: value
        for name, value in variables.items()
        if _is_numeric(value) and column_key(name.split(".")[-1]) not in _TIME_NAMES + _RATE_NAMES
    }
    if options.variable and options.variable not in numeric:
        raise InputError(
            f"it has no matrix {options.variable!r}. {suggest(options.variable, numeric)}"
        )
    matrices = [name for name in numeric if _is_matrix(numeric[name])] or list(numeric)
    # A smaller matrix deep in a struct is part of a header, and does not compete for the signal.
    largest = max((numeric[name].size for name in matrices if name.count(".") < 2), default=0)
    matrices = [n for n in matrices if n.count(".") < 2 or numeric[n].size > largest]
    own = [name for name in matrices if name == Path(path).stem]
    found = [options.variable] if options.variable else own or matrices
    if len(found) != 1:
        raise InputError(
            f"it holds several matrices ({listing(found)}). Name the signal in input.variable."
            if found else "it holds no matrix of numbers."
        )  # fmt: skip
    stated = _describing(variables, _RATE_NAMES, found[0], matrices)
    rates = {float(rate) for value in stated for rate in np.ravel(value)}
    if len(rates) > 1:
        raise InputError(f"it states several sampling rates: {listing(sorted(rates))}.")
    named = _describing(variables, _LABEL_NAMES, found[0], matrices)
    lists = (np.ravel(np.array(value, object)) for value in named)
    fitting = {
        tuple(item.decode() if isinstance(item, bytes) else str(item) for item in one)
        for one in lists
        if all(isinstance(item, str | bytes) for item in one)
        and len(one) in (*numeric[found[0]].shape, 1)
    }
    fitting = {one for one in fitting if len(one) > 1} or fitting
    if sum(len(one) > 1 for one in fitting) > 1:
        raise InputError("it holds several different lists of channel names.")
    labels = list(min(fitting, default=()))
    if len(labels) == 1 and numeric[found[0]].squeeze().ndim > 1:
        labels = []  # such as a class label
    opened = from_matrix(numeric[found[0]], options, labels)
    opened.sfreq = next(iter(rates), None)
    return opened


def from_matrix(
    matrix: np.ndarray, options: InputOptions, labels: list[str] | None = None
) -> Opened:
    matrix = np.atleast_2d(matrix.squeeze() if matrix.ndim > 2 else matrix)
    if matrix.dtype.kind not in "iuf" or matrix.ndim != 2:
        raise InputError(f"it holds {matrix.dtype} of shape {matrix.shape}, not a 2-D real matrix.")
    names = labels or options.channels
    if matrix.shape[0] == matrix.shape[1]:
        raise InputError(f"its shape is {matrix.shape}, so channels and time cannot be told apart.")
    fits = [axis for axis in (0, 1) if names and matrix.shape[axis] == len(names)]
    matrix = matrix.T if (fits[0] if fits else np.argmin(matrix.shape)) else matrix
    check_size(*matrix.shape)
    rows, notes = list(range(len(matrix))), []
    if not fits and (clocks := [row for row in rows if is_clock(matrix[row, :10_000])]):
        rows = [row for row in rows if row not in clocks]
        notes.append("A column that only counts up was taken for time, and left out.")
    if names and len(rows) != len(names):
        raise InputError(
            f"it has {len(rows)} channels of {matrix.shape[1]:,} samples, "
            f"but {len(names)} were named."
        )
    check_size(len(rows), matrix.shape[1])
    scale = microvolts_in(options.unit)
    trace = Trace(len(rows), matrix.shape[1], lambda a, b: matrix[rows, a:b].astype(float) * scale)
    if not names:
        notes.append("The channels have no names, and became ch1, ch2, ...; --channels gives them.")
    names = names or [f"ch{number + 1}" for number in range(len(rows))]
    return Opened(trace, names, None, notes=notes, is_selected=not labels)


def is_clock(values: np.ndarray) -> bool:
    """Whether the values rise throughout, as no EEG does. Rounded times may repeat."""
    steps = np.diff(values.astype(float))
    return len(steps) >= 7 and bool((steps >= 0).all() and np.mean(steps > 0) > 0.2)
