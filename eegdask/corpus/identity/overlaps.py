"""Finding the samples that epochs, trials or windows repeat, from the samples themselves.

Few formats say when an epoch began. So the first steps of each piece are looked up in all the
others, which places those that overlap on one line of time. Steps are compared, and not values,
since each piece may have a baseline of its own.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from eegdask.corpus.spans import Span, share_out

_PROBE = 16  # steps that must agree, at the least
_BLOCK = 2**16  # windows that are looked up at once
_SAME_STEP = 2e-3  # of the steps' SD
_ALIKE = 0.8  # the correlation of steps that were filtered apart
Links = dict[int, tuple[int, int]]  # for a piece, the one that it starts in, and at which sample


def sum_steps(signal: np.ndarray) -> np.ndarray:
    """Return the steps of a (channel, time) piece as one row."""
    # The weights are unequal, since the channels of an average reference add up to nothing.
    weights = np.sqrt(np.arange(1, len(signal) + 1))
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.nan_to_num(np.diff(signal), posinf=0, neginf=0)
        return np.nan_to_num((weights @ steps).astype(np.float32), posinf=0, neginf=0)


def own_parts(
    steps: Sequence[np.ndarray], names: Sequence[str], lead: int = 0, shifts: Sequence[int] = ()
) -> list[list[Span]]:
    """Return the parts of each piece to keep, so that every sample is kept once.

    `names` are the pieces' conditions, and `lead` is the samples before their time zero.
    `shifts` are the samples from each piece's start to the next one's, if the file states them.
    """
    parts = [[(0, len(own) + 1)] for own in steps]
    links = _stated_links(steps, shifts) | _found_links(steps, names)
    for starts in _lines_of_time(links):
        spans = {piece: (at, at + len(steps[piece]) + 1) for piece, at in starts.items()}
        pieces = sorted(spans, key=lambda piece: (spans[piece], -piece))
        kept = pieces if lead else _fewest(pieces, spans, names)
        shares = share_out([spans[at] for at in kept], [starts[at] + lead for at in kept])
        for piece in pieces:
            parts[piece] = []
        for piece, share in zip(kept, shares, strict=True):
            parts[piece] = [(start - starts[piece], stop - starts[piece]) for start, stop in share]
    return parts


def _fewest(pieces: list[int], spans: dict[int, Span], names: Sequence[str]) -> list[int]:
    """Drop windows that their neighbours cover, so that those which stay are whole, or nearly."""
    kept = pieces[:1]
    for piece, following in pairwise(pieces[1:]):
        is_covered = spans[following][0] <= spans[kept[-1]][1]
        is_covered &= spans[piece][1] <= spans[following][1]
        if not (is_covered and names[kept[-1]] == names[piece]):
            kept.append(piece)
    return [*kept, pieces[-1]]


def _found_links(steps: Sequence[np.ndarray], names: Sequence[str]) -> Links:
    from scipy.spatial import KDTree

    long = [piece for piece, own in enumerate(steps) if len(own) >= _PROBE and own.any()]
    if len(long) < 2:
        return {}
    tolerance = _SAME_STEP * float(np.median([steps[piece].std(dtype=float) for piece in long]))
    heads = [piece for piece in long if np.ptp(steps[piece][:_PROBE]) > 50 * tolerance]
    if not heads:
        return {}
    tree = KDTree([steps[piece][:_PROBE] for piece in heads])
    links: Links = {}
    for piece in long:
        windows = np.lib.stride_tricks.sliding_window_view(steps[piece], _PROBE)
        hits = _hits(tree, windows, tolerance)
        for shift in hits:
            for head in tree.query_ball_point(windows[shift], tolerance, p=np.inf):
                later = heads[head]
                is_nearer = later not in links or shift < links[later][1]
                # One trial under two names belongs to both, as an event that two conditions name.
                is_shared = names[piece] != names[later] and len(steps[piece]) == len(steps[later])
                if is_nearer and (shift or (piece < later and not is_shared)):
                    tail, start = _shared(steps[piece], steps[later], shift)
                    if np.abs(tail - start).max() <= tolerance:
                        links[later] = (piece, shift)
    return links


def _hits(tree: Any, windows: np.ndarray, tolerance: float) -> list[int]:
    """Return the numbers of the windows that equal the head of some piece."""
    blocks = np.array_split(windows, len(windows) // _BLOCK + 1)
    found = [tree.query(block, p=np.inf, distance_upper_bound=tolerance)[1] for block in blocks]
    nearest = np.concatenate(found)
    hits = np.flatnonzero(nearest < tree.n)
    # A signal that repeats itself, such as hum, says nothing of its place.
    return hits.tolist() if len(set(nearest[hits])) == len(hits) else []


def _shared(earlier: np.ndarray, later: np.ndarray, shift: int) -> tuple[np.ndarray, np.ndarray]:
    tail = earlier[shift : shift + len(later)]
    return tail, later[: len(tail)]


def _stated_links(steps: Sequence[np.ndarray], shifts: Sequence[int]) -> Links:
    """Link pieces that were filtered apart. Onsets may be made up, so the samples must agree."""
    links = {
        piece + 1: (piece, shift)
        for piece, shift in enumerate(shifts)
        if 0 < shift < len(steps[piece])
    }
    pairs = [_shared(steps[piece], steps[later], shift) for later, (piece, shift) in links.items()]
    votes = [_are_alike(*pair) for pair in pairs[:100] if len(pair[0]) >= 2 * _PROBE]
    return links if 2 * sum(votes) > len(votes) else {}


def _are_alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Say whether they correlate, and only without a lag. Hum does so at many lags."""
    from scipy.signal import correlate

    one, other = one.astype(float), other.astype(float)
    at_lags = correlate(one, other)[len(one) - 1 :]
    is_close = at_lags[0] > _ALIKE * np.linalg.norm(one) * np.linalg.norm(other)
    return bool(is_close and at_lags[len(one) // 4 :].max() < 0.5 * at_lags[0])


def _lines_of_time(links: Links) -> list[dict[int, int]]:
    """Return, for each set of linked pieces, the sample at which each of them starts."""
    followers: dict[int, list[int]] = {}
    for later, (piece, _) in links.items():
        followers.setdefault(piece, []).append(later)
    lines = []
    for first in followers.keys() - links.keys():
        starts = {first: 0}
        waiting = list(followers[first])
        while waiting:
            later = waiting.pop()
            piece, shift = links[later]
            starts[later] = starts[piece] + shift
            waiting += followers.get(later, [])
        lines.append(starts)
    return lines
