"""The features of channel pairs, pooled into the rows of a design and cut into runs of pairs."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks, spillable
from eegdask.compute.planning import BUDGET
from eegdask.features.recipe import Recipe
from eegdask.features.settings import ScaleOptions
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.study.context import Context
from eegdask.study.pooling import Arrays, Plan, pool, pool_by_length

_OF_PAIRS = ("excess", "coherency", "band_correlation")
_NULLS_A_RUN = 2**19  # (pair, labelling)
_FEWEST_RUNS = 4


def choose_measures(context: Context) -> Recipe:
    options = ScaleOptions.of(**context.settings.coupling.model_dump(), max_length=3)
    return Recipe.of(context.cleaned, options, (*_OF_PAIRS, "power"))


def channels_of(pairs: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Return the numbers of the pairs' channels, as (first or second, pair)."""
    return np.array(np.triu_indices(len(recipe.channels), 1))[:, pairs]


@spillable
@dataclass(frozen=True)
class Pairs:
    """A run of pairs. A row is a subject, or with a change one of its two states."""

    numbers: np.ndarray  # (pair,)
    excess: np.ndarray  # (row, pair, scale, pattern of the first channel, that of the second)
    coherency: np.ndarray  # (row, pair, band, real or imaginary)
    correlation: np.ndarray  # the same, of the whole band's cross-spectrum
    power: np.ndarray  # (row, channel, frequency); only the first run has any channel


def above_diagonal(by_pair: np.ndarray, n_channels: int) -> np.ndarray:
    """Return a (channel, channel) matrix, with 0 for what is missing."""
    upper = np.zeros((n_channels, n_channels))
    upper[np.triu_indices(n_channels, 1)] = np.nan_to_num(by_pair)
    return upper


def pool_pairs(features: xr.Dataset, plan: Plan) -> Blocks[Pairs]:
    """Pool the features into the rows of the design, in runs of pairs."""
    features = _of_channels(features, plan.recipe.channels)
    n_pairs = features.sizes["channel_pair"]
    by_values = BUDGET.task_values * n_pairs // features["excess"].size
    by_nulls = _NULLS_A_RUN // (plan.shuffling.n + 1)
    size = max(1, min(by_values, by_nulls, math.ceil(n_pairs / _FEWEST_RUNS)))
    cuts = [
        {
            "channel_pair": slice(first, min(first + size, n_pairs)),
            "channel": slice(0 if first else None),
        }
        for first in range(0, n_pairs, size)
    ]
    return pool(features[[*_OF_PAIRS, "power", "seconds"]], plan.design.rows, cuts, _pairs)


def _pairs(arrays: Arrays, rows: SubjectRows, cut: Any) -> Pairs:
    means = pool_by_length(arrays, rows)
    numbers = np.arange(cut["channel_pair"].start, cut["channel_pair"].stop)
    return Pairs(numbers, *(means[name] for name in (*_OF_PAIRS, "power")))


def _of_channels(features: xr.Dataset, channels: list[str]) -> xr.Dataset:
    """Select the pairs of these channels, since a pipeline measures those of all."""
    held = pd.MultiIndex.from_arrays([features[name].values for name in ("channel_a", "channel_b")])
    wanted = held.get_indexer(pd.MultiIndex.from_tuples(combinations(channels, 2)))
    if len(wanted) == len(held):
        return features
    return features.isel(channel_pair=wanted)


def correlations(runs: Blocks[Pairs], band: int) -> Blocks[np.ndarray]:
    """Return a band's correlations of all pairs, as a block of (row, pair, real or imaginary)."""
    return runs.map(_in_band, band).combine_each([range(len(runs))], np.hstack)


def _in_band(pairs: Pairs, band: int) -> np.ndarray:
    return pairs.correlation[:, :, band].copy()
