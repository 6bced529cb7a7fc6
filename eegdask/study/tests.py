"""The one interface of a study's tests, and the tests of measures and of counts.

The third test, of places, gives verdicts too, and stands in `place_test`. Each keeps the statistic
for which its error rates were measured.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks
from eegdask.compute.tables import join_tables
from eegdask.core.docs import SHUFFLING
from eegdask.report.family import Family
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.results.tables import Tables
from eegdask.stats.columns import compare_columns
from eegdask.stats.counts.count_tests import Counted, count_tests
from eegdask.stats.designs.design import Design
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.study.context import Context, Stage


@dataclass(frozen=True, kw_only=True)
class Test(ABC):
    """A test over subjects, which follows the design and adds a chapter to the report."""

    stage_name: str = "tests"
    settings: tuple[str, ...] = ()  # those that it reads, beside the design and the permutations
    after: tuple[str, ...] = ()  # as of a `Stage`
    switch: str | None = None

    @abstractmethod
    def compute(self, context: Context) -> Tables:
        """Return its tables, of which one has each test's `p` and family-wise `p_fwer`."""

    @property
    @abstractmethod
    def chapter(self) -> Chapter:
        """What the report says of those tables."""

    def check(self, context: Context) -> object:
        """Refuse a design that it cannot test, before the long work."""
        return context.design

    def stages(self) -> list[Stage]:
        settings = (*self.settings, "subjects", *SHUFFLING)
        return [Stage(self.stage_name, self.compute, settings, self.after, self.switch)]


Designs = Mapping[str | None, Design]  # by condition, or under None where those are not told apart


class Measured(NamedTuple):
    """Numbers that were measured in each recording."""

    numbers: np.ndarray  # (recording, value), with NaN for what is missing
    keys: pd.DataFrame  # (value, key): what each measures, and where
    pool: Callable[[SubjectRows, np.ndarray], np.ndarray] = SubjectRows.means
    names: list[str] | None = None  # of the values in a warning, where all keys would be too many


@dataclass(frozen=True, kw_only=True)
class MeasureTest(Test):
    """Tests any measured values, each by a studentised t, as one family."""

    family: Family
    measure: Callable[[Context], Measured]
    # For a study that tests conditions apart: the design of each. They share the 5%.
    designs: Callable[[Context], Designs] | None = None
    # Turns the table of tests into the tables to keep, where that is more than this one.
    tables: Callable[[Context, pd.DataFrame], Tables] | None = None

    def check(self, context: Context) -> Designs:
        return context.once(self.designs) if self.designs else {None: context.design}

    def compute(self, context: Context) -> Tables:
        if not (designs := self.check(context)):
            return {}
        tests = compare_measured(self.measure(context), designs, context)
        return self.tables(context, tests) if self.tables else {self.family.table: tests}

    @property
    def chapter(self) -> Chapter:
        return _chapter(self.family, "measure_test", self.family.table)


def compare_measured(measured: Measured, designs: Designs, context: Context) -> pd.DataFrame:
    """Pool recordings to subjects and test them. A design's name becomes the `condition`."""
    tables = []
    for condition, design in designs.items():
        by_row = measured.pool(design.rows, measured.numbers)
        tests = compare_columns(
            by_row, measured.keys, design, context.shuffling, len(designs), measured.names
        )
        if condition is not None:
            tests.insert(measured.keys.shape[1], "condition", condition)
        tables.append(tests)
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True, kw_only=True)
class CountTest(Test):
    """Tests how often subjects show each pattern, allowing for the length of their recordings."""

    family: Family
    count: Callable[[Context], Counted]
    # The table for each labelling's largest statistic. With it, the many tests stay lazy.
    null: str | None = None

    def compute(self, context: Context) -> Tables:
        tests, null, summary = count_tests(self.count(context), context.design, context.shuffling)
        tables: dict[Any, Any] = {self.family.table: tests, self.family.summary: summary}
        if self.null:
            return tables | {self.null: null}
        return tables | {self.family.table: Blocks.of_table(tests).combine(join_tables)}

    @property
    def chapter(self) -> Chapter:
        return _chapter(self.family, "count_test", self.family.summary)


def _chapter(family: Family, methods: str, table: str | None) -> Chapter:
    return Chapter(
        template(methods), family.findings, family.sections, table, family.by_condition, family.noun
    )
