"""Drawing a statistic under shuffled labels."""

from typing import Any

import numpy as np
import pandas as pd

from eegdask.report.style import legend


def draw_null(axis: Any, values: pd.Series, title: str, label: str) -> None:
    """`values` starts with that of the true labelling."""
    null, observed = values.to_numpy()[1:], values.iloc[0]
    whole = values.dtype.kind == "i"
    step = max(1, np.ceil(np.ptp(null) / 30))
    bins = np.arange(null.min() - 0.5, null.max() + step + 0.5, step) if whole else 30
    axis.stairs(*np.histogram(null, bins), fill=True, color="0.75")
    axis.axvline(observed, color="#d00000", lw=1.6)
    axis.set(title=title, xlabel=label, ylabel="Shuffles")
    axis.margins(x=0.08)
    axis.locator_params(nbins=3)


def null_legend(figure: Any) -> None:
    legend(figure, {"shuffled labels": "0.75"}, ("observed", {"color": "#d00000"}))
