"""Epochs as one recording, with one NaN between each and the next."""

from collections.abc import Sequence

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.formats.common.opened import Event, Opened, check_size

_PROBE = 8  # steps that must agree, at the least
_ALIKE = 0.8  # the correlation of steps that were filtered apart
_SAME_STEP = 0.02  # of the steps' SD


def separate_epochs(opened: Opened, n_samples: int, lead: int) -> None:
    """Of a trace that holds whole epochs end to end. Their events are added afterwards."""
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
    """Timed in samples from the epoch's first. What lies outside the epoch is cut off."""
    n_samples = opened.epoch_samples or 0
    if round(start) >= n_samples or (round(start) < 0 and round(stop) <= 0):
        return
    first = number * (n_samples + 1)
    opened.annotate(first + max(start, 0), first + min(stop, n_samples), name, labels)


def overlap_notes(opened: Opened) -> list[str]:
    """A note if epochs repeat each other's samples. Few formats say when an epoch began."""
    n_samples = opened.epoch_samples or 0
    if n_samples <= _PROBE + 1:
        return []
    stride = n_samples + 1
    epochs_at_once = max(1, opened.trace.piece_samples // stride)
    n_repeated = 0
    previous = np.zeros(0)
    seen = set()
    shifts = iter([0, *opened.epoch_shifts])
    for start, stop in opened.trace.spans(epochs_at_once * stride):
        piece = opened.trace.read(start, stop)
        for first in range(0, piece.shape[1], stride):
            # Steps, since each epoch may have a baseline of its own.
            steps = np.nan_to_num(np.diff(piece[:, first : first + n_samples]).sum(axis=0))
            shift = next(shifts, 0)
            if steps.any() and hash(steps.tobytes()) in seen:
                n_repeated += n_samples
            elif len(previous):
                n_repeated += _n_shared(previous, steps) or _n_alike(previous, steps, shift)
            seen.add(hash(steps.tobytes()))
            previous = steps
    if not n_repeated:
        return []
    share = n_repeated / ((opened.trace.n_samples + 1) // stride * n_samples)
    return [
        f"Its epochs overlap, so {share:.0%} of its samples are counted again, and its duration is "
        "overstated. Give the continuous recording, or epochs that do not overlap."
    ]


def _n_alike(earlier: np.ndarray, later: np.ndarray, shift: int) -> int:
    """As `_n_shared`, for epochs that were filtered apart. Made-up events give a shift too."""
    tail = earlier[shift:]
    if shift < 1 or len(tail) < 4 * _PROBE:
        return 0
    head = later[: len(tail)]
    is_alike = tail @ head > _ALIKE * np.linalg.norm(tail) * np.linalg.norm(head)
    return (len(tail) + 1) * int(is_alike)


def _n_shared(earlier: np.ndarray, later: np.ndarray) -> int:
    """The samples at the end of one epoch that begin the next, from the steps of both."""
    tolerance = _SAME_STEP * later.std()
    heads = np.lib.stride_tricks.sliding_window_view(earlier, _PROBE)
    for start in np.flatnonzero(np.ptp(heads - later[:_PROBE], axis=1) < tolerance):
        tail = earlier[start:]
        if np.ptp(tail - later[: len(tail)]) < tolerance < np.ptp(tail):
            return len(tail) + 1
    return 0
