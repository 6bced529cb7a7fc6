"""The test of places, as a study declares it: one answer and one verdict for each question."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, gather, hold, later
from eegdask.errors import listing, warn
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.report.verdicts import Verdicts
from eegdask.results.tables import Tables
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import ALPHA
from eegdask.stats.places import (
    Answers,
    Evidence,
    Places,
    Singles,
    answer_table,
    examine_places,
    place_table,
    sum_squares,
)
from eegdask.stats.sizes import Squares
from eegdask.study.audit import audit_tables
from eegdask.study.context import Context, Stage
from eegdask.study.pooling import Channel, Plan, pool_channels
from eegdask.study.prediction import Features, Fold, Predictors
from eegdask.study.retests import Pooled, Retests
from eegdask.study.tests import Test


def channel_places(channel: Channel, plan: Plan) -> Iterator[Places]:
    """Let each question test the measure of its own name, with all of its values in a channel."""
    for question in plan.questions:
        values = channel.values[question]
        names = {"channel": plan.recipe.channels[channel.number]}
        yield Places(question, names, values.reshape(len(values), -1, 1))


@dataclass(frozen=True)
class Answered:
    """What a study's further tables can use of the test."""

    context: Context
    pooled: Pooled
    evidence: Blocks[list[Evidence]]  # of each block, for each of `Design.all_comparisons`
    answers: Answers
    overall: pd.DataFrame
    places: pd.DataFrame  # which still has the number of each `comparison`


@dataclass(frozen=True, kw_only=True)
class PlaceTest(Test):
    """Tests many values together in each place, by a pooled F. By default a place is a channel."""

    verdicts: Verdicts
    # Pools the study's features into blocks of places, and gives a block's values to test.
    pool: Callable[[xr.Dataset, Plan], Blocks[Any]] = pool_channels
    places: Callable[[Any, Plan], Iterator[Places]] = channel_places
    singles: Callable[[Any, Plan, Comparison], Singles | None] | None = None
    # Further tables. It may also give the two usual ones again, with more columns.
    tables: Callable[[Answered], Tables] | None = None
    describes_subjects: bool = False  # whether those need blocks in which relatives stay apart
    retests: type[Retests] = Retests

    def check(self, context: Context) -> None:
        context.design.require_a_test()

    def stages(self) -> list[Stage]:
        after = (self.stage_name, "audit")
        return [
            *super().stages(),
            Stage("survival", self.judge, ("survival",), after, "audit.enabled"),
        ]

    def predictors(
        self,
        features: Callable[[Pooled], Sequence[tuple[Features, Blocks[Any]]]],
        most_subjects: Callable[[Context], int] | None = None,
    ) -> Predictors:
        """Declare a prediction from the blocks that this test holds."""
        return Predictors(partial(self._features, features), self.settings, most_subjects)

    def _features(self, features: Any, context: Context, folds: list[Fold]) -> Any:
        return features(self.pooled(context))

    def pooled(self, context: Context) -> Pooled:
        """Return the blocks of places, which the workers hold for all stages."""
        return context.once(self._hold)

    def _hold(self, context: Context) -> Pooled:
        plan = Plan.of(context, self.verdicts.names)
        options = plan.options
        blocks = apart = self.pool(context.features, plan)
        design = context.design
        if self.describes_subjects and options.related:
            design = Design.of_corpus(context.cleaned, options.model_copy(update={"related": None}))
            apart = self.pool(context.features, replace(plan, design=design))
        # One pass over the signals gives all of these.
        held = hold((blocks, apart, Blocks.of_array(context.features["seconds"].data)))
        return Pooled(
            plan, held[0], replace(plan, design=design), *held[1:], self.pool, self.examine
        )

    def examine(self, block: Any, plan: Plan) -> list[Evidence]:
        """Return one block's evidence for each of `Design.all_comparisons`."""
        by_comparison = []
        for comparison in plan.design.all_comparisons:
            places = self.places(block, plan)
            evidence = examine_places(places, plan.design.rows, comparison, plan.shuffling)
            evidence.singles = self.singles(block, plan, comparison) if self.singles else None
            by_comparison.append(evidence)
        return by_comparison

    def _sum_squares(self, block: Any, plan: Plan) -> dict[str, Squares]:
        return sum_squares(self.places(block, plan), plan.design)

    def compute(self, context: Context) -> Tables:
        pooled = self.pooled(context)
        plan = pooled.plan
        _announce(plan)
        evidence = hold(pooled.blocks.map(self.examine, plan))
        lazy = evidence.combine(Answers.of, plan.questions, plan.design)
        sizes = later(answer_table, lazy, pooled.blocks.map(self._sum_squares, plan))
        answers, overall, places = gather(
            (lazy, sizes, evidence.combine(place_table, lazy, plan.design))
        )
        if untested := overall.loc[overall["p"].isna(), "question"].tolist():
            warn(
                f"These questions cannot be tested, and their p is NaN: {listing(untested)}. Too "
                "few subjects have unbroken stretches that are long enough."
            )
        tables = {"overall_tests": overall, self.verdicts.table: places.drop(columns="comparison")}
        answered = Answered(context, pooled, evidence, answers, overall, places)
        return tables | (self.tables(answered) if self.tables else {})

    def judge(self, context: Context) -> Tables:
        """Test each finding again beside the confounds, and give the verdicts."""
        if not (audit := audit_tables(context)):
            return {}
        overall = context.results.table("overall_tests")
        retests = self.retests(
            context.cleaned, self.pooled(context), self.verdicts.questions, overall
        )
        return retests.judge(audit, context.settings.survival.enabled)

    @property
    def chapter(self) -> Chapter:
        verdicts = self.verdicts
        return Chapter(template("place_test"), verdicts.findings, verdicts.sections, verdicts.table)


def _announce(plan: Plan) -> None:
    """Warn of who and what is left out, and of a test that could find nothing."""
    plan.design.announce()
    plan.recipe.scales.announce()
    comparison = plan.design.all_comparisons[-1]
    subjects = comparison.tested(comparison.included)
    test = comparison.whole_test
    if test and plan.shuffling.smallest_p(comparison, subjects, test) > ALPHA:
        warn(f"The subjects or the permutations are too few for any p to reach {ALPHA}.")
