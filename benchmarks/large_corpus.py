"""A store of many distinct simulated recordings, shaped like the cohort's."""

import dask
import numpy as np
import pandas as pd

from eegdask.core.paths import Location
from eegdask.corpus.store import Layout, write_store
from eegdask.corpus.trace import Trace
from eegdask.formats.common.settings import PRESETS

CHANNELS = PRESETS["adhd-children"]["channels"]


def simulated(work):
    from scipy.signal import lfilter

    for seed, n in work:
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal((len(CHANNELS), n), np.float32)
        yield Trace.of(20 * lfilter([1], [1, -rng.uniform(0.4, 0.7)], noise)), {}


def make_store(path, n, sfreq=32, shortened=1):
    """With the cohort's spread of durations. Returns the number of samples."""
    at_32_hz = np.random.default_rng(0).lognormal(8.35, 0.3, n).clip(2000, 10800).astype(int)
    lengths = at_32_hz * sfreq // 32 // shortened
    names = [f"s{number:05}" for number in range(n)]
    groups = np.resize(["A", "B"], n)
    if shortened > 1:  # so that the audit flags a confound, and its stages have work
        lengths[groups == "A"] += sfreq
    table = pd.DataFrame(
        {"recording": names, "subject": names, "group": groups, "n_samples": lengths}
    )
    attrs = {"sfreq": float(sfreq), "key": "simulated", "fingerprint": f"{n} at {sfreq}"}

    def work(rows):
        return dask.delayed([(row, lengths[row]) for row in rows], traverse=False)

    write_store(Location.of(path), Layout(table, CHANNELS, attrs), simulated, work)
    return lengths.sum() * len(CHANNELS)
