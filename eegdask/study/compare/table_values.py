"""From anyone's table, wide or long, to one number for each recording and tested value."""

import numpy as np
import pandas as pd

from eegdask.core.roles import SEX
from eegdask.core.text import column_key
from eegdask.corpus.channels import plain_name
from eegdask.corpus.dataset import OWN_VARIABLES
from eegdask.corpus.montage import directions
from eegdask.errors import InputError, listing
from eegdask.stats.designs.pooling import (
    MOST_LEVELS,
    holds_conditions,
    refuse_different_mixes,
    weigh_levels,
)
from eegdask.study.compare.column_roles import (
    DESIGN,
    FACT,
    KEY,
    MEASURE,
    VISIT,
    WITHIN_A_RECORDING,
    Request,
    assign_roles,
    rows_of_measures,
)
from eegdask.study.compare.user_tables import one_spelling, prepared
from eegdask.study.compare.values import Values, named_people, require_room


def table_values(table: pd.DataFrame, request: Request) -> Values:
    table, request, own_names = prepared(table, request)
    table = _with_people_named(rows_of_measures(table, request), request)
    request = _with_repeated(table, request)
    roles = assign_roles(table, request)
    names, keys = ([name for name in roles if roles[name] == role] for role in (MEASURE, KEY))
    names = request.values or names
    keys = request.by or sorted(keys, key=lambda name: name != "measure")
    numbers = table[names].to_numpy(float, na_value=np.nan)
    labels = table[
        [name for name in roles if roles[name] != MEASURE or name in request.design_columns]
    ]
    labels = labels.assign(**{name: one_spelling(labels, name) for name in keys})

    _refuse_keys_of_one_subject(labels, keys)
    who = _recording_columns(labels, roles)
    is_used = _rows_to_average(labels, numbers, roles, request)
    labels, numbers = labels[is_used], numbers[is_used]
    row = labels.groupby(who, dropna=False, sort=False).ngroup()
    place = labels.groupby(keys, dropna=False, sort=False).ngroup() if keys else 0 * row
    require_room(row.nunique() * place.nunique() * len(names))
    recordings = labels.loc[row.drop_duplicates().index, who]
    # A corpus has variables of its own, whose names a user's column cannot take.
    taken = {name: f"{name}_column" for name in who if name in OWN_VARIABLES[4:]}
    return Values.of(
        _means(numbers, row.to_numpy(), place.to_numpy()),
        _tested(labels.loc[place.drop_duplicates().index, keys], names),
        recordings.rename(columns=taken),
        {own_names.get(name, name): role for name, role in roles.items()},
        request.renamed(taken).design,
    )


def _with_people_named(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    traits = [name for name in table if column_key(name) in ("age", "condition", *SEX)]
    people = named_people(table[["subject", "group", *traits]], request, {})
    return pd.concat([people, table.drop(columns=list(people))], axis=1)[table.columns]


def _with_repeated(table: pd.DataFrame, request: Request) -> Request:
    design = request.design
    if not design.change:
        return request
    is_float = table.dtypes.map(lambda dtype: dtype.kind == "f")
    floats = table.loc[:, is_float]
    is_fractional = (np.nan_to_num(floats.to_numpy(), posinf=0, neginf=0) % 1 > 0).any(axis=0)
    # Doses such as 0.5 can be conditions too.
    has_label = floats.isin(pd.to_numeric(design.change, errors="coerce").tolist()).any().to_numpy()
    others = {"subject", *(request.values or []), *floats.columns[is_fractional & ~has_label]}
    columns = table[[name for name in table if name not in others or name == design.repeated]]
    return request.with_repeated(columns, table["subject"])


def _refuse_keys_of_one_subject(labels: pd.DataFrame, keys: list[str]) -> None:
    for name in keys:
        n_subjects = labels.groupby(name)["subject"].nunique()
        if len(n_subjects) > 1 and n_subjects.max() == 1:
            raise InputError(f"No two subjects share a value of {name!r}, so it cannot be in `by`.")


def _recording_columns(labels: pd.DataFrame, roles: dict[str, str]) -> list[str]:
    """Return the columns that say which recording a row is of, and what the design needs of it."""
    return [
        name
        for name in labels
        if name in ("subject", "group")
        or roles[name] in (DESIGN, MEASURE)
        or (roles[name] == VISIT and name not in WITHIN_A_RECORDING)
        or (roles[name] == FACT and holds_conditions(labels[name]))
    ]


def _rows_to_average(
    labels: pd.DataFrame, numbers: np.ndarray, roles: dict[str, str], request: Request
) -> np.ndarray:
    """Return which rows count. Refuse to average unlike rows, and any rows unless that is meant."""
    # An empty row is a missing one. A subject with no other stays, to be named as left out.
    is_used = ~np.isnan(numbers).all(axis=1)
    is_used |= ~labels["subject"].isin(labels["subject"][is_used]).to_numpy()
    keys = [name for name in labels if roles[name] == KEY]
    states = filter(None, [request.design.repeated])
    unit = list(dict.fromkeys(["subject", "group", *states, *keys]))
    visits = [name for name in labels if roles[name] == VISIT]
    own = labels[is_used]
    factors = _factors(own, [*unit, *own.filter(["session", "run"])], roles)
    if request.by is not None:
        units = own.groupby(unit, dropna=False).ngroup()
        for name in factors:
            shares = weigh_levels(own[name], units, pd.Series(1.0, own.index))
            refuse_different_mixes(shares, name, f"Give by={[*keys, name]} to test each apart.")
        return is_used
    amounts = [name for name in request.design_columns if name == request.design.outcome]
    finest = own.groupby([*unit, *visits, *amounts], dropna=False).ngroup()
    is_repeat = finest.duplicated().to_numpy()
    first = np.flatnonzero(~is_repeat)[pd.factorize(finest)[0]]
    kept = numbers[is_used]
    if factors or not np.array_equal(kept[is_repeat], kept[first[is_repeat]], equal_nan=True):
        cause = f", which differ in {listing(factors)}" if factors else ""
        raise InputError(
            f"A subject has several rows{cause}. Give by={[*keys, *(factors[:1] or ['COLUMN'])]} "
            f"to test each apart, or by={keys} to average them. If they are different people, "
            "give each a name of their own."
        )
    is_used[np.flatnonzero(is_used)[is_repeat]] = False  # a row that stands twice counts once
    return is_used


def _factors(labels: pd.DataFrame, unit: list[str], roles: dict[str, str]) -> list[str]:
    """Return the columns of a few levels, such as a drug or a band, that vary within a unit."""
    names = [
        name
        for name in labels
        if roles[name] in (FACT, DESIGN)
        and name not in unit
        and column_key(name) not in ("seconds", "windows")
        and 1 < labels[name].nunique() <= min(MOST_LEVELS, len(labels) / 2)
        and (labels[name].dtype.kind not in "iuf" or _is_shared(labels, name))
    ]
    n_levels = labels.groupby(unit, dropna=False)[names].nunique().max()
    return [name for name in names if n_levels[name] > 1]


def _is_shared(labels: pd.DataFrame, name: str) -> bool:
    return labels.groupby(name)["subject"].nunique().median() > labels["subject"].nunique() / 2


def _means(numbers: np.ndarray, row: np.ndarray, place: np.ndarray) -> np.ndarray:
    """From (row of the table, column) to (recording, column and place), passing over NaN."""
    from scipy import sparse

    n_rows, n_places = row.max() + 1, place.max() + 1
    cells = (row * n_places + place, np.arange(len(row)))
    summing = sparse.csr_array((np.ones(len(row)), cells), (n_rows * n_places, len(row)))
    is_known = ~np.isnan(numbers)
    with np.errstate(invalid="ignore"):
        means = (summing @ np.where(is_known, numbers, 0)) / (summing @ is_known)
    return means.reshape(n_rows, n_places, -1).transpose(0, 2, 1).reshape(n_rows, -1)


def _tested(places: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Return a row for each column and place, which says what its value is."""
    if not places.shape[1] and len(names) > 1:
        channels = list(map(plain_name, names))
        if len(set(channels)) == len(names) and not np.isnan(directions(channels)).any():
            return pd.DataFrame({"measure": "value", "channel": channels})
    tested = places.iloc[np.tile(np.arange(len(places)), len(names))].reset_index(drop=True)
    columns = pd.Series(np.repeat(np.array(names, object), len(places)))
    if "measure" not in tested:
        return tested.assign(measure=columns)[["measure", *tested]]
    measures = tested["measure"].map(str)
    return tested.assign(measure=measures + " " + columns if len(names) > 1 else measures)
