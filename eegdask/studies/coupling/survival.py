"""How `coupling` tests again: beside a confound, upside down, and beside spectra and mixing."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.confounds import Reach
from eegdask.corpus.spectra import band_masks
from eegdask.engine.smoothing import cutoff_hz
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import ALPHA
from eegdask.stats.questions import survival
from eegdask.stats.questions.survival import BESIDE_THE_POINT
from eegdask.studies.coupling.evidence import answers_of, lazy_evidence, tested
from eegdask.studies.coupling.pairs import Plan, Pooled, above_diagonal
from eegdask.studies.coupling.questions import COUPLING, LAGGED, View

SPECTRUM = "spectrum"
IN_COHERENCY = "in coherency"
MIXING = "mixing"
UNMIXED = "unmixed"
UNAFFECTED = "unaffected"
# The excess can show a difference in spectrum that the spectrum's own test just misses.
_SUSPECT_P = 0.2
_MOST_LAGS = 4
_LEAST_VARIANCE = 1e-4  # below it, cleaning or the reference has removed that direction


class Retests(survival.Retests):
    def __init__(self, corpus: xr.Dataset, pooled: Pooled, plan: Plan, p: dict[str, float]) -> None:
        super().__init__(corpus, plan.options, plan.design, p)
        self.pooled = pooled
        self.plan = plan
        self._in_coherency = self._answers(View(of_coherency=True))

    def _answers(self, view: View, design: Design | None = None) -> Any:
        plan = replace(self.plan, design=design or self.design)
        return lazy_evidence(self.pooled.runs, view, plan)[1].p

    def under(self, design: Design) -> Any:
        return self._answers(View(), design)

    def out_of_reach(self, reach: Reach) -> Any:
        if reach.frontal:
            return self._answers(View(channels=self.is_behind_the_forehead))
        if reach.below_hz:  # every scale holds the slowest waves
            return self._in_coherency
        scales = self.plan.recipe.scales
        cutoffs = np.array([cutoff_hz(scales.rate, delay) for delay in scales.delays])
        is_clear = cutoffs <= reach.above_hz
        return self._answers(View(scales=is_clear)) if is_clear.any() else {}

    def follows_polarity(self, question: str) -> bool:
        return question == COUPLING

    def upside_down(self, rows: np.ndarray, questions: list[str]) -> Any:
        return self._answers(View(tuple(questions), flipped=rows))

    def beside(self, name: str, values: pd.Series) -> dict[str, Any]:
        if name in ("amplitude", "duration"):  # the excess depends on neither
            return {UNAFFECTED: self.p}
        return super().beside(name, values)

    def own_suspects(self) -> dict[str, dict[str, Any]]:
        shared = dask.delayed(self.plan, traverse=False)
        suspects: dict[str, dict[str, Any]] = {}
        # The excess weighs each frequency by its power, and coherency does not.
        if dask.delayed(_p_of_spectrum)(self.pooled.power, shared).compute() <= _SUSPECT_P:
            suspects[SPECTRUM] = {IN_COHERENCY: self._in_coherency}
        # Mixing makes no lag, but it changes the size of one that all groups have.
        if self.p[COUPLING] <= ALPHA >= self.p[LAGGED]:
            bands = range(len(band_masks(self.plan.recipe.scales.hz)))
            lags = [dask.delayed(_unmixed)(self.pooled.correlation(at), shared) for at in bands]
            unmixed = {LAGGED: dask.delayed(_p_of_lags)(lags, shared)}
            suspects[MIXING] = {UNMIXED: unmixed, BESIDE_THE_POINT: self.p}
        return suspects


def _unmixed(correlation: np.ndarray, plan: Plan) -> np.ndarray:
    """(row, lag): the largest imaginary coherencies between any two mixtures of the channels.

    No invertible mixing changes those (Ewald et al. 2012).
    """
    n_channels = len(plan.recipe.channels)
    lags = np.full((len(correlation), min(_MOST_LAGS, n_channels // 2)), np.nan)
    for row in np.flatnonzero(np.isfinite(correlation).any(axis=(1, 2))):
        real, imaginary = (above_diagonal(part, n_channels) for part in correlation[row].T)
        variances, axes = np.linalg.eigh(real + real.T + np.eye(n_channels))
        whitening = axes / np.sqrt(np.where(variances > _LEAST_VARIANCE, variances, np.inf))
        whitened = whitening.T @ (imaginary - imaginary.T) @ whitening
        lags[row] = np.linalg.svd(whitened, compute_uv=False)[::2][: lags.shape[1]]  # in pairs
    return lags


def _p_of_lags(by_band: list[np.ndarray], plan: Plan) -> float:
    values = plan.design.rows.by_subject(np.hstack(by_band))[:, None]
    return answers_of([tested({LAGGED: values}, plan)], plan).p[LAGGED]


def _p_of_spectrum(power: np.ndarray, plan: Plan) -> float:
    """Of each channel's relative spectrum, from (row, channel, frequency)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.log(power) - np.log(power).mean(axis=2, keepdims=True)
    values = plan.design.rows.by_subject(relative).swapaxes(1, 2)
    return answers_of([tested({SPECTRUM: values}, plan)], plan).p[SPECTRUM]
