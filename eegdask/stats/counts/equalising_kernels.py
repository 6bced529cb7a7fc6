"""The kernel that moves a count from one recording length to another."""

import numpy as np
from numba import float64, uint64

from eegdask.core.compiled import kernel, reads, writes

_MANY = 20.0  # expected counts from which their distribution is smooth enough for a straight line
_TABULATED = 32  # counts
_TOO_MANY = 500.0  # for the chance of none to be a float


@kernel(uint64, uint64)
def _uniform(row_key: np.uint64, column_key: np.uint64) -> float:
    """A number in (0, 1) that depends on the two keys alone: SplitMix64's output function."""
    state = row_key + column_key
    state = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> uint64(27))) * uint64(0x94D049BB133111EB)
    state ^= state >> uint64(31)
    return (float64(state >> uint64(12)) + 0.5) / 2.0**52


@kernel(float64, float64)
def _chance_of_none(mean: float, dispersion: float) -> float:
    """Under the negative binomial whose variance is `dispersion` times its mean."""
    if dispersion < 1 + 1e-9:
        return np.exp(-mean)
    return np.exp(-mean * np.log(dispersion) / (dispersion - 1))


@kernel(float64, float64, float64, float64, float64)
def _level_of(count: float, mean: float, dispersion: float, none: float, jitter: float) -> float:
    """The chance of a smaller count, plus `jitter` times the chance of this one."""
    chance = none
    start = mean / dispersion
    growth = 1 - 1 / dispersion
    below = 0.0
    for smaller in range(int(count)):
        below += chance
        chance *= (start + growth * smaller) / (smaller + 1)
    return min(below + jitter * chance, 1 - 1e-12)


@kernel(float64, float64, float64)
def _count_at(level: float, mean: float, dispersion: float) -> float:
    """The quantile of the same distribution."""
    chance = _chance_of_none(mean, dispersion)
    start = mean / dispersion
    growth = 1 - 1 / dispersion
    reached = chance
    count = 0.0
    while reached < level and chance > 1e-300:
        chance *= (start + growth * count) / (count + 1)
        reached += chance
        count += 1
    return count


@kernel(float64, float64, writes(float64))
def _tabulate(mean: float, dispersion: float, reached: np.ndarray) -> None:
    """The chance of at most 0, 1, 2, ..., by the very steps of `_count_at`."""
    chance = _chance_of_none(mean, dispersion)
    start = mean / dispersion
    growth = 1 - 1 / dispersion
    reached[0] = chance
    for count in range(reached.size - 1):
        chance *= (start + growth * count) / (count + 1)
        reached[count + 1] = reached[count] + chance


@kernel(
    reads(float64, 2), reads(float64, 2), reads(float64, 2), reads(float64, 2), reads(float64),
    reads(float64), reads(uint64), reads(uint64), writes(float64, 2),
)  # fmt: skip
def move_counts(
    counts: np.ndarray,
    expected: np.ndarray,
    wanted: np.ndarray,
    none: np.ndarray,
    within: np.ndarray,
    between: np.ndarray,
    row_keys: np.ndarray,
    column_keys: np.ndarray,
    out: np.ndarray,
) -> None:
    """Give each count the same quantile about the `wanted` mean as it has about the `expected`.

    The tables are (row, column). A count of mean m has the variance
    within[column] * m + between[column] * m**2. `none` is the chance of no occurrence about the
    expected mean, which NumPy's vectorised functions give faster than a loop can.
    """
    # Unless there are covariates or strata, a column wants the same mean in every row.
    reached = np.empty((counts.shape[1], _TABULATED))
    for column in range(counts.shape[1]):
        mean = wanted[0, column]
        _tabulate(mean, max(within[column] + between[column] * mean, 1.0), reached[column])

    for row in range(counts.shape[0]):
        for column in range(counts.shape[1]):
            count = counts[row, column]
            old_mean = expected[row, column]
            new_mean = wanted[row, column]
            old_dispersion = within[column] + between[column] * old_mean
            new_dispersion = within[column] + between[column] * new_mean
            if old_mean == new_mean:
                out[row, column] = count
            elif min(old_mean, new_mean) >= _MANY or max(old_mean, new_mean) > _TOO_MANY:
                stretch = np.sqrt(new_dispersion * new_mean / (old_dispersion * old_mean))
                out[row, column] = new_mean + stretch * (count - old_mean)
            else:
                jitter = _uniform(row_keys[row], column_keys[column])
                chance = none[row, column]
                level = _level_of(count, old_mean, max(old_dispersion, 1.0), chance, jitter)
                if new_mean == wanted[0, column] and level <= reached[column, _TABULATED - 1]:
                    n_below = 0
                    for place in range(_TABULATED):
                        n_below += reached[column, place] < level
                    out[row, column] = n_below
                else:
                    out[row, column] = _count_at(level, new_mean, max(new_dispersion, 1.0))
