"""Kernels over a smoothed signal. A break in it is wider than the delay of its scale."""

import numpy as np
from numba import float32, float64, int64, uint8

from eegdask.core.compiled import kernel, reads, writes

_TILE = 2048  # windows that are coded together, within the first-level cache
_NO_PATTERN = 24
_CLIPPED_AT = 5.0  # mean absolute values, or four SDs


@kernel(reads(float32), int64, writes(uint8))
def _code_windows(first: np.ndarray, delay: int, codes: np.ndarray) -> int:
    """Write the patterns of as many windows as fit, and return their number."""
    second = first[delay:]
    third = second[delay:]
    fourth = third[delay : delay + codes.size]
    for i in range(fourth.size):
        a, b, c, d = first[i], second[i], third[i], fourth[i]
        code = 6 * (int(b < a) + (c < a) + (d < a)) + 2 * (int(c < b) + (d < b)) + (d < c)
        has_tie = (a == b) | (a == c) | (a == d) | (b == c) | (b == d) | (c == d)
        has_break = np.isnan(a) | np.isnan(b) | np.isnan(c) | np.isnan(d)
        codes[i] = _NO_PATTERN if has_tie | has_break else code
    return fourth.size


@kernel(reads(float32), int64, int64, writes(int64, 2), int64, writes(int64, 2))
def count_patterns(
    x: np.ndarray,
    delay: int,
    piece_size: int,
    pieces: np.ndarray,
    part_size: int,
    parts: np.ndarray,
) -> int:
    """Count the orders of four points, by their lexical number, without breaks and ties.

    `pieces` and `parts` are (run, 24), for runs of so many windows. Each row gets the counts from
    the start to the end of its run. Returns the number of windows.
    """
    codes = np.empty(_TILE, np.uint8)
    total = np.zeros(_NO_PATTERN, np.int64)
    n_counted = 0
    piece, part = 0, 0
    next_end = min(piece_size, part_size)
    for start in range(0, x.size - 3 * delay, _TILE):
        for i in range(_code_windows(x[start:], delay, codes)):
            if codes[i] != _NO_PATTERN:
                total[codes[i]] += 1
                n_counted += 1
                if n_counted == next_end:
                    for pattern in range(_NO_PATTERN):
                        pieces[piece, pattern] = parts[part, pattern] = total[pattern]
                    piece += n_counted == (piece + 1) * piece_size
                    part += n_counted == (part + 1) * part_size
                    next_end = min((piece + 1) * piece_size, (part + 1) * part_size)
    for pattern in range(_NO_PATTERN):
        pieces[piece, pattern] = parts[part, pattern] = total[pattern]
    return n_counted


@kernel(reads(int64, 2), reads(int64), writes(float64), writes(float64))
def multiply_parts(
    counts: np.ndarray, backwards: np.ndarray, shares: np.ndarray, products: np.ndarray
) -> None:
    """Write each pattern's share, and the mean product of its leads over its reverse in two parts.

    `counts` is (part, pattern), from the start to the end of each part. The mean is over all pairs
    of parts that are no neighbours.
    """
    n_pairs = 0.0
    products[:] = 0
    for part in range(2, counts.shape[0]):
        earlier, before, after = counts[part - 2], counts[part - 1], counts[part]
        n_own, n_earlier = 0, 0
        for pattern in range(after.size):
            reverse = backwards[pattern]
            own = after[pattern] - before[pattern]
            lead = own - (after[reverse] - before[reverse])
            products[pattern] += lead * (earlier[pattern] - earlier[reverse])
            n_own += own
            n_earlier += earlier[pattern]
        n_pairs += n_own * n_earlier
    products /= n_pairs
    shares[:] = counts[-1] / counts[-1].sum()


@kernel(reads(float32), int64, writes(float64), fastmath={"reassoc", "contract"})
def add_step_products(x: np.ndarray, delay: int, sums: np.ndarray) -> None:
    """Over windows of four points: a step times itself, the next, and the one after that."""
    second = x[delay:]
    third = x[2 * delay :]
    fourth = x[3 * delay :]
    same = 0.0
    neighbours = 0.0
    apart = 0.0
    for i in range(fourth.size):
        a = float64(second[i] - x[i])
        b = float64(third[i] - second[i])
        c = float64(fourth[i] - third[i])
        squares = a * a + b * b + c * c
        is_whole = not np.isnan(squares)
        same += squares if is_whole else 0.0
        neighbours += b * (a + c) if is_whole else 0.0
        apart += a * c if is_whole else 0.0
    sums[0] += same / 3
    sums[1] += neighbours / 2
    sums[2] += apart


@kernel(reads(float32), int64, writes(float64), fastmath={"reassoc"})
def skew_of_steps(x: np.ndarray, delay: int, skews: np.ndarray) -> None:
    """Above 0, `skews` say that rises are steeper than falls, and peaks sharper than troughs.

    Each is the mean signed square of a difference, over its mean square. Differences are
    clipped, so that a few large events do not decide.
    """
    middle = x[delay:]
    last = middle[delay:]
    for order in range(2):
        # The first difference is last - middle, and the second 2 middle - first - last.
        a, b, c = (0.0, -1.0, 1.0) if order == 0 else (-1.0, 2.0, -1.0)
        total = 0.0
        n = 0.0
        for i in range(last.size):
            size = abs(a * x[i] + b * middle[i] + c * last[i])
            total += 0.0 if np.isnan(size) else size
            n += not np.isnan(size)
        limit = _CLIPPED_AT * total / n
        signed = 0.0
        squares = 0.0
        for i in range(last.size):
            step = a * x[i] + b * middle[i] + c * last[i]
            size = 0.0 if np.isnan(step) else min(abs(step), limit)
            signed += size * size if step > 0 else -size * size
            squares += size * size
        skews[order] = signed / squares
