"""False findings and power of the companion studies, the lags and `replicate`, on real EEG.

Ten children with 10 s each are compared with fifty who have 30 s. Name studies to run only those.
"""

import sys
import tempfile
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from calibration import N_COHORTS, N_FOR_POWER, shares
from cohorts import RealEeg
from common import cohort_folder, serial, show
from discover_steps import replicated_findings
from scipy.signal import lfilter, sawtooth

import eegdask as ed
from eegdask.studies.discover.replication.findings import Frozen

N_PERMUTATIONS = 199
GROUPS = ["A"] * 10 + ["B"] * 50
SOURCES = {}  # forked workers inherit these


def cohort(seed, effect, n_channels=1):
    """Each channel is another child's, so that none follows another. `effect` changes group A."""
    rng = np.random.default_rng(seed)
    source = SOURCES["real EEG"]
    channels = [source.people(rng, len(GROUPS)) for _ in range(n_channels)]
    arrays = []
    for group, people in zip(GROUPS, zip(*channels, strict=True), strict=True):
        length = source.samples * (1 if group == "A" else 3)
        signal = np.vstack([source.recordings(rng, person, [length])[0] for person in people])
        arrays.append(effect(signal) if effect and group == "A" else signal)
    return ed.from_arrays(arrays, sfreq=128, groups=GROUPS)


def growing(signal):
    return signal * np.geomspace(1, 100, signal.shape[1])


def with_alpha(signal):
    return signal + signal.std() * np.sin(2 * np.pi * 10 * np.arange(signal.shape[1]) / 128)


def with_sawtooth_bursts(signal):
    wave = 3 * signal.std() * sawtooth(2 * np.pi * 6 * np.arange(128) / 128)
    signal[:, 200:328] += wave
    signal[:, 800:928] += wave
    return signal


def coupled(signal, start=0):
    """The second channel repeats the first three samples later."""
    gain = 2 * signal[1].std() / signal[0].std()
    signal[1, start + 3 :] += gain * signal[0, start:-3]
    return signal


def smoother(signal):
    return lfilter([0.5], [1, -0.5], signal)


def series(study, effect, seed, is_planted, **settings):
    """The rates, and the gap with matched durations."""
    corpus = cohort(seed, effect if is_planted else None)
    tables = study(corpus, n_permutations=N_PERMUTATIONS, seed=seed, **settings)
    gaps = tables["gap_tests"].query("configuration == 'all' and durations == 'matched'")
    return [tables["pattern_tests"]["p_fwer"].min() <= 0.05, gaps["p"].item() <= 0.05]


def lags(seed, is_planted):
    """Between the groups, and within them."""
    corpus = cohort(seed, coupled if is_planted else None, 2)
    motifs = [{"channel": channel, "pattern": "1 3 2"} for channel in ("ch1", "ch2")]
    tables = ed.lagged_cooccurrence(corpus, motifs, n_permutations=N_PERMUTATIONS, seed=seed)
    return [tables[name]["p_fwer"].min() <= 0.05 for name in ("lag_tests", "lags")]


def networks(seed, is_planted):
    """The scores between the groups, and the edges between a recording's halves."""
    corpus = cohort(seed, partial(coupled, start=650) if is_planted else None, 3)
    tables = ed.compare_networks(corpus, n_surrogates=99, n_permutations=N_PERMUTATIONS, seed=seed)
    return [tables[name]["p_fwer"].min() <= 0.05 for name in ("score_tests", "edge_changes")]


def replicate(seed, is_planted):
    """The first study's answers on shape and on the spectrum, in a new cohort."""
    corpus = cohort(seed, smoother if is_planted else None)
    table = replicated_findings(corpus, SOURCES["first"], seed)
    passing = table["verdict"].isin(["holds"] if is_planted else ["holds", "reversed"])
    return [question in set(table.loc[passing, "question"]) for question in ("shape", "spectrum")]


STUDIES = {
    "band-power": partial(series, ed.band_power_patterns, growing, seconds=1, pool_channels=False),
    "band-sequences": partial(series, ed.band_sequence_patterns, with_alpha, seconds=[1]),
    "theta-bursts": partial(
        series, ed.theta_burst_patterns, with_sawtooth_bursts, sources=["channels"], threshold=0.5
    ),
    "lags": lags,
    "networks": networks,
    "replicate": replicate,
}

if __name__ == "__main__":
    serial()
    with tempfile.TemporaryDirectory() as scratch:
        SOURCES["real EEG"] = RealEeg(cohort_folder(), Path(scratch, "store"), decimate=1)
    SOURCES["first"] = Frozen.of(ed.discover(cohort(0, smoother), audit=False))
    with get_context("fork").Pool(2) as workers:
        for name in sys.argv[1:] or STUDIES:
            for is_planted, n in ((False, N_COHORTS), (True, N_FOR_POWER)):
                n_cohorts = n // 2 if name == "networks" else n  # which are slow
                rates = shares(workers, STUDIES[name], n_cohorts, is_planted)
                title = f"{name}: {'power' if is_planted else 'false findings'}"
                show(title, " ".join(f"{rate:.1%}" for rate in rates))
