"""From a table of recordings and the user's wishes to the comparisons that can be tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from eegdask.core.labels import Label, OneOrMore, as_list
from eegdask.core.options import Options
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.dataset import recording_table
from eegdask.corpus.describe import signal_seconds
from eegdask.corpus.identity.settling import STATED, check_identity
from eegdask.corpus.storage.rows import narrowed
from eegdask.errors import InputError, listing, warn
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.planning import Planner
from eegdask.stats.designs.pooling import refuse_unlike_pooling
from eegdask.stats.designs.subject_rows import SECONDS, SubjectRows, subject_rows

MOST_GROUPS = 50
ONE_PERSON = (
    "These are one person's recordings. discover can compare that person's trials, blocks or "
    'sleep stages, with subjects.unit = "event" and input.conditions.'
)


class DesignOptions(Options):
    covariates: Annotated[list[str], OneOrMore] = Field(
        [], description='a list of participant columns, or "duration", to adjust for.'
    )
    outcome: str | None = Field(
        None,
        description="a numeric participant column, such as age or a score, to test instead of "
        "the groups. It is tested within the groups, if there are several.",
    )
    strata: str | list[str] | None = Field(
        None,
        description="a participant column, such as site, or a list of them. Subjects are compared "
        "and permuted only within their stratum.",
    )
    change: tuple[Label, Label] | None = Field(
        None,
        description='two conditions, as in ["before", "after"]. What is tested is then each '
        "subject's change from the first to the second.",
    )
    repeated: str | None = Field(
        None,
        description="the column that holds the two conditions of `change`, where several could.",
    )
    related: str | None = Field(
        None,
        description="a participant column, such as family or classroom. Those who share a value "
        "are not independent, and are permuted as a whole.",
    )

    unit: Literal["subject", "event"] = Field(
        "subject",
        description='"event" compares a person\'s trials, blocks or runs of a stage, and '
        "answers for each person. Only discover takes it.",
    )

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.by_event and not self.is_plain:
            raise ValueError('unit = "event" compares conditions, and takes no other design.')
        if self.repeated and not self.change:
            raise ValueError("repeated needs change, the two of its values to compare.")
        return self

    @property
    def needs_groups(self) -> bool:
        return not (self.outcome or self.change or self.repeated)

    @property
    def by_event(self) -> bool:
        return self.unit == "event"

    @property
    def is_plain(self) -> bool:
        """Whether the groups are compared as they are, as the published tests do."""
        return self.needs_groups and not self.covariates and not self.strata and not self.related


@dataclass(frozen=True)
class Design:
    """What is tested. A person in several groups is a subject of each."""

    rows: SubjectRows
    comparisons: list[Comparison]
    overall: Comparison | None  # of three or more groups, where all can be permuted together
    notes: list[str]  # on who is left out, for whoever runs the test to announce

    @classmethod
    def of_corpus(cls, corpus: xr.Dataset, options: DesignOptions) -> "Design":
        return cls.of(recording_table(corpus), signal_seconds(corpus), options, corpus.attrs)

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        seconds: np.ndarray | None,
        options: DesignOptions,
        attrs: Mapping[str, Any],
        chosen: np.ndarray | None = None,
    ) -> "Design":
        """`table` and `seconds` have a row for each recording, and `chosen` may mark some.

        `attrs` are the corpus's, which say how its groups and subjects were made.
        """
        table = table.reset_index(drop=True)
        # Relatives are often named as one person's visits are.
        check_identity(table, {**attrs, STATED: True} if options.related else attrs)
        if seconds is not None and "duration" not in table:
            table = table.assign(**{SECONDS: seconds})
        # Within the outcome's own bins, little of it would be left.
        if options.outcome in attrs.get("group_by", []):
            table = table.assign(group="all")
        rows = subject_rows(
            table,
            options.change,
            chosen,
            by_person=bool(options.outcome),
            repeated=options.repeated,
            related=options.related,
        )
        refuse_unlike_pooling(table, rows, options.covariates, as_list(options.strata or []))
        planner = Planner(rows, options.covariates, as_list(options.strata or []))
        if options.outcome:
            comparison = planner.plan_outcome(options.outcome)
            used = table[rows.row_of_recording >= 0]
            notes = [*planner.notes, *_on_several_values(used, options.outcome, options.change)]
            return cls(rows, [comparison], None, notes)
        require_groups(rows.groups.unique().tolist())
        pairs = planner.plan_pairs()
        return cls(rows, pairs, planner.plan_overall(pairs), planner.notes)

    def name_of(self, comparison: Comparison) -> str:
        """As the column `design` of a table of tests gives it."""
        name: str = comparison.kind
        if name == "outcome" and self.rows.groups.nunique() > 1:
            name = "outcome in groups"
        return name + (", change" if self.rows.rows_each == 2 else "")

    def require_a_test(self) -> None:
        """For a function that has nothing else to return."""
        if not any(comparison.whole_test for comparison in self.comparisons):
            offer = [ONE_PERSON] if self.rows.persons.nunique() == 1 else []
            raise InputError(" ".join([*self.notes, *offer]))

    @property
    def all_comparisons(self) -> list[Comparison]:
        """The pairs, and last the test of all groups if there is one."""
        return [*self.comparisons, self.overall] if self.overall else self.comparisons

    def announce(self) -> None:
        for note in self.notes:
            warn(note)

    def cohort(self, corpus: xr.Dataset) -> Cohort:
        """The recordings that take part, with the design's rows as the subjects."""
        row_of = self.rows.row_of_recording
        if (row_of < 0).any():
            corpus = narrowed(corpus, recordings=np.flatnonzero(row_of >= 0))
        numbers = [f"{row:09}" for row in row_of[row_of >= 0]]
        labels = {"subject": numbers, "group": [""] * len(numbers)}
        return Cohort(corpus.assign_coords({k: ("recording", v) for k, v in labels.items()}))


def _on_several_values(
    table: pd.DataFrame, outcome: str, change: tuple[str, str] | None
) -> list[str]:
    """A note on those whose recordings differ in the outcome, which a change cannot have."""
    if outcome not in table:
        return []
    n_values = table[outcome].replace("", None).groupby(table["subject"]).nunique()
    names = listing(n_values.index[n_values > 1].tolist())
    if names and change:
        raise InputError(
            f"The outcome {outcome!r} differs between the recordings of {names}. With a change, "
            "give each person one value, such as the first score or the change in it."
        )
    return [f"The mean {outcome} is used for those who have several: {names}."] if names else []


def require_groups(groups: Sequence[str]) -> None:
    if len(groups) < 2:
        raise InputError(f"The corpus holds a single group, {groups[0]!r}: none to compare.")
    if len(groups) > MOST_GROUPS:
        raise InputError(
            f"There are {len(groups):,} groups, and the limit is {MOST_GROUPS}, since every pair "
            "is tested. Is `group` the right column? A number is tested with `outcome`."
        )
