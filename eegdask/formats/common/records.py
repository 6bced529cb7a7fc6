"""What EDF and GDF share: records of channels with their own rates and units."""

from collections import Counter
from typing import Any

import numpy as np

from eegdask.corpus.channels import choose
from eegdask.errors import listing
from eegdask.formats.common.opened import Opened, is_no_voltage, microvolts_in
from eegdask.formats.common.settings import InputOptions
from eegdask.formats.common.through_mne import from_raw


def usual_rate(labels: list[str], units: list[str], rates: list[int], options: InputOptions) -> int:
    """The commonest rate of the EEG channels."""
    kinds = ["other" if is_no_voltage(unit) else None for unit in units]
    eeg_rows = choose(labels, kinds, options.channels).eeg.values()
    n_channels = Counter(rates[row] for row in eeg_rows)
    return max(n_channels, key=lambda rate: (n_channels[rate], rate))


def from_records(
    raw: Any, units: list[str], applied: np.ndarray, others: list[str], options: InputOptions
) -> Opened:
    """`applied` is MNE's factor to volts, which is 1 for a blank unit or one it does not know."""
    stated = [microvolts_in(unit) or microvolts_in(options.unit) for unit in units]
    opened = from_raw(raw, options, np.array(stated) / applied)
    by_label = list(zip(opened.labels, units, strict=True))
    opened.kinds |= {label: "other" for label, unit in by_label if is_no_voltage(unit)}
    if others:
        opened.notes.append(f"Left out, not sampled at {opened.sfreq:g} Hz: {listing(others, 30)}.")
    unknown = [
        label for label, unit in by_label if not microvolts_in(unit) and label not in opened.kinds
    ]
    if unknown:
        opened.notes.append(f"Read as {options.unit}, for lack of a unit: {listing(unknown)}.")
    return opened


def text_field(fields: bytes, n_channels: int, offset: int, width: int) -> list[str]:
    """A header holds each field for all channels in turn. `offset` is in bytes a channel."""
    texts = []
    for row in range(n_channels):
        start = offset * n_channels + row * width
        texts.append(fields[start : start + width].strip(b" \0").decode("latin-1"))
    return texts
