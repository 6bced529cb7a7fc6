"""The electrode that the others were recorded against, which many files keep as zeros."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegdask.cleaning.settings import CleaningOptions
from eegdask.corpus.channels import channel_key
from eegdask.corpus.origins.stated import Stated
from eegdask.corpus.trace import Trace

_CUSTOMARY = {"cz", "fcz", "cpz", "fz", "pz", "afz", "nz", "m1", "m2", "a1", "a2", "tp9", "tp10"}
_CUSTOMARY |= {"ref", "vref", "e33", "e65", "e129", "e257", "lm", "rm"}


def online_references(
    channels: Sequence[str], log: Mapping[str, Any], options: CleaningOptions
) -> list[int]:
    """Return the rows that were zero throughout for being the reference, and not for being dead."""
    zero = set(map(channel_key, log.get("zero", log.get("flat", []))))
    stated = channel_key(Stated.of(log).reference or "")
    if stated in zero:
        references = {stated}
    elif stated in map(channel_key, channels):
        references = set()
    else:
        references = zero & set(map(channel_key, options.reference_channels))
        if len(zero) == 1:
            references |= zero & _CUSTOMARY
    return [row for row, name in enumerate(channels) if channel_key(name) in references]


def with_zeros(trace: Trace, rows: list[int]) -> Trace:
    """Put back the zeros of these rows, which ingesting blanked as it does all flat ones."""

    def restore(data: np.ndarray) -> np.ndarray:
        out = data.copy()
        is_break = np.isnan(data).all(axis=0)
        out[rows] = np.where(is_break, np.nan, 0)
        return out

    return trace.mapped(restore) if rows else trace
