"""Between the seconds that pass and the samples that are stored, over gaps and epochs."""

import numpy as np

from eegdask.formats.common.opened import Opened


def sample_at(opened: Opened, seconds: float, sfreq: float) -> float:
    """A time within a gap falls on the sample after it."""
    if opened.time_base is None:
        return seconds * sfreq
    times, samples = opened.time_base
    beyond = seconds - np.clip(seconds, times[0], times[-1])
    return float(np.interp(seconds, times, samples) + beyond * sfreq)


def seconds_at(opened: Opened, sample: int, sfreq: float) -> float:
    if opened.time_base is None:
        return sample / sfreq
    times, samples = opened.time_base
    beyond = sample - np.clip(sample, samples[0], samples[-1])
    return float(np.interp(sample, samples, times) + beyond / sfreq)


def with_joins(opened: Opened, sample: int) -> int:
    """Where a sample is stored, given its number among the epochs laid end to end."""
    if opened.epoch_samples is None or sample < 0:
        return sample
    return sample + sample // opened.epoch_samples


def epoch_around(opened: Opened, sample: int) -> tuple[int, int]:
    """The first stored sample of its epoch, and the one after the last. Else of the recording."""
    if opened.epoch_samples is None:
        return 0, opened.trace.n_samples
    stride = opened.epoch_samples + 1
    first = sample // stride * stride
    return first, first + opened.epoch_samples
