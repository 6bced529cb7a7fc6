"""The one way in which a numba kernel is declared."""

from collections.abc import Callable
from typing import Any

import numba
from numba import types


def reads(dtype: Any, ndim: int = 1) -> Any:
    """The type of a contiguous argument that may be read-only."""
    return types.Array(dtype, ndim, "C", readonly=True)


def writes(dtype: Any, ndim: int = 1) -> Any:
    return types.Array(dtype, ndim, "C")


def kernel(*arguments: Any, fastmath: Any = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile for exactly one signature, cached where any folder is writable.

    With several signatures, workers that start cold together could give two of them
    the same file in numba's cache.
    """

    def compile_(function: Callable[..., Any]) -> Any:
        options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
        try:
            return numba.njit(arguments, cache=True, **options)(function)
        except (RuntimeError, OSError):  # read-only install without a home, or a full disk
            return numba.njit(arguments, **options)(function)

    return compile_
