"""
How do I analyse the files of my headset?
=========================================

A headset's app saves text files, with its own names for the columns and with much that is not EEG.
We write files as muse-lsl saves them for a Muse: timestamps, four channels and an unused input.
Ten people each have one for rest and one for meditation, which adds frontal theta. In one file the
connection drops for three seconds.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import eegdask as ed

folder = Path(tempfile.mkdtemp())
(folder / "muse").mkdir()
channels = ["TP9", "AF7", "AF8", "TP10"]
times = np.arange(30 * 256) / 256
rng = np.random.default_rng(0)

for person in range(10):
    session = ed.simulate_eeg(channels, seconds=60, sfreq=256, seed=person)
    rest, meditation = np.split(session, 2, axis=1)
    meditation[1:3] += 12 * np.sin(2 * np.pi * rng.normal(6, 0.3) * times)
    for name, signal in (("rest", rest), ("meditation", meditation)):
        table = pd.DataFrame(signal.T, columns=channels)
        table.insert(0, "timestamps", 1.7e9 + times)
        table["Right AUX"] = 0.0
        if (person, name) == (0, "rest"):
            table = table[(times < 10) | (times >= 13)]
        table.to_csv(folder / "muse" / f"p{person}_{name}.csv", index=False, float_format="%.3f")

# %%
# See how they would be read
# --------------------------
# ``eegdask info`` writes nothing. Check the subjects, the groups, the rate and the channels, and
# read its warnings. In a terminal you would type::
#
#     eegdask info muse --set 'input.name_pattern={subject}_{condition}' --group-by condition

options = ["--set", "input.name_pattern={subject}_{condition}", "--group-by", "condition"]
command = [sys.executable, "-m", "eegdask", "info", "muse", *options]
print(subprocess.check_output(command, cwd=folder, text=True))

# %%
# Run the study with the same options
# -----------------------------------
# The rate comes from the timestamps, and the lost seconds become a break that no motif spans.
# Four channels are too few for ICA, so the largest blinks are blanked instead.

settings = {
    "input.name_pattern": "{subject}_{condition}",
    "input.group_by": "condition",
    "predict": False,
}
results = ed.run("discover", data=folder / "muse", out=folder / "results", settings=settings)
ed.figures.place_map(results)

# %%
# The spectrum differs in frontal theta. Bands are also compared relative to the whole spectrum, so
# a strong rhythm in one band can mark another. The added wave is steadier than noise of the same
# spectrum would be, and that counts as shape beyond the spectrum.
