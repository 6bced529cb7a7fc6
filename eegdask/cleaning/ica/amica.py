"""AMICA with one model, run until its components are stable.

It starts and steps as jamica 0.3 does through MNE for the same seed. We keep our own loop because
jamica cannot be watched or resumed on its way, and because its steps are measurably slower.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from scipy.special import digamma

from eegdask.cleaning.ica.amica_kernels import N_TERMS, Densities, Sums, sums_over
from eegdask.cleaning.ica.fastica import whiten
from eegdask.cleaning.settings import STABLE_STEPS

_CHECK_STEPS = 25
_TINY = 1e-12
# As in jamica:
_NEWTON_START = 50
_MOST_FALLS = 3
_RAMP = 0.1
_SCALES = (1e-8, 100.0)
_SHAPES = (1.0, 2.0)  # from Laplacian to Gaussian


def amica(
    centred: np.ndarray, rank: int, correlation: float, max_iter: int, seed: int
) -> tuple[np.ndarray, np.ndarray, bool, int]:
    """Fit AMICA. Return the unmixing and mixing matrices, their stability, and the steps."""
    white, axes, deviations = whiten(centred, rank)
    whitening = (axes / deviations).T  # (component, channel)
    path = steps(white, seed)
    weights, is_stable, n_steps = until_stable(path, correlation, max_iter)
    unmixing = weights @ whitening
    mixing = np.linalg.pinv(whitening) @ np.linalg.inv(weights)
    variances = (mixing**2).sum(axis=0) * (weights**2).sum(axis=1)
    strongest_first = np.argsort(-variances)
    return unmixing[strongest_first], mixing[:, strongest_first], is_stable, n_steps


def until_stable(
    path: Iterator[np.ndarray], correlation: float, max_iter: int
) -> tuple[np.ndarray, bool, int]:
    """Follow unmixing matrices of white signals until no component has lately moved.

    Gives the last matrix, whether it is stable, and the steps taken.
    """
    recent: deque[np.ndarray] = deque(maxlen=STABLE_STEPS // _CHECK_STEPS)
    for n_steps, weights in enumerate(islice(path, max_iter), 1):
        # The first steps are short by design, and would pass for stable.
        if n_steps % _CHECK_STEPS or n_steps < _NEWTON_START:
            continue
        # Of white signals, two components correlate as the cosine of their weights.
        directions = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        if len(recent) == recent.maxlen:
            cosines = (np.array(recent) * directions).sum(axis=2)  # (check, component)
            if np.abs(cosines).min() >= correlation:
                return weights, True, n_steps
        recent.append(directions)
    return weights, False, n_steps


@dataclass
class _Rates:
    """The lengths of the steps, which shrink when the likelihood falls."""

    mixing: float = 0.01
    shapes: float = 0.05
    gradient_limit: float = 0.01
    newton_limit: float = 1.0
    n_falls: int = 0  # in a row

    def adapt(self, step: int, has_fallen: bool) -> None:
        self.n_falls = self.n_falls + 1 if has_fallen else 0
        if has_fallen:
            self.mixing /= 2
            self.shapes /= 2
        if self.n_falls == _MOST_FALLS:
            self.n_falls = 0
            self.gradient_limit /= 2
            if step > _NEWTON_START:
                self.newton_limit /= 2
        limit = self.newton_limit if step >= _NEWTON_START else self.gradient_limit
        self.mixing = min(limit, self.mixing + min(_RAMP, self.mixing))


def steps(white: np.ndarray, seed: int) -> Iterator[np.ndarray]:
    """Yield the unmixing matrix of (component, time) white signals after each step, without end."""
    rank, n_samples = white.shape
    mixing, densities = _start(rank, seed)
    unmixing = np.linalg.inv(mixing)
    rates = _Rates()
    likelihood = -np.inf
    has_fallen = False
    for step in count():
        rates.adapt(step, has_fallen)
        sums = sums_over(white, unmixing, densities)
        previous = likelihood
        likelihood = sums.log_density / n_samples + np.linalg.slogdet(unmixing)[1]
        has_fallen = likelihood < previous
        direction = np.eye(rank) - sums.products / n_samples  # the natural gradient
        if step >= _NEWTON_START:
            variances = (unmixing**2).sum(axis=1) * (n_samples - 1) / n_samples
            direction = _newton(direction, variances, sums, densities, n_samples)
        mixing = mixing - rates.mixing * mixing @ direction
        norms = np.linalg.norm(mixing, axis=0)
        mixing /= norms
        unmixing = np.linalg.inv(mixing)
        densities = _improved(densities, sums, rates.shapes, norms)
        yield unmixing


def _start(rank: int, seed: int) -> tuple[np.ndarray, Densities]:
    rng = np.random.default_rng(seed)
    mixing = np.eye(rank) + 0.01 * (0.5 - rng.random((rank, rank)))
    size = (N_TERMS, rank)
    densities = Densities(
        weights=np.full(size, 1 / N_TERMS),
        centres=np.linspace(-1, 1, N_TERMS)[:, None] + 0.05 * (1 - 2 * rng.random(size)),
        scales=1 + 0.1 * (0.5 - rng.random(size)),
        shapes=np.full(size, 1.5),
    )
    return mixing / np.linalg.norm(mixing, axis=0), densities


def _newton(
    gradient: np.ndarray, variances: np.ndarray, sums: Sums, densities: Densities, n_samples: int
) -> np.ndarray:
    """Return Newton's direction, or the gradient where the curvature is not that of a maximum."""
    _, centres, scales, shapes = densities
    squared_scores = scales**2 * sums.squared_slopes  # (term, component)
    spreads = shapes**2 * sums.squared_powers - 2 * shapes * sums.powers + sums.shares
    diagonal = (spreads + squared_scores * centres**2).sum(axis=0) / n_samples
    curvatures = np.outer(variances, squared_scores.sum(axis=0) / n_samples)
    determinants = curvatures * curvatures.T - 1  # of each pair of components
    np.fill_diagonal(determinants, 1)
    if determinants.min() <= 0 or diagonal.min() <= 0:
        return gradient
    direction = (curvatures * gradient - gradient.T) / determinants
    np.fill_diagonal(direction, gradient.diagonal() / diagonal)
    return direction


def _improved(densities: Densities, sums: Sums, rate: float, norms: np.ndarray) -> Densities:
    """Return the next densities, for components that have been multiplied by `norms`."""
    _, centres, scales, shapes = densities
    shares = np.maximum(sums.shares, _TINY)
    weights = np.maximum(shares / shares.sum(axis=0), 1e-10)
    centres = centres + sums.slopes / np.maximum(scales * sums.slopes_over_z, _TINY)
    scales = scales * np.sqrt(shares / np.maximum(shapes * sums.powers, _TINY))
    slopes = 1 - shapes**2 * sums.powers_by_log / (shares * digamma(1 + 1 / shapes))
    return Densities(
        weights=weights / weights.sum(axis=0),
        centres=centres * norms,
        scales=scales.clip(*_SCALES) / norms,
        shapes=(shapes + rate * slopes).clip(*_SHAPES),
    )
