"""The three questions, as the columns that each one tests in a place.

A place is a channel at a time scale, or for the spectrum a channel in a band.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from eegdask.corpus.spectra import band_masks
from eegdask.features.gaussian import gaussian_rates
from eegdask.features.scales import Scales
from eegdask.features.vocabulary import Vocabulary
from eegdask.studies.discover.tally import Tally

SHAPE = "shape"
SPECTRUM = "spectrum"
BEYOND = "beyond_spectrum"
QUESTIONS = (SHAPE, SPECTRUM, BEYOND)
_ROWS_AT_ONCE = 4096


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


def places_of(
    tally: Tally, scales: Scales, motifs: Vocabulary, questions: Sequence[str] = QUESTIONS
) -> Iterator[Place]:
    """One at a time, since those of a large cohort are large."""
    scales = tally.within(scales)
    common = tally.common()

    def shape(scale: int, rows: slice) -> list[Part]:
        return _rate_parts(tally.rates(motifs, scale, rows), common[scale], motifs)

    def beyond(scale: int, expected: np.ndarray | None, rows: slice) -> list[Part]:
        of_rows = None if expected is None else expected[rows]
        return _beyond_parts(tally.rates(motifs, scale, rows), of_rows, common[scale], motifs)

    for scale, ms in enumerate(scales.ms if SHAPE in questions else []):
        yield _by_runs(SHAPE, ms, len(tally.counts), partial(shape, scale))
    if SPECTRUM in questions:
        yield from _spectrum_places(tally, scales.hz)
    for scale, ms in enumerate(scales.ms if BEYOND in questions else []):
        expected = _expected(tally.step_products[:, scale], motifs)
        yield _by_runs(BEYOND, ms, len(tally.counts), partial(beyond, scale, expected))


def _by_runs(
    question: str, scale_ms: float, n_rows: int, parts_of: Callable[[slice], list[Part]]
) -> Place:
    """A run of rows at a time, so that the steps towards the values take little memory."""
    place = Place.of(question, scale_ms, "", parts_of(slice(0, _ROWS_AT_ONCE)))
    values = np.empty((n_rows, len(place.features)), place.values.dtype)
    values[:_ROWS_AT_ONCE] = place.values
    for start in range(_ROWS_AT_ONCE, n_rows, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        values[rows] = np.hstack([part.values for part in parts_of(rows)])
    return replace(place, values=values)


def _expected(step_products: np.ndarray, motifs: Vocabulary) -> np.ndarray | None:
    """(row, motif) in a Gaussian process, or None where no row has any steps."""
    if not step_products.any():
        return None
    orders = [motifs.orders[number] for number in motifs.gaussian]
    by_order = gaussian_rates(step_products, list(chain(*orders)))
    return np.add.reduceat(by_order, np.cumsum([0, *map(len, orders[:-1])]), axis=1)


def _spectrum_places(tally: Tally, hz: np.ndarray) -> Iterator[Place]:
    by_runs = _band_places(tally.decibels, hz)
    overall = _band_places(tally.overall_decibels, hz)
    for place, other in zip(by_runs, overall, strict=True):
        yield replace(place, confirming=other.values)


def _rate_parts(rates: np.ndarray, common: np.ndarray, motifs: Vocabulary) -> list[Part]:
    parts = []
    for length in motifs.distinct_lengths:
        chosen = slice(*np.searchsorted(motifs.lengths, [length, length + 1]))
        parts.append(Part(motifs.texts[chosen], rates[:, chosen], common[chosen]))
    return parts


def _beyond_parts(
    rates: np.ndarray, expected: np.ndarray | None, common: np.ndarray, motifs: Vocabulary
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
            differences = rates.take(chosen, axis=1) - rates.take(mirror[chosen], axis=1)
            parts.append(Part(names, differences, any_is_common[chosen]))
        chosen = np.flatnonzero(of_length & (numbers == mirrors.min(axis=0)))
        if chosen[0] in motifs.gaussian and expected is not None:
            names = motifs.texts[chosen] + " and mirrors less Gaussian"
            residuals = rates[:, mirrors[:, chosen]].mean(axis=1) - expected[:, chosen]
            parts.append(Part(names, residuals.astype(rates.dtype), any_is_common[chosen]))
    return parts


def _band_places(decibels: np.ndarray, hz: np.ndarray) -> Iterator[Place]:
    """Power as it is, and relative to the whole spectrum, which the skull and the gain leave."""
    for band, chosen in band_masks(hz).items():
        absolute = decibels[:, chosen].astype(float)
        relative = absolute - decibels.mean(axis=1, keepdims=True, dtype=float)
        names = np.array([f"{frequency} Hz" for frequency in hz[chosen]], object)
        is_tested = np.ones(len(names), bool)
        parts = [Part(names, absolute, is_tested), Part(names + " relative", relative, is_tested)]
        yield Place.of(SPECTRUM, np.nan, band, parts)
