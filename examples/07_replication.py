"""
Does my finding hold in another cohort?
=======================================

The best of many findings is always too large, and only new people can confirm it. ``replicate``
freezes what a study found, and tests that and nothing else in a second cohort.

In our first cohort, patients have a sawtooth wave at C3 and C4. The second lab records at another
rate, has no C4, and gives its groups other names.
"""

import tempfile

import numpy as np
from scipy.signal import sawtooth

import eegdask as ed


def cohort(channels, sfreq, names, seed):
    rng = np.random.default_rng(seed)
    is_central = np.isin(channels, ["C3", "C4"])
    groups = np.repeat(names, 12)
    arrays = []
    for person, group in enumerate(groups):
        signal = ed.simulate_eeg(channels, seconds=30, sfreq=sfreq, seed=seed + person)
        if group == names[0]:
            cycles = rng.normal(6, 0.5) * np.arange(signal.shape[1]) / sfreq
            signal[is_central] += 10 * sawtooth(2 * np.pi * cycles, width=0.9)
        arrays.append(signal)
    return ed.from_arrays(arrays, sfreq=sfreq, channels=channels, groups=groups)


ours = cohort(["Fz", "C3", "C4", "Oz"], 128, ["patients", "controls"], seed=0)
first = ed.run("discover", data=ours, out=tempfile.mkdtemp(), settings={"predict": False})

# %%
# The second cohort gets the first study's cleaning and time scales. We say only which of its groups
# is which.

theirs = cohort(["Fz", "C3", "Oz"], 250, ["cases", "healthy"], seed=100)
names = {"replicate.groups": {"patients": "cases", "controls": "healthy"}}
second = ed.replicate(first, data=theirs, out=tempfile.mkdtemp(), settings=names)
second

# %%
# Each finding gets a verdict. Those in C4 cannot be tested, which is not the same as failing.

findings = second.table("replication").query("level == 'place'")
findings.groupby(["channel", "verdict"]).size().unstack(fill_value=0)

# %%
# The effect sizes of a replication are not inflated by any search, so these are the ones to quote.

ed.figures.replication_effects(second)
