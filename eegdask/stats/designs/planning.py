"""Making the comparisons of a design, and naming what keeps one from being tested."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from eegdask.errors import InputError, counted, listing
from eegdask.stats.designs import variables
from eegdask.stats.designs.comparison import Comparison, Kind
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.linear import LinearTest


class Planner:
    """Raises InputError for a wrong design. Who is left out, and why, goes into `notes`."""

    def __init__(self, rows: SubjectRows, covariates: Sequence[str], strata: Sequence[str]) -> None:
        self.rows = rows
        self.notes = list(rows.notes)
        self.covariates = {
            name: variables.covariate_columns(rows.columns, name, rows.persons)
            for name in covariates
        }
        if coded := [
            name for name in covariates if variables.holds_codes(name, rows.columns[name])
        ]:
            self.notes.append(
                f"The numbers of {listing(coded)} were taken as levels, not as a line."
            )
        self.strata = variables.stratum_names(rows.columns, strata, rows.persons)

    def plan_pairs(self) -> list[Comparison]:
        """Return a comparison for each pair of groups."""
        groups = self.rows.groups.unique().tolist()
        self._refuse_people_in_two_strata()
        self._refuse_strata_of_one_group()
        pairs = [self._plan_pair(a, b) for a, b in combinations(groups, 2)]
        if len(pairs) > 1:
            pairs = [replace(pair, swaps_with_others=pair.kind == "paired") for pair in pairs]
        obstacles = map(self._obstacle, pairs)
        self.notes += dict.fromkeys(filter(None, obstacles))
        return pairs

    def plan_overall(self, pairs: list[Comparison]) -> Comparison | None:
        """Return the comparison of three or more groups, if they can be permuted together."""
        groups = {group for pair in pairs if pair.whole_test for group in pair.sides}
        included = self.rows.groups.isin(groups).to_numpy()
        repeated = self.rows.persons[included].duplicated().any()
        is_paired = all(pair.kind == "paired" for pair in pairs)
        if len(groups) < 3:
            return None
        if repeated and not is_paired:
            self.notes.append(
                "Only some of the groups hold the same people, so there is no overall test. The "
                "pairs are still corrected for their number."
            )
            return None
        indicators = self.rows.groups.to_numpy()[:, None] == np.array(sorted(groups), object)
        return self._comparison("overall", ("", ""), included, included, indicators, self.strata)

    def plan_outcome(self, name: str) -> Comparison:
        """Return the comparison along a numeric column, within the groups if there are several."""
        from scipy.special import ndtri

        values = variables.outcome_values(self.rows.columns, name, self.rows.persons)
        included = ~np.isnan(values)
        if not included.all():
            lacking = listing(self.rows.persons[~included].tolist())
            self.notes.append(f"The tests leave out those who have no {name}: {lacking}.")
        if len(np.unique(values[included])) < 2:
            raise InputError(f"The outcome {name!r} does not vary between the subjects.")

        regressor = _in_two_sds(values)
        # By ranks, so that neither a skewed score nor one extreme subject decides the test.
        ranks = pd.Series(values).rank().to_numpy()
        predictor = _in_two_sds(ndtri((ranks - 0.5) / included.sum()))
        strata = self.strata
        if self.rows.groups.nunique() > 1:
            strata = ("group = " + self.rows.groups + ", " + strata).str.removesuffix(", ")
        sides = (f"higher {name}", f"lower {name}")
        comparison = self._comparison("outcome", sides, included, regressor > 0, predictor, strata)
        comparison = replace(comparison, regressor=regressor)
        self._check_outcome(comparison, name, strata)
        return comparison

    def _plan_pair(self, a: str, b: str) -> Comparison:
        included = self.rows.groups.isin([a, b]).to_numpy()
        in_a = (self.rows.groups == a).to_numpy()
        persons = self.rows.persons[included]
        in_both = persons.duplicated(keep=False)
        # Where one group is a part of the other, only those people can be compared at all.
        is_nested = in_both.groupby(in_a[included]).all().any()
        is_paired = in_both.mean() > 0.5 or is_nested
        if is_paired and not in_both.all():
            self.notes.append(
                f"The paired test of {a} and {b} leaves out those who are in only "
                f"one of them: {listing(persons[~in_both].tolist())}."
            )
        kind: Kind = "paired" if is_paired else "groups"
        return self._comparison(kind, (a, b), included, in_a, in_a, self.strata)

    def _comparison(
        self,
        kind: Kind,
        sides: tuple[str, str],
        included: np.ndarray,
        in_a: np.ndarray,
        predictors: np.ndarray,
        strata: pd.Series,
    ) -> Comparison:
        stratum_numbers = pd.factorize(strata)[0]
        persons = self.rows.persons.where(included)
        repeated = persons.duplicated(keep=False) & included
        person_blocks = stratum_numbers.max() + 1 + pd.factorize(self.rows.persons)[0]
        blocks = np.where(repeated, person_blocks, stratum_numbers)
        covariates = np.hstack([np.empty((len(persons), 0)), *self.covariates.values()])
        predictors = predictors.reshape(len(persons), -1).astype(float)
        regressor = in_a.astype(float)
        return Comparison(
            kind, sides, included, in_a, predictors, regressor, stratum_numbers, blocks, covariates
        )

    def _refuse_people_in_two_strata(self) -> None:
        n_strata = self.strata.groupby(self.rows.persons).nunique()
        if moved := n_strata.index[n_strata > 1].tolist():
            raise InputError(
                f"People are compared with themselves, so each needs a single stratum, but these "
                f"have several: {listing(moved)}. Adjust for that column as a covariate instead."
            )

    def _refuse_strata_of_one_group(self) -> None:
        groups_in = self.rows.groups.groupby(self.strata).unique()
        lonely = []
        for stratum, groups in groups_in.items():
            if len(groups) == 1:
                lonely.append(f"{stratum} ({groups[0]} only)")
        if lonely:
            raise InputError(
                f"A stratum with a single group has nothing to compare: {'; '.join(lonely[:5])}"
                + (f"; and {len(lonely) - 5} more" if len(lonely) > 5 else "")
                + ". Merge strata, or leave those out with input.select."
            )

    def _obstacle(self, pair: Comparison) -> str | None:
        """Why the pair has too few subjects, if it has. A fault of the covariates is raised."""
        if pair.whole_test:
            return None
        sizes = pair.sizes(np.flatnonzero(pair.included))
        alone = [group for group, size in zip(pair.sides, sizes, strict=True) if size < 2]
        if alone:
            return f"A group of a single subject cannot be tested: {listing(alone)}."
        subjects = pair.tested(pair.included)
        names = " and ".join(pair.sides)
        if min(pair.sizes(subjects)) < 2:
            return (
                f"{names} cannot be compared: fewer than two subjects of each share a stratum, "
                "or are the same persons."
            )
        self._blame_covariates(pair, f"{names} cannot be compared", "the group")
        return f"{names} have too few subjects to be compared."

    def _check_outcome(self, comparison: Comparison, name: str, strata: pd.Series) -> None:
        subjects = comparison.tested(comparison.included)
        idle = sorted(set(strata[comparison.included]) - set(strata[subjects]))
        if not len(subjects):
            raise InputError(f"The outcome {name!r} does not vary within {listing(idle)}.")
        if idle:
            self.notes.append(
                f"The outcome {name!r} does not vary within {listing(idle)}, so the tests leave "
                "those subjects out."
            )
        unranked = replace(comparison, predictors=comparison.regressor[:, None])
        if not (comparison.whole_test and unranked.whole_test):
            self._blame_covariates(unranked, f"The outcome {name!r} cannot be tested", "it")
            raise InputError(
                f"The outcome {name!r} cannot be tested on {counted(len(subjects), 'subject')}."
            )

    def _blame_covariates(self, comparison: Comparison, refusal: str, target: str) -> None:
        if not self.covariates:
            return
        subjects = comparison.tested(comparison.included)
        predictors = comparison.predictors[subjects]
        blocks = comparison.blocks[subjects]
        for name, columns in self.covariates.items():
            if LinearTest(predictors, blocks, columns[subjects]).is_confounded:
                raise InputError(
                    f"{refusal} beside the covariate {name!r}: its values determine {target}."
                )
        raise InputError(
            f"{refusal} beside {listing(list(self.covariates))}: together the covariates determine "
            f"{target}, or {counted(len(subjects), 'subject')} are too few for them."
        )


def _in_two_sds(values: np.ndarray) -> np.ndarray:
    """In this unit a slope compares with a difference between two groups (Gelman 2008)."""
    return np.nan_to_num(values - np.nanmean(values)) / (2 * np.nanstd(values))
