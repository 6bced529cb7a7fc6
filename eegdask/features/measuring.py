"""Measuring one recording, or some of its epochs. This is the one pass over the signal."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eegdask.compute.planning import BUDGET
from eegdask.corpus.access import Recording
from eegdask.corpus.cohort import cropped
from eegdask.corpus.origins import PassBand
from eegdask.corpus.rates import scaled_length
from eegdask.corpus.spans import without_long_breaks
from eegdask.corpus.trace import Trace
from eegdask.engine.smoothing import at_rate, smoothed
from eegdask.features.declaration import Measure, Signals, Stretch
from eegdask.features.recipe import Recipe
from eegdask.features.validity import Bounds

Measured = dict[str, np.ndarray]  # by measure
_SMOOTHED_AT_ONCE = 2**19  # values, which stay in the processor's cache while they are measured


def measure_recording(recipe: Recipe, recording: Recording, bounds: Bounds) -> Measured:
    """Return each of the recipe's measures of a whole recording."""
    n_channels, ratio = recording.n_channels, recipe.scales.ratio
    at_once = max(1, BUDGET.held_values // max(1, recording.n_samples))
    parts = []
    n_valid = 0
    for first in range(0, n_channels, at_once):
        rows = range(first, min(first + at_once, n_channels))
        signal = recording.read(rows)
        if ratio == 1:  # resampling keeps to the file's grid
            signal = without_long_breaks(signal)
        n_valid = max(n_valid, int(np.count_nonzero(~np.isnan(signal), axis=1).max()))
        all_series = list(at_rate(Trace.of(signal), ratio))
        if bounds.most_samples is not None:
            all_series = [cropped([series], bounds.most_samples)[0] for series in all_series]
        parts.append(measure_series(recipe, all_series, bounds.band))
    read = partial(at_rate, recording.trace(), ratio)
    whole = Stretch(recipe, read, scaled_length(recording.n_samples, ratio), n_valid / recipe.sfreq)
    return _typed(recipe, _concatenated(parts) | _measure_stretch(recipe, whole, bounds.band))


def measure_epochs(recipe: Recipe, recording: Recording, epochs: range, bounds: Bounds) -> Measured:
    """Return each measure as (epoch, ...). An epoch is measured as if it were a recording."""
    onsets = recipe.onsets(epochs, bounds)
    is_held = ~np.isnan(onsets)
    starts = recipe.in_samples(np.where(is_held, onsets, np.array(epochs) * recipe.step))
    size = recipe.epoch_samples
    signal = at_rate(recording.trace(), recipe.scales.ratio, starts[0], starts[-1] + size)
    windows = [signal[:, start : start + size] for start in (starts - starts[0]).tolist()]
    n_valid = is_held * np.array([size - np.isnan(window).sum(axis=1).min() for window in windows])
    values = {
        kind: np.full((len(epochs), *shape), recipe.measures[kind].without_signal, float)
        for kind, shape in recipe.shapes().items()
    }
    if len(filled := np.flatnonzero(n_valid)):  # most epochs of a sleep stage are another's
        all_series = [series for at in filled for series in windows[at]]
        for kind, array in measure_series(recipe, all_series, bounds.band).items():
            values[kind][filled] = array.reshape(len(filled), len(signal), *array.shape[1:])
    for at in filled:
        seconds = n_valid[at] / recipe.options.rate
        epoch = Stretch(recipe, partial(_between, windows[at]), size, seconds)
        for kind, array in _measure_stretch(recipe, epoch, bounds.band).items():
            values[kind][at] = array
    return _typed(recipe, values)


def measure_series(recipe: Recipe, all_series: Sequence[np.ndarray], band: PassBand) -> Measured:
    """Return each measure by channel as (series, ...), from float32 series at the recipe's rate."""
    values: Measured = {}
    by_scale = []
    signals = Signals(recipe, all_series, band)
    for kind, measure in recipe.measures.items():
        if not measure.is_by_channel:
            continue
        if measure.is_ruled_out(recipe, band):
            values[kind] = np.full((len(all_series), *recipe.shapes()[kind][1:]), np.nan)
        elif "scale_ms" in measure.dims:
            by_scale.append(measure)
        else:
            values[kind] = np.asarray(measure.function(signals))
    del signals  # and with it the intermediate results, before the next ones are made
    if by_scale:
        at_once = max(1, _SMOOTHED_AT_ONCE // max(1, *map(len, all_series)))
        groups = (all_series[at : at + at_once] for at in range(0, len(all_series), at_once))
        values |= _concatenated([_measure_scales(recipe, by_scale, own, band) for own in groups])
    return values


def _measure_scales(
    recipe: Recipe, measures: list[Measure], all_series: Sequence[np.ndarray], band: PassBand
) -> Measured:
    by_scale = []  # (scale, measure)
    for delay in recipe.scales.delays:
        signals = Signals(recipe, [smoothed(series, delay) for series in all_series], band, delay)
        by_scale.append([measure.function(signals) for measure in measures])
    return {
        measure.name: np.stack(own, axis=measure.dims.index("scale_ms"))
        for measure, own in zip(measures, zip(*by_scale, strict=True), strict=True)
    }


def _measure_stretch(recipe: Recipe, stretch: Stretch, band: PassBand) -> Measured:
    return {
        kind: np.full(recipe.shapes()[kind], np.nan)
        if measure.is_ruled_out(recipe, band)
        else np.asarray(measure.function(stretch))
        for kind, measure in recipe.measures.items()
        if not measure.is_by_channel
    }


def _between(signal: np.ndarray, start: int, stop: int) -> np.ndarray:
    return signal[:, start:stop]


def _concatenated(parts: list[Measured]) -> Measured:
    return {kind: np.concatenate([part[kind] for part in parts]) for kind in parts[0]}


def _typed(recipe: Recipe, values: Measured) -> Measured:
    return {kind: values[kind].astype(measure.dtype) for kind, measure in recipe.measures.items()}
