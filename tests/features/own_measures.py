"""Measures as a study would declare them, in a module that no worker has imported."""

import numpy as np

from eegdask.features.declaration import measure, shared


@shared
def extremes(signals):
    return np.array([[np.nanmin(series), np.nanmax(series)] for series in signals.series])


@measure(dims=("channel", "end"), labels={"end": ["low", "high"]}, unit="uV")
def limits(signals):
    return extremes(signals)


@measure(dims=("channel", "scale_ms"))
def delay(signals):
    return [signals.delay] * len(signals.series)


@measure(dims=())
def highest(stretch):
    return np.nanmax(stretch.read(0, stretch.n_samples))


@measure()
def power(signals):
    return extremes(signals)[:, 1] ** 2
