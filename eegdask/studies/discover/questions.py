"""The three questions, as the columns that each one tests in a place.

A place is a channel at a time scale, or for the spectrum a channel in a band.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eegdask.stats.spectra import BANDS
from eegdask.studies.discover.gaussian import gaussian_rates
from eegdask.studies.discover.scales import Scales
from eegdask.studies.discover.tally import Tally
from eegdask.studies.discover.vocabulary import Vocabulary

SHAPE = "shape"
SPECTRUM = "spectrum"
BEYOND = "beyond_spectrum"
QUESTIONS = (SHAPE, SPECTRUM, BEYOND)


class Part(NamedTuple):
    """Columns of one kind. All parts of a place weigh the same, however many columns they have."""

    names: np.ndarray  # (column,)
    values: np.ndarray  # (row, column)
    is_tested: np.ndarray  # (column,)


@dataclass(frozen=True)
class Place:
    question: str
    scale_ms: float  # NaN for the spectrum
    band: str  # "" for the others
    features: np.ndarray  # (column,): their names
    values: np.ndarray  # (row, column)
    weights: np.ndarray  # (column,): 0 for a motif that is too rare
    # Another estimate of the values, in which a difference must show too.
    confirming: np.ndarray | None = None

    @classmethod
    def of(cls, question: str, scale_ms: float, band: str, parts: list[Part]) -> "Place":
        features = np.concatenate([part.names for part in parts])
        values = np.hstack([part.values for part in parts])
        weights = np.concatenate([part.is_tested / max(part.is_tested.sum(), 1) for part in parts])
        return cls(question, scale_ms, band, features, values, weights)


def places_of(tally: Tally, scales: Scales, motifs: Vocabulary) -> list[Place]:
    shape = []
    beyond = []
    common = tally.common()
    gaussian_motifs = [motifs.ranks[number] for number in motifs.gaussian]
    n_rows, n_scales, _ = tally.counts.shape
    expected = gaussian_rates(tally.step_products.reshape(-1, 2, 3), gaussian_motifs)
    expected = expected.reshape(n_rows, n_scales, -1)
    for scale, ms in enumerate(scales.ms):
        rates = tally.rates(motifs, scale)
        shape.append(Place.of(SHAPE, ms, "", _rate_parts(rates, common[scale], motifs)))
        parts = _beyond_parts(rates, expected[:, scale], common[scale], motifs)
        beyond.append(Place.of(BEYOND, ms, "", parts))
    return [*shape, *_spectrum_places(tally, scales.hz), *beyond]


def _spectrum_places(tally: Tally, hz: np.ndarray) -> list[Place]:
    by_runs = _band_places(tally.decibels.astype(float), hz)
    overall = _band_places(tally.overall_decibels.astype(float), hz)
    return [
        replace(place, confirming=other.values)
        for place, other in zip(by_runs, overall, strict=True)
    ]


def _rate_parts(rates: np.ndarray, common: np.ndarray, motifs: Vocabulary) -> list[Part]:
    parts = []
    for length in motifs.distinct_lengths:
        chosen = motifs.lengths == length
        parts.append(Part(motifs.texts[chosen], rates[:, chosen], common[chosen]))
    return parts


def _beyond_parts(
    rates: np.ndarray, expected: np.ndarray, common: np.ndarray, motifs: Vocabulary
) -> list[Part]:
    """Differences that are 0 on average in every Gaussian process, whatever its spectrum."""
    numbers = np.arange(len(motifs.lengths))
    both_ways = motifs.backwards[motifs.upside_down]
    mirrors = np.stack([numbers, motifs.backwards, motifs.upside_down, both_ways])
    any_is_common = common[mirrors].any(axis=0)
    parts = []
    for length in motifs.distinct_lengths:
        of_length = motifs.lengths == length
        for name, mirror in (("backwards", motifs.backwards), ("upside down", motifs.upside_down)):
            chosen = np.flatnonzero(of_length & (numbers < mirror))
            names = motifs.texts[chosen] + f" less {name}"
            differences = rates[:, chosen] - rates[:, mirror[chosen]]
            parts.append(Part(names, differences, any_is_common[chosen]))
        chosen = np.flatnonzero(of_length & (numbers == mirrors.min(axis=0)))
        if chosen[0] in motifs.gaussian:
            names = motifs.texts[chosen] + " and mirrors less Gaussian"
            residuals = rates[:, mirrors[:, chosen]].mean(axis=1) - expected[:, chosen]
            parts.append(Part(names, residuals, any_is_common[chosen]))
    return parts


def band_masks(hz: np.ndarray) -> dict[str, np.ndarray]:
    """The frequencies of each band that has any."""
    masks = {band: (low <= hz) & (hz < high) for band, (low, high) in BANDS.items()}
    return {band: mask for band, mask in masks.items() if mask.any()}


def _band_places(decibels: np.ndarray, hz: np.ndarray) -> list[Place]:
    """Power as it is, and relative to the whole spectrum, which the skull and the gain leave."""
    places = []
    for band, chosen in band_masks(hz).items():
        relative = decibels - decibels.mean(axis=1, keepdims=True)
        names = np.array([f"{frequency} Hz" for frequency in hz[chosen]], object)
        is_tested = np.ones(len(names), bool)
        parts = [
            Part(names, decibels[:, chosen], is_tested),
            Part(names + " relative", relative[:, chosen], is_tested),
        ]
        places.append(Place.of(SPECTRUM, np.nan, band, parts))
    return places
