"""
Does my own EEG change when I close my eyes?
============================================

One person can be a study, if their conditions come in many blocks. We simulate a headset's file,
with a column that says whether the eyes were closed. The blocks alternate, so that a slow drift
cannot pass for the effect.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import eegdask as ed

channels = ["TP9", "AF7", "AF8", "TP10"]
signal = ed.simulate_eeg(channels, seconds=160, sfreq=256)
seconds = np.arange(signal.shape[1]) / 256
is_closed = seconds // 8 % 2 == 1
signal[[0, 3]] += 8 * is_closed * np.sin(2 * np.pi * 10 * seconds)

file = Path(tempfile.mkdtemp(), "me.csv")
table = pd.DataFrame(signal.T, columns=channels).round(2)
table.assign(time=seconds, eyes=np.where(is_closed, "closed", "open")).to_csv(file, index=False)

# %%
# Compare the blocks
# ------------------
# With ``subjects.unit = "event"`` each block is a unit of the test. The answer holds for this
# person, and says nothing of others.

settings = {
    "input.event_column": "eyes",
    "input.conditions": {"open": "open", "closed": "closed"},
    "subjects.unit": "event",
}
results = ed.run("discover", data=file, out=tempfile.mkdtemp(), settings=settings)
results

# %%
# Where does it change?
# ---------------------

ed.figures.group_spectra(results)
