"""
Does the EEG go with age, or with a score?
==========================================

A study needs no groups. Name a numeric column as the *outcome*, and the tests look for what rises
or falls with it. We simulate 40 children from two sites, whose frontal theta fades with age. One
site also recorded older children and has a noisier amplifier, which could pass for an effect of
age in every channel.
"""

import matplotlib.pyplot as plt
import numpy as np

import eegdask as ed

channels = ["Fz", "Cz", "Oz"]
rng = np.random.default_rng(0)
sites = np.array(["north", "south"] * 20)
ages = rng.uniform(6, 12, 40) + 4 * (sites == "south")

arrays = []
for child, (age, site) in enumerate(zip(ages, sites, strict=True)):
    signal = ed.simulate_eeg(channels, seconds=30, sfreq=128, seed=child)
    times = np.arange(signal.shape[1]) / 128
    signal[0] += 2 * (17 - age) * np.sin(2 * np.pi * rng.normal(6, 0.3) * times)
    if site == "south":
        signal += rng.normal(scale=6, size=signal.shape)
    arrays.append(signal)

corpus = ed.from_arrays(
    arrays, sfreq=128, channels=channels, covariates={"age": ages, "site": sites}
)
cleaned = ed.preprocess(corpus, ica=False)


def channels_that_differ(tables):
    places = tables["place_tests"].query("question == 'shape' and p_fwer <= 0.05")
    return sorted(set(places["channel"]))


# %%
# If we ignore the sites, the amplifier shows up as age in channels where age changes nothing.

channels_that_differ(ed.discover(cleaned, outcome="age"))

# %%
# With the site as a *stratum*, children are compared only within their own site.

tables = ed.discover(cleaned, outcome="age", strata="site")
channels_that_differ(tables)

# %%
# Always look at the people behind a finding. Here is the clearest motif's rate in each child.

rates = tables["motif_rates"]
clearest = rates[rates["rank"] == rates["rank"].min()]
children = corpus[["subject", "age", "site"]].coords.to_dataset().to_dataframe()
clearest = clearest.merge(children, on="subject")

figure, axis = plt.subplots(figsize=(6, 3.5), layout="constrained")
for site, rows in clearest.groupby("site"):
    axis.plot(rows["age"], 100 * rows["rate"], "o", label=site)
motif = clearest.iloc[0]
axis.set_title(f"{motif['pattern']} in {motif['channel']}, at {motif['scale_ms']:.1f} ms")
axis.set(xlabel="Age (years)", ylabel="Rate (% of windows)")
axis.legend()
