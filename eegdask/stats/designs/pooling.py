"""Refusing to pool unlike recordings, such as different sleep stages, into a subject's value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegdask.core.labels import label_text
from eegdask.core.roles import CONDITIONS, VISITS, are_stages
from eegdask.core.text import column_key
from eegdask.corpus.dataset import participant_columns
from eegdask.errors import InputError, listing
from eegdask.stats.designs.subject_rows import SECONDS, SubjectRows

MOST_LEVELS = 20  # a column with more, such as a date, numbers the recordings
_SAME_MIX = 0.1  # by which a condition's share may differ between any two subjects
_SAME_IN_GROUPS = 0.2  # by which the mean share of a session, or such, may differ between groups


def refuse_unlike_pooling(
    table: pd.DataFrame, rows: SubjectRows, covariates: Sequence[str], strata: Sequence[str]
) -> None:
    """Refuse a design in which subjects, or groups, stand for different mixes of conditions."""
    is_used = rows.row_of_recording >= 0
    table = table[is_used]
    row_of = rows.row_of_recording[is_used]
    weights = table[SECONDS] if SECONDS in table else pd.Series(1.0, table.index)
    are_independent = rows.groups.nunique() > 1 and not rows.persons.duplicated().any()
    groups = np.repeat(rows.groups.to_numpy(), rows.rows_each)
    for name in [*table.filter(["condition"]), *participant_columns(table)]:
        if name in strata:
            _refuse_several_strata(table, name)
        if name in (SECONDS, *covariates) or not _may_name_unlike_things(table, name):
            continue
        shares = weigh_levels(table[name], row_of, weights)
        is_pooled = table[name].groupby([table["subject"], row_of]).nunique().max() > 1
        remedy = f"Keep the rows or recordings of one {name}, as input.select does, or make it the "
        remedy += "group, or give `change`."
        if is_pooled and holds_conditions(table[name]):
            refuse_different_mixes(shares, name, remedy)
        elif are_independent and (is_pooled or _is_a_rival_of_the_groups(table, name)):
            remedy += "" if is_pooled else " If it only names the groups again, drop that column."
            means = shares.groupby(groups[shares.index]).mean()
            _refuse_a_gap(means, _SAME_IN_GROUPS, f"The groups differ in their {name}", remedy)


def holds_conditions(column: pd.Series) -> bool:
    """Whether a column says what its recordings are of, by its name or by its values."""
    is_text = column.dtype.kind == "O"
    return column_key(str(column.name)) in CONDITIONS or (is_text and are_stages(column.unique()))


def _may_name_unlike_things(table: pd.DataFrame, name: str) -> bool:
    """Conditions and sessions do, and so does text of which some subject has every level."""
    key, column = column_key(name), table[name]
    n_levels = column.nunique()
    if not 1 < n_levels <= MOST_LEVELS:
        return False
    if holds_conditions(column) or VISITS.get(key) == "session":
        return True
    is_text = column.dtype.kind not in "iuf" and key not in VISITS
    return is_text and column.groupby(table["subject"]).nunique().max() == n_levels


def weigh_levels(
    levels: pd.Series, units: np.ndarray | pd.Series, weights: pd.Series
) -> pd.DataFrame:
    """Return (unit, level): the share of each unit's weight that has each level."""
    sums = weights.groupby([units, levels.map(label_text)]).sum().unstack(fill_value=0)
    return sums.div(sums.sum(axis=1), axis=0)


def refuse_different_mixes(shares: pd.DataFrame, name: str, remedy: str) -> None:
    cause = f"A subject's value would be a mix of several levels of {name}, which is not the same "
    _refuse_a_gap(shares, _SAME_MIX, cause + "for all subjects", remedy)


def _refuse_a_gap(shares: pd.DataFrame, most: float, cause: str, remedy: str) -> None:
    gaps = shares.max() - shares.min()
    if gaps.max() > most:
        level = gaps.idxmax()
        raise InputError(
            f"{cause}: {level!r} makes up {shares[level].min():.0%} to {shares[level].max():.0%}. "
            + remedy
        )


def _is_a_rival_of_the_groups(table: pd.DataFrame, name: str) -> bool:
    """Whether this is what the recordings were of, and the groups are not named after it."""
    pairs = table[[name, "group"]].drop_duplicates().to_numpy()
    # Between people, a stage may be a disease's, and a state a country's.
    is_of_people = column_key(name) in ("stage", "state") and not are_stages(table[name].unique())
    return (
        holds_conditions(table[name])
        and not is_of_people
        and not all(str(level).casefold() in group.casefold() for level, group in pairs)
    )


def _refuse_several_strata(table: pd.DataFrame, name: str) -> None:
    n_strata = table.groupby(["subject", "group"])[name].nunique()
    if torn := [subject for subject, _ in n_strata.index[n_strata > 1]]:
        raise InputError(
            f"A subject has one stratum, but these have several values of {name}: {listing(torn)}. "
            f"If each {name} numbers its own people, give everyone a name of their own."
        )
