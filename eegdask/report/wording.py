"""Sentences about tests over subjects, in the words of their design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.labels import as_list
from eegdask.report.page import Table, joined, p_value
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA

PAIR = ["group_a", "group_b"]


@dataclass(frozen=True)
class DesignWords:
    """What a run asked of its subjects. The methods take a table with the column `design`."""

    groups: list[str]
    covariates: list[str]
    outcome: str | None
    strata: list[str]
    change: list[str] | None
    by_event: bool = False

    @classmethod
    def of(cls, results: ResultTables) -> "DesignWords":
        settings = results.settings["subjects"]
        return cls(
            list(results.record["corpus"]["groups"]),
            settings["covariates"],
            settings["outcome"],
            as_list(settings["strata"] or []),
            settings["change"],
            settings["unit"] == "event",
        )

    @property
    def is_plain(self) -> bool:
        return not (self.covariates or self.outcome or self.strata or self.change)

    @property
    def period(self) -> str:
        return "from {} to {}".format(*self.change) if self.change else ""

    def more_in_note(self, tests: pd.DataFrame) -> str:
        """Explain the column `more_in` for a table's caption, where it is not obvious."""
        if not self.change or not tests["design"].str.endswith("change").any():
            return ""
        return f' "More in" is where it rises more, or falls less, {self.period}.'

    def verb(self, tests: pd.DataFrame, plural: bool) -> str:
        """Say what a finding does, such as "differs between the groups"."""
        s = "" if plural else "s"
        if self.outcome and self.change:
            return f"change{s} {self.period} in step with {self.outcome}"
        if self.outcome:
            return f"correlate{s} with {self.outcome}"
        if not self.change:
            return f"differ{s} between the {'conditions' if self.by_event else 'groups'}"
        if tests["design"].str.endswith("change").any():
            return f"change{s} differently in the groups {self.period}"
        return f"change{s} {self.period}"

    def past_verb(self, tests: pd.DataFrame) -> str:
        """Return `verb` in the past tense, with what was held fixed."""
        verb, _, rest = self.verb(tests, plural=True).partition(" ")
        return f"{verb.removesuffix('e')}ed {rest} {joined(self.held_fixed(tests))}".strip()

    def direction(self, design: str, side: str) -> str:
        """Say where a value is higher, such as "higher in ADHD". `side` is a value of `more_in`."""
        where = f"with {side}" if design.startswith("outcome") else f"in {side}"
        if design.endswith("change"):
            return f"rising more, or falling less, {where}"
        return f"higher {where}"

    def comparative(self, test: Any) -> str:
        """Say which way one test points, such as "higher in ADHD than in Control"."""
        if not test.more_in:
            return "equal in both"
        direction = self.direction(test.design, test.more_in)
        if test.design.startswith("outcome"):
            return direction
        other = test.group_b if test.more_in == test.group_a else test.group_a
        return f"{direction} than in {other}"

    def clearest(self, test: Any, name: str) -> str:
        """Return a sentence on the clearest single test."""
        direction = self.comparative(test)
        return f"The clearest is {name}, which is {direction} (family-wise {p_value(test.p_fwer)})."

    def held_fixed(self, tests: pd.DataFrame) -> list[str]:
        """Return phrases such as "within each site" and "adjusted for age"."""
        strata = list(self.strata)
        if self.outcome and tests["design"].str.startswith("outcome in groups").any():
            strata.append("group")
        phrases = []
        if strata:
            phrases.append(f"within each {joined(strata)}")
        if self.covariates:
            phrases.append(f"adjusted for {joined(self.covariates)}")
        return phrases

    def published_threats(self) -> list[str]:
        """Warn that a paper's own statistics ignore the design, if there is one."""
        if self.is_plain or len(self.groups) < 2:
            return []
        return [
            "Only the tests over subjects follow the [subjects] settings. The published statistics "
            "and their permutations compare the groups as they are."
        ]


def passing(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the tests that are significant after the family-wise correction."""
    return tests[tests["p_fwer"] <= ALPHA]


def clearest_first(tests: pd.DataFrame) -> pd.DataFrame:
    """Sort the tests that were run by their family-wise p, and then by their statistic."""
    tests = tests.dropna(subset="p")
    if "strength" in tests:  # of places, whose own p stops at that of the permutations
        return tests.sort_values(["p_fwer", "strength"], ascending=[True, False], kind="stable")
    return tests.iloc[np.lexsort((-tests["z"].abs(), tests["p"], tests["p_fwer"]))]


def pair_columns(tests: pd.DataFrame) -> list[str]:
    """Return the columns that name the pair of groups, if the tests have several pairs."""
    return PAIR if len(tests[PAIR].drop_duplicates()) > 1 else []


def is_paired(tests: pd.DataFrame) -> bool:
    return any(design.startswith("paired") for design in tests["design"].unique())


def answer_sentence(subject: str, verb: str, answer: Any) -> str:
    """Report a row of `overall_tests` as a paper does, without the full stop."""
    numbers = f"permutation test, {p_value(answer.p)}"
    if pd.notna(answer.effect):
        numbers += (
            f"; RMS d = {with_interval(answer.effect, answer.effect_low, answer.effect_high)}"
        )
    if answer.p <= ALPHA:
        return f"{subject[0].upper()}{subject[1:]} {verb} ({numbers})"
    return f"There was no clear evidence that {subject} {verb} ({numbers})"


def with_interval(value: float, low: float, high: float) -> str:
    return f"{value:.2f}, 95% CI {low:.2f} to {high:.2f}".replace("-", "\N{MINUS SIGN}")


def tests_table(results: ResultTables, tests: pd.DataFrame, key: list[str], caption: str) -> Table:
    """Show the first rows of a table of tests. `key` names the columns that say what was tested."""
    sides = [*PAIR, "mean_a", "mean_b", "rate_a", "rate_b", "more_in"]
    rows = tests.filter([*key, *sides, "hedges_g", "p", "q", "p_overall", "p_fwer"])
    return Table(rows, caption + DesignWords.of(results).more_in_note(tests), "p_fwer", 12)
