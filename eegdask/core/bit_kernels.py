"""Counting the bits of a word, for other kernels."""

import numpy as np
from numba import uint64

from eegdask.core.compiled import kernel


@kernel(uint64)
def count_bits(word: np.uint64) -> np.uint64:
    """The compiler knows this idiom, and emits the processor's own instruction."""
    word -= (word >> uint64(1)) & uint64(0x5555555555555555)
    word = (word & uint64(0x3333333333333333)) + ((word >> uint64(2)) & uint64(0x3333333333333333))
    word = (word + (word >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
    return (word * uint64(0x0101010101010101)) >> uint64(56)
