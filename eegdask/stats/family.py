"""Correcting a family of tests, and saying what effect it could have found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdask.errors import listing, warn
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.estimates import Describable
from eegdask.stats.labellings import ALPHA, Shuffling
from eegdask.stats.permutations import benjamini_hochberg, threshold, upper_p

POWER = 0.8


@dataclass(frozen=True)
class Part:
    """What the family needs of the tests of one place, such as a channel."""

    p: np.ndarray
    null: np.ndarray  # (comparison, labelling): the largest |z|
    untested: list[tuple[int, str]]  # the comparisons and places that lack a test
    present: np.ndarray | None  # (subject,): who has any value. None if there is no column.

    @classmethod
    def of(
        cls, values: Describable, table: pd.DataFrame, null: np.ndarray, places: pd.Series
    ) -> "Part":
        masks = [present for present, _ in values.by_presence()]
        present = np.max(masks, axis=0) if masks else None
        lacking = table["p"].isna()
        untested = zip(table.loc[lacking, "comparison"], places[lacking], strict=True)
        return cls(table["p"].to_numpy(), null, list(dict.fromkeys(untested)), present)


@dataclass(frozen=True)
class Family:
    design: Design
    q: list[np.ndarray]  # for each part
    null: np.ndarray  # (comparison, labelling): the largest |z| of all parts
    of_pairs: np.ndarray  # (labelling,): the largest of all pairs of groups
    n_designs: int  # that share the 5%, such as one for each condition
    detectable: np.ndarray  # (comparison,)

    @classmethod
    def of(
        cls,
        parts: list[Part],
        design: Design,
        shuffling: Shuffling,
        n_designs: int = 1,
        critical_z: np.ndarray | None = None,
    ) -> "Family":
        """Join the parts. `critical_z` is the null of a lone effect that must pass an answer."""
        q = benjamini_hochberg(np.concatenate([part.p for part in parts]))
        edges = np.cumsum([len(part.p) for part in parts])[:-1]
        null = np.max([part.null for part in parts], axis=0)
        # Each pair is permuted on its own, which stays valid where a third group differs.
        of_pairs = null[: len(design.comparisons)].max(axis=0)
        largest = of_pairs if critical_z is None else critical_z
        present = _with_any_value(parts, design)
        detectable = np.array(
            [
                _detectable(comparison, present, largest, ALPHA / n_designs, shuffling)
                for comparison in design.comparisons
            ]
        )
        _warn_of_untested(parts, design)
        return cls(design, np.split(q, edges), null, of_pairs, n_designs, detectable)

    def corrected(self, table: pd.DataFrame, part: int) -> pd.DataFrame:
        """The table with `p_fwer`, `q`, `detectable_g`, and any overall test's `p_overall`."""
        numbers = table["comparison"].to_numpy()
        size = table["z"].abs().to_numpy()
        p_fwer = np.minimum(1, upper_p(size, self.of_pairs) * self.n_designs)
        detectable = np.where(np.isnan(size), np.nan, self.detectable[numbers])
        table = table.assign(p_fwer=p_fwer, q=self.q[part], detectable_g=detectable)
        if self.design.overall:
            overall = upper_p(table["z_overall"].to_numpy(), self.null[-1])
            table["p_overall"] = np.minimum(1, overall * self.n_designs)
            table["p_fwer"] = table["p_fwer"].clip(lower=table["p_overall"])
        return table

    def null_table(self) -> pd.DataFrame:
        """The largest statistic of each comparison under every labelling."""
        tables = []
        for comparison, largest in zip(self.design.comparisons, self.null, strict=False):
            test = comparison.whole_test
            columns = {
                "permutation": range(len(largest)),
                "max_t": test.t_of(largest) if test else largest,
                "group_a": comparison.sides[0],
                "group_b": comparison.sides[1],
                "max_z": largest,
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)


def _with_any_value(parts: list[Part], design: Design) -> np.ndarray:
    """A mask of the subjects. The others are named."""
    masks = [part.present for part in parts if part.present is not None]
    if not masks:
        return np.ones(len(design.rows.persons), bool)
    present = np.max(masks, axis=0)
    if lacking := design.rows.persons[~present].unique().tolist():
        warn(f"The tests leave out those who have no value to test: {listing(lacking)}.")
    return present


def _detectable(
    comparison: Comparison,
    present: np.ndarray,
    null: np.ndarray,
    alpha: float,
    shuffling: Shuffling,
) -> float:
    """The effect, in SDs, that passes the family's threshold in POWER of all such studies.

    Infinite where the subjects or the permutations are too few for any p to reach `alpha`.
    """
    from scipy.special import nctdtrinc, ndtr, stdtrit

    subjects = comparison.tested(present)
    test = comparison.test_of(subjects)
    if test is None:
        return np.nan
    if shuffling.smallest_p(comparison, subjects, test) > alpha + 1e-12:
        return np.inf
    dof = test.dof
    needed_t = -stdtrit(dof, ndtr(-threshold(null, alpha)))
    effect = nctdtrinc(dof, 1 - POWER, needed_t) / test.predictor_norms[0]
    # The SD of a difference within a person is that of two residuals.
    return float(effect / np.sqrt(2) if comparison.kind == "paired" else effect)


def _warn_of_untested(parts: list[Part], design: Design) -> None:
    """The design has named the comparisons that cannot be tested anywhere."""
    designed = [comparison.whole_test is not None for comparison in design.comparisons]
    places = [place for part in parts for number, place in part.untested if designed[number]]
    if places:
        warn(
            "Some tests were not run, and are NaN, because too few subjects have a value for: "
            f"{listing(list(dict.fromkeys(places)))}."
        )
