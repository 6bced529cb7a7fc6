"""Relabelling subjects at random, and the p-values and q-values of the result."""

import threading
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from tempfile import TemporaryFile

import numpy as np
import pandas as pd

from eegdask.errors import InputError, checked_seed, warn

MOST_PERMUTATIONS = 100_000
_CELLS_AT_ONCE = 2**21
_MOST_CELLS_KEPT = 2**24
_MOST_CELLS_ON_DISK = 2**27  # 512 MB
_MOST_PRECISION_SPENT = 2**24  # so that two keys tie with a chance below 2^-28
Batch = tuple[slice, np.ndarray]
_TIE = 1e-9  # the same labelling can come back with another rounding error


def check_shuffling(n: int, seed: int) -> None:
    checked_seed(seed)
    if not isinstance(n, int | np.integer) or not 1 <= n <= MOST_PERMUTATIONS:
        raise InputError(f"n_permutations must be 1 to {MOST_PERMUTATIONS:,}, not {n!r}.")


@dataclass(frozen=True)
class Permutations:
    """Subjects swap labels only within their stratum.

    With `by_coin`, each stratum is a person's two rows, and its own coin decides whether they swap.
    The person then swaps in all pairs of visits together, which keeps the pairs' tests correlated.
    """

    strata: np.ndarray
    n: int
    seed: int
    by_coin: bool = False

    def __post_init__(self) -> None:
        check_shuffling(self.n, self.seed)

    def batches(self, subjects: np.ndarray) -> Iterator[Batch]:
        """Rows of a result, and for each the place in `subjects` whose label each one takes.

        Row 0 is the true labelling. All subsets order their subjects by the same random keys,
        so channels that a few subjects lack are relabelled almost as the others are, and keep
        their own group sizes.
        """
        subjects = np.asarray(subjects, np.int64)
        if len(subjects) * (self.n + 1) > _MOST_CELLS_ON_DISK:
            return _batches(self.strata, subjects, self.n, self.seed, self.by_coin)
        strata = np.asarray(self.strata, np.int64)
        keys = (strata.tobytes(), subjects.tobytes(), self.n, self.seed, self.by_coin)
        return iter(_kept_batches(*keys))

    def members(
        self, labels: np.ndarray, groups: np.ndarray, subjects: np.ndarray, most: int
    ) -> Iterator[Batch]:
        """For the published selections: (group, at `most` so many labellings, subject) masks."""
        for rows, donors in self.batches(subjects):
            for at in range(0, len(donors), most):
                relabelled = labels[subjects][donors[at : at + most]]
                part = slice(rows.start + at, rows.start + at + len(relabelled))
                yield part, relabelled == groups[:, None, None]


@lru_cache(maxsize=3)
def _kept_batches(
    strata: bytes, subjects: bytes, n: int, seed: int, by_coin: bool
) -> Iterable[Batch]:
    """Most channels have the same subjects, and sorting many takes longer than a test."""
    numbers = np.frombuffer(subjects, np.int64)
    batches = _batches(np.frombuffer(strata, np.int64), numbers, n, seed, by_coin)
    return list(batches) if len(numbers) * (n + 1) <= _MOST_CELLS_KEPT else _OnDisk(batches)


class _OnDisk:
    """Batches in a temporary file, from which several threads can read."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._file = TemporaryFile(prefix="eegdask-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._places = []
        for rows, donors in batches:
            self._places.append((rows, self._file.tell(), donors.shape, donors.dtype))
            self._file.write(donors.data)

    def __iter__(self) -> Iterator[Batch]:
        for rows, start, shape, dtype in self._places:
            donors = np.empty(shape, dtype)
            with self._lock:
                self._file.seek(start)
                self._file.readinto(donors.data)
            yield rows, donors


def _batches(
    all_strata: np.ndarray, subjects: np.ndarray, n: int, seed: int, by_coin: bool
) -> Iterator[Batch]:
    strata = all_strata[subjects]
    by_stratum = np.argsort(strata, kind="stable").astype(np.min_scalar_type(len(subjects)))
    is_everyone = np.array_equal(subjects, np.arange(len(all_strata)))
    rng = np.random.default_rng(seed)
    step = int(np.clip(_CELLS_AT_ONCE // len(all_strata), 1, 1024))
    for start in range(0, n + 1, step):
        stop = min(start + step, n + 1)
        keys = rng.random((stop - start, len(all_strata) * (1 + by_coin)))
        if by_coin:
            in_order = (np.arange(len(all_strata)) + 0.5) / len(all_strata)
            keys = np.where(keys[:, all_strata] < 0.5, in_order, 1 - in_order)
        keys = keys if is_everyone else keys.take(subjects, axis=1)
        donors = np.empty(keys.shape, by_stratum.dtype)
        # The keys are below 1, so this order is by stratum, and random within each.
        keys += strata
        shuffled = _argsort_rows(keys)  # (labelling, subject)
        shuffled += np.arange(len(keys))[:, None] * len(subjects)
        donors.ravel()[shuffled] = by_stratum
        if start == 0:
            donors[0] = np.arange(len(subjects))
        donors.flags.writeable = False
        yield slice(start, stop), donors


def _argsort_rows(keys: np.ndarray) -> np.ndarray:
    """As `argsort` of each row, in place. The places ride in the last bits, as `sort` is faster."""
    n = keys.shape[1]
    last_bits = (1 << n.bit_length()) - 1
    if keys.max(initial=0) * last_bits > _MOST_PRECISION_SPENT:
        return np.argsort(keys, axis=1)
    packed = keys.view(np.int64)  # positive floats are ordered as their bits
    packed &= ~last_bits
    packed |= np.arange(n)
    packed.sort(axis=1)
    packed &= last_bits
    return packed


def person_strata(subjects: pd.DataFrame) -> np.ndarray:
    """Return a stratum for each person who is in several groups, and 0 for all others."""
    names = subjects["subject"]
    repeated = names.duplicated(keep=False).to_numpy()
    if not repeated.all():
        share_repeated = pd.Series(repeated).groupby(subjects["group"].to_numpy()).mean()
        if share_repeated.min() == 0 and share_repeated.max() > 0.5:
            warn(
                f"Subjects in several groups swap labels only with themselves, so permutations "
                f"cannot test {share_repeated.idxmax()} against {share_repeated.idxmin()}. "
                "Select those two groups alone."
            )
    return np.where(repeated, pd.factorize(names)[0] + 1, 0)


def upper_p(observed: np.ndarray | float, null: np.ndarray) -> np.ndarray:
    """The share of labellings that reach the observed value. `null` includes the true one."""
    observed = np.asarray(observed, float)
    share = 1 - np.searchsorted(np.sort(null), _least_tie(observed)) / len(null)
    return np.where(np.isnan(observed), np.nan, np.maximum(share.round(12), 1 / len(null)))


def p_of_first(statistics: np.ndarray) -> np.ndarray:
    """Return `upper_p` of the true labelling, for each null along the last axis."""
    return (statistics >= _least_tie(statistics[..., :1].astype(float))).mean(axis=-1).round(12)


def _least_tie(observed: np.ndarray) -> np.ndarray:
    return np.minimum(observed * (1 - _TIE), observed * (1 + _TIE)) - _TIE


def threshold(null: np.ndarray, alpha: float) -> float:
    """What the true labelling, null[0], has to exceed for a p of at most `alpha`."""
    n_allowed = int(alpha * len(null) + 1e-9)  # labellings that may reach it, the true one too
    return float(np.sort(null[1:])[-n_allowed]) if n_allowed else np.inf


def two_sided_p(null: np.ndarray) -> float:
    """Twice the smaller tail of null[0]. With unequal groups the null is not centred on 0."""
    upper = upper_p(null[0], null)
    lower = upper_p(-null[0], -null)
    return float(min(1, 2 * min(upper, lower)))


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """Return q-values. NaN stands for a test that was not run, and is left out."""
    from statsmodels.stats.multitest import fdrcorrection

    q = np.full(len(p), np.nan)
    was_run = ~np.isnan(p)
    if was_run.any():
        q[was_run] = fdrcorrection(p[was_run])[1]
    return q
