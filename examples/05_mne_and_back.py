"""
Can I start from MNE, and see the motifs on my traces?
======================================================

If you clean your data in MNE, hand the ``Raw`` objects over as they are. We simulate two groups.
In one, a notched wave occurs now and then at Cz. We let the test name a motif, and take its
occurrences back to MNE as annotations.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import eegdask as ed

mne.set_log_level("ERROR")
channels = ["Fz", "Cz", "Pz"]
info = mne.create_info(channels, sfreq=128, ch_types="eeg")
groups = ["notched"] * 10 + ["plain"] * 10
notched_wave = np.interp(np.arange(21), np.arange(0, 21, 4), [-60, 35, -10, 60, 10, -35])
rng = np.random.default_rng(0)

raws = []
for person, group in enumerate(groups):
    microvolts = ed.simulate_eeg(channels, seconds=30, sfreq=128, seed=person)
    if group == "notched":
        for second in rng.choice(np.arange(1, 29), 15, replace=False):
            microvolts[1, 128 * second : 128 * second + 21] += notched_wave
    raws.append(mne.io.RawArray(1e-6 * microvolts, info).filter(1, 20))

# %%
# Test the motifs
# ---------------
# ``BAD`` annotations and bad channels would be honoured. With ``delay=4`` a motif takes every
# fourth sample, so its six points span 156 ms.

corpus = ed.from_mne(raws, groups=groups)
tests = ed.compare_subjects(corpus, min_length=6, max_length=6, delay=4).compute()
clearest = tests[tests["more_in"] == "notched"].nsmallest(3, "p")
clearest[["channel", "pattern", "more_in", "hedges_g", "p_fwer"]].round(3)

# %%
# Take one back to MNE
# --------------------
# After ``set_annotations``, ``raw.plot()`` shows the occurrences in MNE's own browser.

occurrences = ed.find(corpus, clearest.head(1), delay=4)
raw = raws[0]
raw.set_annotations(ed.to_annotations(occurrences, recording=corpus["recording"].item(0)))

figure, axis = plt.subplots(figsize=(9, 2.5), layout="constrained")
axis.plot(raw.times, raw.get_data("Cz", units="uV")[0], color="black", linewidth=0.8)
for onset, duration in zip(raw.annotations.onset, raw.annotations.duration, strict=True):
    axis.axvspan(onset, onset + duration, color="orange", alpha=0.3, linewidth=0)
axis.set(xlim=(0, 8), xlabel="Time (s)", ylabel="Cz (µV)")
axis.set_title(raw.annotations.description[0])

# %%
# They can also serve as events, to average what the motif looks like.

epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.4, baseline=None)
figure, axis = plt.subplots(figsize=(6, 2.5), layout="constrained")
axis.plot(epochs.times, epochs.average().get_data(units="uV").T, label=channels)
axis.set(xlabel="Time from the motif's start (s)", ylabel="Mean (µV)")
axis.legend()
