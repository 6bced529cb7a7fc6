"""
How does a night of sleep unfold?
=================================

A sleep laboratory keeps its scorer's stages in a file beside the recording. We simulate half an
hour of one channel, in which slow waves grow as sleep deepens, and a hypnogram with a stage for
each 30 s. Sleep-EDF's pairs of files need no setting at all.
"""

import tempfile
from pathlib import Path

import numpy as np

import eegdask as ed

stages = np.repeat(["W", "N1", "N2", "N3", "N2", "REM"] * 2, [3, 2, 8, 7, 4, 6] * 2)
slow_waves = {"W": 0, "N1": 5, "N2": 15, "N3": 50, "REM": 3}
signal = ed.simulate_eeg(["Cz"], seconds=30 * len(stages), sfreq=128)
heights = np.repeat([slow_waves[stage] for stage in stages], 30 * 128)
signal += heights * np.sin(2 * np.pi * 1.5 * np.arange(signal.shape[1]) / 128)

folder = Path(tempfile.mkdtemp())
np.save(folder / "night.npy", signal)
(folder / "Hypnogram_night.txt").write_text("\n".join(stages))

# %%
# Measure each epoch
# ------------------
# ``input.events`` names the hypnogram, and ``input.conditions`` the stages to keep. The night is
# cleaned once, as a whole, and cut into its stages afterwards.

settings = {
    "input.sfreq": 128,
    "input.channels": ["Cz"],
    "input.events": "Hypnogram_{stem}.txt",
    "input.event_seconds": 30,
    "input.conditions": {stage: stage for stage in slow_waves},
    "features.epoch": 30,
    "features.kinds": ["band_power", "permutation_entropy"],
}
results = ed.run("features", data=folder, out=tempfile.mkdtemp(), settings=settings)
measures = ["band_power_delta", "permutation_entropy_62.5ms"]
ed.figures.feature_courses(results, measures)

# %%
# The table has a row for each epoch and channel, with its stage as the ``condition``.

results.table("features").groupby("condition")[measures].median().round(2)
