"""The figures that `coupling` adds to the page."""

from eegdask.report.page import Block, Plot, Section, Text
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies.coupling import figures

_SUMMARIES = (
    "The agreement of two channels runs from -1, where they always step in opposite directions, "
    "to 1. The lead is positive where the second channel's steps follow those of the first."
)


def sections(results: ResultTables) -> list[Section]:
    return [Section("traces", "The leading pairs", _traces(results))]


def pair_figures(results: ResultTables) -> list[Block]:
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
    ]


def _traces(results: ResultTables) -> list[Block]:
    if not results.has("pair_values"):
        return []
    passes = results.table("pair_tests").groupby("question")["p_fwer"].min() <= ALPHA
    chance = "" if passes.all() else " A pair that does not pass its test may well be chance."
    caption = (
        "Left: a dot for each subject, and the median. Right: both channels of the subject with "
        "the median value, as the time scale sees them and each scaled by its own SD."
    )
    return [Text(_SUMMARIES + chance), Plot("leading_pairs", caption, figures.leading_pairs)]
