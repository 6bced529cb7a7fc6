"""One verdict for each question, from which every summary is worded."""

import numpy as np
import pandas as pd

from eegdask.cleaning.confounds import find_confound
from eegdask.corpus.results import Results, Tables
from eegdask.stats.labellings import ALPHA
from eegdask.stats.questions.survival import Retests

DIFFERS = "differs"
IN_DOUBT = "in doubt"
NO_DIFFERENCE = "no clear difference"
NOT_TESTED = "not tested"
POLARITY = "polarity"


def judged(retests: Retests, audit: Tables, may_retest: bool = True) -> Tables:
    """Without the tests beside them, all flagged confounds are doubts."""
    survival = retests.beside_confounds(audit, may_retest)
    verdicts = verdict_table(retests.p, survival, retests.flipped() if may_retest else {})
    return {"verdicts": verdicts} | ({"confound_survival": survival} if may_retest else {})


def verdict_table(
    answers: dict[str, float], survival: pd.DataFrame | None, flipped: dict[str, float]
) -> pd.DataFrame:
    rows = []
    for question, p in answers.items():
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


def answers_in(overall: pd.DataFrame) -> dict[str, float]:
    return dict(zip(overall["question"], overall["p"], strict=True))


def verdicts_of(results: Results) -> pd.DataFrame:
    """With the answers, by question. Results of 0.2.0, or without the audit, have no such table."""
    overall = results.table("overall_tests")
    if results.has("verdicts"):
        verdicts = results.table("verdicts")
    else:
        survival = results.table("confound_survival") if results.has("confound_survival") else None
        verdicts = verdict_table(answers_in(overall), survival, {})
    return overall.merge(verdicts).set_index("question")
