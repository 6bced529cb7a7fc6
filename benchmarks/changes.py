"""What equipment, artefacts and brains do to a real recording, (channel, time) as recorded.

Each change takes a random generator, the recording, its channels and its rate. Sizes are in
robust SDs of the band that is analysed.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import KNOWN_COHORTS, cohort_folder
from scipy import signal

import eegdask as ed
from eegdask.corpus.montage import directions
from eegdask.corpus.simulate import sawtooth_rhythm
from eegdask.running.pipelines import load_pipeline

# How to read one recording of each person, and which to keep.
_AS_PEOPLE = {
    "adhd-children": (KNOWN_COHORTS["adhd-children"], ""),
    "arithmetic": ({}, "_1."),
    "motor-task": ({"name_pattern": "{subject}/*"}, ""),
    "bonn": (KNOWN_COHORTS["bonn"], ""),
}
COHORTS = list(_AS_PEOPLE)


@dataclass(frozen=True)
class People:
    arrays: list
    channels: list
    sfreq: float

    def corpus(self, arrays, groups=None):
        return ed.from_arrays(arrays, sfreq=self.sfreq, channels=self.channels, groups=groups)


@cache
def people(name):
    options, mark = _AS_PEOPLE[name]
    with TemporaryDirectory() as scratch:
        corpus = ed.ingest(cohort_folder().with_name(name), Path(scratch, "store"), **options)
        corpus = corpus.compute()
    arrays = []
    for row, recording in enumerate(corpus["recording"].to_numpy()):
        if mark in recording:
            array = corpus["signal"].to_numpy()[row]
            arrays.append(array[:, ~np.isnan(array).any(axis=0)].astype(float))
    return People(arrays, corpus["channel"].to_numpy().tolist(), corpus.attrs["sfreq"])


def cleaning(**changed):
    return load_pipeline("discover", {})[1].preprocess.model_dump() | changed


def band_passed(array, sfreq, band=(1, 40)):
    return signal.sosfiltfilt(signal.butter(4, band, "band", fs=sfreq, output="sos"), array)


def robust_sd(array, sfreq):
    return np.median(np.abs(band_passed(array, sfreq)), axis=-1, keepdims=True) / 0.6745


def around(centres, channels, width):
    """(channel, 1): 1 at the channel nearest to any of the centres, and falling off."""
    angles = np.arccos(np.clip(directions(channels) @ directions(centres).T, -1, 1)).min(axis=1)
    if np.isnan(angles).all():
        return np.ones((len(channels), 1))
    return np.exp(-((angles**2 - np.nanmin(angles) ** 2) / (2 * width**2)))[:, None]


def onsets(rng, n, sfreq, a_minute):
    """One at a random place in each of equal slots, clear of the recording's ends."""
    number = max(1, round(a_minute * n / sfreq / 60))
    slots = np.arange(number) + rng.uniform(0.2, 0.8, number)
    return (sfreq + slots * (n - 2 * sfreq) / number).astype(int)


def train(times, n, sfreq, wave):
    """`wave` is a function of the seconds since an event."""
    impulses = np.bincount(times, minlength=n).astype(float)
    reach = int(1.5 * sfreq)
    return signal.oaconvolve(impulses, wave(np.arange(-reach, reach + 1) / sfreq), "same")


def bump(seconds, sd):
    return np.exp(-0.5 * (seconds / sd) ** 2)


def unchanged(rng, array, channels, sfreq):
    return array


def polarity(rng, array, channels, sfreq):
    return -array


def gain(rng, array, channels, sfreq, factor):
    return factor * array


def rounding(rng, array, channels, sfreq, size):
    step = size * np.median(robust_sd(array, sfreq))
    return step * np.round(array / step)


def high_pass(rng, array, channels, sfreq, hz, order):
    sos = signal.butter(order, hz, "high", fs=sfreq, output="sos")
    return signal.sosfilt(sos, array - array.mean(axis=1, keepdims=True))


def low_pass(rng, array, channels, sfreq, hz, order):
    sos = signal.butter(order, hz, fs=sfreq, output="sos")
    return signal.sosfilt(sos, array - array[:, :1]) + array[:, :1]


def muscle(rng, array, channels, sfreq, size, a_minute, seconds=1.0, at=("T7", "T8")):
    n = array.shape[1]
    times = onsets(rng, n, sfreq, a_minute)
    envelope = train(times, n, sfreq, lambda t: np.abs(t) < seconds / 2)
    noise = band_passed(rng.normal(size=array.shape), sfreq, (20, 60))
    weights = around(list(at), channels, 0.35)
    return array + size * robust_sd(array, sfreq) * weights * envelope * noise / noise.std()


def blinks(rng, array, channels, sfreq, size, a_minute, sd=0.08):
    n = array.shape[1]
    wave = train(onsets(rng, n, sfreq, a_minute), n, sfreq, lambda t: bump(t, sd))
    weights = around(["Fp1", "Fpz", "Fp2"], channels, 0.5)
    return array + size * robust_sd(array[weights.argmax()], sfreq) * weights * wave


def alpha(rng, array, channels, sfreq, factor):
    """The recording's own alpha grows, most at the back."""
    weights = around(["O1", "O2", "Pz"], channels, 0.8)
    return array + (factor - 1) * weights * band_passed(array, sfreq, (8, 13))


def slowing(rng, array, channels, sfreq, factor):
    """Theta and delta grow, and alpha falls by as much."""
    slow, fast = (band_passed(array, sfreq, band) for band in ((2, 7), (9, 13)))
    return array + (factor - 1) * slow + (1 / factor - 1) * fast


def sawtooth(rng, array, channels, sfreq, size, hz, width=0.35):
    wave = sawtooth_rhythm(rng, array.shape[1], sfreq, hz)
    return array + size * robust_sd(array, sfreq) * around(["C3", "C4"], channels, width) * wave
