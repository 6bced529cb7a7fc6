"""Fitting a recording's channels to those of the whole corpus, by name."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from eegdask.corpus.trace import Trace
from eegdask.errors import listing
from eegdask.reading.prepare import Survey, blank_gaps


def aligned(trace: Trace, survey: Survey, channels: Sequence[str], eyes: Sequence[str]) -> Trace:
    """Return the rows of `channels` and then `eyes`, matched by name, with NaN for absent ones."""
    n_targets = len(channels) + len(eyes)
    eeg_places = {name.casefold(): place for place, name in enumerate(channels)}
    eye_places = {name.casefold(): place for place, name in enumerate(eyes, len(channels))}
    rows = []
    places = []
    for row, name in enumerate([*survey.eeg, *survey.eog]):
        if name not in survey.blank:
            place_of = eeg_places if row < len(survey.eeg) else eye_places
            rows.append(row)
            places.append(place_of[name.casefold()])

    def read(start: int, stop: int) -> np.ndarray:
        out = np.full((n_targets, stop - start), np.nan, np.float32)
        data = trace.read(start, stop)  # a copy, since it was prepared
        blank_gaps(data, survey.dropouts, start)
        out[places] = data[rows]
        return out

    return Trace(n_targets, trace.n_samples, read)


def all_names(lists: Sequence[Sequence[str]]) -> list[str]:
    """Return each name once, in the first spelling and order that occurs."""
    spellings: dict[str, str] = {}
    for name in chain.from_iterable(lists):
        spellings.setdefault(name.casefold(), name)
    return list(spellings.values())


def final_log(survey: Survey, channels: Sequence[str]) -> dict[str, Any]:
    recorded = {name.casefold() for name in survey.eeg}
    missing = [name for name in channels if name.casefold() not in recorded]
    notes = list(survey.notes)
    if missing:
        notes.append(f"Missing channels: {listing(missing, 30)}.")
    usable = recorded - {name.casefold() for name in survey.blank}
    present = [name for name in channels if name.casefold() in usable]
    return survey.log | {"channels": present, "notes": list(dict.fromkeys(notes))}
