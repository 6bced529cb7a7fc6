"""The answers again: beside each flagged confound, and with a group's polarity flipped."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.confounds import Reach, find_confound
from eegdask.corpus.dataset import channel_names
from eegdask.corpus.describe import cap_in
from eegdask.corpus.montage import Scalp
from eegdask.corpus.results import Tables
from eegdask.corpus.store import logs
from eegdask.stats.audit.values import all_subject_values
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import ALPHA

ADJUSTED = "adjusted"
AVOIDED = "avoided"
NEGLIGIBLE = "negligible"
SAME_RECORDING = "same recording"
INSEPARABLE = "cannot be separated"
NOT_RUN = "not run"
BESIDE_THE_POINT = "no confound of this question"
# Beyond this p a confound goes so closely with the groups that what a covariate leaves of it,
# being measured with error, is still a difference.
CLEAR = 0.01
_MOST_CONFOUNDS = 12
_MOSTLY = 0.75


class Retests(ABC):
    """A study says how it tests again. Such answers are a p by question, and may be lazy."""

    def __init__(
        self, corpus: xr.Dataset, options: DesignOptions, design: Design, p: dict[str, float]
    ) -> None:
        self.corpus = corpus
        self.options = options
        self.design = design
        self.p = p  # the answers as they stand

    @abstractmethod
    def under(self, design: Design) -> Any:
        """The answers under a design that has another covariate."""

    @abstractmethod
    def out_of_reach(self, reach: Reach) -> Any:
        """The answers without what a confound can change."""

    @abstractmethod
    def upside_down(self, rows: np.ndarray, questions: list[str]) -> Any:
        """The answers with the signals of the mask `rows` negated."""

    @abstractmethod
    def follows_polarity(self, question: str) -> bool:
        """Whether negated signals could change its answer."""

    def beside(self, name: str, values: pd.Series) -> dict[str, Any]:
        """The answers that allow for a confound without a reach, by how they do."""
        adjusted = _with_covariate(self.design, values)
        return {ADJUSTED: self.under(adjusted)} if adjusted else {}

    def own_suspects(self) -> dict[str, dict[str, Any]]:
        """As `beside`, by the name of each confound that only this study knows."""
        return {}

    def beside_confounds(self, audit: Tables, enabled: bool = True) -> pd.DataFrame:
        """`audit` holds the tables of `confound_tables`."""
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
        for name, by_handling in dask.compute(jobs)[0].items():
            for question, before in self.p.items():
                how, after = _first_answer(by_handling, question)
                if how != BESIDE_THE_POINT:
                    rows.append((name, how, question, before, after, before <= ALPHA >= after))
        columns = ["confound", "handling", "question", "p_before", "p", "survives"]
        types = {"p_before": float, "p": float, "survives": bool}
        return pd.DataFrame(rows, columns=columns).astype(types)

    def flipped(self) -> dict[str, float]:
        """The largest p with any one group upside down, for the findings that polarity can make."""
        found = [name for name, p in self.p.items() if p <= ALPHA and self.follows_polarity(name)]
        rows = self.design.rows
        groups = rows.groups.unique()
        if not found or self.options.outcome or self._shares_recordings:
            return {}
        jobs = []
        for group in groups[: 1 if len(groups) == 2 else None]:  # either of two gives the same
            is_flipped = np.repeat((rows.groups == group).to_numpy(), rows.rows_each)
            jobs.append(self.upside_down(is_flipped, found))
        return pd.DataFrame(dask.compute(*jobs))[found].max().to_dict()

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
        """(channel,): out of the reach of blinks."""
        scalp = Scalp.of(channel_names(self.corpus), cap_in(self.corpus))
        return scalp.is_placed & ~scalp.frontal


def design_audit(tables: Tables) -> pd.DataFrame:
    """The tests of confounds against what the design asks."""
    names = ("outcome_confounds", "change_confounds", "confounds")
    return next(tables[name] for name in names if name in tables)


def flagged(audit: Tables) -> dict[str, float]:
    """Each with its p, the clearest first."""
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
    """None if that leaves nothing to test."""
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
