"""Permutation tests of a small table of subjects' values."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from eegdask.errors import warn
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.family import Family, Part
from eegdask.stats.linear import LinearTest
from eegdask.stats.permutations import upper_p
from eegdask.stats.testing import Exchangeable, Shuffling, run_tests

_FLIPS_AT_ONCE = 100


class Measures:
    """Numbers that were measured on each subject, as values to test."""

    rounding_variance = 0.0
    guards_spread = True

    def __init__(self, values: np.ndarray) -> None:
        self._values = values  # (subject, column)
        self.n_columns = values.shape[1]

    def by_presence(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        masks, mask_of = np.unique(np.isfinite(self._values), axis=1, return_inverse=True)
        for number, present in enumerate(masks.T):
            yield present, np.flatnonzero(mask_of.ravel() == number)

    def measured(self, subjects: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._values[np.ix_(subjects, columns)]

    def exchangeable(
        self, subjects: np.ndarray, columns: np.ndarray, comparison: Comparison, test: LinearTest
    ) -> Exchangeable:
        return Exchangeable(self.measured(subjects, columns))

    def least_error(self, subjects: np.ndarray, comparison: Comparison) -> float:
        return 0.0


def compare_columns(
    by_row: np.ndarray,
    names: Sequence[str],
    design: Design,
    shuffling: Shuffling,
    n_designs: int = 1,
) -> pd.DataFrame:
    """The tests of each `column`, by its number, for each comparison of the design.

    `by_row` is (row of the design, column), with NaN for what is missing. `names` are for messages.
    """
    design.announce()
    values = Measures(design.rows.by_subject(by_row))
    table, null = run_tests(values, design, shuffling)
    places = pd.Series(np.array(names, object)[table["column"]])
    family = Family.of([Part.of(values, table, null, places)], design, shuffling, n_designs)
    return family.corrected(table, 0).drop(columns=["comparison", "z_overall"], errors="ignore")


def differs_from_zero(
    values: np.ndarray, group: str, n_permutations: int, seed: int
) -> pd.DataFrame:
    """Each column's mean, one-sample t, p, and max-T p_fwer from flipping subjects' signs.

    `values` is (subject, column), with NaN for what is missing.
    """
    from scipy.special import stdtr

    n_present = np.isfinite(values).sum(axis=0)
    if n_untested := (n_present < 2).sum():
        warn(
            f"Within {group}, {n_untested:,} of {values.shape[1]:,} tests were not run, and are "
            "NaN, because fewer than two of its subjects have a value."
        )
    n = np.where(n_present > 1, n_present, np.nan)
    filled = np.nan_to_num(values)
    mean_square = (filled**2).sum(axis=0) / n

    rng = np.random.default_rng(seed)
    signs = rng.choice([-1.0, 1.0], (n_permutations + 1, len(values)))  # (labelling, subject)
    signs[0] = 1
    largest = np.empty(len(signs))
    # Backwards, so that the loop ends with the true signs in row 0 of `mean` and `t`.
    for start in reversed(range(0, len(signs), _FLIPS_AT_ONCE)):
        batch = slice(start, start + _FLIPS_AT_ONCE)
        mean = signs[batch] @ filled / n  # (labelling, column)
        variance = np.maximum(mean_square - mean**2, 1e-24)
        t = mean / np.sqrt(variance / (n - 1))
        largest[batch] = np.nan_to_num(np.abs(t)).max(axis=1)

    p = 2 * stdtr(n - 1, -np.abs(t[0]))
    p_fwer = upper_p(np.abs(t[0]), largest)
    return pd.DataFrame({"mean": mean[0], "t": t[0], "p": p, "p_fwer": p_fwer})
