"""
Do my patients differ from my controls?
=======================================

This is the usual study: two groups of unequal size, recorded at rest. We simulate 10 patients and
16 controls. Each patient has a small 6 Hz wave over the central channels, which rises slowly and
falls quickly. The study ``discover`` should find that, and nothing elsewhere.
"""

import tempfile

import numpy as np
from scipy.signal import sawtooth

import eegdask as ed

channels = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
groups = ["patients"] * 10 + ["controls"] * 16
rng = np.random.default_rng(0)

arrays = []
for person, group in enumerate(groups):
    signal = ed.simulate_eeg(channels, seconds=30, sfreq=128, seed=person)
    if group == "patients":
        cycles = rng.normal(6, 0.5) * np.arange(signal.shape[1]) / 128
        signal[2:4] += 10 * sawtooth(2 * np.pi * cycles, width=0.9)
    arrays.append(signal)

corpus = ed.from_arrays(arrays, sfreq=128, channels=channels, groups=groups)

# %%
# Run the study
# -------------
# It cleans the recordings, tests them, and writes ``report.html``. With your own files, ``data``
# would be their folder. The first lines are the verdict.

results = ed.run("discover", data=corpus, out=tempfile.mkdtemp())
results

# %%
# Where do they differ?
# ---------------------
# Each cell is one channel at one time scale, or in one band. A dot marks a cell that passes the
# correction for all of them.

ed.figures.place_map(results)

# %%
# What does the difference look like?
# -----------------------------------
# These are the clearest motifs, with each person's rate and some occurrences on the trace.

ed.figures.leading_motifs(results)

# %%
# For a paper, report the three overall p-values, and then the places with their ``p_fwer``.

places = results.table("place_tests").query("question == 'shape' and p_fwer <= 0.05")
places[["channel", "scale_ms", "strength", "p_fwer"]].round(3)
