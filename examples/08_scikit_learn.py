"""
Can motifs be the features of my own classifier?
================================================

``MotifRates`` is a scikit-learn transformer. It chooses the motifs that separate the classes, so it
must stand inside the pipeline. If it saw the test subjects while choosing, even noise would seem to
predict. We show both on 40 simulated people, half of whom have more beta at Cz.

A classifier like this is a research result, and never a diagnosis.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import eegdask as ed

channels = ["Fz", "Cz", "Pz"]
rng = np.random.default_rng(0)
labels = np.array(["more beta", "usual"] * 20)

arrays = np.array([ed.simulate_eeg(channels, seconds=20, seed=person) for person in range(40)])
times = np.arange(arrays.shape[2]) / 128
for person in np.flatnonzero(labels == "more beta"):
    arrays[person, 1] += rng.uniform(5, 9) * np.sin(2 * np.pi * rng.normal(20, 1) * times)

# %%
# Cleaning never sees the labels, so it may come before the split.

corpus = ed.from_arrays(arrays, sfreq=128, channels=channels)
X = ed.preprocess(corpus, ica=False, resample=64)["signal"].to_numpy()


def motif_rates():
    return ed.MotifRates(n_motifs=20, max_length=6, channels=channels)


def classifier():
    return make_pipeline(StandardScaler(), LogisticRegression())


model = make_pipeline(motif_rates(), classifier())
model.fit(X, labels)[0].get_feature_names_out()[:5]

# %%
# The right way, and the wrong way
# --------------------------------
# Labels that were dealt at random should give an AUC of 0.5, give or take much chance. It is near 1
# if the motifs are chosen on everyone first. With several recordings a person, also split by
# person, with ``GroupKFold``.

random_labels = rng.permutation(labels)
leaked = motif_rates().fit_transform(X, random_labels)
scores = {
    "True labels": cross_val_score(model, X, labels, scoring="roc_auc"),
    "Random labels": cross_val_score(model, X, random_labels, scoring="roc_auc"),
    "Random labels,\nmotifs chosen first": cross_val_score(
        classifier(), leaked, random_labels, scoring="roc_auc"
    ),
}

figure, axis = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name, by_fold in scores.items():
    axis.bar(name, by_fold.mean(), color="lightgrey")
    axis.plot([name] * len(by_fold), by_fold, "o", color="black", alpha=0.6)
axis.axhline(0.5, color="black", linestyle=":")
axis.set_ylabel("AUC in each held-out fold")
