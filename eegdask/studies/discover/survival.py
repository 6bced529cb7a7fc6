"""How `discover` tests again beside a confound, and with a group's polarity flipped."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from eegdask.cleaning.confounds import Reach
from eegdask.corpus.dataset import channel_names, recording_table
from eegdask.features.dataset import lazy_features
from eegdask.stats.designs.design import Design
from eegdask.stats.durations import matched_budgets
from eegdask.stats.questions import survival
from eegdask.studies.discover import views
from eegdask.studies.discover.answers import lazy_answers
from eegdask.studies.discover.evidence import Plan, lazy_evidence
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM
from eegdask.studies.discover.tally import TESTED, Tallies, tallies
from eegdask.studies.discover.units import DRIFT, PERSON, are_clumped

MATCHED = "matched"
RESCALED = "rescaled"


class Retests(survival.Retests):
    """Only a match of durations, and flipped Cartesian trees, read the signals again."""

    def __init__(
        self,
        corpus: xr.Dataset,
        by_channel: Tallies,
        seconds: np.ndarray,
        plan: Plan,
        p: dict[str, float],
    ) -> None:
        super().__init__(corpus, plan.options, plan.design, p)
        self.by_channel = by_channel
        self.seconds = seconds  # of each recording
        self.plan = plan
        self._recipe = replace(plan.recipe, kinds=TESTED)

    def under(self, design: Design) -> Any:
        return self._answers(self.by_channel, replace(self.plan, design=design))

    def follows_polarity(self, question: str) -> bool:
        return question != SPECTRUM

    def upside_down(self, rows: np.ndarray, questions: list[str]) -> Any:
        return self._answers(self._flipped(rows), only=questions)

    def own_suspects(self) -> dict[str, dict[str, Any]]:
        """No test can tell conditions that come in few runs from drift."""
        table = recording_table(self.corpus)
        return {DRIFT: {}} if {DRIFT, PERSON} <= set(table) and are_clumped(table) else {}

    def _flipped(self, is_flipped: np.ndarray) -> Tallies:
        if self.plan.recipe.options.encoding == "opm":
            return self._viewed(
                partial(views.upside_down, rows=is_flipped, motifs=self.plan.motifs)
            )
        # A tree does not say what it is upside down.
        rows = self.plan.design.rows
        signs = np.where(is_flipped[rows.row_of_recording], -1, 1).astype(np.float32)
        negated = self.corpus.assign(signal=self.corpus["signal"] * xr.Variable("recording", signs))
        return tallies(lazy_features(negated, self._recipe), rows)

    def beside(self, name: str, values: pd.Series) -> dict[str, Any]:
        if name == "duration" and self.plan.options.needs_groups:
            features = lazy_features(self.corpus, self._recipe, self._matched())
            return {MATCHED: self._answers(tallies(features, self.plan.design.rows))}
        if name == "amplitude":
            levels = dask.delayed(views.typical_levels)(list(self._viewed(views.levels).values()))
            answers = self._answers(self._viewed(views.rescaled, levels), only=[SPECTRUM])
            return {RESCALED: self.p | {SPECTRUM: answers[SPECTRUM]}}
        return super().beside(name, values)

    def out_of_reach(self, reach: Reach) -> Any:
        view = partial(views.out_of_reach, reach=reach, scales=self.plan.scales)
        by_channel = self._viewed(view)
        if np.isfinite(reach.above_hz):
            wider = self._viewed(partial(views.asymmetries, reach=reach, scales=self.plan.scales))
            answers = self._answers(by_channel, only=[SHAPE, SPECTRUM])
            beyond = self._answers(wider, only=[BEYOND])[BEYOND]
            return {SHAPE: answers[SHAPE], SPECTRUM: answers[SPECTRUM], BEYOND: beyond}
        if reach.frontal:
            is_clear = self.is_behind_the_forehead
            by_channel = {key: tally for key, tally in by_channel.items() if is_clear[key[0]]}
        return self._answers(by_channel) if by_channel else {}

    def _viewed(self, view: Callable[..., Any], *more: Delayed) -> Tallies:
        return {key: dask.delayed(view)(tally, *more) for key, tally in self.by_channel.items()}

    def _answers(
        self,
        by_channel: Tallies,
        plan: Plan | None = None,
        only: list[str] | None = None,
    ) -> Any:
        plan = plan or self.plan
        plan = replace(plan, questions=tuple(only or plan.questions))
        return lazy_answers(lazy_evidence(by_channel, channel_names(self.corpus), plan), plan).p

    def _matched(self) -> np.ndarray:
        """The samples that each recording keeps, at the study's rate."""
        rows = self.plan.design.rows
        n_valid = np.rint(self.seconds * self.plan.recipe.sfreq).astype(np.int64)
        is_repeated = rows.persons.duplicated(keep=False)
        persons = np.where(is_repeated, pd.factorize(rows.persons)[0] + 1, 0)
        groups = pd.factorize(rows.groups)[0]
        _, kept = matched_budgets(n_valid, rows.row_of_recording, groups, persons)
        return (kept * float(self.plan.scales.ratio)).astype(int)
