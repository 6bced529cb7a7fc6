"""Participant columns as the variables of a model: covariates, an outcome, and strata."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.labels import label_text
from eegdask.core.roles import names_levels
from eegdask.corpus.dataset import participant_columns
from eegdask.errors import InputError, listing, suggest

_MOST_CODES = 12
_FEWEST_NUMBERS = 3  # fewer distinct ones are more likely codes, such as sites 1, 2 and 2b


def columns_by(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The participant columns by `keys`: the mean of numbers, and the distinct texts joined."""
    grouped = table.groupby(list(keys), sort=False)
    numbers = grouped.ngroup().to_numpy()
    columns: dict[str, Any] = {}
    for name in participant_columns(table):
        if table[name].dtype.kind in "iuf":
            columns[name] = grouped[name].mean().to_numpy()
        else:
            columns[name] = joined_by(table[name], numbers)
    return pd.DataFrame(columns, index=range(grouped.ngroups))


def joined_by(column: pd.Series, numbers: np.ndarray) -> list[str | None]:
    """The distinct texts of each number from 0."""
    edges = np.cumsum(np.bincount(numbers))[:-1]
    texts = column.to_numpy(object)[np.argsort(numbers, kind="stable")]
    return list(map(joined_texts, np.split(texts, edges)))


def joined_texts(texts: Iterable[Any]) -> str | None:
    distinct = {str(text) for text in texts if not pd.isna(text)} - {""}
    return "+".join(sorted(distinct)) or None


def covariate_columns(known: pd.DataFrame, name: str, persons: pd.Series) -> np.ndarray:
    """(subject, column): a standardised number, or an indicator for each level."""
    values = _complete(known, name, "covariate", persons)
    if values.dtype.kind not in "iuf":
        _refuse_unusable_text(values, name, persons)
    elif holds_codes(name, values):
        values = values.map(label_text)
    matrix = pd.get_dummies(values.to_frame()).to_numpy(float)
    spread = matrix.std(axis=0)
    return (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1)


def holds_codes(name: str, values: pd.Series) -> bool:
    """Whether a covariate's numbers stand for three or more levels, as sites 1, 2 and 3 do.

    Where the name does not tell, a few whole numbers are levels, which is right for amounts too.
    """
    if values.dtype.kind not in "iuf" or values.nunique() < 3:
        return False
    by_name = names_levels(name)
    are_few = values.nunique() <= min(_MOST_CODES, len(values) / 3) and not (values % 1).any()
    return are_few if by_name is None else by_name


def outcome_values(known: pd.DataFrame, name: str, persons: pd.Series) -> np.ndarray:
    """Each subject's number, or NaN where it has none."""
    values = _looked_up(known, name, "outcome")
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    unusable = values.notna() & ~np.isfinite(numbers)
    if unusable.any():
        first = unusable.idxmax()
        raise InputError(
            f"The outcome {name!r} must hold numbers, but {persons[first]} has "
            f"{str(values[first])!r}. Correct it, or compare groups with --group-by {name}."
        )
    return numbers.to_numpy()


def stratum_names(known: pd.DataFrame, names: Sequence[str], persons: pd.Series) -> pd.Series:
    """Each subject's stratum in words, such as "site = Oslo, sex = F"."""
    parts = []
    for name in names:
        values = _complete(known, name, "strata column", persons)
        parts.append(f"{name} = " + values.map(label_text).astype(object))
    if not parts:
        return pd.Series("", known.index)
    return pd.concat(parts, axis=1).agg(", ".join, axis=1)


def families(table: pd.DataFrame, name: str) -> pd.Series:
    """For each recording, such as "family 12". A subject without a value has no relative."""
    values = _looked_up(table[participant_columns(table)], name, "column of relatives")
    texts = values.astype(object).map(label_text, na_action="ignore").replace("", None)
    by_subject = texts.groupby(table["subject"])
    n_values = by_subject.nunique()
    if torn := n_values.index[n_values > 1].tolist():
        raise InputError(f"A subject has one {name}, but these have several: {listing(torn)}.")
    texts = by_subject.transform("first")
    return texts.map(lambda text: f"{name} {text}", na_action="ignore").fillna(table["subject"])


def _looked_up(known: pd.DataFrame, name: str, role: str) -> pd.Series:
    if name not in known:
        raise InputError(f"There is no {role} {name!r}. {suggest(name, known.columns)}")
    return known[name]


def _complete(known: pd.DataFrame, name: str, role: str, persons: pd.Series) -> pd.Series:
    values = _looked_up(known, name, role)
    lacking = values.isna() | values.isin([np.inf, -np.inf])
    if lacking.any():
        raise InputError(
            f"The {role} {name!r} has no value for {listing(persons[lacking].unique().tolist())}."
        )
    return values


def _refuse_unusable_text(values: pd.Series, name: str, persons: pd.Series) -> None:
    numbers = pd.to_numeric(values, errors="coerce")
    is_text = numbers.isna()
    if 0 < is_text.mean() < 0.5 and numbers.nunique() >= _FEWEST_NUMBERS:
        odd = [f"{values[row]!r} ({persons[row]})" for row in values.index[is_text]]
        raise InputError(
            f"The covariate {name!r} holds numbers, and also the text {listing(odd, 5)}. "
            "Replace the text by a number."
        )
    if values.nunique() == persons.nunique() > 2:
        raise InputError(
            f"The covariate {name!r} holds another text for every subject, such as "
            f"{values.iloc[0]!r}, which leaves nothing to compare. Use numbers, or a few levels."
        )
