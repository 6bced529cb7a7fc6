"""A few measures that say in plain words how the signals differ."""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np
import pandas as pd

from eegdask.errors import unwarned
from eegdask.features.measures import ASYMMETRIES
from eegdask.stats.columns import compare_columns
from eegdask.studies.discover.tally import Tally
from eegdask.study.pooling import Plan

ALL_CHANNELS = "all"
KEY = ["trait", "channel", "scale_ms"]
_MEANS = {"mean_frequency": (2, 30), "alpha_frequency": (7, 13)}  # Hz, weighted by power
_ESTIMATES = ["difference", "difference_low", "difference_high", "hedges_g", "p", "p_fwer"]


def measure_traits(tally: Tally, plan: Plan) -> tuple[str, pd.DataFrame]:
    """Return a channel's name and its (row, trait and scale). A spectral trait has the scale 0."""
    scales = tally.within(plan.recipe.scales)
    hz = scales.hz
    power = 10 ** (tally.decibels.astype(float) / 10)
    columns = {}
    if len(hz):
        columns["power", 0.0] = tally.decibels.mean(axis=1, dtype=float)
    for name, (low, high) in _MEANS.items():
        if len(hz) and hz[-1] > low + 3:
            chosen = (hz >= low) & (hz <= high)
            columns[name, 0.0] = power[:, chosen] @ hz[chosen] / power[:, chosen].sum(axis=1)
    for number, name in enumerate(ASYMMETRIES):
        for scale, ms in enumerate(scales.ms):
            columns[f"{name}_asymmetry", ms] = tally.wave_form[:, scale, number]
    return plan.recipe.channels[tally.channel], pd.DataFrame(columns, dtype=np.float32)


def trait_tests(by_tally: Sequence[tuple[str, pd.DataFrame]], plan: Plan) -> pd.DataFrame:
    """Test the traits of each channel, and their means over all channels, as one family."""
    pairs = groupby(by_tally, itemgetter(0))
    named = {name: pd.concat([table for _, table in own], axis=1) for name, own in pairs}
    if len(named) > 1:
        named[ALL_CHANNELS] = pd.concat(named.values()).groupby(level=0).mean()
    values = pd.concat(named, axis=1)
    keys = values.columns.to_frame(index=False, name=["channel", "trait", "scale_ms"])
    keys["scale_ms"] = keys["scale_ms"].replace(0.0, np.nan)
    with unwarned():  # the three questions have said who and what lacks signal
        tests = compare_columns(values.to_numpy(float), keys[KEY], plan.design, plan.shuffling)
    return tests[[*KEY, "group_a", "group_b", "more_in", *_ESTIMATES, "design"]]
