"""Conditional mutual information in nats, Gaussian and KSG, with their permutation nulls.

An estimator holds variables as rows, the last being the target. A set of them is a list of rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegdask.errors import InputError, checked_seed

NEIGHBOURS = 4
_COLLINEAR = 1e-10  # of a standardised variable's variance
_CELLS_AT_ONCE = 2**22


def conditional_mutual_information(
    source: Any, target: Any, conditional: Any = None, *, estimator: str = "gaussian", seed: int = 0
) -> float:
    """I(source; target | conditional). Each is (time,) or (variable, time), and is used unscaled.

    "ksg" is Kraskov's algorithm 1 with four neighbours. It adds slight noise to quantised values.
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


def standardised(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return centred / np.where(np.ptp(rows, axis=1) > 0, centred.std(axis=1), np.inf)[:, None]


def untied(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Equal values would give neighbours at distance 0."""
    quantised = [len(np.unique(row)) < 0.95 * len(row) for row in rows]
    scale = 1e-8 * np.maximum(rows.std(axis=1), 1e-8) * quantised
    return rows + scale[:, None] * rng.standard_normal(rows.shape)


class Gaussian:
    """Everything follows from one correlation matrix. The null shuffles the target's residual."""

    first_batch = None

    def __init__(self, rows: np.ndarray, shuffles: Any) -> None:
        self._rows = standardised(rows)  # (variable, time)
        self._shuffles = shuffles  # (shuffle, time)
        self._single = self._rows.astype(np.float32)
        self._gram = self._rows @ self._rows.T / rows.shape[1]

    def _partial(self, given: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's residual as a mix of all, and the residuals' covariance."""
        mix = np.eye(len(self._gram))
        covariance = self._gram.copy()
        for row in given:
            if covariance[row, row] > _COLLINEAR:
                slopes = covariance[:, row, None] / covariance[row, row]
                mix = mix - slopes * mix[row]
                covariance = covariance - slopes * covariance[row]
        return mix, covariance

    def _shuffled(self, mix: np.ndarray, covariance: np.ndarray, rows: list[int]) -> np.ndarray:
        """(shuffle, row): covariances with the target's residual, shuffled and scaled to 1."""
        residual = mix[-1] @ self._rows / np.sqrt(max(covariance[-1, -1], _COLLINEAR))
        shuffled = residual.astype(np.float32).take(self._shuffles, mode="clip")
        return shuffled @ self._single[rows].T / len(residual)

    def _unexplained(self, given: list[int]) -> float:
        """The share of the target's variance that `given` leaves."""
        _, covariance = self._partial(given)
        return max(covariance[-1, -1], _COLLINEAR)

    def information(self, source: list[int], given: list[int]) -> float:
        before = self._unexplained(given)
        after = self._unexplained(given + source)
        return 0.5 * float(np.log(before / after))

    def candidates(self, rows: list[int], given: list[int]) -> np.ndarray:
        self._last = self._partial(given)
        _, covariance = self._last
        squared = covariance[-1, rows] ** 2 / max(covariance[-1, -1], _COLLINEAR)
        return _nats(squared, covariance[rows, rows])

    def candidates_null(self, rows: list[int], given: list[int], part: slice) -> np.ndarray:
        """(shuffle, row). Follows `candidates` with the same arguments."""
        both = rows + given
        mix, covariance = self._last
        products = self._shuffled(mix, covariance, both)[part] @ mix[np.ix_(rows, both)].T
        return _nats(products**2, covariance[rows, rows])

    def each_given_the_rest(
        self, rows: list[int], given: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's information given all the others, and its (shuffle, row) null."""
        both = rows + given
        mix, covariance = self._partial(given + rows)
        inverse = np.linalg.pinv(self._gram[np.ix_(both, both)], 1e-14, hermitian=True)
        precision = inverse[: len(rows)]
        diagonal = np.diagonal(precision)
        explained = (precision @ self._gram[both, -1]) ** 2 / diagonal
        null = _nats((self._shuffled(mix, covariance, both) @ precision.T) ** 2, diagonal)
        return 0.5 * np.log1p(explained / max(covariance[-1, -1], _COLLINEAR)), null

    def joint_null(self, rows: list[int], given: list[int]) -> np.ndarray:
        both = rows + given
        mix, covariance = self._partial(given)
        products = self._shuffled(mix, covariance, both) @ mix[np.ix_(rows, both)].T
        inverse = np.linalg.pinv(covariance[np.ix_(rows, rows)], 1e-12, hermitian=True)
        return _nats((products @ inverse * products).sum(axis=1), np.ones(1))


def _nats(squared: np.ndarray, variance: np.ndarray) -> np.ndarray:
    share = squared / np.where(variance > _COLLINEAR, variance, np.inf)
    return -0.5 * np.log1p(-np.minimum(share, 1 - _COLLINEAR))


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

    def candidates_null(self, rows: list[int], given: list[int], part: slice) -> np.ndarray:
        shuffles = self._shuffles[part]
        step = max(1, _CELLS_AT_ONCE // shuffles.size)
        estimates = []
        for start in range(0, len(rows), step):
            shuffled = self._rows[rows[start : start + step]].take(shuffles, axis=1)
            estimates.append(self._estimate(shuffled.reshape(-1, 1, shuffles.shape[1]), given))
        return np.concatenate(estimates).reshape(len(rows), -1).T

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
    blocks = np.ascontiguousarray(padded.reshape(-1, BLOCK, n_dimensions, n).transpose(0, 3, 2, 1))
    sums = np.zeros((n_blocks, BLOCK))
    target = np.ascontiguousarray(target)
    given = np.ascontiguousarray(given)
    digamma_sums(blocks, target, given, NEIGHBOURS, digamma(np.arange(1, n + 2)), sums)
    return digamma(NEIGHBOURS) + sums.ravel()[:n_sources] / n
