"""Kernels that redo the published selection and its tests under many labellings at once."""

import numpy as np
from numba import float64, int32, int64, uint8, uint64

from eegdask.core.bit_kernels import count_bits
from eegdask.core.compiled import kernel, reads, writes


@kernel(reads(uint64, 2), reads(uint64, 2), reads(int32), writes(uint8, 2))
def supports_reached(
    shows: np.ndarray, members: np.ndarray, required: np.ndarray, levels: np.ndarray
) -> None:
    """levels[motif, labelling]: how many of the ascending `required` counts a group reaches.

    Subjects are bits: `shows` is (motif, word), and the group's `members` (word, labelling).
    """
    n = members.shape[1]
    counts = np.empty(n, np.int32)
    for motif in range(len(shows)):
        level = levels[motif]
        for i in range(n):
            counts[i] = level[i] = 0
        for word in range(len(members)):
            bits = shows[motif, word]
            in_group = members[word]
            for i in range(n):
                counts[i] += int32(count_bits(bits & in_group[i]))
        for need in required:
            reached = False
            for i in range(n):
                level[i] += counts[i] >= need
                reached |= counts[i] >= need
            if not reached:
                break


# These loops vectorise only as functions of their own.
@kernel(reads(uint8))
def largest(values: np.ndarray) -> np.uint8:
    highest = uint8(0)
    for i in range(values.size):
        highest = values[i] if values[i] > highest else highest
    return highest


@kernel(writes(uint8), reads(uint8))
def raise_to(values: np.ndarray, floor: np.ndarray) -> None:
    for i in range(values.size):
        values[i] = floor[i] if floor[i] > values[i] else values[i]


@kernel(reads(uint8), uint8, reads(uint8), writes(int32))
def count_between(low: np.ndarray, value: int, high: np.ndarray, counts: np.ndarray) -> None:
    for i in range(counts.size):
        counts[i] += (low[i] <= value) & (value < high[i])


@kernel(writes(uint8), uint8, reads(uint8))
def mark_between(low: np.ndarray, value: int, high: np.ndarray) -> None:
    for i in range(low.size):
        low[i] = (low[i] <= value) & (value < high[i])


@kernel(reads(uint8, 3), reads(int64, 2), int64, int64, writes(uint8, 2), writes(int32, 3))
def select(
    levels: np.ndarray,
    shorter: np.ndarray,
    group: int,
    marked: int,
    selected: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Count a group's unique, and maximal and unique, motifs at each support.

    `levels` is (group, motif, labelling), with motifs ordered by length, and shorter[motif] its
    prefix and suffix, or -1. `selected` gets the second kind at support number `marked`.
    Both outputs start as zeros.
    """
    n = levels.shape[2]
    rival = np.empty(n, np.uint8)
    for motif in range(levels.shape[1] - 1, -1, -1):
        # Until its motif's turn, a row of `selected` holds the highest level of an extension.
        level = levels[group, motif]
        extension = selected[motif]
        highest = largest(level)
        if not highest:
            continue
        for i in range(n):
            rival[i] = 0
        for part in shorter[motif]:
            if part >= 0:
                raise_to(selected[part], level)
        for other in range(len(levels)):
            if other != group:
                raise_to(rival, levels[other, motif])
        raise_to(extension, rival)
        for support in range(highest):
            count_between(rival, support, level, totals[support, 0])
            count_between(extension, support, level, totals[support, 1])
        mark_between(extension, marked, level)


@kernel(reads(uint8, 2), int64, writes(int64, 2))
def list_selected(selected: np.ndarray, width: int, out: np.ndarray) -> None:
    """Rows of `out`, which has a spare column: motif, labelling, and a cell in its row."""
    cells = np.arange(selected.shape[1]) * width
    at = uint64(0)
    for motif in range(len(selected)):
        for i in range(cells.size):
            out[0, at] = motif
            out[1, at] = i
            out[2, at] = cells[i]
            cells[i] += selected[motif, i]
            at += selected[motif, i]


@kernel(
    reads(float64, 2), reads(float64, 2), reads(int64), reads(float64, 2), reads(int64),
    reads(int64), writes(float64), writes(float64), fastmath={"reassoc", "contract"},
)  # fmt: skip
def sum_waveforms(
    occurrences: np.ndarray,
    sums: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
    motifs: np.ndarray,
    labellings: np.ndarray,
    n_out: np.ndarray,
    out: np.ndarray,
) -> None:
    """The occurrences of motifs[i] among members[labellings[i]], and their sums end to end."""
    at = 0
    for i in range(motifs.size):
        weights = members[labellings[i]]
        counts = occurrences[motifs[i]]
        n = 0.0
        for subject in range(weights.size):
            n += weights[subject] * counts[subject]
        n_out[i] = n
        first = offsets[motifs[i]]
        last = offsets[motifs[i] + 1] - 1
        for row in range(first, last + 1, 3):  # three sums at once share the loads of `weights`
            second = min(row + 1, last)
            third = min(row + 2, last)
            a = b = c = 0.0
            for subject in range(weights.size):
                a += weights[subject] * sums[uint64(row), subject]
                b += weights[subject] * sums[uint64(second), subject]
                c += weights[subject] * sums[uint64(third), subject]
            to = at - first
            out[to + row] = a
            out[to + second] = b
            out[to + third] = c
        at += last + 1 - first


@kernel(float64, float64, int64, int64, writes(float64))
def standardise(u: float, ties: float, n_a: int, n_b: int, out: np.ndarray) -> None:
    n = n_a + n_b
    spread = np.sqrt(n_a * n_b / 12 * max(0.0, n + 1 - ties / (n * (n - 1))))
    excess = u - n_a * n_b / 2
    out[0] = excess / spread if spread > 0 else 0.0
    out[1] = max(0.0, abs(excess) - 0.5) / spread if spread > 0 else 0.0


@kernel(reads(float64, 2), reads(float64, 2), writes(float64, 2))
def mann_whitney(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """For rows sorted with NaN last: z, |z| with continuity correction, difference of medians."""
    for row in range(len(first)):
        a = first[row]
        b = second[row]
        n_a = n_b = 0
        for value in a:
            n_a += not np.isnan(value)
        for value in b:
            n_b += not np.isnan(value)
        if n_a == 0 or n_b == 0:
            out[row, 0] = out[row, 1] = out[row, 2] = np.nan
            continue
        i = j = 0
        u = ties = 0.0
        while i < n_a or j < n_b:
            value = a[i] if j == n_b or (i < n_a and a[i] <= b[j]) else b[j]
            from_i = i
            from_j = j
            while i < n_a and a[i] == value:
                i += 1
            while j < n_b and b[j] == value:
                j += 1
            u += (i - from_i) * (from_j + j) / 2
            tied = float(i - from_i + j - from_j)
            ties += tied**3 - tied
        standardise(u, ties, n_a, n_b, out[row])
        out[row, 2] = (a[(n_a - 1) // 2] + a[n_a // 2] - b[(n_b - 1) // 2] - b[n_b // 2]) / 2


@kernel(reads(int64, 2), reads(int64), reads(int64), writes(int32, 2))
def tally(columns: np.ndarray, motifs: np.ndarray, labellings: np.ndarray, out: np.ndarray) -> None:
    for i in range(motifs.size):
        for feature in range(columns.shape[1]):
            out[uint64(labellings[i]), uint64(columns[uint64(motifs[i]), feature])] += 1


@kernel(reads(int32, 2), reads(int32, 2), reads(float64), reads(int64, 2), writes(float64, 3))
def mann_whitney_of_tallies(
    first: np.ndarray, second: np.ndarray, values: np.ndarray, spans: np.ndarray, out: np.ndarray
) -> None:
    """As `mann_whitney`, into (feature, row), from how often each of `values` occurs."""
    for feature in range(len(spans)):
        start = spans[feature, 0]
        stop = spans[feature, 1]
        for row in range(len(first)):
            n_a = n_b = i = j = 0
            for at in range(start, stop):
                n_a = n_a + first[row, at]
                n_b = n_b + second[row, at]
            u = ties = medians = 0.0
            for at in range(start, stop):
                a = int64(first[row, at])
                b = int64(second[row, at])
                u += a * (j + b / 2)
                ties += float(a + b) ** 3 - (a + b)
                middles = (i <= (n_a - 1) // 2 < i + a) + (i <= n_a // 2 < i + a)
                middles -= (j <= (n_b - 1) // 2 < j + b) + (j <= n_b // 2 < j + b)
                medians += values[at] * middles / 2
                i = i + a
                j = j + b
            result = out[feature, row]
            if n_a and n_b:
                standardise(u, ties, n_a, n_b, result)
                result[2] = medians
            else:
                result[0] = result[1] = result[2] = np.nan
