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
    return np.array(
        [_known().get(name.casefold(), np.full(3, np.nan)) for name in channels]
    ).reshape(-1, 3)
