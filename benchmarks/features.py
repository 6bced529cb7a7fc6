"""Entropies by epoch beside ordpy and antropy, and the aperiodic fit beside specparam."""

import tempfile
from pathlib import Path

import antropy
import numpy as np
import ordpy
from cohorts import ONLY_FILTERED
from common import cohort_folder, one_core, seconds, serial, show
from specparam import SpectralModel

import eegdask as ed
from eegdask.engine.smoothing import smoothed

ORDINAL = ["permutation_entropy", "statistical_complexity", "irreversibility"]
EPOCH = 30 * 128


def entropies(corpus):
    """Ours smooths too. The peers are given the smoothed epochs, and measure less."""
    children = corpus.isel(recording=slice(0, None, 6)).compute()
    pairs = zip(children["signal"].to_numpy(), children["n_samples"].to_numpy(), strict=True)
    joined = np.hstack([signal[:, :n] for signal, n in pairs])
    night = ed.from_arrays([joined], sfreq=128)
    epochs = joined[:, : joined.shape[1] // EPOCH * EPOCH].reshape(-1, EPOCH)
    scaled = [(smoothed(epoch, delay), delay) for epoch in epochs for delay in (1, 2, 4, 8)]
    ours = seconds(lambda: ed.extract_features(night, epoch=30, kinds=ORDINAL).compute(), 7)
    peers = {
        "ordpy": lambda: [ordpy.complexity_entropy(x, dx=4, taux=delay) for x, delay in scaled],
        "antropy": lambda: [antropy.perm_entropy(x, 4, delay, True) for x, delay in scaled],
    }
    for name, peer in peers.items():
        theirs = seconds(peer, 1 if name == "ordpy" else 3)
        title = f"{len(epochs):,} epochs: {name} ({theirs:.2f} s) over ours ({ours * 1e3:.0f} ms)"
        show(title, f"{theirs / ours:.1f}x", "100x" * (name == "ordpy"))


def aperiodic(corpus):
    features = ed.extract_features(corpus).compute().stack(series=["recording", "channel"])
    chosen = np.random.default_rng(0).choice(features.sizes["series"], 200, replace=False)
    features = features.isel(series=chosen)
    exponents, peaks, alphas = [], [], []
    for power in features["power"].to_numpy().T:
        model = SpectralModel(
            peak_width_limits=(2, 12), max_n_peaks=4, min_peak_height=0.1, verbose=False
        )
        model.fit(features["frequency"].to_numpy(), power, [2, 40])
        exponents.append(model.get_params("aperiodic", "exponent"))
        found = np.atleast_2d(model.get_params("peak"))
        peaks.append(found[np.argmax(found[:, 1]), 0] if found.size else np.nan)
        found = found[(found[:, 0] >= 7) & (found[:, 0] <= 14)] if found.size else found
        alphas.append(found[np.argmax(found[:, 1]), 0] if found.size else np.nan)
    ours = features["aperiodic_exponent"].to_numpy()
    show("spectra with an exponent", f"{np.isfinite(ours).mean():.0%}")
    ours, exponents = np.compress(np.isfinite(ours), [ours, exponents], axis=1)
    show("exponent: correlation with specparam's", f"{np.corrcoef(ours, exponents)[0, 1]:.3f}")
    show("exponent: median distance", f"{np.median(np.abs(ours - exponents)):.3f}")
    for name, theirs in (("peak_frequency", peaks), ("alpha_frequency", alphas)):
        distances = np.abs(features[name].to_numpy() - theirs)
        distances = distances[np.isfinite(distances)]
        show(
            f"{name}, where both have one ({len(distances)}): within 1 Hz",
            f"{(distances < 1).mean():.0%}",
        )
        show(f"{name}: median distance", f"{np.median(distances):.2f} Hz")


if __name__ == "__main__":
    one_core()
    serial()
    with tempfile.TemporaryDirectory() as scratch:
        recorded = ed.ingest(cohort_folder(), Path(scratch, "store"), preset="adhd-children")
        cleaned = ed.preprocess(recorded, **ONLY_FILTERED).compute()
        entropies(cleaned)
        aperiodic(cleaned)
