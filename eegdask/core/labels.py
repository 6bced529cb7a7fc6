"""When two spellings are one label, for subjects, sessions and conditions."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from eegdask.core.text import column_key, tidy

# A label in the settings, where 1 may stand for "1".
Label = Annotated[str, Field(coerce_numbers_to_str=True)]
# Lets a setting that is a list of names be given as one name.
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


def as_list(value: str | Sequence[str]) -> list[str]:
    """Return one label or several as a list."""
    return [value] if isinstance(value, str) else list(value)


def label_text(value: Any) -> str:
    """Return a cell's value as a label, which is empty if the value is missing.

    A table's 1.0 is the label 1. A date or a code that was read as a number keeps its digits.
    """
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.12g}"


def folded(label: str) -> str:
    """Return a group's key, which is the same for `Control`, `control ` and `control.`."""
    return tidy(label).casefold().rstrip(".,;")


def subject_key(value: object) -> str:
    """Return a subject's key. `sub-01`, `01` and 1.0 share one, as do `S07` and `s7`."""
    text = folded(label_text(value))
    key = re.sub(r"^(subject|subj|sub)[-_ ]*(?=\d)|^sub-", "", text)
    return re.sub(r"(?<!\d)(?<!\d\.)0+(?=\d)", "", re.sub(r"^(\d+)[.,]0$", r"\1", key))


def label_key(value: object) -> str:
    """Return the key of a session, run or task. `ses-01` and 1.0 share one."""
    text = re.sub(r"^(ses|session|run|task|acq)(-|[_ ]*(?=\d))", "", label_text(value), flags=re.I)
    return column_key(subject_key(text))


def name_starts(name: str) -> list[str]:
    """Return a name with ever fewer words: s1_rest_a, s1_rest, s1."""
    words = re.split(r"(?<=.)(?=[_ .-])", name)
    return ["".join(words[:n]) for n in range(len(words), 0, -1)]


def usual_spellings(labels: pd.Series, key: Callable[[str], str]) -> pd.Series:
    """Return, by each distinct label, the commonest spelling among those with its key."""
    counts = labels.dropna().astype(str).value_counts().sort_index()
    keys = counts.index.map(key)
    return counts.index.to_series() if keys.is_unique else counts.groupby(keys).transform("idxmax")
