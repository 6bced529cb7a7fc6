"""
Is the difference just the spectrum?
====================================

More alpha makes a signal smoother, and a smoother signal has other motifs. So a difference in shape
often only restates a difference in power, and a referee will ask. The third question of
``discover`` answers that. We try it on two cohorts whose truth we know.

Everyone has a 6 Hz rhythm. In the first cohort it is larger in one group. In the second it has the
same spectrum in both groups, but in one it is a sawtooth.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import sawtooth, welch

import eegdask as ed

rng = np.random.default_rng(0)
n_samples = 40 * 128


def saw():
    frequency = np.repeat(rng.normal(6, 0.7, 40), 128)  # it wanders from second to second
    return 20 * sawtooth(2 * np.pi * np.cumsum(frequency) / 128, width=0.9)


def noise_like_saw():
    """Random phases keep the spectrum, and destroy the form of the wave."""
    spectrum = np.fft.rfft(saw())
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))))


rhythms = {
    "more power": [1.5 * noise_like_saw() for _ in range(15)],
    "another form": [saw() for _ in range(15)],
}
controls = [noise_like_saw() for _ in range(15)]

figure, axes = plt.subplots(2, 2, figsize=(9, 4.5), layout="constrained")
for (trace, spectrum), (name, patients) in zip(axes, rhythms.items(), strict=True):
    for label, group in (("controls", controls), (name, patients)):
        trace.plot(np.arange(128) / 128, group[0][:128])
        hz, power = welch(np.array(group), 128)
        spectrum.semilogy(hz[2:80], power.mean(axis=0)[2:80], label=label)
    trace.set(xlabel="Time (s)", ylabel="µV")
    spectrum.set(xlabel="Frequency (Hz)", ylabel="µV²/Hz")
    spectrum.legend()

# %%
# We add each rhythm to some background EEG, and ask the three questions.

answers = {}
for name, patients in rhythms.items():
    arrays = []
    for person, rhythm in enumerate(patients + controls):
        arrays.append(ed.simulate_eeg(["Cz"], seconds=40, seed=person) + rhythm)
    groups = ["patients"] * 15 + ["controls"] * 15
    corpus = ed.from_arrays(arrays, sfreq=128, channels=["Cz"], groups=groups)
    tables = ed.discover(ed.preprocess(corpus, ica=False))
    answers[name] = tables["overall_tests"].set_index("question")["p"]

pd.DataFrame(answers).round(3)

# %%
# Shape differs in both cohorts. In the first, nothing is left beyond the spectrum, so power says it
# all. In the second, an analysis of power finds nothing, and the motifs do.
