"""Cohorts for discover, in which side A has a sawtooth in one channel."""

import numpy as np
from scipy.signal import resample_poly
from spectral_cohorts import with_gain

import eegdask as ed
from eegdask.corpus.simulate import phase_randomised, sawtooth_rhythm

CHANNELS = ["Fz", "C3", "O1"]
QUICK = {"n_permutations": 199, "preprocess": False, "predict": False, "audit": False}


def recording(rng, has_saw, seconds=15, louder=1.0):
    """(channel, time) at 128 Hz. Without the sawtooth, C3 has noise of the same spectrum."""
    n = seconds * 128
    signal = np.array([with_gain(rng, n, lambda hz: np.maximum(hz, 1) ** -0.8) for _ in CHANNELS])
    rhythm = sawtooth_rhythm(rng, n, 128, 6)
    signal[1] += rhythm if has_saw else phase_randomised(rng, rhythm)
    signal[2] *= louder
    return 10 * signal


def saw_cohort(seed, sizes=(10, 14), carriers="A", sfreq=128, names="AB", louder=1.0, **columns):
    """The carriers have the sawtooth, and are `louder` in O1."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(list(names), sizes)
    arrays = []
    for carries in np.isin(groups, list(carriers)):
        array = recording(rng, carries, louder=louder if carries else 1.0)
        arrays.append(resample_poly(array, sfreq, 128, axis=1))
    subjects = columns.pop("subjects", None)
    return ed.from_arrays(
        arrays, sfreq=sfreq, channels=CHANNELS, groups=groups, subjects=subjects, covariates=columns
    )


def answered(overall):
    return overall.loc[overall["p"] <= 0.05, "question"].tolist()


def passing(tests, *columns):
    return set(tests.loc[tests["p_fwer"] <= 0.05, list(columns)].itertuples(index=False, name=None))
