"""What a caller of `compare` or `reliability` has said about their data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from eegdask.core.labels import as_list
from eegdask.core.roles import find_name
from eegdask.errors import InputError, suggest
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.designs.subject_rows import column_of_change


@dataclass(frozen=True)
class Request:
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
