"""The two questions, as the columns that each one tests in a pair of channels at a scale."""

from dataclasses import dataclass

import numpy as np

from eegdask.features.pairs import THREE_POINTS
from eegdask.studies.coupling.pairs import Pairs

COUPLING = "coupling"
LAGGED = "lagged_coupling"
QUESTIONS = (COUPLING, LAGGED)

_BACKWARDS = np.array([THREE_POINTS.index(text[::-1]) for text in THREE_POINTS])
_UPSIDE_DOWN = np.arange(len(THREE_POINTS))[::-1]
_STEPS = np.sign(np.diff([list(map(int, text.split())) for text in THREE_POINTS]))  # (pattern, 2)
# What one number says of a question: the covariance of the two channels' directions of step.
_SUMMARIES = {
    COUPLING: _STEPS @ _STEPS.T / 2,
    LAGGED: np.outer(_STEPS[:, 0], _STEPS[:, 1]) - np.outer(_STEPS[:, 1], _STEPS[:, 0]),
}


def _both(table: np.ndarray, mirror: np.ndarray) -> np.ndarray:
    """With both channels' patterns mirrored."""
    return table[..., mirror[:, None], mirror]


def lagged(excess: np.ndarray) -> np.ndarray:
    """The excess less that of both patterns backwards, and the same upside down.

    Any instantaneous mixture of time-reversible sources gives 0. Real waves rise and fall at
    different speeds, and most of that cancels with the patterns upside down.
    """
    forwards = excess + _both(excess, _UPSIDE_DOWN)
    return (forwards - _both(forwards, _BACKWARDS)) / 2


def _distinct_cells() -> np.ndarray:
    """Those of a flat `lagged` table that are neither 0 nor a mirror of an earlier one."""
    cells = np.arange(len(THREE_POINTS) ** 2).reshape(len(THREE_POINTS), -1)
    backwards = _both(cells, _BACKWARDS)
    upside_down = _both(cells, _UPSIDE_DOWN)
    first = np.min([backwards, upside_down, _both(backwards, _UPSIDE_DOWN)], axis=0)
    return cells[(cells < first) & (backwards != upside_down)]


_LAGGED_CELLS = _distinct_cells()


@dataclass(frozen=True)
class View:
    """What is tested. By default that is everything, as it was measured."""

    questions: tuple[str, ...] = QUESTIONS
    scales: np.ndarray | None = None  # a mask
    channels: np.ndarray | None = None  # a mask of those that a pair must have both of
    flipped: np.ndarray | None = None  # a mask of the rows whose signals are negated
    of_coherency: bool = False  # in each band, in place of the excess at each scale


def columns_of(pairs: Pairs, question: str, view: View) -> np.ndarray:
    """(row, pair, scale or band, column)."""
    if view.of_coherency:
        return pairs.coherency[..., 1:] if question == LAGGED else pairs.coherency
    excess = pairs.excess if view.scales is None else pairs.excess[:, :, view.scales]
    if view.flipped is not None:
        excess = excess.copy()
        excess[view.flipped] = _both(excess[view.flipped], _UPSIDE_DOWN)
    flat = (*excess.shape[:3], -1)
    if question == LAGGED:
        return lagged(excess).reshape(flat)[..., _LAGGED_CELLS]
    return excess.reshape(flat)


def summary_of(excess: np.ndarray, question: str) -> np.ndarray:
    """From -1 for opposite steps to 1 for equal ones; or positive where the first channel leads."""
    return np.tensordot(excess, _SUMMARIES[question], 2)
