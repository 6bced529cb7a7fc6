"""The role of each column in a table of measures: the one place where that is decided.

A column is tested only if nothing suggests that it is something else. Where it could be either,
the table is refused until `values` names the measures.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.labels import as_list
from eegdask.core.roles import CONDITIONS, find_name, names_a_measure, role_by_name
from eegdask.core.text import column_key
from eegdask.errors import InputError, listing, suggest, warn
from eegdask.features.registry import OFFERED_KINDS
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.designs.pooling import holds_conditions
from eegdask.stats.designs.subject_rows import column_of_change

MEASURE = "measure"  # a number that is tested
PERSON = "person"  # the subject and the group
KEY = "key"  # says what a row measures, as a channel does. Each of its values is tested apart.
VISIT = "visit"  # tells apart the rows that are averaged into a subject's value
DESIGN = "design"  # a covariate, an outcome, or such
FACT = "fact"  # describes a participant or a recording
IDENTIFIER = "identifier"

USUAL_KEYS = ("measure", "channel", "scale_ms", "band", "frequency", "pattern", "channel_pair")
VISITS = ("recording", "session", "run", "acquisition", "epoch", "trial", "segment")
WITHIN_A_RECORDING = ("epoch", "trial", "segment", "onset")
# In a table by recording or by epoch, these say how much signal a value rests on.
_BOOKKEEPING = ("onset", "seconds", "windows", "length", "occurrences", "n_samples", "fit_status")
_FEWEST_ROWS = 8  # in which a pattern among whole numbers is no accident
_MOST_FACTS = 20  # columns of whole numbers


@dataclass(frozen=True)
class Request:
    """What a caller of `compare` or `reliability` has said about their data."""

    values: list[str] | None
    by: list[str] | None
    design: DesignOptions
    numbered_within_groups: bool | None

    @classmethod
    def of(cls, values: Any, by: Any, design: DesignOptions, numbered: bool | None) -> "Request":
        if numbered not in (None, True, False):
            raise InputError(f"numbered_within_groups is True or False, and not {numbered!r}.")
        return cls(_names(values), _names(by), design, numbered)

    @property
    def design_columns(self) -> list[str]:
        design = self.design
        single = filter(None, [design.outcome, design.related, design.repeated])
        return [*design.covariates, *as_list(design.strata or []), *single]

    def spelt_as(self, known: Sequence[str]) -> "Request":
        """Return the request with each name as the data spells it, such as `Age` for `age`."""
        asked = [*(self.values or []), *(self.by or []), *self.design_columns]
        present = set(known)
        return self.renamed({name: find_name(name, known) for name in set(asked) - present})

    def with_repeated(self, columns: pd.DataFrame, subjects: pd.Series) -> "Request":
        """Return the request with the name of that column which holds its change."""
        design = self.design
        if not design.change:
            return self
        name = column_of_change(columns, subjects, design.change, design.repeated)
        return replace(self, design=design.model_copy(update={"repeated": name}))

    def renamed(self, names: dict[str, str]) -> "Request":
        def new(value: Any) -> Any:
            return list(map(new, value)) if isinstance(value, list) else names.get(value, value)

        fields = ("covariates", "strata", "outcome", "related", "repeated")
        update = {field: new(getattr(self.design, field)) for field in fields}
        design = self.design.model_copy(update=update)
        return replace(self, values=new(self.values), by=new(self.by), design=design)


def _names(given: Any) -> list[str] | None:
    if given is None:
        return None
    names = [given] if isinstance(given, str | int) else given
    return list(dict.fromkeys(map(str, names)))


def require(names: Sequence[str], known: Sequence[str], noun: str = "column") -> None:
    present = set(known)
    for name in names:
        if name not in present:
            message = f"There is no {noun} {name!r}. {suggest(name, known)}"
            if name in ("subject", "group"):
                message += f" Rename the one that holds each row's {name}."
            raise InputError(message)


def assign_roles(table: pd.DataFrame, request: Request) -> dict[str, str]:
    """Return the role of every column. `table` has `subject`, `group` and numbers as numbers."""
    roles = dict.fromkeys(request.design_columns, DESIGN)
    roles |= dict.fromkeys(request.values or [], MEASURE)
    free = [name for name in (*USUAL_KEYS, *VISITS) if name in table and name not in roles]
    roles |= {name: VISIT for name in VISITS if name in free}
    if "recording" in table or "epoch" in table:
        roles = dict.fromkeys(table.filter(_BOOKKEEPING), FACT) | roles
        roles |= {"onset": VISIT} if roles.get("onset") == FACT else {}
    keys = request.by
    if keys is None:
        keys = [name for name in USUAL_KEYS if name in free and _is_key(table, name)]
        open_to_it = [name for name in table if roles.get(name, VISIT) == VISIT]
        keys += conditions_to_part(table[[name for name in open_to_it if name not in keys]])
    if twice := [
        name for name in keys if roles.get(name) == MEASURE or name in ("subject", "group")
    ]:
        raise InputError(f"{twice[0]!r} cannot be in `by`, since it is not what a row measures.")
    roles |= dict.fromkeys(keys, KEY) | {"subject": PERSON, "group": PERSON}
    kinds = table.dtypes.map(lambda dtype: dtype.kind in "iuf").to_dict()
    undecided = [name for name in table if name not in roles]
    if request.values is None:
        roles |= _roles_of_numbers(table, [name for name in undecided if kinds[name]], roles)
    for name in undecided:
        roles.setdefault(name, IDENTIFIER if role_by_name(name) == IDENTIFIER else FACT)
    return {name: roles[name] for name in table}


def rows_of_measures(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Return a long table without the rows whose `measure` is a fact, such as age."""
    if request.by is not None or "measure" not in table:
        return table
    names = table["measure"].dropna().unique()
    facts = [name for name in names if role_by_name(str(name)) in (FACT, IDENTIFIER)]
    if not 0 < len(facts) < len(names):
        return table
    warn(f"Not tested, as these describe the participants: {listing(facts)}. `by` keeps them.")
    return table[~table["measure"].isin(facts)].reset_index(drop=True)


def _is_key(table: pd.DataFrame, name: str) -> bool:
    """A number such as `frequency` is a key only if subjects have rows at the same few values."""
    if table[name].dtype.kind not in "iuf" or table[name].nunique() == 1:
        return True
    who = ["subject", "group", *table.filter([*VISITS, *CONDITIONS])]
    is_repeated = table.groupby(who, dropna=False)[name].nunique().max() > 1
    n_sharing = table.groupby(name)["subject"].nunique().median()
    return is_repeated and n_sharing > table["subject"].nunique() / 2


def conditions_to_part(labels: pd.DataFrame) -> list[str]:
    """Return the columns, such as `stage`, that keep a subject's unlike rows apart."""
    parted: list[str] = []
    names = [
        name
        for name, dtype in labels.dtypes.items()
        if dtype.kind == "O" or column_key(name) in CONDITIONS
    ]
    for name in sorted(names, key=lambda name: name != "condition"):
        if name not in ("subject", "group") and holds_conditions(labels[name]):
            units = labels.groupby(["subject", "group", *parted], dropna=False)
            parted += [name] * bool(units[name].nunique(dropna=False).max() > 1)
    return parted


def _roles_of_numbers(
    table: pd.DataFrame, names: list[str], roles: dict[str, str]
) -> dict[str, str]:
    """By their names, and then by what they hold."""
    by_name = {name: role_by_name(name) for name in names}
    found = {name: str(role) for name, role in by_name.items() if role in (IDENTIFIER, FACT)}
    left = [name for name in names if name not in found]
    keys = [name for name, role in roles.items() if role == KEY]
    by_content, whole = _by_content(table, left, keys)
    if len(by_content) < len(left):  # or these are all that the user can have meant
        found |= by_content
        left = [name for name in left if name not in by_content]
    found |= dict.fromkeys(_participant_columns_of_ours(table, left), FACT)
    left = [name for name in left if name not in found]
    doubtful = [name for name in left if by_name[name] or name in whole]
    refuse_doubtful(doubtful, left)
    if not left:
        cause = f" These were taken for no measures: {listing(list(found))}." if found else ""
        raise InputError(
            f"The table has no column of numbers to compare.{cause} Name one in `values`."
        )
    announce_untested([name for name, role in found.items() if role == FACT])
    return found | dict.fromkeys(left, MEASURE)


def refuse_doubtful(doubtful: Sequence[str], candidates: Sequence[str]) -> None:
    """A doubtful column is tested only if there is no other."""
    if doubtful and len(candidates) > 1:
        unsure = set(doubtful)
        sure = [name for name in candidates if name not in unsure]
        raise InputError(
            f"It is unclear whether {listing(doubtful)} should be tested, or describes the "
            f"participants. Name the measures, as in values={(sure or list(candidates))[:3]}."
        )


def announce_untested(facts: Sequence[str]) -> None:
    if facts:
        warn(
            f"Not tested, as these describe the participants or their visits: {listing(facts)}. "
            "`values` names the columns to test."
        )


def _by_content(
    table: pd.DataFrame, names: list[str], keys: list[str]
) -> tuple[dict[str, str], set[str]]:
    """Return the columns that are evidently no measures, and those that may be none.

    Measures of the EEG are seldom whole numbers, as codes, ages and scores are.
    """
    numbers = table[names].to_numpy(float, na_value=np.nan)
    columns = np.array(names, object)
    # A measure differs between a subject's visits, and between a recording's channels.
    has_keys = bool(keys) and len(table[keys].drop_duplicates()) > 1
    who = ["subject", "group", *(table.filter(VISITS[:4]) if has_keys else [])]
    is_fixed = _is_constant_within(table[who], numbers)
    roles = dict.fromkeys(columns[is_fixed], FACT)
    is_whole = (np.nan_to_num(numbers, posinf=0.5, neginf=0.5) % 1 == 0).all(axis=0)
    is_known = ~np.isnan(numbers).all(axis=0) & ~is_fixed
    is_whole &= is_known & (len(table) >= _FEWEST_ROWS)
    has_fractions = (is_known & ~is_whole).any()
    if is_whole.sum() > max(_MOST_FACTS, is_known.sum() / 2):  # these are counts
        return roles, set()
    doubtful = set()
    is_by_group = _is_constant_within(table[["group"]], numbers[:, is_whole])
    for name, column, is_group in zip(
        columns[is_whole], numbers[:, is_whole].T, is_by_group, strict=True
    ):
        values = np.unique(column[~np.isnan(column)])
        is_sorted = np.array_equal(column, values)  # as the row numbers that a filter left
        is_like_a_fact = (has_fractions or len(values) == 2) and not names_a_measure(name)
        if len(values) == len(column) == values[-1] - values[0] + 1:
            roles[name] = IDENTIFIER
        elif is_group and len(values) > 1:
            roles[name] = FACT
        elif is_sorted or is_like_a_fact:
            doubtful.add(name)
    return roles, doubtful


def _is_constant_within(units: pd.DataFrame, numbers: np.ndarray) -> np.ndarray:
    """For each column, whether several units have several values, which never differ."""
    unit = units.groupby(list(units), dropna=False).ngroup().to_numpy()
    order = np.argsort(unit, kind="stable")
    has_same_unit = np.diff(unit[order]) == 0
    later, earlier = numbers[order[1:][has_same_unit]], numbers[order[:-1][has_same_unit]]
    n_equal = (later == earlier).sum(axis=0)
    differs = ((later < earlier) | (later > earlier)).any(axis=0)
    return (n_equal >= max(2, (unit.max() + 1) / 2)) & ~differs


def _participant_columns_of_ours(table: pd.DataFrame, names: list[str]) -> list[str]:
    """The tables that eegdask writes have the participant columns before the channel."""
    ours = [name for name in names if name.startswith(OFFERED_KINDS)]
    if not (ours and "recording" in table and "channel" in table):
        return []
    places = table.columns.get_indexer
    others = [name for name in names if not name.startswith(OFFERED_KINDS)]
    is_as_written = table.columns[0] == "recording" and places(["channel"])[0] < places(ours).min()
    is_by_row = not table.duplicated(["recording"]).any()
    if is_by_row and not is_as_written:
        refuse_doubtful(others, names)
    return [name for name in others if is_as_written and places([name]) < places(["channel"])]
