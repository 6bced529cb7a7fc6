"""Giving shuffled labels the skew that unequal durations give the true ones.

A rate from a short recording is noisier, and more skewed, than one from a long recording. If one
group is shorter throughout, then a low mean there comes with a low variance, and t has a long
tail. Shuffling mixes the durations and loses that tail, so plain permutations reject too often.
For counts, the variance of a difference moves with the difference itself, by a slope that
follows from the durations. Adding that slope to the shuffles restores the tail, and adds
nothing when the groups' durations are alike.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Skew:
    slope: float  # for rates whose variance equals their mean
    floor: float  # the share of the variance that is left when one group has none

    @classmethod
    def of(cls, samples: np.ndarray, in_a: np.ndarray) -> "Skew":
        noise = (1 / samples) / np.mean(1 / samples)
        sizes = np.array([in_a.sum(), (~in_a).sum()])

        def slope_and_floor(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
            variances = np.array([a.mean(), b.mean()]) / sizes
            third_cumulants = np.array([np.mean(a**2), -np.mean(b**2)]) / sizes**2
            return third_cumulants.sum() / variances.sum(), variances.min() / variances.sum()

        slope, floor = slope_and_floor(noise[in_a], noise[~in_a])
        # By t's Edgeworth expansion, the difference's own skew cancels a third of the effect.
        return cls(2 / 3 * float(slope - slope_and_floor(noise, noise)[0]), float(floor))

    def applied(
        self, difference: np.ndarray, variance: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        """The variances of shuffles. `dispersion` is each column's variance over its mean."""
        if abs(self.slope) < 1e-12:
            return variance
        skewed = difference * (self.slope * dispersion).astype(difference.dtype)
        skewed += variance
        return np.maximum(skewed, self.floor * variance, out=skewed)
