"""What `discover` predicts from: the motif rates at all scales, and two baselines."""

from functools import partial
from typing import Any

import numpy as np

from eegdask.compute.blocks import Blocks
from eegdask.corpus.spectra import band_masks
from eegdask.features.recipe import Recipe
from eegdask.studies.discover.tally import Tally
from eegdask.study.prediction import Features, Fold
from eegdask.study.retests import Pooled


def features(pooled: Pooled) -> list[tuple[Features, Blocks[Any]]]:
    return [(partial(_features, pooled.plan.recipe), pooled.blocks)]


def _features(recipe: Recipe, tally: Tally, fold: Fold) -> dict[str, np.ndarray]:
    tally = tally.take_rows(fold.rows)
    scales = tally.within(recipe.scales)
    decibels = tally.decibels.astype(float)
    power = 10 ** (decibels / 10)
    bands = [power[:, chosen].sum(axis=1) for chosen in band_masks(scales.hz).values()]
    return {
        "motifs": np.hstack([tally.rates(recipe.motifs, scale) for scale in range(len(scales.ms))]),
        "band power": np.log(np.reshape(bands, (-1, len(power))).T),
        "spectrum": decibels,
    }
