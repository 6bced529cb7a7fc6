"""The features of channel pairs, pooled into the rows of a design and cut into runs of pairs."""

import math
from dataclasses import dataclass
from itertools import combinations

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed
from dask.sizeof import sizeof

from eegdask.features.recipe import Recipe
from eegdask.features.settings import ScaleOptions, TimeScales
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.labellings import Shuffling

_OF_PAIRS = ("excess", "coherency", "band_correlation")
_VALUES_A_RUN = 2**22
_NULLS_A_RUN = 2**19  # (pair, labelling)
_FEWEST_RUNS = 4


def recipe_of(corpus: xr.Dataset, scales: TimeScales) -> Recipe:
    options = ScaleOptions.of(**scales.model_dump(), max_length=3)
    return Recipe.of(corpus, options, (*_OF_PAIRS, "power"))


@dataclass(frozen=True)
class Plan:
    """All that a task needs beside its features."""

    options: DesignOptions
    design: Design
    shuffling: Shuffling
    recipe: Recipe

    @classmethod
    def of(
        cls, corpus: xr.Dataset, wishes: DesignOptions, scales: TimeScales, shuffling: Shuffling
    ) -> "Plan":
        design = Design.of_corpus(corpus, wishes)
        design.require_a_test()
        return cls(wishes, design, shuffling, recipe_of(corpus, scales))

    def channels_of(self, pairs: np.ndarray) -> np.ndarray:
        """(first or second, pair): the numbers of their channels."""
        return np.array(np.triu_indices(len(self.recipe.channels), 1))[:, pairs]


@dataclass(frozen=True)
class Pairs:
    """A run of pairs. A row is a subject, or with a change one of its two states."""

    numbers: np.ndarray  # (pair,)
    excess: np.ndarray  # (row, pair, scale, pattern of the first channel, that of the second)
    coherency: np.ndarray  # (row, pair, band, real or imaginary)
    correlation: np.ndarray  # the same, of the whole band's cross-spectrum


@sizeof.register(Pairs)
def _bytes_of(pairs: Pairs) -> int:
    """So that Dask can spill it."""
    return sum(array.nbytes for array in vars(pairs).values())


@dataclass(frozen=True)
class Pooled:
    """What the workers hold until a study's tables are done."""

    runs: list[Delayed]  # of Pairs
    power: Delayed  # (row, channel, frequency)

    def correlation(self, band: int) -> Delayed:
        """(row, pair, real or imaginary), of all pairs."""
        return dask.delayed(np.hstack)([dask.delayed(_in_band)(run, band) for run in self.runs])


def _in_band(pairs: Pairs, band: int) -> np.ndarray:
    return pairs.correlation[:, :, band].copy()


def above_diagonal(by_pair: np.ndarray, n_channels: int) -> np.ndarray:
    """As a (channel, channel) matrix, with 0 for what is missing."""
    upper = np.zeros((n_channels, n_channels))
    upper[np.triu_indices(n_channels, 1)] = np.nan_to_num(by_pair)
    return upper


def pooled(features: xr.Dataset, plan: Plan) -> Pooled:
    """Starts the work."""
    features = _of_channels(features, plan.recipe.channels)
    n_pairs = features.sizes["channel_pair"]
    by_values = _VALUES_A_RUN * n_pairs // features["excess"].size
    by_nulls = _NULLS_A_RUN // (plan.shuffling.n + 1)
    size = max(1, min(by_values, by_nulls, math.ceil(n_pairs / _FEWEST_RUNS)))
    runs = [np.arange(first, min(first + size, n_pairs)) for first in range(0, n_pairs, size)]

    def blocks(kind: str) -> list[Delayed]:
        return list(features[kind].data.to_delayed(optimize_graph=False).flat)

    split = dask.delayed(_split, nout=len(runs))
    parts = [split(size, *arrays) for arrays in zip(*map(blocks, _OF_PAIRS), strict=True)]
    rows = dask.delayed(plan.design.rows.row_of_recording, traverse=False)
    weights = dask.delayed(_weights)(blocks("seconds"), rows)
    lazy = [
        dask.delayed(_run)(numbers, weights, [part[at] for part in parts])
        for at, numbers in enumerate(runs)
    ]
    power = dask.delayed(_means)(blocks("power"), weights)
    return Pooled(*dask.persist(lazy, power))


def _of_channels(features: xr.Dataset, channels: list[str]) -> xr.Dataset:
    """A run measures all channels, and may test only those that the groups share."""
    held = pd.MultiIndex.from_arrays([features[name].values for name in ("channel_a", "channel_b")])
    wanted = held.get_indexer(pd.MultiIndex.from_tuples(combinations(channels, 2)))
    if len(wanted) == len(held):
        return features
    return features.isel(channel_pair=wanted).chunk(channel_pair=-1, channel=-1)


def _split(size: int, *arrays: np.ndarray) -> list[list[np.ndarray]]:
    firsts = range(0, arrays[0].shape[1], size)
    return [[array[:, first : first + size].copy() for array in arrays] for first in firsts]


def _weights(seconds: list[np.ndarray], row_of_recording: np.ndarray) -> object:
    """A sparse (row, recording) matrix, by which recordings count with their lengths."""
    from scipy.sparse import csr_array

    used = np.flatnonzero(row_of_recording >= 0)
    lengths = np.concatenate(seconds)[used].astype(np.float32)
    shape = (row_of_recording.max() + 1, len(row_of_recording))
    return csr_array((lengths, (row_of_recording[used], used)), shape)


def _means(blocks: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    values = np.concatenate(blocks)
    flat = values.reshape(len(values), -1)
    is_known = np.isfinite(flat)
    with np.errstate(invalid="ignore"):
        means = (weights @ np.where(is_known, flat, 0)) / (weights @ is_known)
    return means.reshape(len(means), *values.shape[1:])


def _run(numbers: np.ndarray, weights: np.ndarray, parts: list[list[np.ndarray]]) -> Pairs:
    return Pairs(numbers, *(_means(list(blocks), weights) for blocks in zip(*parts, strict=True)))
