"""Recognising one signal under another name, or in another format.

A hash would miss a copy that a format has rounded. So each recording's log holds a sketch: a few
random projections of its rising steps, summed over the channels, and the level at which it starts.
Rounding hardly moves these, and neither does the channels' order. A copy that was cropped, rescaled
or filtered has another sketch.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

_PERIOD = 4093  # samples after which the weights repeat. It is prime, so no rate shares it.
_N_PROJECTIONS = 12
_FEWEST_SAMPLES = 32  # shorter arrays are examples, and may be equal by chance
_TOLERANCE = 2e-3  # of a sketch's length. Different recordings lie at least 50 times as far apart.


class Sketch:
    """The sketch of one recording, built from its (channel, time) pieces in order."""

    def __init__(self) -> None:
        self._folded = np.zeros(_PERIOD)
        self._last: np.ndarray | None = None
        self._n_samples = 0
        self._start = 0.0  # the sum of the first samples

    def add(self, piece: np.ndarray) -> "Sketch":
        if not piece.size:
            return self
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(piece, prepend=piece[:, :1] if self._last is None else self._last)
            rises = np.fmax(steps, 0, out=steps).sum(axis=0)  # a break rises by nothing
        places = (self._n_samples + np.arange(len(rises))) % _PERIOD
        self._folded += np.bincount(places, rises, _PERIOD)
        self._start += np.nansum(piece[:, : max(0, _FEWEST_SAMPLES - self._n_samples)], dtype=float)
        self._last = piece[:, -1:].copy()
        self._n_samples += len(rises)
        return self

    def as_log(self) -> dict[str, list[float]]:
        """Return the entry for the log, or none if the signal is too short or flat to be told."""
        if self._n_samples < _FEWEST_SAMPLES or not 0 < self._folded.sum() < np.inf:
            return {}
        level = np.arcsinh(self._start / _FEWEST_SAMPLES / (self._folded.sum() / self._n_samples))
        values = [*self._folded @ _weights(), level]
        return {"sketch": [float(f"{value:.5g}") for value in values]}


@cache
def _weights() -> np.ndarray:
    # Stores keep sketches, and NumPy promises that this generator's numbers never change.
    weights = np.random.RandomState(0).standard_normal((_PERIOD, _N_PROJECTIONS))
    return weights - weights.mean(axis=0)


def number_signals(logs: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """Return a number for each recording, which is the same for copies of one signal.

    The conditions that were cut from one recording share its number. A log without a sketch is
    compared by its `digest`, and one with neither is taken for a signal of its own.
    """
    from scipy import sparse
    from scipy.spatial import KDTree

    links = []
    for name in ("digest", "sketch"):
        texts = {row: str(log[name]) for row, log in enumerate(logs) if log.get(name)}
        first = {text: row for row, text in reversed(texts.items())}
        pairs = [(row, first[text]) for row, text in texts.items()]
        links.append(np.array(pairs, int).reshape(-1, 2))
    distinct = np.unique(links[-1][:, 1])
    if len(distinct) > 1:
        sketches = np.array([logs[row]["sketch"] for row in distinct])
        projections, levels = np.hsplit(sketches, [_N_PROJECTIONS])
        lengths = np.linalg.norm(projections, axis=1, keepdims=True)
        tree = KDTree(np.hstack([projections / lengths, np.log(lengths), levels]))
        links.append(distinct[tree.query_pairs(_TOLERANCE, output_type="ndarray")])
    one, other = np.vstack(links).T
    graph = sparse.coo_array((np.ones(len(one)), (one, other)), (len(logs), len(logs)))
    return sparse.csgraph.connected_components(graph, directed=False)[1]
