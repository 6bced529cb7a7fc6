"""Epochs as one recording, with one NaN between each and the next."""

from collections.abc import Sequence

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.formats.common.opened import Event, Opened, check_size


def separate_epochs(opened: Opened, n_samples: int, lead: int) -> None:
    """Put a NaN between the epochs that the trace holds end to end. Add their events after."""
    packed = opened.trace
    stride = n_samples + 1
    n_total = packed.n_samples // n_samples * stride - 1
    check_size(packed.n_channels, n_total)

    def read(start: int, stop: int) -> np.ndarray:
        is_signal = np.arange(start, stop) % stride < n_samples
        data = np.full((packed.n_channels, stop - start), np.nan)
        if is_signal.any():
            data[:, is_signal] = packed.read(start - start // stride, stop - stop // stride)
        return data

    opened.trace = Trace(packed.n_channels, n_total, read)
    opened.epoch_samples = n_samples
    opened.epoch_lead = lead


def name_epoch(opened: Opened, number: int, name: str) -> None:
    """Add the event that an epoch is locked to."""
    n_samples = opened.epoch_samples or 0
    first = number * (n_samples + 1)
    opened.events.append(Event(first, first + n_samples, name, zero=first + opened.epoch_lead))


def annotate_epoch(
    opened: Opened, number: int, start: float, stop: float, name: str, labels: Sequence[str] = ()
) -> None:
    """Add an annotation that is timed in samples from an epoch's first, and cut to that epoch."""
    n_samples = opened.epoch_samples or 0
    if round(start) >= n_samples or (round(start) < 0 and round(stop) <= 0):
        return
    first = number * (n_samples + 1)
    opened.annotate(first + max(start, 0), first + min(stop, n_samples), name, labels)


def with_joins(opened: Opened, sample: int) -> int:
    """Return where a sample is stored, given its number among the epochs laid end to end."""
    if opened.epoch_samples is None or sample < 0:
        return sample
    return sample + sample // opened.epoch_samples


def epoch_around(opened: Opened, sample: int) -> tuple[int, int]:
    """Return the span of the epoch that holds a stored sample, or else that of the recording."""
    if opened.epoch_samples is None:
        return 0, opened.trace.n_samples
    stride = opened.epoch_samples + 1
    first = sample // stride * stride
    return first, first + opened.epoch_samples
