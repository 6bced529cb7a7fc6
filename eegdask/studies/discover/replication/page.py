"""The report of a replication."""

from typing import Any

import pandas as pd

from eegdask.errors import counted
from eegdask.report.page import Block, Findings, Plot, Section, Table, joined, p_value
from eegdask.report.plots import forest_plot
from eegdask.report.style import COLOURS, Axes, Figure, figure_function, short
from eegdask.report.wording import pair_columns, with_interval
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover.findings import QUESTION_NAMES, motif_name, place_name
from eegdask.studies.discover.replication.analysis import (
    HOLDS,
    REVERSED,
    UNCONFIRMED,
    UNTESTABLE,
    VERDICTS,
)
from eegdask.studies.discover.replication.findings import ANSWER

_MOST_DRAWN = 10  # of the places, and of the motifs
_COLOURS = {HOLDS: COLOURS[2], REVERSED: COLOURS[0], UNCONFIRMED: COLOURS[6]}
_SAID = {
    HOLDS: "holds, in the same direction",
    REVERSED: "is reversed",
    UNCONFIRMED: "is not confirmed",
    UNTESTABLE: "cannot be tested in this cohort",
}


_SAID_IN_A_PAPER = {
    HOLDS: "was replicated",
    REVERSED: "was reversed",
    UNCONFIRMED: "was not replicated",
    UNTESTABLE: "could not be tested in this cohort",
}


def findings(results: ResultTables) -> Findings:
    table = _named(results.table("replication"))
    answers = table[table["level"] == ANSWER]
    threats = []
    if UNCONFIRMED in set(answers["verdict"]):
        threats.append(
            "A finding that is not confirmed may still be real: see whether its interval rules "
            "out an effect that would matter."
        )
    analysed = (
        "The first study's findings were frozen, and each was measured here as one score for each "
        "subject. Nothing was fitted to this cohort."
    )
    found = [*map(_answer, answers.itertuples()), *_details(table)]
    result = [_answer(row, _SAID_IN_A_PAPER) for row in answers.itertuples()]
    return Findings([_headline(answers)], [analysed], found, threats, result)


def sections(results: ResultTables) -> list[Section]:
    return [Section("replication", "The findings", _blocks(_named(results.table("replication"))))]


def _named(table: pd.DataFrame) -> pd.DataFrame:
    names = []
    for row in table.itertuples():
        name = QUESTION_NAMES[row.question]
        if row.level == "place":
            name += f": {place_name(row)}"
        elif row.level == "motif":
            name = f"{motif_name(row)}, more in {row.more_in}"
        names.append(name)
    table = table.assign(finding=names)
    if pair_columns(table):
        table["finding"] += " (" + table["group_a"] + " against " + table["group_b"] + ")"
    return table


def _headline(answers: pd.DataFrame) -> str:
    clauses = []
    for verdict in VERDICTS:
        for ending, rows in answers[answers["verdict"] == verdict].groupby(_extent(answers)):
            said = _SAID[verdict].partition(",")[0]
            clauses.append(f"in {joined(rows['finding'].tolist())} {said}{ending}")
    return f"The finding {'; that '.join(clauses)}."


def _extent(answers: pd.DataFrame) -> pd.Series:
    is_partial = answers["verdict"].isin([HOLDS, REVERSED]) & (answers["p_fwer"] > ALPHA)
    return is_partial.map({True: " in part", False: ""})


def _answer(row: Any, said: dict[str, str] = _SAID) -> str:
    sentence = f"The finding in {row.finding} {said[row.verdict]}"
    if row.verdict == UNTESTABLE:
        return f"{sentence}."
    if row.verdict != UNCONFIRMED and row.p_fwer > ALPHA:
        sentence += ", for some of its parts, though not for their sum"
    size = with_interval(row.hedges_g, row.hedges_g_low, row.hedges_g_high)
    return f"{sentence} (Hedges' g = {size}; {p_value(row.p_fwer)})."


def _details(table: pd.DataFrame) -> list[str]:
    sentences = []
    for level, rows in table[table["level"] != ANSWER].groupby("level", sort=False):
        counts = rows["verdict"].value_counts().reindex(VERDICTS).dropna()
        parts = [f"{verdict}, {n:,.0f}" for verdict, n in counts.items()]
        n_same = (rows["direction"] == "same").sum()
        n_tested = rows["p"].count()
        sentence = f"Verdicts on {counted(len(rows), str(level))}: {'; '.join(parts)}."
        if n_tested:
            sentence += f" Pointing the same way as before: {n_same:,} of {n_tested:,} tested."
        sentences.append(sentence)
    return sentences


def _blocks(table: pd.DataFrame) -> list[Block]:
    rows = table[["level", "finding", "verdict", "direction", "hedges_g", "p", "p_fwer"]]
    listed = Table(rows, "Every finding of the first study (replication.csv).", "p_fwer")
    if table["p"].isna().all():
        return [listed]
    caption = "The effect in this cohort, with its 95% interval. To the right of 0 it points as it "
    caption += "did before. Places and motifs are those that were clearest in the first study."
    return [Plot("replication_effects", caption, replication_effects), listed]


@figure_function("replicate")
def replication_effects(results: ResultTables, *, ax: Axes | None = None) -> Figure:
    """Draw each frozen finding's effect size in the new cohort, with its 95% interval."""
    tested = _named(results.table("replication")).dropna(subset="p")
    shown = tested.groupby("level", sort=False).head(_MOST_DRAWN)
    names = [short(name, 60) for name in shown["finding"]]
    return forest_plot(shown, names, shown["verdict"], _COLOURS, "Hedges' g", ax)
