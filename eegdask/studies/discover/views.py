"""A channel's tally as it would be without what some confound can change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eegdask.cleaning.confounds import Reach
from eegdask.engine.smoothing import cutoff_hz
from eegdask.features.scales import Scales
from eegdask.features.vocabulary import Vocabulary
from eegdask.studies.discover.tally import Tally


def out_of_reach(tally: Tally, reach: Reach, scales: Scales) -> Tally:
    """Every scale holds the slowest waves, so none is clear of a reach from below."""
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


def asymmetries(tally: Tally, reach: Reach, scales: Scales) -> Tally:
    """For shape beyond the spectrum, out of a reach from above.

    Noise and filters hardly make a wave asymmetric, so asymmetries are clear for an octave more.
    """
    scales = tally.within(scales)
    cutoffs = np.array([cutoff_hz(scales.rate, delay) for delay in scales.delays])
    return replace(
        tally,
        counts=tally.counts * (cutoffs <= 2 * reach.above_hz)[:, None],
        step_products=tally.step_products * (cutoffs <= reach.above_hz)[:, None, None],
    )


def levels(tally: Tally) -> pd.Series:
    return pd.DataFrame(tally.decibels).mean(axis=1)


def typical_levels(by_channel: list[pd.Series]) -> np.ndarray:
    """(row, 1) in decibels."""
    return pd.concat(by_channel, axis=1).median(axis=1).to_numpy()[:, None]


def rescaled(tally: Tally, typical: np.ndarray) -> Tally:
    """As if every recording had the same gain. No motif depends on it."""
    overall = tally.overall_decibels - typical
    return replace(tally, decibels=tally.decibels - typical, overall_decibels=overall)


def upside_down(tally: Tally, rows: np.ndarray, motifs: Vocabulary) -> Tally:
    """As if the signals of the mask `rows` were negated. The motifs must be orders."""
    mirror = motifs.upside_down
    counts = np.where(rows[:, None, None], tally.counts.take(mirror, axis=2), tally.counts)
    halves = tally.half_differences
    halves = (1 - rows.mean()) * halves + rows.mean() * halves[:, mirror]
    return replace(tally, counts=counts, half_differences=halves)
