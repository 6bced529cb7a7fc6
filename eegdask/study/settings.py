"""The settings that every study has, from a pipeline file or from a function's keywords."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field

from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.docs import SHUFFLING
from eegdask.core.input_options import InputOptions
from eegdask.core.options import Options, refuse_unknown
from eegdask.stats.designs.design import DesignOptions
from eegdask.stats.permutations import MOST_PERMUTATIONS

_SWITCHES = ("audit", "survival", "predict")  # which a function takes as true, false or a dict


class Switch(Options):
    enabled: bool = Field(True, description="true or false: whether this stage runs.")


class AuditSettings(Switch):
    alpha: float = Field(
        0.05, gt=0, lt=1, description="the uncorrected p that flags a confound, in (0, 1)."
    )
    ignore: list[str] = Field(
        [], description="a list of what is no confound, such as a score that defines the diagnosis."
    )


class PredictSettings(Switch):
    n_folds: int = Field(5, ge=2, description="the number of folds, from 2.")


class StudySettings(Options):
    seed: int = Field(
        0, ge=0, lt=2**32, description="the seed of everything random, from 0 to 2^32 - 1."
    )
    n_permutations: int = Field(
        1000,
        ge=1,
        le=MOST_PERMUTATIONS,
        description=f"how often the group labels are permuted, from 1 to {MOST_PERMUTATIONS:,}.",
    )
    input: InputOptions = InputOptions()
    preprocess: CleaningOptions = CleaningOptions()
    audit: AuditSettings = AuditSettings()
    subjects: DesignOptions = DesignOptions()

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], *tables: str) -> Self:
        """Sort a function's keywords into the design and its own `tables`, and check them."""
        defaults = {name: field.default for name, field in cls.model_fields.items()}
        table_of = dict.fromkeys(DesignOptions.model_fields, "subjects")
        for table in tables:
            table_of |= dict.fromkeys(
                type(defaults[table]).model_fields.keys() - {"enabled"}, table
            )
        switches = [name for name in _SWITCHES if name in defaults]
        refuse_unknown(keywords, [*SHUFFLING, *switches, *sorted(table_of), "recorded"])
        values = {name: keywords[name] for name in SHUFFLING if name in keywords}
        for name in keywords.keys() & switches:
            given = keywords[name]
            values[name] = given if isinstance(given, Mapping) else {"enabled": given}
        for table in ("subjects", *tables):
            own = {key: value for key, value in keywords.items() if table_of.get(key) == table}
            default = defaults[table]
            given = {**default.model_dump(exclude_unset=True), **values.get(table, {}), **own}
            values[table] = default.checked(given)  # so that a message names the keyword alone
        return cls.checked(values)


class VerdictSettings(StudySettings):
    """Those of a study that gives verdicts."""

    survival: Switch = Switch()
