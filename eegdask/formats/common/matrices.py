"""Bare matrices: .mat, .npy, .npz, and tables without a header."""

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import InputError
from eegdask.formats.common.opened import Opened, check_size, microvolts_in
from eegdask.formats.common.settings import InputOptions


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
