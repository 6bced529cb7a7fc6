"""The plots that figures share show the values that they are given."""

import numpy as np
import pandas as pd

from eegdask.report.plots import MOST_POINTS, draw_bars, draw_strips
from eegdask.report.style import panels

PALETTE = {"A": "red", "B": "blue", "C": "green"}


def heights(axis, colour):
    """The values of each line of one colour, without its gaps."""
    lines = [line.get_ydata() for line in axis.lines if line.get_color() == colour]
    return [pd.Series(values).dropna().tolist() for values in lines]


def test_strips_thin_a_large_group_and_keep_every_dot_of_a_small_one():
    table = pd.DataFrame({"group": ["A"] * 5001 + ["B"] * 3, "x": np.arange(5004.0)})
    _, (axis,) = panels(1, 1, 2)
    draw_strips(axis, table, "x", PALETTE)
    assert MOST_POINTS / 2 < len(heights(axis, "red")[0]) <= MOST_POINTS
    assert heights(axis, "blue") == [[5001, 5002, 5003]]
    assert heights(axis, "k") == [[2500, 2500], [5002, 5002], []]  # the medians, of all rows
    assert not heights(axis, "0.8")


def test_strips_join_only_the_dots_of_one_person():
    table = pd.DataFrame({"group": list("AABB"), "subject": list("pqrp"), "x": [1.0, 2, 3, 4]})
    _, (axis,) = panels(1, 1, 2)
    draw_strips(axis, table, "x", PALETTE, joined_by="subject")
    assert heights(axis, "0.8") == [[1, 4]]


def test_bars_stand_side_by_side_with_nothing_between_them():
    _, (axis,) = panels(1, 1, 2)
    draw_bars(axis, pd.DataFrame({"A": [1, 2], "B": [3, 4]}), PALETTE)
    first, second = (patch.get_data() for patch in axis.patches)
    assert first.values.tolist() == [1, 0, 2] and second.values.tolist() == [3, 0, 4]
    np.testing.assert_allclose(
        [first.edges, second.edges], [[-0.4, 0, 0.6, 1], [0, 0.4, 1, 1.4]], atol=1e-12
    )
