"""AMICA's pass over the samples: the sums from which a step is computed.

A component's density is a mixture of terms exp(-|scale (y - centre)|^shape). NumPy takes the
logarithms, which it vectorises, and the kernels do the rest while a block of
samples is in the cache.
"""

from typing import NamedTuple

import numpy as np
from numba import float64
from scipy.special import gammaln

from eegdask.core.compiled import kernel, reads, writes

N_TERMS = 3
_VALUES_AT_ONCE = 2**15
_BLOCK_SAMPLES = 512  # N_TERMS to this power must be a finite number
_NEAREST = 1e-12  # to a centre; the sums divide by the distance
_LEAST_EXPONENT = -64.0  # smaller shares add nothing
_HALVINGS = 7


class Densities(NamedTuple):
    """Each is (term, component)."""

    weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    shapes: np.ndarray

    def log_heights(self) -> np.ndarray:
        """Return the logarithm of each term's density at its centre."""
        return np.log(self.weights * self.scales / 2) - gammaln(1 + 1 / self.shapes)


class Sums(NamedTuple):
    """Over time. With z = scale (y - centre), a term's power is |z|^shape, and its slope is
    the derivative of that. The last seven are (term, component), weighted by the term's share.
    """

    log_density: float
    products: np.ndarray  # (component, component): of each score with each component
    shares: np.ndarray
    slopes: np.ndarray
    slopes_over_z: np.ndarray
    powers: np.ndarray
    powers_by_log: np.ndarray  # power * log|z|
    squared_slopes: np.ndarray
    squared_powers: np.ndarray


def sums_over(white: np.ndarray, unmixing: np.ndarray, densities: Densities) -> Sums:
    """Sum over time what one step of AMICA needs, from the (component, time) `white` signals."""
    rank = len(white)
    _, centres, scales, _ = densities
    log_heights = densities.log_heights()
    products = np.zeros((rank, rank))
    sums = np.zeros((7, N_TERMS, rank))
    log_density = 0.0
    block = min(_BLOCK_SAMPLES, max(64, _VALUES_AT_ONCE // (N_TERMS * rank) // 64 * 64))
    scratch = np.empty((3, N_TERMS * rank * block))
    for start in range(0, white.shape[1], block):
        sources = unmixing @ white[:, start : start + block]  # (component, time)
        # Each is (term, component, time).
        logs, powers, shares = (
            row[: N_TERMS * sources.size].reshape(N_TERMS, rank, -1) for row in scratch
        )
        _distances(sources, centres, scales, logs)
        np.log(logs, out=logs)
        _powers(logs, densities.shapes, powers)
        log_density += _shares(powers, log_heights, shares)
        scores = np.zeros(sources.shape)
        _add_sums(sources, centres, scales, densities.shapes, logs, powers, shares, scores, sums)
        products += scores @ sources.T
    return Sums(log_density, products, *sums)


@kernel(reads(float64, 2), reads(float64, 2), reads(float64, 2), writes(float64, 3), fastmath=True)
def _distances(
    sources: np.ndarray, centres: np.ndarray, scales: np.ndarray, out: np.ndarray
) -> None:
    for term in range(N_TERMS):
        for row in range(len(sources)):
            centre = centres[term, row]
            scale = scales[term, row]
            for i in range(sources.shape[1]):
                out[term, row, i] = max(abs(scale * (sources[row, i] - centre)), _NEAREST)


@kernel(float64, fastmath=True)
def _exp(x: float) -> float:
    """To 1e-12 within 20 of zero. Unlike the C library's, it vectorises."""
    z = x / 2**_HALVINGS
    e = 1 / 120 + z * (1 / 720 + z * (1 / 5040 + z * (1 / 40320 + z * (1 / 362880))))
    e = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * e))))
    for _ in range(_HALVINGS):
        e *= e
    return e


@kernel(reads(float64, 3), reads(float64, 2), writes(float64, 3), fastmath=True)
def _powers(logs: np.ndarray, shapes: np.ndarray, out: np.ndarray) -> None:
    for term in range(N_TERMS):
        for row in range(logs.shape[1]):
            shape = shapes[term, row]
            for i in range(logs.shape[2]):
                out[term, row, i] = _exp(shape * logs[term, row, i])


@kernel(reads(float64, 3), reads(float64, 2), writes(float64, 3), fastmath=True)
def _shares(powers: np.ndarray, log_heights: np.ndarray, out: np.ndarray) -> float:
    """Each term's share of the density. Returns the summed log densities."""
    total = 0.0
    for row in range(powers.shape[1]):
        heights = (log_heights[0, row], log_heights[1, row], log_heights[2, row])
        product = 1.0  # so that a block needs a single logarithm
        for i in range(powers.shape[2]):
            first = heights[0] - powers[0, row, i]
            second = heights[1] - powers[1, row, i]
            third = heights[2] - powers[2, row, i]
            largest = max(first, second, third)
            first = _exp(max(first - largest, _LEAST_EXPONENT))
            second = _exp(max(second - largest, _LEAST_EXPONENT))
            third = _exp(max(third - largest, _LEAST_EXPONENT))
            whole = first + second + third
            out[0, row, i] = first / whole
            out[1, row, i] = second / whole
            out[2, row, i] = third / whole
            total += largest
            product *= whole
        total += np.log(product)
    return total


@kernel(
    *[reads(float64, 2)] * 4,
    *[reads(float64, 3)] * 3,
    writes(float64, 2),
    writes(float64, 3),
    fastmath=True,
)
def _add_sums(
    sources: np.ndarray,
    centres: np.ndarray,
    scales: np.ndarray,
    shapes: np.ndarray,
    logs: np.ndarray,
    powers: np.ndarray,
    shares: np.ndarray,
    scores: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`sums` is (sum, term, component), in the order of `Sums`."""
    for term in range(N_TERMS):
        for row in range(len(sources)):
            centre = centres[term, row]
            scale = scales[term, row]
            shape = shapes[term, row]
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = 0.0
            for i in range(sources.shape[1]):
                z = scale * (sources[row, i] - centre)
                inverse = 1 / (z if abs(z) > _NEAREST else _NEAREST)
                share = shares[term, row, i]
                power = powers[term, row, i]
                slope = shape * power * inverse
                scores[row, i] += scale * share * slope
                s0 += share
                s1 += share * slope
                s2 += share * slope * inverse
                s3 += share * power
                s4 += share * power * logs[term, row, i]
                s5 += share * slope * slope
                s6 += share * power * power
            for number, value in enumerate((s0, s1, s2, s3, s4, s5, s6)):
                sums[number, term, row] += value
