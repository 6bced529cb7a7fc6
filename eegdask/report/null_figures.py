"""Drawing a statistic under permuted labels."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.report.style import legend

_N_BINS = 30


def draw_null(axis: Any, values: pd.Series, title: str, label: str) -> None:
    """`values` starts with that of the true labelling."""
    observed = values.iloc[0]
    null = values.to_numpy()[1:]
    bins: int | np.ndarray = _N_BINS
    if values.dtype.kind == "i":
        # Edges between whole numbers, so that every bin holds equally many of them.
        step = max(1, np.ceil(np.ptp(null) / _N_BINS))
        bins = np.arange(null.min() - 0.5, null.max() + step + 0.5, step)
    heights, edges = np.histogram(null, bins)
    axis.stairs(heights, edges, fill=True, color="0.75")
    axis.axvline(observed, color="#d00000", lw=1.6)
    axis.set(title=title, xlabel=label, ylabel="Permutations")
    axis.margins(x=0.08)
    axis.locator_params(nbins=3)


def null_legend(figure: Any, ax: Any = None) -> None:
    legend(figure, {"permuted labels": "0.75"}, ("observed", {"color": "#d00000"}), ax=ax)
