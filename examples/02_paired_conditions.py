"""
Does the EEG change between two conditions?
===========================================

When the same people are recorded twice, each should be compared with themselves. People differ from
each other far more than one person differs between conditions, so pairing finds smaller effects.

We simulate 14 people with eyes open and closed. Closing the eyes adds alpha at the back of the
head. The second recording is also shorter, as it often is, and the tests allow for that.
"""

import tempfile

import numpy as np

import eegdask as ed

channels = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
rng = np.random.default_rng(0)

arrays, conditions, people = [], [], []
for person in range(14):
    session = ed.simulate_eeg(channels, seconds=50, sfreq=128, seed=person)
    eyes_open, eyes_closed = np.split(session, [30 * 128], axis=1)
    times = np.arange(eyes_closed.shape[1]) / 128
    eyes_closed[6:] += 20 * np.sin(2 * np.pi * rng.normal(10, 0.5) * times)
    arrays += [eyes_open, eyes_closed]
    conditions += ["open", "closed"]
    people += [f"person {person}"] * 2

# %%
# Make the conditions the groups, and give a person the same name in both. That is all that a
# paired design needs. For files named like ``p07_closed.edf``, the settings are
# ``input.name_pattern = "{subject}_{condition}"`` and ``input.group_by = "condition"``.

corpus = ed.from_arrays(arrays, sfreq=128, channels=channels, groups=conditions, subjects=people)
results = ed.run("discover", data=corpus, out=tempfile.mkdtemp(), settings={"predict": False})
results.table("overall_tests").round(3)

# %%
# All three questions find something, since a steady sine is more regular than any noise of its
# spectrum. The spectrum differs in alpha at O1 and O2. A ring marks a channel that passes.

ed.figures.place_scalp_maps(results, "spectrum")

# %%

ed.figures.group_spectra(results)
