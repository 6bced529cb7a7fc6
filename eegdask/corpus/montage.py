"""Where the 10-05 electrodes lie, on a sphere."""

from collections.abc import Sequence
from functools import cache

import numpy as np


@cache
def _known() -> dict[str, np.ndarray]:
    from mne.channels import make_standard_montage

    places = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name.casefold(): place / np.linalg.norm(place) for name, place in places.items()}


def directions(channels: Sequence[str]) -> np.ndarray:
    """Unit vectors (right, front, up); NaN for a channel that is no such electrode."""
    nowhere = np.full(3, np.nan)
    vectors = [_known().get(name.casefold(), nowhere) for name in channels]
    return np.array(vectors).reshape(-1, 3)  # (channel, 3), also without channels
