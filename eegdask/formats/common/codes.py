"""Events from a code for each sample: the pulses of a trigger, or the runs of a sleep stage."""

import re
import shlex

import numpy as np

from eegdask.core.input_options import InputOptions
from eegdask.errors import InputError
from eegdask.formats.common.opened import Event

HYPNOGRAM = re.compile(r"hypno(gram\w*)?|(sleep[ _-]?)?stag(es?|ing)", re.I)
MOST_LABELS = 20  # of a column that is suggested as one of labels
_MOST_CODES = 1000
_LONGEST_PULSE = 1.0  # seconds
_MOST_STEPS = 500_000
_FEW_STEPS = 200  # never taken for noise, however short the recording
_CODE_BITS = 0xFFFF  # the upper bits of a BioSemi status channel describe the amplifier


def find_runs(names: np.ndarray, stretch: float = 1) -> list[Event]:
    """Return an event for each run of a name that is not empty. A name lasts `stretch` samples."""
    changes = (np.flatnonzero(names[1:] != names[:-1]) + 1).tolist()
    spans = zip([0, *changes], [*changes, len(names)], strict=True)
    return [
        Event(round(start * stretch), round(stop * stretch), str(names[start]), is_state=True)
        for start, stop in spans
        if names[start] != ""
    ]


def find_code_runs(values: np.ndarray, stretch: float, label: str) -> list[Event]:
    """Return an event for each run of a code, which a file's scaling may store as 1.99 for 2."""
    codes = np.rint(np.where(np.isfinite(values), values, np.inf))
    levels, numbers = np.unique(codes, return_inverse=True)
    if len(levels) > _MOST_CODES or (np.abs(values - codes)[np.isfinite(codes)] > 0.1).any():
        raise InputError(f"its channel {label!r} holds a signal, and not whole numbers as labels.")
    names = np.array([f"{level + 0:.0f}" if np.isfinite(level) else "" for level in levels], object)
    return find_runs(names[numbers], stretch)


def hints_on_columns(columns: list[str]) -> list[str]:
    return [
        f"The column {name} may hold labels. To use them, give --set "
        f"{shlex.quote(f'input.event_column={name}')}"
        for name in columns[:3]
    ]


def trigger_bits(codes: np.ndarray) -> np.ndarray:
    """Return the codes without their sign and their upper bits."""
    if codes.dtype == np.uint16:
        return codes
    return (np.abs(codes.astype(np.int64)) & _CODE_BITS).astype(np.uint16)


def is_noise(codes: np.ndarray) -> bool:
    """Whether a trigger channel changes too often for its steps to be events."""
    codes = trigger_bits(codes)
    n_steps = int(np.count_nonzero(codes[1:] != codes[:-1]))
    return n_steps > min(_MOST_STEPS, max(_FEW_STEPS, len(codes) / 3))


def trigger_events(codes: np.ndarray, sfreq: float, options: InputOptions) -> list[Event]:
    """Return the pulses in a whole number for each sample. A channel that is noise has none."""
    codes = trigger_bits(codes)
    if is_noise(codes):
        return []
    before = np.roll(codes, 1)
    before[:1] = 0  # a code at the first sample counts
    samples = np.flatnonzero((codes != before) & (codes > 0))
    names = codes[samples].astype(str)
    # The end of a pulse is no event, also where the channel does not rest at 0.
    comes_soon = np.diff(samples, prepend=0) < _LONGEST_PULSE * sfreq
    ends_pulse = (codes[samples] < before[samples]) & comes_soon
    is_kept = ~ends_pulse | np.isin(names, options.wanted_events())
    kept = zip(samples[is_kept].tolist(), names[is_kept].tolist(), strict=True)
    return [Event(sample, sample, name) for sample, name in kept]
