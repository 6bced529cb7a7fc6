"""How `discover` tests again: on its tallies, as they would be without a confound."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.cleaning.confounds import Reach
from eegdask.compute.blocks import Blocks
from eegdask.engine.smoothing import cutoff_hz
from eegdask.features.dataset import lazy_features
from eegdask.features.recipe import Recipe
from eegdask.features.scales import Scales
from eegdask.features.vocabulary import Vocabulary
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM
from eegdask.studies.discover.tally import TESTED, Tally, pool_tallies
from eegdask.study.retests import Retested, Retests

RESCALED = "rescaled"


class DiscoverRetests(Retests):
    """Only a match of durations, and flipped Cartesian trees, read the signals again."""

    def measure_again(self, corpus: xr.Dataset, most: np.ndarray | None = None) -> Blocks[Any]:
        recipe = Recipe.of(corpus, self.plan.recipe.options, TESTED)
        return pool_tallies(lazy_features(corpus, recipe, most), self.plan)

    def upside_down(self, rows: np.ndarray, questions: tuple[str, ...]) -> Retested:
        recipe = self.plan.recipe
        if recipe.options.encoding != "opm":  # A tree does not say what it is upside down.
            return super().upside_down(rows, questions)
        flipped = self.pooled.blocks.map(_upside_down, rows, recipe.motifs)
        return self.answer(flipped, questions=questions)

    def beside(self, name: str, values: pd.Series) -> dict[str, Retested]:
        if name != "amplitude":
            return super().beside(name, values)
        tallies = self.pooled.blocks
        rescaled = tallies.map(_rescaled, tallies.map(_levels).combine(_typical_levels))
        return {
            RESCALED: self.p | {SPECTRUM: self.answer(rescaled, questions=(SPECTRUM,))[SPECTRUM]}
        }

    def out_of_reach(self, reach: Reach) -> Retested:
        tallies, scales = self.pooled.blocks, self.plan.recipe.scales
        clear = tallies.map(_out_of_reach, reach, scales)
        if np.isfinite(reach.above_hz):
            answers = self.answer(clear, questions=(SHAPE, SPECTRUM))
            beyond = self.answer(tallies.map(_asymmetries, reach, scales), questions=(BEYOND,))
            return {SHAPE: answers[SHAPE], SPECTRUM: answers[SPECTRUM], BEYOND: beyond[BEYOND]}
        if reach.frontal:
            is_behind = self.is_behind_the_forehead
            clear = clear.take(np.flatnonzero(is_behind.repeat(len(clear) // len(is_behind))))
        return self.answer(clear) if len(clear) else {}


def _out_of_reach(tally: Tally, reach: Reach, scales: Scales) -> Tally:
    """Blank what a confound can change. Every scale holds the slowest waves."""
    scales = tally.within(scales)
    cutoffs = np.array([cutoff_hz(scales.rate, delay) for delay in scales.delays])
    is_clear = (cutoffs <= reach.above_hz) & (reach.frontal or not reach.below_hz)
    kept = (scales.hz >= reach.below_hz) & (scales.hz <= reach.above_hz)

    def cut(decibels: np.ndarray) -> np.ndarray:
        """The other frequencies take the mean of those kept, and so say nothing of their own."""
        level = decibels[:, kept].mean(axis=1, keepdims=True) if kept.any() else np.nan
        return np.where(kept, decibels, level)

    return replace(
        tally,
        counts=tally.counts * is_clear[:, None],
        decibels=cut(tally.decibels.astype(float)),
        overall_decibels=cut(tally.overall_decibels.astype(float)),
    )


def _asymmetries(tally: Tally, reach: Reach, scales: Scales) -> Tally:
    """Blank what a confound at high frequencies can change in shape beyond the spectrum.

    Noise and filters hardly make a wave asymmetric, so asymmetries are clear for an octave more.
    """
    scales = tally.within(scales)
    cutoffs = np.array([cutoff_hz(scales.rate, delay) for delay in scales.delays])
    return replace(
        tally,
        counts=tally.counts * (cutoffs <= 2 * reach.above_hz)[:, None],
        step_products=tally.step_products * (cutoffs <= reach.above_hz)[:, None, None],
    )


def _levels(tally: Tally) -> pd.Series:
    return pd.DataFrame(tally.decibels).mean(axis=1)


def _typical_levels(by_channel: list[pd.Series]) -> np.ndarray:
    """Return each row's median level over the channels, as (row, 1) in decibels."""
    return pd.concat(by_channel, axis=1).median(axis=1).to_numpy()[:, None]


def _rescaled(tally: Tally, typical: np.ndarray) -> Tally:
    """Give every recording the same gain. No motif depends on it."""
    overall = tally.overall_decibels - typical
    return replace(tally, decibels=tally.decibels - typical, overall_decibels=overall)


def _upside_down(tally: Tally, rows: np.ndarray, motifs: Vocabulary) -> Tally:
    """Negate the signals of the mask `rows`. The motifs must be orders."""
    mirror = motifs.upside_down
    counts = np.where(rows[:, None, None], tally.counts.take(mirror, axis=2), tally.counts)
    halves = tally.half_differences
    halves = (1 - rows.mean()) * halves + rows.mean() * halves[:, mirror]
    return replace(tally, counts=counts, half_differences=halves)
