"""What the report calls the questions and places of `coupling`, and its own sentences."""

from typing import Any

import pandas as pd

from eegdask.errors import counted
from eegdask.report.page import Findings
from eegdask.report.verdicts import Question
from eegdask.report.wording import DesignWords, passing
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies.coupling.questions import COUPLING, LAGGED

QUESTIONS = (
    Question(
        COUPLING,
        "coupling",
        "coupling between channels",
        needs="the length of a motif",
        caveat="Coupling without a lag can be volume conduction, which differs with the size of "
        "the head, the place of the electrodes and the components that cleaning removed.",
    ),
    Question(
        LAGGED,
        "lagged coupling",
        "lagged coupling",
        needs="the length of a motif",
        follows_polarity=False,
        narrows=(COUPLING, "also with a lag"),
        caveat="A lag does not show that one region drives another. An amplifier that samples its "
        "channels in turn gives one too.",
    ),
)
QUESTION_NAMES = {question.name: question.words for question in QUESTIONS}
SUMMARY_NAMES = {COUPLING: "agreement", LAGGED: "lead"}
_INTRODUCTION = (
    "Coupling is how much more often than by chance two channels show each pair of short "
    "up-and-down patterns at once. Lagged coupling is the part of it that has a direction in time, "
    "which volume conduction alone does not give."
)


def place_name(place: Any) -> str:
    return f"{place.channel_a} with {place.channel_b} at {place.scale_ms:.3g} ms"


def where(design: DesignWords, tests: pd.DataFrame) -> str:
    """Say in how many pairs a finding shows, and how it does in the clearest."""
    found = passing(tests)
    if found.empty:
        return "No pair of channels stands out alone."
    best = next(found.itertuples())
    n_passing, n_tested = (t.groupby(["channel_a", "channel_b"]).ngroups for t in (found, tests))
    sentence = (
        f"It shows in {n_passing:,} of {counted(n_tested, 'pair')}, and most clearly in "
        f"{place_name(best)}"
    )
    # The test is of the whole table, and one number need not show what differs in it.
    if not best.hedges_g_low * best.hedges_g_high > 0:
        return f"{sentence}."
    what, sign = "their agreement", 1
    if best.question == LAGGED:
        sign = -1 if best.mean_a + best.mean_b < 0 else 1
        what = f"the lead of {best.channel_a if sign > 0 else best.channel_b}"
    side = best.group_a if sign * best.hedges_g > 0 else best.group_b
    return f"{sentence}, where {what} is {design.direction(best.design, side)}."


def own_findings(results: ResultTables) -> Findings:
    overall = results.table("overall_tests")
    threats = []
    if (overall["p"] <= ALPHA).any() and not results.has("verdicts"):
        threats.append("Without the audit, a finding may be a difference in spectrum alone.")
    reference = overall["reference"].iloc[0]
    which = f"here is: {reference}."
    if reference == "not stated":
        which = 'these files do not state. preprocess.reference = "average" sets one.'
    threats.append(f"Coupling depends on the reference, which {which}")
    return Findings(analysed=[_INTRODUCTION], threats=threats)
