"""The report of the coupling study."""

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.report.page import Block, Page, Plot, Section, Table, Text
from eegdask.report.prediction import held_out_blocks
from eegdask.report.study_page import pooling, study_page
from eegdask.report.verdicts import survival_blocks, verdict_blocks
from eegdask.stats.labellings import ALPHA
from eegdask.studies.coupling import figures, findings
from eegdask.studies.coupling.examples import leading
from eegdask.studies.coupling.findings import QUESTION_NAMES

_SUMMARIES = (
    "The agreement of two channels runs from -1, where they always step in opposite directions, "
    "to 1. The lead is positive where the second channel's steps follow those of the first."
)


def coupling_page(results: Results) -> Page:
    return study_page(
        results,
        "Coupling between EEG channels",
        headline=findings.headline_of(results),
        analysed="Coupling is how much more often than by chance two channels show each pair of "
        "short up-and-down patterns at once. Lagged coupling is the part of it that has a "
        "direction in time, which volume conduction alone does not give.",
        found=findings.found(results),
        threats=[*pooling(results), *findings.threats(results)],
        tests=[
            Section("verdicts", "Verdicts", verdict_blocks(results, QUESTION_NAMES)),
            Section("where", "Which pairs", _where(results)),
            Section("traces", "The leading pairs", _traces(results)),
            Section(
                "survival", "Do the answers survive?", survival_blocks(results, QUESTION_NAMES)
            ),
        ],
        details=[Section("prediction", "Prediction", held_out_blocks(results, "the patterns"))],
        methods=findings.methods(results),
        result=findings.result(results),
    )


def _where(results: Results) -> list[Block]:
    tests = results.table("pair_tests")
    if tests.empty:
        return []
    sides = ["group_a", "group_b"]
    top = pd.concat(leading(own).head(5) for _, own in tests.groupby("question"))
    places = [findings.place_name(row) for row in top.itertuples()]
    top = top.assign(question=top["question"].map(QUESTION_NAMES), place=places)
    return [
        Plot(
            "pair_map",
            f"Up to {figures.MOST_LINES} pairs that have a family-wise p of 0.05 or less at some "
            "scale. A wider line is a clearer difference.",
            figures.pair_map,
        ),
        Plot(
            "pair_matrices",
            "How far each pair stands out from permuted labels, at each time scale. A red dot has "
            "a family-wise p of 0.05 or less, and a white cell was not tested.",
            figures.pair_matrices,
        ),
        Table(
            top[["question", "place", *sides, "mean_a", "mean_b", "strength", "p", "p_fwer"]],
            "The clearest pairs (pair_tests.csv), with each group's mean agreement or lead. Report "
            '"p fwer", which allows for all pairs and scales; "p" does not.',
            "p_fwer",
        ),
    ]


def _traces(results: Results) -> list[Block]:
    if not results.has("pair_values"):
        return []
    passes = results.table("pair_tests").groupby("question")["p_fwer"].min() <= ALPHA
    chance = "" if passes.all() else " A pair that does not pass its test may well be chance."
    caption = (
        "Left: a dot for each subject, and the median. Right: both channels of the subject with "
        "the median value, as the time scale sees them and each scaled by its own SD."
    )
    return [Text(_SUMMARIES + chance), Plot("leading_pairs", caption, figures.leading_pairs)]
