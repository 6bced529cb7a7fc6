"""Kernels that count the three-point patterns that two channels show at the same time."""

import numpy as np
from numba import float32, float64, int64, uint8, uint64

from eegdask.core.bit_kernels import count_bits
from eegdask.core.compiled import kernel, reads, writes

N_PATTERNS = 6  # and this number stands for a window that is flat, or has a break


@kernel(reads(float32), int64, writes(uint8))
def three_point_codes(x: np.ndarray, delay: int, codes: np.ndarray) -> None:
    """The number of each window's pattern, from 0 for "1 2 3" to 5 for "3 2 1". Ties rise."""
    n = max(0, min(codes.size, x.size - 2 * delay))
    middle = x[delay:]
    last = x[2 * delay :]
    for i in range(n):
        a, b, c = x[i], middle[i], last[i]
        varies = abs(a - b) + abs(b - c) > 0  # which NaN does not
        codes[i] = 2 * ((a > b) + (a > c)) + (b > c) if varies else N_PATTERNS
    codes[n:] = N_PATTERNS


@kernel(reads(uint8, 2), int64, int64, writes(uint64, 3))
def pack(codes: np.ndarray, start: int, stop: int, bits: np.ndarray) -> None:
    """bits[channel, pattern, word] gets a bit for each window that shows the pattern."""
    bits[:] = 0
    for channel in range(len(codes)):
        own = bits[channel]
        piece = codes[channel, start:stop]
        for i in range(piece.size):
            own[piece[i], uint64(i) >> uint64(6)] |= uint64(1) << (uint64(i) & uint64(63))


@kernel(reads(int64), reads(float64))
def weighted_information(table: np.ndarray, logs: np.ndarray) -> float:
    """Of a flat 6 x 6 table: wSMI, times its windows and ln 6. logs[n] is ln n, or 0 for 0."""
    total = 0.0
    n = n_counted = 0
    for a in range(N_PATTERNS):
        in_row = in_column = 0
        for b in range(N_PATTERNS):
            count = table[N_PATTERNS * a + b]
            total += count * logs[uint64(count)] if b != a and b != 5 - a else 0.0
            in_row += count
            in_column += table[N_PATTERNS * b + a]
        # Equal patterns, and those that are upside down, weigh nothing.
        counted = in_row - table[N_PATTERNS * a + a] - table[N_PATTERNS * a + 5 - a]
        total -= counted * logs[uint64(in_row)]
        others = in_column - table[N_PATTERNS * a + a] - table[N_PATTERNS * (5 - a) + a]
        total -= others * logs[uint64(in_column)]
        n += in_row
        n_counted += counted
    return total + n_counted * logs[uint64(n)]


@kernel(reads(uint8, 2), int64, int64, writes(int64, 2), writes(float64, 2))
def add_pieces(
    codes: np.ndarray, size: int, fewest: int, counts: np.ndarray, wsmi: np.ndarray
) -> None:
    """Add each pair's table to counts[pair], piece by piece. Pairs are (0, 1), (0, 2), and so on.

    wsmi[pair] gains the wSMI of each piece that has the `fewest` windows, and their number.
    """
    n_channels, n_windows = codes.shape
    n_words = (min(size, n_windows) + 63) // 64
    bits = np.empty((n_channels, N_PATTERNS + 1, n_words), np.uint64)
    logs = np.log(np.maximum(np.arange(64 * n_words + 1), 1))
    table = np.empty(N_PATTERNS**2, np.int64)
    for start in range(0, n_windows, size):
        pack(codes, start, start + size, bits)
        pair = 0
        for first in range(n_channels):
            for second in range(first + 1, n_channels):
                for a in range(N_PATTERNS):
                    n0 = n1 = n2 = n3 = n4 = n5 = uint64(0)
                    for word in range(n_words):
                        shown = bits[first, a, word]
                        n0 += count_bits(shown & bits[second, 0, word])
                        n1 += count_bits(shown & bits[second, 1, word])
                        n2 += count_bits(shown & bits[second, 2, word])
                        n3 += count_bits(shown & bits[second, 3, word])
                        n4 += count_bits(shown & bits[second, 4, word])
                        n5 += count_bits(shown & bits[second, 5, word])
                    for b, count in enumerate((n0, n1, n2, n3, n4, n5)):
                        table[N_PATTERNS * a + b] = count
                n = 0
                for cell in range(N_PATTERNS**2):
                    counts[pair, cell] += table[cell]
                    n += table[cell]
                if n >= fewest:
                    wsmi[pair, 0] += weighted_information(table, logs) / (n * np.log(N_PATTERNS))
                    wsmi[pair, 1] += 1
                pair += 1
