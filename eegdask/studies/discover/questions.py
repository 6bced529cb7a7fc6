"""The three questions, as the columns that each one tests in a place.

A place is a channel at a time scale, or for the spectrum a channel in a band.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from eegdask.corpus.spectra import band_masks
from eegdask.engine.matrix import SubjectCounts
from eegdask.features.gaussian import gaussian_rates
from eegdask.features.vocabulary import Vocabulary
from eegdask.stats.counts.statistic import CountValues, shuffled_z
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.places import Places, Singles
from eegdask.studies.discover.tally import Tally
from eegdask.study.pooling import Plan

SHAPE = "shape"
SPECTRUM = "spectrum"
BEYOND = "beyond_spectrum"
_ROWS_AT_ONCE = 4096


class Columns(NamedTuple):
    """Columns of one kind. All parts of a place weigh the same, however many columns they have."""

    names: np.ndarray  # (column,)
    values: np.ndarray  # (row, column)
    is_tested: np.ndarray  # (column,)


def _place(question: str, names: dict[str, Any], parts: list[Columns]) -> Places:
    weights = np.concatenate([part.is_tested / max(part.is_tested.sum(), 1) for part in parts])
    values = np.hstack([part.values for part in parts])[:, :, None]
    return Places(
        question, names, values, weights, columns=np.concatenate([of.names for of in parts])
    )


def make_places(tally: Tally, plan: Plan) -> Iterator[Places]:
    """Yield one place at a time, since those of a large cohort are large."""
    scales, motifs, questions = tally.within(plan.recipe.scales), plan.recipe.motifs, plan.questions
    names = {"channel": plan.recipe.channels[tally.channel], "scale_ms": np.nan, "band": ""}
    common = tally.common()

    def shape(scale: int, rows: slice) -> list[Columns]:
        return _rate_parts(tally.rates(motifs, scale, rows), common[scale], motifs)

    def beyond(scale: int, expected: np.ndarray | None, rows: slice) -> list[Columns]:
        of_rows = None if expected is None else expected[rows]
        return _beyond_parts(tally.rates(motifs, scale, rows), of_rows, common[scale], motifs)

    for scale, ms in enumerate(scales.ms if SHAPE in questions else []):
        yield _by_runs(SHAPE, names | {"scale_ms": ms}, len(tally.counts), partial(shape, scale))
    if SPECTRUM in questions:
        yield from _spectrum_places(tally, scales.hz, names)
    for scale, ms in enumerate(scales.ms if BEYOND in questions else []):
        expected = _expected(tally.step_products[:, scale], motifs)
        yield _by_runs(
            BEYOND, names | {"scale_ms": ms}, len(tally.counts), partial(beyond, scale, expected)
        )


def _by_runs(
    question: str, names: dict[str, Any], n_rows: int, parts_of: Callable[[slice], list[Columns]]
) -> Places:
    """Make a place from a run of rows at a time, so that its steps take little memory."""
    place = _place(question, names, parts_of(slice(0, _ROWS_AT_ONCE)))
    values = np.empty((n_rows, place.values.shape[1], 1), place.values.dtype)
    values[:_ROWS_AT_ONCE] = place.values
    for start in range(_ROWS_AT_ONCE, n_rows, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        values[rows, :, 0] = np.hstack([part.values for part in parts_of(rows)])
    return replace(place, values=values)


def _expected(step_products: np.ndarray, motifs: Vocabulary) -> np.ndarray | None:
    """Return the (row, motif) rates of a Gaussian process, or None where no row has any steps."""
    if not step_products.any():
        return None
    orders = [motifs.orders[number] for number in motifs.gaussian]
    by_order = gaussian_rates(step_products, list(chain(*orders)))
    return np.add.reduceat(by_order, np.cumsum([0, *map(len, orders[:-1])]), axis=1)


def _spectrum_places(tally: Tally, hz: np.ndarray, names: dict[str, Any]) -> Iterator[Places]:
    by_runs = _band_places(tally.decibels, hz, names)
    overall = _band_places(tally.overall_decibels, hz, names)
    for place, other in zip(by_runs, overall, strict=True):
        yield replace(place, confirming=other.values)


def _rate_parts(rates: np.ndarray, common: np.ndarray, motifs: Vocabulary) -> list[Columns]:
    parts = []
    for length in motifs.distinct_lengths:
        chosen = slice(*np.searchsorted(motifs.lengths, [length, length + 1]))
        parts.append(Columns(motifs.texts[chosen], rates[:, chosen], common[chosen]))
    return parts


def _beyond_parts(
    rates: np.ndarray, expected: np.ndarray | None, common: np.ndarray, motifs: Vocabulary
) -> list[Columns]:
    """Return differences that are 0 on average in every Gaussian process, whatever its spectrum."""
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
            parts.append(Columns(names, differences, any_is_common[chosen]))
        chosen = np.flatnonzero(of_length & (numbers == mirrors.min(axis=0)))
        if chosen[0] in motifs.gaussian and expected is not None:
            names = motifs.texts[chosen] + " and mirrors less Gaussian"
            residuals = rates[:, mirrors[:, chosen]].mean(axis=1) - expected[:, chosen]
            parts.append(Columns(names, residuals.astype(rates.dtype), any_is_common[chosen]))
    return parts


def _band_places(decibels: np.ndarray, hz: np.ndarray, place: dict[str, Any]) -> Iterator[Places]:
    """Yield each band's power, absolute and relative. Neither skull nor gain changes the second."""
    for band, chosen in band_masks(hz).items():
        absolute = decibels[:, chosen].astype(float)
        relative = absolute - decibels.mean(axis=1, keepdims=True, dtype=float)
        names = np.array([f"{frequency} Hz" for frequency in hz[chosen]], object)
        is_tested = np.ones(len(names), bool)
        parts = [
            Columns(names, absolute, is_tested),
            Columns(names + " relative", relative, is_tested),
        ]
        yield _place(SPECTRUM, place | {"band": band}, parts)


def examine_motifs(tally: Tally, plan: Plan, comparison: Comparison) -> Singles | None:
    """Test each common motif by itself. Each length has its own null, within the shape's family."""
    if SHAPE not in plan.questions:
        return None
    lengths = plan.recipe.motifs.distinct_lengths
    tests = [shuffled_z(motif_counts(tally, plan, n), comparison, plan.shuffling) for n in lengths]
    return Singles(
        SHAPE, np.concatenate([z for z, _ in tests]), np.array([null for _, null in tests])
    )


def common_motifs(tally: Tally, motifs: Vocabulary, length: int) -> tuple[np.ndarray, ...]:
    """Return the scale and the number of each motif of this length that is tested."""
    return np.nonzero(tally.common() & (motifs.lengths == length))


def motif_counts(tally: Tally, plan: Plan, length: int) -> CountValues:
    """Return the counts of the common motifs of one length, ready to be tested."""
    motifs, channel = plan.recipe.motifs, plan.recipe.channels[tally.channel]
    scales, numbers = common_motifs(tally, motifs, length)
    windows = tally.windows(motifs, length)
    counts = SubjectCounts(
        motifs.patterns.take(numbers),
        tally.counts[:, scales, numbers],
        np.pad(windows, ((0, 0), (1 + tally.first_scale, 0))),
        tally.half_differences[scales, numbers],
    )
    kinds = tally.first_scale + scales + 1
    return CountValues(counts, plan.design.rows, (int(plan.shuffling.seed), channel), kinds)
