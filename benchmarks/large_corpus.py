"""A store of many distinct simulated recordings, shaped like the cohort's."""

import numpy as np
import pandas as pd

from eegdask.core.input_options import PRESETS
from eegdask.core.paths import Location
from eegdask.corpus.storage.update import Job, Layout, update_store
from eegdask.corpus.trace import Trace

CHANNELS = PRESETS["adhd-children"]["channels"]


def simulated(work):
    from scipy.signal import lfilter

    for seed, n_channels, n, effect in work:
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal((n_channels, n), np.float32)
        yield Trace.of(20 * lfilter([1], [1, -effect - rng.uniform(0.4, 0.7)], noise)), {}


def lengths_of(n, sfreq):
    at_32_hz = np.random.default_rng(0).lognormal(8.35, 0.3, n).clip(2000, 10800).astype(int)
    return at_32_hz * sfreq // 32


def make_store(path, n, sfreq=32, shortened=1, channels=CHANNELS, seconds=None, effect=0):
    """With the cohort's spread of durations, unless `seconds` are given. Returns the samples.

    `effect` makes group A's noise smoother.
    """
    lengths = lengths_of(n, sfreq) // shortened
    lengths = np.full(n, seconds * sfreq) if seconds else lengths
    names = [f"s{number:05}" for number in range(n)]
    groups = np.resize(["A", "B"], n)
    if shortened > 1:  # so that the audit flags a confound, and its stages have work
        lengths[groups == "A"] += sfreq
    table = pd.DataFrame(
        {"recording": names, "subject": names, "group": groups, "n_samples": lengths}
    )
    keys = [f"{row} {length}" for row, length in enumerate(lengths)]
    layout = Layout(table, channels, {"sfreq": float(sfreq)}, keys)
    items = [(row, len(channels), lengths[row], effect * (row % 2 == 0)) for row in range(n)]
    update_store(Location.of(path), Job(layout, simulated, items))
    return lengths.sum() * len(channels)
