"""Conditional mutual information in nats, and its KSG estimator with a permutation null.

An estimator holds variables as rows, the last being the target. A set of them is a list of rows.
"""

from typing import Any, Literal

import numpy as np

from eegdask.errors import InputError, checked_seed
from eegdask.studies.networks.gaussian import Gaussian, standardised

NEIGHBOURS = 4  # the kernels are written for this many
_CELLS_AT_ONCE = 2**22


def conditional_mutual_information(
    source: Any,
    target: Any,
    conditional: Any = None,
    *,
    estimator: Literal["gaussian", "ksg"] = "gaussian",
    seed: int = 0,
) -> float:
    """Measure what `source` says about `target` that `conditional` does not say already.

    Parameters
    ----------
    source, target : array of shape (time,) or (variable, time)
        Finite samples of equal length. They are used as they are, without scaling.
    conditional : array of shape (time,) or (variable, time), optional
        What is known already. Without it, this is the mutual information.
    estimator : {"gaussian", "ksg"}
        "gaussian" sees linear dependence. "ksg" sees any, and is far slower. It is the first
        algorithm of Kraskov et al. with four neighbours.
    seed : int
        The seed of the slight noise that "ksg" adds to quantised values.

    Returns
    -------
    float
        The information in nats. The estimate of "ksg" can be slightly below 0.

    References
    ----------
    :cite:t:`Kraskov2004`.

    Examples
    --------
    Two signals share only a common driver.

    >>> import numpy as np
    >>> import eegdask as ed
    >>> rng = np.random.default_rng(0)
    >>> driver = rng.normal(size=5000)
    >>> first, second = driver + rng.normal(size=(2, 5000))
    >>> round(ed.conditional_mutual_information(first, second), 1)
    0.1
    >>> round(ed.conditional_mutual_information(first, second, driver), 2)
    0.0
    """
    x = np.atleast_2d(np.asarray(source, float))
    y = np.atleast_2d(np.asarray(target, float))
    is_given = conditional is not None and np.size(conditional)
    z = np.atleast_2d(np.asarray(conditional, float)) if is_given else x[:0]
    fewest = len(x) + len(y) + len(z) + NEIGHBOURS + 1
    if {x.shape[1:], y.shape[1:], z.shape[1:]} != {x.shape[1:2]} or x.shape[1] < fewest:
        raise InputError(
            "Give arrays of (variable, time), equally long and with more samples than variables."
        )
    rows = np.vstack([x, z, y])
    if not np.isfinite(rows).all():
        raise InputError("The samples must be finite: leave out those with NaN.")
    first = len(x) + len(z)  # the target's first row
    if estimator_of(estimator) is KSG:
        rng = np.random.default_rng(checked_seed(seed))
        x, z, y = np.split(untied(rows, rng), [len(x), first])
        return float(ksg(x[None], y, z)[0])
    # By the chain rule, one target variable at a time.
    source_rows = list(range(len(x)))
    steps = (
        Gaussian(rows[: last + 1], None).information(source_rows, list(range(len(x), last)))
        for last in range(first, len(rows))
    )
    return float(sum(steps))


def estimator_of(name: str) -> Any:
    if name not in ("gaussian", "ksg"):
        raise InputError(f'estimator must be "gaussian" or "ksg", not {name!r}.')
    return KSG if name == "ksg" else Gaussian


def untied(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equal values would give neighbours at distance 0."""
    quantised = [len(np.unique(row)) < 0.95 * len(row) for row in rows]
    scale = 1e-8 * np.maximum(rows.std(axis=1), 1e-8) * quantised
    return rows + scale[:, None] * rng.standard_normal(rows.shape)


class KSG:
    """The null shuffles the source."""

    first_batch = 24  # usually enough to see that a test will fail

    def __init__(self, rows: np.ndarray, shuffles: Any) -> None:
        self._rows = untied(standardised(rows), np.random.default_rng(0))  # (variable, time)
        self._shuffles = shuffles  # (shuffle, time)

    def _estimate(self, sources: np.ndarray, given: list[int]) -> np.ndarray:
        return ksg(sources, self._rows[-1:], self._rows[given])

    def information(self, source: list[int], given: list[int]) -> float:
        return float(self._estimate(self._rows[source][None], given)[0])

    def candidates(self, rows: list[int], given: list[int]) -> np.ndarray:
        return self._estimate(self._rows[rows, None], given)

    def strongest_null(self, rows: list[int], given: list[int], part: slice) -> np.ndarray:
        shuffles = self._shuffles[part]
        step = max(1, _CELLS_AT_ONCE // shuffles.size)
        estimates = []
        for start in range(0, len(rows), step):
            shuffled = self._rows[rows[start : start + step]].take(shuffles, axis=1)
            estimates.append(self._estimate(shuffled.reshape(-1, 1, shuffles.shape[1]), given))
        return np.concatenate(estimates).reshape(len(rows), -1).max(axis=0)

    def each_given_the_rest(
        self, rows: list[int], given: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        orders = np.vstack([np.arange(self._shuffles.shape[1]), self._shuffles])
        estimates = np.empty((len(rows), len(orders)))
        for place, row in enumerate(rows):
            rest = [other for other in rows if other != row]
            estimates[place] = self._estimate(self._rows[row][orders][:, None], given + rest)
        return estimates[:, 0], estimates[:, 1:].T

    def joint_null(self, rows: list[int], given: list[int]) -> np.ndarray:
        return self._estimate(self._rows[rows].take(self._shuffles, axis=1).swapaxes(0, 1), given)


def ksg(sources: np.ndarray, target: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The estimate for each of `sources`, which is (source, dimension, time)."""
    from scipy.special import digamma

    from eegdask.studies.networks.ksg_kernels import BLOCK, digamma_sums

    n_sources, n_dimensions, n = sources.shape
    n_blocks = (n_sources + BLOCK - 1) // BLOCK
    padded = sources[np.arange(n_blocks * BLOCK) % n_sources]  # repeats fill the last block
    blocks = np.ascontiguousarray(padded.reshape(-1, BLOCK, n_dimensions, n).transpose(0, 2, 3, 1))
    sums = np.zeros((n_blocks, BLOCK))
    target = np.ascontiguousarray(target)
    given = np.ascontiguousarray(given)
    digamma_sums(blocks, target, given, digamma(np.arange(1, n + 2)), sums)
    return digamma(NEIGHBOURS) + sums.ravel()[:n_sources] / n
