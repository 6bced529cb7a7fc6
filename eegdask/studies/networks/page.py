"""What the network study adds to the page."""

from typing import Any

import pandas as pd

from eegdask.errors import counted, listing
from eegdask.report.family import Family
from eegdask.report.page import Block, Findings, Plot, Section, Table, Text
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA
from eegdask.studies.networks.figures import MOST_EDGES, SCORE_NAMES, mean_networks, network_scores


def _name(test: Any) -> str:
    return f"the {SCORE_NAMES[test.measure]}"


def _score_figures(results: ResultTables) -> list[Block]:
    caption = "A dot for each subject, and a line at the median."
    return [Plot("network_scores", caption, network_scores)]


FAMILY = Family(
    table="score_tests",
    noun="network measure",
    key=("measure",),
    name=_name,
    lacking="Too few subjects have two networks.",
    figures=_score_figures,
    by_condition=True,
)


def findings(results: ResultTables) -> Findings:
    scores = results.table("scores")
    first, second = scores.loc[0, ["first", "second"]]
    compared = f"{first} and {second}"
    if first == "first half":
        compared = "the two halves of each recording (there is one condition)"
    n_scored = scores["score"].count()
    n_zero = (scores["score"] == 0).sum()
    most = int(scores["n_samples"].fillna(0).max())
    sfreq = results.record["corpus"]["sfreq"]
    found = [f"Networks were compared between {compared}, in {counted(n_scored, 'subject')}."]
    threats = [
        "The SimBrainNet score is an edit cost, not a similarity. It is 0 whenever two networks "
        "have the same nodes"
        + (f", as here for {n_zero} of {n_scored} subjects." if n_zero else "."),
        "Volume conduction and filtering can make links between scalp channels where no "
        "information flows.",
    ]
    analysed = f"A network is from at most {most:,} samples ({most / sfreq:.0f} s) of a subject."
    found += _changes(_edge_changes(results), first, second)
    return Findings([], [analysed], found, threats)


def sections(results: ResultTables) -> list[Section]:
    first, second = results.table("scores").loc[0, ["first", "second"]]
    caption = f"Changes from {first} to {second} (edge_changes.csv)."
    return [
        Section(
            "changes", "Changes of edges", [Table(_edge_changes(results), caption, "p_fwer", 10)]
        ),
        Section("networks", "Networks", _networks(results), is_detail=True),
    ]


def _edge_changes(results: ResultTables) -> pd.DataFrame:
    return results.table("edge_changes").dropna(subset="p").sort_values("p")


def _changes(changes: pd.DataFrame, first: str, second: str) -> list[str]:
    if changes.empty:
        return []
    edges = [
        f"{row.source} to {row.target} in {row.group} "
        + ("(stronger)" if row.change > 0 else "(weaker)")
        for row in changes[changes["p_fwer"] <= ALPHA].itertuples()
    ]
    named = listing(edges, 5) or "none"
    return [f"Edges that change beyond chance from {first} to {second}: {named}."]


def _networks(results: ResultTables) -> list[Block]:
    means = results.table("mean_networks")
    if means.empty:
        return [Text("No link was found.")]
    caption = f"The {MOST_EDGES} strongest edges of each mean network. Dark ones are common."
    common = means[means["common"]].drop(columns="common").sort_values("te", ascending=False)
    return [
        Plot("mean_networks", caption, mean_networks),
        Table(common, "Common edges (mean_networks.csv).", most=20),
    ]
