"""The two questions, as the columns that each one tests in a pair of channels at a scale."""

from collections.abc import Iterator

import numpy as np

from eegdask.features.pairs import THREE_POINTS
from eegdask.stats.places import Places
from eegdask.studies.coupling.pairs import Pairs, channels_of
from eegdask.study.pooling import Plan

COUPLING = "coupling"
LAGGED = "lagged_coupling"

_BACKWARDS = np.array([THREE_POINTS.index(text[::-1]) for text in THREE_POINTS])
_UPSIDE_DOWN = np.arange(len(THREE_POINTS))[::-1]
_STEPS = np.sign(np.diff([list(map(int, text.split())) for text in THREE_POINTS]))  # (pattern, 2)
# What one number says of a question: the covariance of the two channels' directions of step.
_SUMMARIES = {
    COUPLING: _STEPS @ _STEPS.T / 2,
    LAGGED: np.outer(_STEPS[:, 0], _STEPS[:, 1]) - np.outer(_STEPS[:, 1], _STEPS[:, 0]),
}


def _both(table: np.ndarray, mirror: np.ndarray) -> np.ndarray:
    """Return a table with both channels' patterns mirrored."""
    return table[..., mirror[:, None], mirror]


def lagged(excess: np.ndarray) -> np.ndarray:
    """Return the excess less that of both patterns backwards, and the same upside down.

    Any instantaneous mixture of time-reversible sources gives 0. Real waves rise and fall at
    different speeds, and most of that cancels with the patterns upside down.
    """
    forwards = excess + _both(excess, _UPSIDE_DOWN)
    return (forwards - _both(forwards, _BACKWARDS)) / 2


def _distinct_cells() -> np.ndarray:
    """Return the cells of a flat `lagged` table that are neither 0 nor an earlier one's mirror."""
    cells = np.arange(len(THREE_POINTS) ** 2).reshape(len(THREE_POINTS), -1)
    backwards = _both(cells, _BACKWARDS)
    upside_down = _both(cells, _UPSIDE_DOWN)
    first = np.min([backwards, upside_down, _both(backwards, _UPSIDE_DOWN)], axis=0)
    return cells[(cells < first) & (backwards != upside_down)]


_LAGGED_CELLS = _distinct_cells()


def make_places(pairs: Pairs, plan: Plan) -> Iterator[Places]:
    """Yield each question's places, which are the scales of one pair after another."""
    n_rows, n_pairs, n_scales = pairs.excess.shape[:3]
    flat = (n_rows, n_pairs * n_scales, len(THREE_POINTS) ** 2)
    for question in plan.questions:
        if question == LAGGED:
            columns = lagged(pairs.excess).reshape(flat)[..., _LAGGED_CELLS]
        else:
            columns = pairs.excess.reshape(flat)
        yield Places(question, place_names(pairs, plan), columns.swapaxes(1, 2))


def place_names(pairs: Pairs, plan: Plan) -> dict[str, np.ndarray]:
    scales = plan.recipe.scales.ms
    numbers = channels_of(np.repeat(pairs.numbers, len(scales)), plan.recipe)
    first, second = np.array(plan.recipe.channels, object)[numbers]
    return {
        "channel_a": first,
        "channel_b": second,
        "scale_ms": np.tile(scales, len(pairs.numbers)),
    }


def upside_down(excess: np.ndarray) -> np.ndarray:
    """Return the excess of both signals negated."""
    return _both(excess, _UPSIDE_DOWN)


def summary_of(excess: np.ndarray, question: str) -> np.ndarray:
    """Return the agreement of the steps, from -1 to 1, or how far the first channel leads."""
    return np.tensordot(excess, _SUMMARIES[question], 2)
