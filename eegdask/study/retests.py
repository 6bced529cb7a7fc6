"""Sensitivity analyses: the answers again, beside each flagged confound and upside down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.confounds import Reach, find_confound
from eegdask.compute.blocks import Blocks, Lazy, gather
from eegdask.corpus.dataset import channel_names, recording_table
from eegdask.corpus.describe import cap_in
from eegdask.corpus.montage import Scalp
from eegdask.corpus.store import logs
from eegdask.features.dataset import lazy_features
from eegdask.report.verdicts import Question
from eegdask.results.tables import Tables
from eegdask.stats.audit import all_subject_values
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design
from eegdask.stats.durations import matched_budgets
from eegdask.stats.labellings import ALPHA
from eegdask.stats.places import Answers, Evidence
from eegdask.stats.verdicts import INSEPARABLE, NOT_RUN, verdict_table
from eegdask.study.events import DRIFT, PERSON, are_clumped
from eegdask.study.pooling import Plan

ADJUSTED = "adjusted"
AVOIDED = "avoided"
NEGLIGIBLE = "negligible"
SAME_RECORDING = "same recording"
MATCHED = "matched"
BESIDE_THE_POINT = "no confound of this question"
# Beyond this p a confound goes so closely with the groups that what a covariate leaves of it,
# being measured with error, is still a difference.
CLEAR = 0.01
_MOST_CONFOUNDS = 12
_MOSTLY = 0.75


# The p of each question, perhaps lazy. A question that is missing could not be tested.
Retested = Lazy | dict[str, Any]


@dataclass(frozen=True)
class Pooled:
    """A study's blocks of places, which the workers hold, and how it makes and tests them."""

    plan: Plan
    blocks: Blocks[Any]
    subject_plan: Plan  # in which relatives stay apart, for the tables that describe
    subject_blocks: Blocks[Any]
    seconds: Blocks[np.ndarray]  # of each recording
    pool: Callable[[xr.Dataset, Plan], Blocks[Any]]
    examine: Callable[[Any, Plan], list[Evidence]]


class Retests:
    """How a finding is tested again. A study overrides what it can do better, or more cheaply."""

    def __init__(
        self,
        corpus: xr.Dataset,
        pooled: Pooled,
        questions: Sequence[Question],
        overall: pd.DataFrame,
    ) -> None:
        self.corpus = corpus
        self.pooled = pooled
        self.plan = pooled.plan
        self.design = pooled.plan.design
        self.questions = questions
        self.overall = overall
        self.p = dict(zip(overall["question"], overall["p"], strict=True))  # as they stand

    def out_of_reach(self, reach: Reach) -> Retested:
        """Answer without what a confound can change. By default that leaves nothing to test."""
        return {}

    def upside_down(self, rows: np.ndarray, questions: tuple[str, ...]) -> Retested:
        """Answer with the signals of the mask `rows` negated."""
        signs = np.where(rows[self.design.rows.row_of_recording], -1, 1).astype(np.float32)
        negated = self.corpus.assign(signal=self.corpus["signal"] * xr.Variable("recording", signs))
        return self.answer(self.measure_again(negated), questions=questions)

    def beside(self, name: str, values: pd.Series) -> dict[str, Retested]:
        """Answer allowing for a confound that has no reach. The key says how it was allowed for."""
        if name == "duration" and self.plan.options.needs_groups:
            return {MATCHED: self.answer(self.measure_again(self.corpus, self._matched_samples()))}
        adjusted = _with_covariate(self.design, values)
        return {ADJUSTED: self.answer(self.pooled.blocks, design=adjusted)} if adjusted else {}

    def own_suspects(self) -> dict[str, dict[str, Retested]]:
        """Answer as `beside` does, by the name of each confound that the audit does not know."""
        # No test can tell conditions that come in few runs from drift.
        table = recording_table(self.corpus)
        return {DRIFT: {}} if {DRIFT, PERSON} <= set(table) and are_clumped(table) else {}

    def answer(self, blocks: Blocks[Any], **changes: Any) -> Any:
        """Return the lazy p of each question for other blocks, or with `changes` to the plan."""
        plan = replace(self.plan, **changes)
        return blocks.map(self.pooled.examine, plan).combine(_p_by_question, plan)

    def measure_again(self, corpus: xr.Dataset, most: np.ndarray | None = None) -> Blocks[Any]:
        """Measure and pool other signals, or the first `most` samples of each recording."""
        return self.pooled.pool(lazy_features(corpus, self.plan.recipe, most), self.plan)

    def judge(self, audit: Tables, may_retest: bool) -> Tables:
        """Return the verdicts, given the audit's tables. Without retests every flag is a doubt."""
        survival = self._beside_confounds(audit, may_retest)
        verdicts = verdict_table(self.overall, survival, self._flipped() if may_retest else {})
        return {"verdicts": verdicts} | ({"confound_survival": survival} if may_retest else {})

    def _beside_confounds(self, audit: Tables, enabled: bool) -> pd.DataFrame:
        values = all_subject_values(audit["recording_confounds"], self.design.rows)
        out_of_reach = cache(self.out_of_reach)  # confounds of one reach share a test
        jobs: dict[str, dict[str, Any]] = {}  # by confound and handling, the preferred one first
        for name, p in flagged(audit).items():
            is_ours = name in audit["recording_confounds"]
            reach = find_confound(name).reach if is_ours else None
            if not enabled or len(jobs) >= _MOST_CONFOUNDS:
                jobs[name] = {NOT_RUN: {}}
            elif is_ours and (how := self._why_harmless(name, values[name])):
                jobs[name] = {how: self.p}
            elif reach:
                jobs[name] = {AVOIDED: out_of_reach(reach)}
                if p > CLEAR and reach.below_hz:  # which may leave nothing of shape
                    jobs[name] |= self.beside(name, values[name])
            else:
                jobs[name] = self.beside(name, values[name])
        for name, by_handling in self.own_suspects().items():
            jobs[name] = by_handling if enabled else {NOT_RUN: {}}

        rows = []
        for name, by_handling in gather(jobs).items():
            for question, before in self.p.items():
                how, after = _first_answer(by_handling, question)
                if how != BESIDE_THE_POINT:
                    rows.append((name, how, question, before, after, before <= ALPHA >= after))
        columns = ["confound", "handling", "question", "p_before", "p", "survives"]
        types = {"p_before": float, "p": float, "survives": bool}
        return pd.DataFrame(rows, columns=columns).astype(types)

    def _flipped(self) -> dict[str, float]:
        """Return the largest p with any one group upside down, where polarity could matter."""
        found = [q.name for q in self.questions if self.p[q.name] <= ALPHA and q.follows_polarity]
        rows = self.design.rows
        groups = rows.groups.unique()
        if not found or self.plan.options.outcome or self._shares_recordings:
            return {}
        jobs = []
        for group in groups[: 1 if len(groups) == 2 else None]:  # either of two gives the same
            is_flipped = np.repeat((rows.groups == group).to_numpy(), rows.rows_each)
            jobs.append(self.upside_down(is_flipped, tuple(found)))
        return pd.DataFrame(gather(jobs))[found].max().to_dict()

    def _matched_samples(self) -> np.ndarray:
        """Return the samples that each recording keeps when the groups' durations are matched."""
        rows, recipe = self.design.rows, self.plan.recipe
        seconds = np.concatenate(self.pooled.seconds.gather())
        n_valid = np.rint(seconds * recipe.sfreq).astype(np.int64)
        is_repeated = rows.persons.duplicated(keep=False)
        persons = np.where(is_repeated, pd.factorize(rows.persons)[0] + 1, 0)
        groups = pd.factorize(rows.groups)[0]
        _, kept = matched_budgets(n_valid, rows.row_of_recording, groups, persons)
        return (kept * float(recipe.scales.ratio)).astype(int)

    @cached_property
    def _shares_recordings(self) -> bool:
        """Whether the sides were cut from the same files, and so had the same equipment."""
        rows = self.design.rows
        is_used = rows.row_of_recording >= 0
        files = pd.Series([log.get("whole", {}).get("id") for log in logs(self.corpus)])[is_used]
        sides = rows.groups.to_numpy()[rows.row_of_recording[is_used] // rows.rows_each]
        n_sides = pd.Series(sides, files.index).groupby(files).transform("nunique")
        return (n_sides > 1).mean() > _MOSTLY

    def _why_harmless(self, name: str, values: pd.Series) -> str | None:
        if find_confound(name).is_equipment and self._shares_recordings:
            return SAME_RECORDING
        return NEGLIGIBLE if _is_negligible(name, values) else None

    @cached_property
    def is_behind_the_forehead(self) -> np.ndarray:
        """Whether each channel is out of the reach of blinks."""
        scalp = Scalp.of(channel_names(self.corpus), cap_in(self.corpus))
        return scalp.is_placed & ~scalp.frontal


def _p_by_question(by_block: list[list[Evidence]], plan: Plan) -> dict[str, float]:
    return Answers.of(by_block, plan.questions, plan.design).p


def design_audit(tables: Tables) -> pd.DataFrame:
    """Return the tests of confounds against what the design asks."""
    names = ("outcome_confounds", "change_confounds", "confounds")
    return next(tables[name] for name in names if name in tables)


def flagged(audit: Tables) -> dict[str, float]:
    """Return each flagged confound with its p, the clearest first."""
    tests = design_audit(audit).query("flagged").sort_values("p", kind="stable")
    return dict(zip(tests["confound"], tests["p"], strict=True))


def _is_negligible(name: str, values: pd.Series) -> bool:
    if values.dtype.kind != "f":
        return False
    sizes = values.abs()
    return sizes[sizes >= sizes.median()].mean() < find_confound(name).negligible_below


def _first_answer(by_handling: dict[str, dict[str, float]], question: str) -> tuple[str, float]:
    for how, answers in by_handling.items():
        p = answers.get(question, np.nan)
        if how == NOT_RUN or not np.isnan(p):
            return how, p
    return INSEPARABLE, np.nan


def _with_covariate(design: Design, values: pd.Series) -> Design | None:
    """Add a covariate to the design, or return None if that leaves nothing to test."""
    if values.dtype.kind in "iuf":  # by ranks, so that no extreme subject sets the slope
        columns = values.rank(pct=True).fillna(0.5).to_numpy()[:, None]
    else:
        columns = pd.get_dummies(values.fillna("not stated")).to_numpy(float)

    def adjusted(comparison: Comparison) -> Comparison:
        return replace(comparison, covariates=np.hstack([comparison.covariates, columns]))

    pairs = list(map(adjusted, design.comparisons))
    if not any(pair.whole_test for pair in pairs):
        return None
    overall = design.overall and adjusted(design.overall)
    return replace(design, comparisons=pairs, overall=overall)
