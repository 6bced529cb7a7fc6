"""The kernel of FastICA."""

import numpy as np
from numba import float64

from eegdask.core.compiled import kernel, writes

_SATURATED = 20.0  # beyond it, tanh is 1 in double precision
_HALVINGS = 6


@kernel(writes(float64, 3), writes(float64), fastmath=True)
def tanh_in_place(blocks: np.ndarray, squares: np.ndarray) -> None:
    """Of (block, component, time), to 1e-15. Each component's squares are added to `squares`.

    The C library's tanh does not vectorise. Here exp(2x) - 1 is a short series for a fraction
    of x, and doubling x turns that e into e (e + 2).
    """
    for block in range(blocks.shape[0]):
        for component in range(blocks.shape[1]):
            row = blocks[block, component]
            total = 0.0
            for i in range(row.size):
                z = max(-_SATURATED, min(_SATURATED, row[i])) * (2 / 2**_HALVINGS)
                e = 1 / 720 + z * (1 / 5040 + z * (1 / 40320 + z * (1 / 362880 + z / 3628800)))
                e = z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * e)))))
                for _ in range(_HALVINGS):
                    e *= e + 2
                row[i] = e / (e + 2)
                total += row[i] * row[i]
            squares[component] += total
