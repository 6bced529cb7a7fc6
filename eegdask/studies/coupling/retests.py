"""How `coupling` tests again: beside a confound, upside down, and beside spectra and mixing."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from eegdask.cleaning.confounds import Reach
from eegdask.compute.blocks import Blocks, gather, later
from eegdask.corpus.spectra import band_masks
from eegdask.engine.smoothing import cutoff_hz
from eegdask.stats.labellings import ALPHA
from eegdask.stats.places import Answers, Evidence, Places, examine_places
from eegdask.studies.coupling.pairs import Pairs, above_diagonal, channels_of, correlations
from eegdask.studies.coupling.questions import COUPLING, LAGGED, upside_down
from eegdask.study.pooling import Plan
from eegdask.study.retests import BESIDE_THE_POINT, Retested, Retests

SPECTRUM = "spectrum"
IN_COHERENCY = "in coherency"
MIXING = "mixing"
UNMIXED = "unmixed"
UNAFFECTED = "unaffected"
# The excess can show a difference in spectrum that the spectrum's own test just misses.
_SUSPECT_P = 0.2
_MOST_LAGS = 4
_LEAST_VARIANCE = 1e-4  # below it, cleaning or the reference has removed that direction


class CouplingRetests(Retests):
    @cached_property
    def _in_coherency(self) -> Retested:
        by_run = self.pooled.blocks.map(_examine_coherency, self.plan)
        return by_run.combine(Answers.of, self.plan.questions, self.design).p

    def out_of_reach(self, reach: Reach) -> Retested:
        runs, recipe = self.pooled.blocks, self.plan.recipe
        if reach.frontal:
            return self.answer(runs.map(_of_channels, self.is_behind_the_forehead, self.plan))
        if reach.below_hz:  # Every scale holds the slowest waves.
            return self._in_coherency
        cutoffs = np.array([cutoff_hz(recipe.scales.rate, delay) for delay in recipe.scales.delays])
        is_clear = cutoffs <= reach.above_hz
        return self.answer(runs.map(_at_scales, is_clear)) if is_clear.any() else {}

    def upside_down(self, rows: np.ndarray, questions: tuple[str, ...]) -> Retested:
        return self.answer(self.pooled.blocks.map(_flipped, rows), questions=questions)

    def beside(self, name: str, values: pd.Series) -> dict[str, Retested]:
        if name in ("amplitude", "duration"):  # The excess depends on neither.
            return {UNAFFECTED: self.p}
        return super().beside(name, values)

    def own_suspects(self) -> dict[str, dict[str, Retested]]:
        runs, plan = self.pooled.blocks, self.plan
        suspects = super().own_suspects()
        # The excess weighs each frequency by its power, and coherency does not.
        if gather(later(_p_of_spectrum, runs[0], plan)) <= _SUSPECT_P:
            suspects[SPECTRUM] = {IN_COHERENCY: self._in_coherency}
        # Mixing makes no lag, but it changes the size of one that all groups have.
        if self.p[COUPLING] <= ALPHA >= self.p[LAGGED]:
            bands = range(len(band_masks(plan.recipe.scales.hz)))
            lags = Blocks.of(correlations(runs, band).map(_unmixed, plan)[0] for band in bands)
            unmixed = {LAGGED: lags.combine(_p_of_lags, plan)}
            suspects[MIXING] = {UNMIXED: unmixed, BESIDE_THE_POINT: self.p}
        return suspects


def _of_channels(pairs: Pairs, is_kept: np.ndarray, plan: Plan) -> Pairs:
    chosen = is_kept[channels_of(pairs.numbers, plan.recipe)].all(axis=0)
    return replace(pairs, numbers=pairs.numbers[chosen], excess=pairs.excess[:, chosen])


def _at_scales(pairs: Pairs, is_kept: np.ndarray) -> Pairs:
    """Blank the other scales, whose places are then not tested."""
    return replace(pairs, excess=np.where(is_kept[:, None, None], pairs.excess, np.nan))


def _flipped(pairs: Pairs, rows: np.ndarray) -> Pairs:
    excess = pairs.excess.copy()
    excess[rows] = upside_down(excess[rows])
    return replace(pairs, excess=excess)


def _examine(values: dict[str, np.ndarray], plan: Plan) -> list[Evidence]:
    """Test each question's (row, place, column) in every comparison."""
    places = [Places(question, {}, own.swapaxes(1, 2)) for question, own in values.items()]
    rows, comparisons = plan.design.rows, plan.design.all_comparisons
    return [examine_places(places, rows, comparison, plan.shuffling) for comparison in comparisons]


def _examine_coherency(pairs: Pairs, plan: Plan) -> list[Evidence]:
    by_place = pairs.coherency.reshape(len(pairs.coherency), -1, 2)
    return _examine({COUPLING: by_place, LAGGED: by_place[..., 1:]}, plan)


def _p_of(values: np.ndarray, plan: Plan) -> float:
    return Answers.of([_examine({"": values}, plan)], [""], plan.design).p[""]


def _unmixed(correlation: np.ndarray, plan: Plan) -> np.ndarray:
    """Return the largest imaginary coherencies of any two mixtures of channels, as (row, lag).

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
    return _p_of(np.hstack(by_band)[:, :, None], plan)


def _p_of_spectrum(first_run: Pairs, plan: Plan) -> float:
    """Test each channel's relative spectrum."""
    power = first_run.power
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.log(power) - np.log(power).mean(axis=2, keepdims=True)
    return _p_of(relative, plan)
