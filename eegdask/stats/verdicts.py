"""One verdict for each question, from its answer and the tests beside the confounds."""

import numpy as np
import pandas as pd

from eegdask.cleaning.confounds import find_confound
from eegdask.stats.labellings import ALPHA

DIFFERS = "differs"
IN_DOUBT = "in doubt"
NO_DIFFERENCE = "no clear difference"
NOT_TESTED = "not tested"
POLARITY = "polarity"
# Why the table of retests has no p for a confound.
INSEPARABLE = "cannot be separated"
NOT_RUN = "not run"


def verdict_table(
    overall: pd.DataFrame, survival: pd.DataFrame | None, flipped: dict[str, float]
) -> pd.DataFrame:
    """Return each question's `verdict` and `doubts`.

    `overall` has its p, `survival` that beside each confound, and `flipped` that upside down.
    """
    rows = []
    for question, p in zip(overall["question"], overall["p"], strict=True):
        doubts: list[str] = []
        if p <= ALPHA and survival is not None:
            lost = survival[(survival["question"] == question) & ~survival["survives"]]
            doubts += dict.fromkeys(find_confound(name).name for name in lost["confound"])
        if p <= ALPHA < flipped.get(question, 0):
            doubts.append(POLARITY)
        if np.isnan(p):
            verdict = NOT_TESTED
        elif p > ALPHA:
            verdict = NO_DIFFERENCE
        else:
            verdict = IN_DOUBT if doubts else DIFFERS
        rows.append((question, verdict, ", ".join(doubts), flipped.get(question, np.nan)))
    return pd.DataFrame(rows, columns=["question", "verdict", "doubts", "p_flipped"])
