"""Measuring one recording, or some of its epochs. This is the one pass over the signal."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from eegdask.compute.planning import BUDGET
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import cropped
from eegdask.corpus.rates import scaled_length
from eegdask.corpus.spans import without_long_breaks
from eegdask.corpus.trace import Trace
from eegdask.engine.smoothing import at_rate, smoothed
from eegdask.engine.trie import Matcher
from eegdask.features import entropy
from eegdask.features.gaussian import add_steps_by_half
from eegdask.features.ordinal import (
    BY_PIECE,
    ORDINAL_MEASURES,
    irreversibilities,
    ordinal_measures,
    pattern_counts,
)
from eegdask.features.pairs import of_pairs
from eegdask.features.recipe import PAIR_KINDS, VARIABLES, Recipe
from eegdask.features.series_kernels import skew_of_steps
from eegdask.features.spectral import SPECTRAL_KINDS, spectral_measures
from eegdask.features.validity import TOO_LITTLE_SIGNAL, Bounds

Values = dict[str, np.ndarray]  # by variable
_FILLED_SHARE = 0.8  # of an epoch, that serves as a piece


def of_recording(recipe: Recipe, recording: Recording, bounds: Bounds) -> Values:
    n_channels = recording.n_channels
    at_once = max(1, BUDGET.held_values // max(1, recording.n_samples))
    parts = []
    n_valid = 0
    for first in range(0, n_channels, at_once):
        rows = range(first, min(first + at_once, n_channels))
        signal = recording.read(rows)
        if recipe.scales.ratio == 1:  # resampling keeps to the file's grid
            signal = without_long_breaks(signal)
        n_valid = max(n_valid, int(np.count_nonzero(~np.isnan(signal), axis=1).max()))
        all_series = list(at_rate(Trace.of(signal), recipe.scales.ratio))
        if bounds.most_samples is not None:
            all_series = [cropped([series], bounds.most_samples)[0] for series in all_series]
        parts.append(of_series(recipe, all_series, bounds))
    joined = {kind: np.concatenate([part[kind] for part in parts]) for kind in parts[0]}
    if recipe.wants(*PAIR_KINDS):
        ratio = recipe.scales.ratio
        read = partial(at_rate, recording.trace(), ratio)
        joined |= of_pairs(recipe, read, scaled_length(recording.n_samples, ratio))
    return _typed(recipe, joined | {"seconds": np.array(n_valid / recipe.sfreq)})


def of_epochs(recipe: Recipe, recording: Recording, epochs: range, bounds: Bounds) -> Values:
    """Each variable as (epoch, ...). An epoch is measured as if it were a recording."""
    onsets = recipe.onsets(epochs, bounds)
    is_held = ~np.isnan(onsets)
    starts = recipe.in_samples(np.where(is_held, onsets, np.array(epochs) * recipe.step))
    size = recipe.epoch_samples
    signal = at_rate(recording.trace(), recipe.scales.ratio, starts[0], starts[-1] + size)
    windows = [signal[:, start : start + size] for start in (starts - starts[0]).tolist()]
    n_valid = is_held * np.array([size - np.isnan(window).sum(axis=1).min() for window in windows])
    values = {kind: np.full((len(epochs), *s), np.nan) for kind, s in recipe.shapes().items()}
    values["fit_status"] = np.full((len(epochs), len(signal)), float(TOO_LITTLE_SIGNAL))
    if len(filled := np.flatnonzero(n_valid)):  # most epochs of a sleep stage are another's
        measured = of_series(recipe, [series for at in filled for series in windows[at]], bounds)
        for kind, array in measured.items():
            values[kind][filled] = array.reshape(len(filled), len(signal), *array.shape[1:])
    for at in filled if recipe.wants(*PAIR_KINDS) else ():
        for kind, array in of_pairs(recipe, partial(_between, windows[at]), size).items():
            if kind in values:
                values[kind][at] = array
    return _typed(recipe, values | {"seconds": n_valid / recipe.options.rate})


def _between(signal: np.ndarray, start: int, stop: int) -> np.ndarray:
    return signal[:, start:stop]


def _typed(recipe: Recipe, values: Values) -> Values:
    return {kind: values[kind].astype(VARIABLES[kind].dtype) for kind in recipe.kinds}


def of_series(recipe: Recipe, all_series: Sequence[np.ndarray], bounds: Bounds) -> Values:
    """Each variable as (series, ...), from float32 series at the recipe's rate."""
    values: Values = {}
    if recipe.wants("motif_rate", "motif_count", *ORDINAL_MEASURES):
        by_scale = [_at_scale(recipe, all_series, delay) for delay in recipe.scales.delays]
        values |= {kind: np.stack([part[kind] for part in by_scale], 1) for kind in by_scale[0]}
    if recipe.wants(*SPECTRAL_KINDS):
        values |= spectral_measures(recipe, all_series, bounds.band)
    for kind in ("approximate_entropy", "sample_entropy"):
        if recipe.wants(kind):
            measure = partial(_mean_over_pieces, recipe, getattr(entropy, kind))
            values[kind] = np.array(list(map(measure, all_series)))
    return {kind: array for kind, array in values.items() if kind in recipe.kinds}


def _at_scale(recipe: Recipe, all_series: Sequence[np.ndarray], delay: int) -> Values:
    motifs = recipe.motifs
    matcher = Matcher(motifs.trie, delay=delay)
    counts = matcher.new_counts(len(all_series))  # (series, node)
    squared_imbalance = np.zeros(counts.shape, np.int64)
    step_products = np.zeros((len(all_series), 2, 3))
    wave_form = np.empty((len(all_series), 2))
    wants_tests = recipe.wants("motif_count")
    wants_motifs = wants_tests or recipe.wants("motif_rate")
    wants_measures = recipe.wants(*ORDINAL_MEASURES)
    n_windows, fewest = _piece_windows(recipe, delay)
    counted = []
    for row, series in enumerate(all_series):
        signal = smoothed(series, delay)
        if wants_motifs:
            matcher.add_halves(signal, counts[row], squared_imbalance[row])
        if wants_tests:
            add_steps_by_half(signal, delay, step_products[row])
        if recipe.wants("wave_form"):
            skew_of_steps(signal, delay, wave_form[row])
        if wants_measures:
            counted.append(pattern_counts(signal, delay, n_windows))
    values: Values = {}
    if recipe.wants(*BY_PIECE):
        values |= ordinal_measures([pieces for pieces, _ in counted], fewest)
    if recipe.wants("irreversibility"):
        values["irreversibility"] = irreversibilities([parts for _, parts in counted])
    if wants_motifs:
        values["motif_count"] = counts[:, motifs.nodes]
        values["motif_rate"] = motifs.rates(values["motif_count"])
    if wants_tests:
        values["motif_imbalance"] = np.rint(np.sqrt(squared_imbalance[:, motifs.nodes]))
        values["step_products"] = step_products
        values["wave_form"] = wave_form
    return values


def _piece_windows(recipe: Recipe, delay: int) -> tuple[int, int]:
    """The windows of a piece, which are those of so many unbroken samples; and the fewest."""
    n_windows = recipe.piece_windows(delay)
    if n_windows < 1:
        return 2**62, 2**62  # this scale is too slow for such pieces
    return n_windows, _fewest(recipe, n_windows)


def _fewest(recipe: Recipe, whole: int) -> int:
    """An epoch is its own piece, and need not be quite free of breaks."""
    is_own_piece = recipe.piece_samples == recipe.epoch_samples
    return int(np.ceil(_FILLED_SHARE * whole)) if is_own_piece else whole


def _mean_over_pieces(recipe: Recipe, measure: Callable[..., float], series: np.ndarray) -> float:
    values = np.array([measure(piece) for piece in _pieces(recipe, series)])
    finite = values[np.isfinite(values)]
    return finite.mean() if len(finite) else np.nan


def _pieces(recipe: Recipe, series: np.ndarray) -> Iterator[np.ndarray]:
    """Each has equally many samples that are not NaN, with the breaks between them."""
    valid = np.flatnonzero(~np.isnan(series))
    for first in range(0, len(valid), recipe.piece_samples):
        samples = valid[first : first + recipe.piece_samples]
        if len(samples) >= _fewest(recipe, recipe.piece_samples):
            piece = series[samples[0] : samples[-1] + 1]
            if np.nanmin(piece) < np.nanmax(piece):  # a flat one has no entropy, and not one of 0
                yield piece
