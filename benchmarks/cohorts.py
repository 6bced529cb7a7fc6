"""Cohorts of every design whose truth is known, from noise or from real EEG.

What must not be found is really there: a site, an age, the time and a trial's arm each smooth
a share of the recording, which moves every motif's rate in proportion to that share.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

import eegdask as ed
from eegdask.corpus.simulate import plant

DESIGNS = ("two groups", "paired", "three groups", "outcome", "strata", "change", "covariates")
SIZES = ((6, 6), (30, 30), (15, 30), (10, 50))
STRETCHES = ((1, 1), (3, 1), (1, 3))
ONLY_FILTERED = dict.fromkeys(["notch", "bad_channels", "ica", "bad_stretches"], False)
ONLY_FILTERED |= {"padding": "odd"}
RANKS = [2, 6, 3, 5, 1, 4]
PATTERN = " ".join(map(str, RANKS))


@dataclass(frozen=True)
class Noise:
    """Autoregressive noise, with a coefficient for each person."""

    samples: int = 650
    n_channels: int = 1
    sfreq: float = 32
    name = "noise"

    def people(self, rng, n):
        return rng.uniform(0.3, 0.6, n)

    def recordings(self, rng, person, lengths):
        return [lfilter([1], [1, -person], rng.normal(size=(self.n_channels, n))) for n in lengths]


class RealEeg:
    """Random channels of random children, band-passed and decimated, with its artefacts."""

    name = "real EEG"

    def __init__(self, folder, store, decimate=2, n_channels=1):
        self.n_channels = n_channels
        # So that the shortest child has two recordings three times as long.
        self.samples = 1300 // decimate
        self.sfreq = 128 / decimate
        corpus = ed.ingest(folder, store, preset="adhd-children")
        corpus = ed.preprocess(corpus, **ONLY_FILTERED, decimate=decimate).compute()
        lengths = corpus["n_samples"].to_numpy()
        self.signals = [x[:, :n] for x, n in zip(corpus["signal"].to_numpy(), lengths, strict=True)]

    def people(self, rng, n):
        first = rng.integers(len(self.signals[0]))
        channel = (first + 5 * np.arange(self.n_channels)) % len(self.signals[0])
        return [self.signals[i][channel] for i in rng.choice(len(self.signals), n, replace=False)]

    def recordings(self, rng, person, lengths):
        """Pieces that follow each other in random order, from a random start."""
        order = rng.permutation(len(lengths))
        start = rng.integers(person.shape[1] - sum(lengths) + 1)
        pieces = np.split(person, start + np.cumsum([0, *np.take(lengths, order)]), axis=1)[1:-1]
        return [pieces[place].astype(float) for place in np.argsort(order)]


@dataclass(frozen=True)
class Cell:
    """Side A has the first size and stretch. With an outcome, it is those who score highest."""

    design: str
    sizes: tuple[int, int]
    stretches: tuple[int, int] = (1, 1)
    with_age: bool = False  # as a covariate, which the design "covariates" always has
    planted: int = 0  # occurrences in the first channel of each of side A
    smoothed: float = 0  # the share of each of side A's recordings
    spread: int = 0  # 1 or -1: side A, or side B, varies more between its subjects
    # A trial's first arm is louder, and not smoother. Smoothing adds up in the rates of motifs,
    # but not in decibels or beyond the spectrum, where the arms would truly change differently.
    louder_arm: bool = False

    def tested(self, source, seed, n_permutations=1000):
        corpus, arguments = self.cohort(source, seed)
        tests = ed.compare_subjects(corpus, seed=seed, n_permutations=n_permutations, **arguments)
        return tests.compute()

    def cohort(self, source, seed):
        """A corpus, and the arguments of `compare_subjects` for it."""
        rng = np.random.default_rng([seed, DESIGNS.index(self.design), *self.sizes])
        people = self._people(rng)
        recordings = []
        for person, source_person in zip(people, source.people(rng, len(people)), strict=True):
            visits = self._visits(person)
            lengths = [visit.pop("stretch") * source.samples for visit in visits]
            signals = source.recordings(rng, source_person, lengths)
            for visit, signal in zip(visits, signals, strict=True):
                _smooth_a_share(rng, signal, person["smoothed"] + visit.pop("smoothed", 0))
                plant(rng, signal[0], RANKS, visit.pop("planted"), stride=1)
                signal *= visit.pop("gain", 1)
                recordings.append(person | visit | {"signal": signal})

        def column(name):
            return [recording[name] for recording in recordings]

        names = ["age", "score", "site"] + ["condition"] * (self.design == "change")
        corpus = ed.from_arrays(
            column("signal"),
            sfreq=source.sfreq,
            groups=column("group"),
            subjects=column("subject"),
            covariates={name: column(name) for name in names},
        )
        return corpus, self._arguments()

    def _arguments(self):
        arguments = {
            "outcome": {"outcome": "score"},
            "strata": {"strata": "site"},
            "change": {"change": ("before", "after")},
        }.get(self.design, {})
        return arguments | ({"covariates": ["age"]} if self._has_age else {})

    @property
    def _has_age(self):
        return self.with_age or self.design == "covariates"

    def _people(self, rng):
        n_a, n_b = self.sizes
        sizes = {"paired": [n_a], "three groups": [n_a, n_b, n_a]}.get(self.design, self.sizes)
        groups = np.repeat(list("ABC")[: len(sizes)], sizes)
        in_a = groups == "A"
        n = len(groups)
        place_in_group = np.concatenate([np.arange(size) / size for size in sizes])
        at_first_site = place_in_group < np.where(in_a, 2 / 3, 1 / 3)
        age = rng.uniform(0, 0.8, n) + 0.2 * in_a
        score = np.sort(rng.gamma(4, size=n))[::-1]
        smoothed = 0.3 * age * self._has_age + 0.3 * at_first_site * (self.design == "strata")
        smoothed += self.smoothed * in_a
        carries = in_a * 1
        if self.spread and self.planted:  # all carry it alike, but for one side's none or double
            carries = np.where(in_a == (self.spread > 0), 2 * rng.integers(2, size=n), 1)
        elif self.spread:
            varies = in_a == (self.spread > 0)
            smoothed = np.where(varies, rng.uniform(0, 1, n), 0.5)
        return [
            {
                "subject": f"s{i:03}",
                "group": "all" if self.design == "outcome" else groups[i],
                "in_a": in_a[i],
                "age": age[i],
                "score": score[i],
                "standing": (score[i] - score[-1]) / (score[0] - score[-1]),
                "site": "first" if at_first_site[i] else "second",
                "smoothed": smoothed[i],
                "carries": carries[i],
            }
            for i in range(n)
        ]

    def _visits(self, person):
        stretch = self.stretches[0 if person["in_a"] else 1]
        planted = self.planted * person["carries"]
        if self.design == "paired":
            return [
                {"group": "A", "stretch": self.stretches[0], "planted": planted},
                {"group": "B", "stretch": self.stretches[1], "planted": 0},
            ]
        if self.design == "change":
            arm = 0.2 * person["in_a"] * (not self.louder_arm)
            gain = 1.5 if self.louder_arm and person["in_a"] else 1
            visit = {"stretch": stretch, "gain": gain, "smoothed": arm, "planted": 0}
            return [
                visit | {"condition": "before"},
                visit | {"condition": "after", "smoothed": arm + 0.2, "planted": planted},
            ]
        if self.design == "outcome":  # from none to twice as many, in step with the score
            planted = round(2 * self.planted * person["standing"] * stretch)
        return [{"stretch": stretch, "planted": planted}]


def _smooth_a_share(rng, signal, share):
    n = round(share * signal.shape[1])
    if n:
        start = rng.integers(signal.shape[1] - n + 1)
        signal[:, start : start + n] = lfilter([0.5], [1, -0.5], signal)[:, start : start + n]
