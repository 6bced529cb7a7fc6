"""What `compare` and `reliability` work on: one number for each recording and tested value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.dataset import plain_array
from eegdask.corpus.identity.copies import find_copies, number_rows
from eegdask.corpus.identity.people import PAIRED, identify_people, names_visits, stated_numbering
from eegdask.corpus.identity.settling import identity_attrs
from eegdask.errors import InputError, counted, warn
from eegdask.stats.designs.design import DesignOptions
from eegdask.study.compare.column_roles import Request
from eegdask.study.compare.user_tables import as_texts

MOST_VALUES = 200_000_000  # (recording, value), which are held in one place


@dataclass(frozen=True)
class Values:
    numbers: np.ndarray  # (recording, value), with NaN for what is missing
    keys: pd.DataFrame  # (value, key): `measure`, and such as `channel`
    labels: xr.Dataset  # along `recording`
    roles: dict[str, str]  # of each column or variable, under the user's name for it
    design: DesignOptions  # with its columns named as in `labels`

    @property
    def table(self) -> pd.DataFrame:
        """The labels, with a row for each recording."""
        return self.labels.drop_vars("channel").to_dataframe().reset_index()

    @classmethod
    def of(
        cls,
        numbers: np.ndarray,
        keys: pd.DataFrame,
        recordings: pd.DataFrame,
        roles: dict[str, str],
        design: DesignOptions,
        attrs: Mapping[str, Any] | None = None,
    ) -> "Values":
        """Leave out infinite values, and rows that copy another subject's."""
        if n_infinite := int(np.isinf(numbers).sum()):
            warn(f"The tests leave out {counted(n_infinite, 'infinite value')}.")
            numbers[np.isinf(numbers)] = np.nan
        if np.isnan(numbers).all():
            raise InputError("There is no number to compare: every value is missing.")
        table = recordings.reset_index(drop=True)
        if "recording" not in table:
            table = table.assign(recording=range(len(table)))
        texts = table.filter(["recording", "condition"])
        table = table.assign(**{name: as_texts(texts[name]) for name in texts})
        names = ("subject " + table["subject"]).tolist()
        copies = find_copies(table, number_rows(numbers, table["subject"]), names)
        copies.refuse_conflicts(names)
        for note in copies.notes:
            warn(note)
        table = table[copies.is_kept]
        coords = {str(name): ("recording", plain_array(column)) for name, column in table.items()}
        channels = keys["channel"].dropna().map(str).unique() if "channel" in keys else []
        kept = {name: value for name, value in (attrs or {}).items() if name != PAIRED}
        labels = xr.Dataset({}, {**coords, "channel": list(channels)}, kept | identity_attrs(table))
        return cls(numbers[copies.is_kept], keys, labels, roles, design)


def named_people(table: pd.DataFrame, request: Request, attrs: Mapping[str, Any]) -> pd.DataFrame:
    """Return these labels with one name for each person, by the rule that files have too."""
    table = table.copy()
    are_visits = names_visits(attrs.get("group_by", [])) or request.design.repeated == "group"
    are_visits |= "condition" in table and as_texts(table["condition"]).equals(table["group"])
    stated = stated_numbering(request.numbered_within_groups, attrs)
    for note in identify_people(table, stated, are_visits=are_visits):
        warn(note)
    return table


def require_room(n_values: int) -> None:
    if n_values > MOST_VALUES:
        raise InputError(
            f"These are {n_values:,} numbers, and compare takes up to {MOST_VALUES:,}. Choose some "
            "variables or channels. `discover` tests motif rates at any scale."
        )
