"""Bare matrices: .mat, .npy, .npz, and tables without a header."""

from typing import Any

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import InputError
from eegdask.formats.common.clocks import is_clock
from eegdask.formats.common.opened import Opened, check_size, microvolts_in
from eegdask.formats.common.settings import InputOptions


def from_matrix(
    matrix: np.ndarray,
    options: InputOptions,
    labels: list[str] | None = None,
    is_channels_first: bool = False,
) -> Opened:
    names = labels or options.channels
    if not is_channels_first:
        matrix = _channels_first(matrix, names)
    n_rows, n_samples = matrix.shape
    check_size(n_rows, n_samples)
    rows = list(range(n_rows))
    notes = []
    if not names or len(names) != n_rows:
        rows = [row for row in rows if not is_clock(matrix[row, :10_000])]
    if len(rows) < n_rows:
        notes.append("A column that only counts up was taken for time, and left out.")
    if names and len(rows) != len(names):
        raise InputError(
            f"it has {len(rows)} channels of {n_samples:,} samples, but {len(names)} were named."
        )
    check_size(len(rows), n_samples)
    scale: Any = microvolts_in(options.unit)

    def read(start: int, stop: int) -> np.ndarray:
        return matrix[rows, start:stop].astype(float) * scale

    if not names:
        notes.append("The channels have no names, and became ch1, ch2, ...; --channels gives them.")
        names = [f"ch{number + 1}" for number in range(len(rows))]
    trace = Trace(len(rows), n_samples, read)
    return Opened(trace, names, None, notes=notes, is_selected=not labels)


def _channels_first(matrix: np.ndarray, names: list[str] | None) -> np.ndarray:
    """As (channels, samples). Channels are on the axis that fits the names, or the shorter one."""
    matrix = np.atleast_2d(matrix.squeeze() if matrix.ndim > 2 else matrix)
    if matrix.dtype.kind not in "iuf" or matrix.ndim != 2:
        raise InputError(f"it holds {matrix.dtype} of shape {matrix.shape}, not a 2-D real matrix.")
    if matrix.shape[0] == matrix.shape[1]:
        raise InputError(f"its shape is {matrix.shape}, so channels and time cannot be told apart.")
    n_channels = len(names) if names and len(names) in matrix.shape else min(matrix.shape)
    return matrix if len(matrix) == n_channels else matrix.T
