"""The Gaussian estimator of conditional mutual information, with its permutation null.

It holds variables as rows, the last being the target. A set of them is a list of rows.
"""

from typing import Any

import numpy as np

_COLLINEAR = 1e-10  # of a standardised variable's variance
_EMPTY = 1e-13  # a direction with less variance than this holds only rounding
_MOST_GAIN = 100  # by which a residual may magnify the rounding of its parts


def standardised(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return centred / np.where(np.ptp(rows, axis=1) > 0, centred.std(axis=1), np.inf)[:, None]


class Gaussian:
    """Everything follows from one correlation matrix. The null shuffles the target's residual."""

    first_batch = None

    def __init__(self, rows: np.ndarray, shuffles: Any) -> None:
        self._rows = standardised(rows)  # (variable, time)
        self._shuffles = shuffles  # (shuffle, time)
        self._single = self._rows.astype(np.float32)
        self._start(self._rows @ self._rows.T / rows.shape[1])

    def _start(self, gram: np.ndarray) -> None:
        self._gram = gram
        self._latest: tuple[list[int], np.ndarray, np.ndarray] = ([], np.eye(len(gram)), gram)

    def _partial(self, given: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's residual as a mix of all, and the residuals' covariance."""
        if given[: len(self._latest[0])] != self._latest[0]:  # a search mostly adds to the latest
            self._start(self._gram)
        done, mix, covariance = self._latest
        for row in given[len(done) :]:
            if covariance[row, row] > _COLLINEAR:
                slopes = covariance[:, row, None] / covariance[row, row]
                mix = mix - slopes * mix[row]
                covariance = covariance - slopes * covariance[row]
        self._latest = (list(given), mix, covariance)
        return mix, covariance

    def _shuffled(self, residual: np.ndarray, mixes: np.ndarray) -> np.ndarray:
        """(shuffle, mix): covariances of `mixes` of the variables with a shuffled `residual`."""
        series = (residual @ self._rows).astype(np.float32)
        used = np.flatnonzero(mixes.any(axis=0))
        products = series.take(self._shuffles, mode="clip") @ self._single[used].T / len(series)
        return products @ mixes[:, used].T

    def information(self, source: list[int], given: list[int]) -> float:
        involved = [*given, *source, -1]
        covariance = self._gram[np.ix_(involved, involved)]
        unexplained = [covariance[-1, -1]]  # of the target's variance, after each variable
        for row in range(len(involved) - 1):
            if covariance[row, row] > _COLLINEAR:
                covariance -= covariance[:, row, None] / covariance[row, row] * covariance[row]
            unexplained.append(covariance[-1, -1])
        before = max(unexplained[len(given)], _COLLINEAR)
        after = max(unexplained[-1], _COLLINEAR)
        return 0.5 * float(np.log(before / after))

    def candidates(self, rows: list[int], given: list[int]) -> np.ndarray:
        _, covariance = self._partial(given)
        squared = covariance[-1, rows] ** 2 / max(covariance[-1, -1], _COLLINEAR)
        return _nats(_share(squared, np.diagonal(covariance)[rows]))

    def strongest_null(self, rows: list[int], given: list[int], part: slice) -> np.ndarray:
        """The information of each shuffle's best candidate."""
        mix, covariance = self._partial(given)
        products = self._shuffled(_residual(mix, covariance), mix[rows])[part]
        return _nats(_share(products**2, np.diagonal(covariance)[rows]).max(axis=1))

    def each_given_the_rest(
        self, rows: list[int], given: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's information given all the others, and its (shuffle, row) null."""
        both = rows + given
        mix, covariance = self._partial(given + rows)
        inverse = np.linalg.pinv(self._gram[np.ix_(both, both)], 1e-14, hermitian=True)
        precision = np.zeros((len(rows), len(mix)))
        precision[:, both] = inverse[: len(rows)]
        diagonal = np.diagonal(inverse)[: len(rows)]
        explained = (inverse[: len(rows)] @ self._gram[both, -1]) ** 2 / diagonal
        products = self._shuffled(_residual(mix, covariance), precision)
        null = _nats(_share(products**2, diagonal))
        return 0.5 * np.log1p(explained / max(covariance[-1, -1], _COLLINEAR)), null

    def joint_null(self, rows: list[int], given: list[int]) -> np.ndarray:
        mix, covariance = self._partial(given)
        products = self._shuffled(_residual(mix, covariance), mix[rows])
        inverse = np.linalg.pinv(covariance[np.ix_(rows, rows)], 1e-12, hermitian=True)
        return _nats((products @ inverse * products).sum(axis=1))


def _residual(mix: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The target's residual as a mix of the variables, scaled to a variance of 1."""
    return mix[-1] / np.sqrt(max(covariance[-1, -1], _COLLINEAR))


def _share(squared: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return squared / np.where(variance > _COLLINEAR, variance, np.inf)


def _nats(share: np.ndarray) -> np.ndarray:
    return -0.5 * np.log1p(-np.minimum(share, 1 - _COLLINEAR))


class SharedShuffles:
    """The shuffled covariances of a whole network, for all its targets and all their tests.

    A shuffled residual is a mix of shuffled variables, so each variable is shuffled only once.
    """

    def __init__(self, rows: np.ndarray, n_lagged: int, shuffles: np.ndarray) -> None:
        """`rows` is (variable, time): the lagged variables, and then every target."""
        self.n_lagged = n_lagged
        self._rows = standardised(rows)
        self._shuffles = shuffles
        self.gram = self._rows @ self._rows.T / rows.shape[1]
        # Uncorrelated directions lose little in single precision, and after ICA there are fewer.
        variances, directions = np.linalg.eigh(self.gram[:n_lagged, :n_lagged])
        directions = directions[:, variances > _EMPTY]
        spreads = np.sqrt(variances[variances > _EMPTY])
        self._loadings = directions * spreads  # (lagged variable, direction)
        whitened = self._rows[:n_lagged].T @ (directions / spreads)  # (time, direction)
        self._whitened = (whitened / rows.shape[1]).astype(np.float32)
        self._known: dict[int, np.ndarray] = {}  # by variable

    def _with_directions(self, series: np.ndarray) -> np.ndarray:
        """(shuffle, direction)."""
        return series.astype(np.float32).take(self._shuffles, mode="clip") @ self._whitened

    def covariances(self, residual: np.ndarray, mixes: np.ndarray) -> np.ndarray:
        """(shuffle, mix). `residual` mixes all variables, and `mixes` the lagged ones."""
        if np.linalg.norm(residual) > _MOST_GAIN:
            products = self._with_directions(residual @ self._rows)
        else:
            products = np.zeros((len(self._shuffles), self._whitened.shape[1]), np.float32)
            for row in np.flatnonzero(residual).tolist():
                if row not in self._known:
                    self._known[row] = self._with_directions(self._rows[row])
                products += np.float32(residual[row]) * self._known[row]
        return (products @ (mixes @ self._loadings).T.astype(np.float32)).astype(float)


class SharingGaussian(Gaussian):
    """The estimator for one of the targets of `shared`, which are numbered from 0."""

    def __init__(self, shared: SharedShuffles, target: int) -> None:
        self._shared = shared
        self._variables = [*range(shared.n_lagged), shared.n_lagged + target]
        self._start(shared.gram[np.ix_(self._variables, self._variables)])

    def _shuffled(self, residual: np.ndarray, mixes: np.ndarray) -> np.ndarray:
        of_all = np.zeros(len(self._shared.gram))
        of_all[self._variables] = residual
        return self._shared.covariances(of_all, mixes[:, :-1])
