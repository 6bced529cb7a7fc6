"""The chapter on a family of single tests, such as those of all motifs or of all measures."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegdask.errors import counted, listing
from eegdask.report.page import Block, Findings, Section, p_value
from eegdask.report.wording import (
    PAIR,
    DesignWords,
    clearest_first,
    passing,
    tests_table,
    with_interval,
)
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA

_SELECTED = "That interval is not corrected for the selection, which inflates the effect."


@dataclass(frozen=True)
class Family:
    """What a study calls a family of its tests, and how it shows them."""

    table: str  # has a row for each test
    noun: str  # of one tested value, such as "motif rate"
    key: tuple[str, ...]  # the columns that say what was tested
    name: Callable[[Any], str]  # of what one row tests, within a sentence
    lacking: str  # the usual reason why nothing could be tested
    figures: Callable[[ResultTables], list[Block]] | None = None
    summary: str | None = None  # the table that counts the tests by channel, where they are many
    clearest: str | None = None  # a table of the clearest tests alone, where all are too many
    by_condition: bool = False  # whether it tells a subject's conditions apart

    def findings(self, results: ResultTables) -> Findings:
        summary = self._summary(results)
        if not summary["tested"].sum():
            reasons = _warnings_on(results, self.table)[:3] or [self.lacking]
            return Findings([f"No {self.noun} could be tested."], found=reasons)
        design = DesignWords.of(results)
        tests = self.tests(results)
        found = _overall(summary, self.noun) + _counts(design, summary, self.noun)
        found += _detectable(summary, self.noun)
        for best in passing(tests).head(1).itertuples():
            found.append(design.clearest(best, self.name(best)))
        headline = self.headline(results, summary, tests)
        return Findings([headline], found=found, result=self.result(results, summary, tests))

    def sections(self, results: ResultTables) -> list[Section]:
        tests = self.tests(results)
        if tests.empty:
            return []
        caption = f"The clearest tests (from the table {self.clearest or self.table}). "
        caption += "Being picked as the clearest inflates an effect."
        key = [name for name in self.key_columns(results) if tests[name].ne("").any()]
        blocks = self.figures(results) if self.figures else []
        blocks.append(tests_table(results, tests, key, caption))
        return [Section(self.table, f"Tests of {self.noun}s over subjects", blocks)]

    def key_columns(self, results: ResultTables) -> list[str]:
        return list(self.key)

    def tests(self, results: ResultTables) -> pd.DataFrame:
        """Return the single tests, the clearest first."""
        return clearest_first(results.table(self.clearest or self.table))

    def headline(self, results: ResultTables, summary: pd.DataFrame, tests: pd.DataFrame) -> str:
        design = DesignWords.of(results)
        found = summary[summary["significant"] > 0]
        n = found["significant"].sum()
        verb = f"{design.verb(summary, n > 1)} by more than chance allows"
        if not n and "min_p_overall" in summary and summary["min_p_overall"].min() <= ALPHA:
            return f"No {self.noun} {verb} in any one pair, though the overall test passes."
        if not n:
            return f"No {self.noun} {verb}."
        # A value can pass in several pairs of groups, and then counts in each.
        is_one_pair = len(found[PAIR].drop_duplicates()) == 1
        subject = counted(n, self.noun) if is_one_pair else f"{self.noun.capitalize()}s"
        if not self.summary:
            names = dict.fromkeys(map(self.name, passing(tests).itertuples()))
            return f"{subject} {verb}: {listing(list(names), 4)}."
        channels = found.sort_values("max_z")["channel"][::-1].replace("all", "all channels pooled")
        return f"{subject} {verb}, in {listing(channels.unique().tolist(), 5)}."

    def result(
        self, results: ResultTables, summary: pd.DataFrame, tests: pd.DataFrame
    ) -> list[str]:
        """Report the family as a paper does, with its clearest test whether that passes or not."""
        n = summary["significant"].sum()
        how_many = f"{n:,} were" if n > 1 else f"{n or 'none'} was"
        sentences = [
            f"Of {counted(summary['tested'].sum(), 'permutation test')} of {self.noun}s, "
            f"{how_many} significant at a family-wise error rate of {ALPHA}."
        ]
        for best in tests.head(1).itertuples():
            if size := describe_effect(DesignWords.of(results), best):
                sentences += [f"The clearest was {self.name(best)}, which {size}", _SELECTED]
        return sentences

    def _summary(self, results: ResultTables) -> pd.DataFrame:
        """Return counts of the tests. Without a table of them, each test has a row."""
        if self.summary:
            return results.table(self.summary)
        tests = results.table(self.table)
        passes = tests["p_fwer"] <= ALPHA
        summary = tests.assign(
            tested=tests["p"].notna(),
            significant=passes,
            more_in_a=passes & (tests["more_in"] == tests["group_a"]),
            more_in_b=passes & (tests["more_in"] == tests["group_b"]),
            min_p_fwer=tests["p_fwer"],
        )
        return summary.rename(columns={"p_overall": "min_p_overall"})


def _warnings_on(results: ResultTables, table: str) -> list[str]:
    """Return the warnings of the stage that made a table."""
    stages = results.record["stages"].values()
    return [text for stage in stages if table in stage["tables"] for text in stage["warnings"]]


def describe_effect(design: DesignWords, test: Any) -> str:
    """Complete a sentence on one test's direction and size, if it has both."""
    if pd.isna(test.hedges_g_low) or not test.more_in:
        return ""
    sign = 1 if test.more_in == test.group_a else -1
    low, high = sorted([sign * test.hedges_g_low, sign * test.hedges_g_high])
    size = with_interval(sign * test.hedges_g, low, high)
    return (
        f"was {design.comparative(test)} (Hedges' g = {size}; family-wise {p_value(test.p_fwer)})."
    )


def _overall(summary: pd.DataFrame, noun: str) -> list[str]:
    if "min_p_overall" not in summary:
        return []
    p = summary["min_p_overall"].min()
    verdict = "finds a difference, so the pairs follow" if p <= ALPHA else "finds no difference"
    return [f"In {noun}s, the overall test of all groups {verdict} (family-wise {p_value(p)})."]


def _counts(design: DesignWords, summary: pd.DataFrame, noun: str) -> list[str]:
    """Say how many tests pass, and in which directions."""
    n_passing = summary["significant"].sum()
    n_pairs = len(summary.loc[summary["tested"] > 0, PAIR].drop_duplicates())
    scope = [f"in {n_pairs} pairs of groups"] * (n_pairs > 1) + design.held_fixed(summary)
    aside = f", {', '.join(scope)}," if scope else ""
    sentences = [
        f"Over subjects, {n_passing:,} of {counted(summary['tested'].sum(), 'test')} of {noun}s"
        f"{aside} {'has' if n_passing == 1 else 'have'} a family-wise p of {ALPHA} or less "
        f"(the smallest: {p_value(summary['min_p_fwer'].min())})."
    ]
    by_pair = summary.groupby([*PAIR, "design"], sort=False)[["more_in_a", "more_in_b"]].sum()
    parts = []
    for (a, b, kind), counts in by_pair.iterrows():
        for side, other, n in ((a, b, counts["more_in_a"]), (b, a, counts["more_in_b"])):
            against = "" if kind.startswith("outcome") else f" than in {other}"
            if n:
                verb = "is" if n == 1 else "are"
                parts.append(f"{n:,} {verb} {design.direction(kind, side)}{against}")
    return [*sentences, f"Of those that pass, {'; '.join(parts)}."] if parts else sentences


def _detectable(summary: pd.DataFrame, noun: str) -> list[str]:
    """Say what effect the comparisons that found nothing could have found."""
    by_pair = summary.groupby([*PAIR, "design"], sort=False)
    sizes = by_pair["detectable_g"].max()
    sentences = []
    for (a, b, kind), g in sizes[by_pair["significant"].sum() == 0].dropna().head(6).items():
        these = f"For {a} against {b}, these subjects" if len(sizes) > 1 else "These subjects"
        if np.isinf(g):
            sentences.append(
                f"{these} and permutations are too few for an effect of any size to reach {ALPHA}."
            )
        else:
            sentences.append(
                f"{these} would have shown {_effect(kind, g)} in one {noun}, in about 80% of "
                "such studies. A smaller effect may have been missed."
            )
    return sentences


def _effect(kind: str, g: float) -> str:
    if kind.startswith("outcome"):
        return f"a correlation of {g / np.hypot(g, 2):.2f}"
    if kind.startswith("paired"):
        return f"a mean difference of {g:.2f} SDs of the differences within a person"
    if kind.endswith("change"):
        return f"a difference in change of {g:.2f} SDs"
    return f"a difference of {g:.2f} SDs (Hedges' g)"
