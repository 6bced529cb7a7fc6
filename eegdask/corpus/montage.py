"""Where electrodes lie on a sphere: by their 10-05 names, a cap's own labels, or as stated."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from eegdask.corpus.channels import is_standard, region_of

# The name of a cap, or for each channel its degrees from the vertex and from the right ear.
Cap = str | Mapping[str, Sequence[float]]
UNKNOWN_CAP = "unknown"
_FEWEST_POSITIONS = 8  # to find the centre of the head
_CAP_LABEL = re.compile(r"([A-H])0?([1-9]\d?)", re.I)
_BUNDLE = 32  # BioSemi's cables have a letter each, and so many electrodes
_BIOSEMI = {1: "biosemi32", 2: "biosemi64", 4: "biosemi128", 5: "biosemi160", 8: "biosemi256"}
# How far forward an electrode lies on the unit sphere: Fp1 0.90, AF3 0.79, Fz 0.59, F7 0.56.
_BY_THE_EYES = 0.72
_FRONTAL = 0.5
_CENTRAL = -0.1
_TO_THE_SIDE = 0.5
_BELOW_THE_EYES = -0.1  # in height. On the cheeks, as in a dense net, a blink is upside down.


def guess_cap(channels: Sequence[str]) -> str | None:
    """Return the cap for labels such as A1 to D32, of which a few only look like 10-05 names."""
    matches = [match for match in map(_CAP_LABEL.fullmatch, channels) if match]
    unlike_standard = [match for match in matches if not is_standard(match[0])]
    if 4 * len(unlike_standard) < len(matches) or 2 * len(matches) <= len(channels):
        return None
    n_bundles = max(ord(match[1].upper()) for match in matches) - ord("A") + 1
    highest = max(int(match[2]) for match in matches)
    # A few channels cannot show how large their cap was.
    is_nearly_whole = highest == _BUNDLE and 2 * len(matches) > n_bundles * _BUNDLE
    return _BIOSEMI.get(n_bundles, UNKNOWN_CAP) if is_nearly_whole else UNKNOWN_CAP


def stated_cap(labels: Mapping[str, str], positions: Mapping[str, Any]) -> Cap | None:
    """Place the channels that their names do not, by their stated positions.

    `labels` has the file's label for each channel. `positions` has, by label, how far right,
    forward and up it lies.
    """
    by_label = guess_cap(list(labels.values()))
    wanted = [name for name in labels if by_label or not is_standard(name)]
    known = {name: positions[label] for name, label in labels.items() if label in positions}
    known = {name: at for name, at in known.items() if np.isfinite(at).all() and np.any(at)}
    if len(known) < _FEWEST_POSITIONS or not known.keys() & wanted:
        return None
    points = np.array(list(known.values()), float)
    points /= np.abs(points).max()
    sphere = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(axis=1))
    if sphere[2] < 4:  # they lie in a plane, as those of a drawing do
        return None
    right, front, up = (points - sphere[0][:3]).T
    angles = np.degrees([np.arctan2(np.hypot(right, front), up), np.arctan2(front, right)])
    by_name = dict(zip(known, np.rint(angles).astype(int).T.tolist(), strict=True))
    return {name: by_name[name] for name in wanted if name in by_name}


def note_on_cap(cap: str) -> str:
    if cap == UNKNOWN_CAP:
        return "The labels are a cap's own and no 10-05 names, so the channels have no positions."
    return (
        "The labels are a cap's own and no 10-05 names. The channels were placed as on BioSemi's "
        f"cap of {cap.removeprefix('biosemi')} electrodes."
    )


@cache
def _known(cap: str | None) -> Mapping[str, np.ndarray]:
    from mne.channels import make_standard_montage

    if cap == UNKNOWN_CAP:
        return {}
    places = make_standard_montage(cap or "spherical_1005").get_positions()["ch_pos"]
    names = list(places)
    if cap:  # the smaller caps are known by their 10-05 names, in the order of their labels
        names = [f"{'ABCDEFGH'[row // _BUNDLE]}{row % _BUNDLE + 1}" for row in range(len(names))]
    vectors = [place / np.linalg.norm(place) for place in places.values()]
    if cap:
        vectors = [_raised(np.arccos(up), np.arctan2(front, right)) for right, front, up in vectors]
    return dict(zip(map(str.casefold, names), vectors, strict=True))


def _raised(from_top: float, around: float) -> np.ndarray:
    """Move a place from a head's sphere (Fpz 92 degrees from Cz) to the 10-05 one (72 degrees)."""
    from_top *= 72 / 92
    across = np.sin(from_top)
    return np.array([across * np.cos(around), across * np.sin(around), np.cos(from_top)])


def directions(channels: Sequence[str], cap: Cap | None = None) -> np.ndarray:
    """Return unit vectors (right, front, up), with NaN for a channel that has no known place."""
    cap = cap or guess_cap(channels)
    nowhere = np.full(3, np.nan)
    keys = [name.casefold() for name in channels]
    if isinstance(cap, Mapping):
        stated = {name.casefold(): _raised(*np.radians(at)) for name, at in cap.items()}
        known = {**_known(None), **stated}
    else:
        known = dict(_known(cap))
        keys = [re.sub(r"(?<=\D)0", "", key) for key in keys] if cap else keys
    vectors = [known.get(key, nowhere) for key in keys]
    return np.array(vectors).reshape(-1, 3)  # (channel, 3), also without channels


@dataclass(frozen=True)
class Scalp:
    """Masks of where channels lie. A derivation such as Fp1-F7 lies at its first electrode."""

    is_placed: np.ndarray
    by_the_eyes: np.ndarray
    frontal: np.ndarray  # those too
    behind_the_eyes: np.ndarray  # where a slow wave of sleep is larger than by the eyes
    side: np.ndarray  # -1 left and 1 right, of the frontal ones that a glance reaches, or 0
    is_rim: np.ndarray  # or of unknown place

    @classmethod
    def of(cls, channels: Sequence[str], cap: Cap | None) -> "Scalp":
        right, front, up = directions([name.split("-")[0] for name in channels], cap).T
        by_the_eyes = (front > _BY_THE_EYES) & (up > _BELOW_THE_EYES)
        is_lateral = np.abs(right) > _TO_THE_SIDE
        behind = (front > _CENTRAL) & (up > _BELOW_THE_EYES) & ~by_the_eyes & ~is_lateral
        side = np.where(is_lateral & (front > _FRONTAL), np.sign(right), 0)
        return cls(~np.isnan(up), by_the_eyes, front > _FRONTAL, behind, side, ~(up > 0.6))

    @property
    def frontmost(self) -> np.ndarray:
        return self.by_the_eyes if self.by_the_eyes.any() else self.frontal


def positions(channels: Sequence[str], cap: Cap | None = None) -> np.ndarray | None:
    """Return places on a flat map as (channel, 2), or None unless every channel has one."""
    x, y, z = directions(channels, cap).T
    if np.isnan(x).any():
        return None
    # Distance from Cz along the scalp, with the ears' level at 1.
    radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    angle = np.arctan2(y, x)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def neighbours(channels: Sequence[str], cap: Cap | None = None) -> np.ndarray:
    """Return which channels are neighbours in a Delaunay triangulation, as (channel, channel)."""
    from scipy.spatial import Delaunay

    cap = cap or guess_cap(channels)
    placed = np.flatnonzero(~np.isnan(directions(channels, cap)[:, 0]))
    triangles = [placed]
    if len(placed) > 3:
        places = positions([channels[number] for number in placed.tolist()], cap)
        triangles = placed[Delaunay(places, qhull_options="QJ").simplices]  # also if in one line
    adjacent = np.zeros((len(channels), len(channels)), bool)
    for corners in triangles:
        adjacent[np.ix_(corners, corners)] = True
    np.fill_diagonal(adjacent, False)
    return adjacent


def regions(channels: Sequence[str], cap: Cap | None = None) -> dict[str, str]:
    """Return each channel's region. On a cap, that is the region of the nearest 10-05 electrode."""
    cap = cap or guess_cap(channels)
    if cap is None:
        return {name: region_of(name) for name in channels}
    standard = list(_known(None))
    places = directions(channels, cap)
    nearest = np.nan_to_num(places @ directions(standard).T).argmax(axis=1)  # (channel,)
    by_channel = {}
    for name, place, row in zip(channels, places, nearest, strict=True):
        by_channel[name] = "other" if np.isnan(place[0]) else region_of(standard[row])
    return by_channel
