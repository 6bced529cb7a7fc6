"""Counts as they would have been, had all subjects been recorded equally long.

A rate from a short recording is noisier and more skewed than one from a long recording, so the
two cannot swap labels. Each count is therefore placed within the negative binomial distribution
of its own length, by a randomised quantile (Dunn and Smyth 1996), and replaced by the count at
that quantile for the median length. The model never sees what is being tested, and counts of
equal length stay as they are.
"""

from dataclasses import dataclass

import numpy as np

from eegdask.stats.linear import orthonormal

_LEAST_SHARE = 0.1  # of the overall rate, that a fitted rate keeps
_LEAST_DISPERSION = 1e-3
_LEAST_KEPT = 0.5


@dataclass(frozen=True)
class Counts:
    occurrences: np.ndarray  # (row, column)
    windows: np.ndarray  # (row, column), all above 0
    within: np.ndarray  # (column,): the variance within a recording, over the mean
    row_keys: np.ndarray  # with the column's key, the seed of each count's random quantile
    column_keys: np.ndarray


@dataclass(frozen=True)
class Equalised:
    counts: np.ndarray  # (row, column)
    expected: np.ndarray  # (row, column): the mean of each count as it was
    wanted: np.ndarray  # (row, column): and as it is now
    dispersion: np.ndarray  # (row, column): its variance as it was, over its mean
    within: np.ndarray  # (column,): a count of mean m has the variance within * m + between * m**2
    between: np.ndarray

    @property
    def noise(self) -> np.ndarray:
        """(row, column): the part of the counts' variance that arose within the recording."""
        variance = self.wanted * (self.within + self.between * self.wanted)
        return self.within / self.dispersion * variance

    def variance_kept(self, contrasts: np.ndarray) -> np.ndarray:
        """Return the share of each (contrast, row) unit vector's variance that is left, by column.

        The counts are placed about a rate that was fitted to them, and mostly to the long
        recordings. That takes some of the chance out of a contrast of long against short.
        """
        variance = self.dispersion * self.expected
        deviation = np.sqrt(variance)
        pull = (contrasts @ (self.expected / deviation)) / self.expected.sum(axis=0)
        shared = contrasts @ deviation
        kept = 1 - 2 * pull * shared + pull**2 * variance.sum(axis=0)
        return np.maximum(kept, _LEAST_KEPT)


def equalised(counts: Counts, nuisance: np.ndarray) -> Equalised:
    """`nuisance` is (row, term): what may change the rates without being tested, with a mean."""
    from eegdask.stats.counts.equalising_kernels import move_counts

    rates, n_fitted = _expected_rates(counts, nuisance)
    expected = counts.windows * rates
    wanted = _median_windows(counts.windows) * rates
    within, between = _variance_terms(counts, expected, n_fitted)

    dispersion = within + between * expected
    none = chance_of_none(expected, dispersion)

    moved = np.empty(expected.shape)
    tables = map(np.ascontiguousarray, (counts.occurrences, expected, wanted, none))
    move_counts(*tables, within, between, counts.row_keys, counts.column_keys, moved)
    return Equalised(moved, expected, wanted, dispersion, within, between)


def equalised_changes(rows: Equalised, nuisance: np.ndarray) -> np.ndarray:
    """Return each subject's second row less its first, with one variance for all subjects.

    A subject's own level cancels in the change and the noise does not, so the changes of short
    recordings would still vary more. `nuisance` is (subject, term).
    """
    basis = orthonormal(nuisance)
    changes = rows.counts[1::2] - rows.counts[::2]
    changes -= basis @ (basis.T @ changes)
    by_row = rows.noise
    noise = by_row[1::2] + by_row[::2]
    observed_variance = (changes**2).sum(axis=0) / (len(changes) - basis.shape[1])
    variance = noise + np.maximum(observed_variance - noise.mean(axis=0), 0)
    changes -= np.average(changes, axis=0, weights=1 / variance)
    return changes * np.sqrt(variance.mean(axis=0) / variance)


def chance_of_none(mean: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """Return the chance of no count, by a negative binomial of variance `dispersion` * mean."""
    excess = np.maximum(dispersion - 1, 1e-300)  # without any, the count is Poisson's
    return np.exp(-mean * (np.log1p(excess) / excess))


def _median_windows(windows: np.ndarray) -> np.ndarray:
    """Return each column's median number of windows.

    Neighbouring motifs are mostly of one length, and so have the same windows.
    """
    is_new = np.r_[True, (windows[:, 1:] != windows[:, :-1]).any(axis=0)]
    return np.median(windows[:, is_new], axis=0)[np.cumsum(is_new) - 1]


def _expected_rates(counts: Counts, nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates that the nuisance predicts, and each column's degrees of freedom spent."""
    overall = np.maximum(counts.occurrences.sum(axis=0), 1e-9) / counts.windows.sum(axis=0)
    if nuisance.shape[1] == 1:
        return np.broadcast_to(overall, counts.windows.shape), np.ones(len(overall))

    root_weights = np.sqrt(counts.windows[:, :1] / counts.windows[:, 0].mean())
    basis = orthonormal(nuisance * root_weights)
    n_terms = basis.shape[1]
    deviations = (counts.occurrences / counts.windows - overall) * root_weights
    fitted = basis @ (basis.T @ deviations)
    fitted_square = (fitted**2).sum(axis=0) / max(n_terms - 1, 1)
    residual_square = ((deviations - fitted) ** 2).sum(axis=0) / max(len(basis) - n_terms, 1)

    # James and Stein's shrinking, so that chance in sparse counts does not pass for an effect.
    trust = np.maximum(1 - residual_square / np.maximum(fitted_square, 1e-300), 0)
    rates = np.maximum(overall + trust * fitted / root_weights, _LEAST_SHARE * overall)
    return rates, 1 + (n_terms - 1) * trust * (2 - trust)


def _variance_terms(
    counts: Counts, expected: np.ndarray, n_fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate a and b of the variance a * mean + b * mean**2, as DerSimonian and Laird do."""
    n_rows = len(expected)
    pearson = ((counts.occurrences - expected) ** 2 / expected).sum(axis=0)
    dispersion = pearson / np.maximum(n_rows - n_fitted, 1)
    within = np.maximum(np.minimum(counts.within, dispersion), _LEAST_DISPERSION)
    total = expected.sum(axis=0)
    typical_mean = (total - (expected**2).sum(axis=0) / total) / (n_rows - 1)
    return within, np.maximum(dispersion - within, 0) / typical_mean
