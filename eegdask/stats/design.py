"""Who is compared with whom: pairs of groups, persons in both, and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from eegdask.errors import InputError, checked_seed, listing, suggest, warn
from eegdask.io.corpus import participant_columns
from eegdask.motifs.blocks import Cohort
from eegdask.stats.contrasts import Contrast, FreedmanLane, Paired, Welch
from eegdask.stats.permutations import person_strata


@dataclass(frozen=True)
class Comparison:
    """Two groups. The arrays have an entry for every subject of the cohort."""

    groups: tuple[str, str]
    in_a: np.ndarray
    included: np.ndarray
    strata: np.ndarray
    covariates: np.ndarray | None
    paired: bool

    def among(self, present: np.ndarray) -> tuple[np.ndarray, Contrast]:
        """The subjects that take part, of those present, and the contrast over them."""
        rows = np.flatnonzero(present & self.included)
        if self.covariates is not None and len(rows):
            return rows, FreedmanLane(self.in_a[rows], self.covariates[rows])
        if not self.paired:
            return rows, Welch(self.in_a[rows])
        strata = self.strata[rows]
        rows = rows[(strata > 0) & (np.bincount(strata)[strata] == 2)]
        by_person = np.lexsort((~self.in_a[rows], self.strata[rows]))
        return rows, Paired(by_person[::2], by_person[1::2])


def require_groups(cohort: Cohort) -> None:
    if len(cohort.groups) < 2:
        raise InputError(f"The corpus holds a single group, {cohort.groups[0]!r}: none to compare.")


def comparisons(cohort: Cohort, covariates: Sequence[str] = ()) -> list[Comparison]:
    require_groups(cohort)
    matrix = covariate_matrix(cohort, covariates) if len(covariates) else None
    found = []
    for a, b in combinations(range(len(cohort.groups)), 2):
        names, included = (cohort.groups[a], cohort.groups[b]), np.isin(cohort.labels, (a, b))
        strata = person_strata(cohort.subjects, included)
        persons = cohort.subjects.loc[included, "subject"]
        in_both = persons.duplicated(keep=False)
        paired = matrix is None and in_both.mean() > 0.5
        if paired and not in_both.all():
            warn(
                f"The paired test of {names[0]} and {names[1]} leaves out those who are in only "
                f"one of them: {listing(persons[~in_both].tolist())}."
            )
        one = Comparison(names, cohort.labels == a, included, strata, matrix, paired)
        if matrix is not None and not one.among(included)[1].testable:
            raise InputError(
                f"{names[0]} and {names[1]} cannot be compared beside {listing(covariates)}: "
                "the covariates determine the group, or there are too few subjects."
            )
        found.append(one)
    return found


def subject_columns(cohort: Cohort) -> pd.DataFrame:
    """The participant columns by subject: the mean of numbers, and the distinct texts joined."""
    columns = {}
    by_subject = cohort.table.groupby(["group", "subject"], sort=False)
    for name in participant_columns(cohort.table):
        if cohort.table[name].dtype.kind in "iuf":
            columns[name] = by_subject[name].mean().to_numpy()
        else:
            columns[name] = by_subject[name].agg(_joined).to_numpy()
    return pd.DataFrame(columns, index=cohort.subjects.index)


def _joined(texts: pd.Series) -> str | None:
    return "+".join(sorted({str(text) for text in texts.dropna()} - {""})) or None


def covariate_matrix(cohort: Cohort, names: Sequence[str]) -> np.ndarray:
    """Standardised numbers, and an indicator for each level of the rest."""
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    known = subject_columns(cohort)
    if "duration" not in known:
        known["duration"] = cohort.durations()
    for name in names:
        if name not in known:
            raise InputError(f"There is no covariate {name!r}. {suggest(name, known.columns)}")
        if lacking := cohort.subjects.loc[known[name].isna(), "subject"].tolist():
            raise InputError(f"The covariate {name!r} has no value for {listing(lacking)}.")
    matrix = pd.get_dummies(known[names]).to_numpy(float)
    spread = matrix.std(axis=0)
    return (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1)


def assign_folds(cohort: Cohort, n_folds: int, seed: int) -> np.ndarray:
    """Deal persons out evenly within each group. A person in several groups has one fold."""
    require_groups(cohort)
    smallest = int(np.bincount(cohort.labels).min())
    if not 2 <= n_folds <= smallest or smallest < 4:
        raise InputError(
            f"Cross-validation with {n_folds} folds needs at least two folds and "
            f"{max(4, n_folds)} subjects in each group, but the smallest has {smallest}."
        )
    persons = cohort.subjects.groupby("subject")["group"].agg(tuple)
    shuffled = persons.sample(frac=1, random_state=checked_seed(seed)).sort_values(kind="stable")
    fold_of = pd.Series(np.arange(len(shuffled)) % n_folds, shuffled.index)
    return fold_of[cohort.subjects["subject"]].to_numpy()
