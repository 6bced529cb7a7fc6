"""The report of the network study."""

from typing import Any

import pandas as pd

from eegdask.errors import counted, listing
from eegdask.io.results import Results
from eegdask.report.network_figures import MOST_EDGES, SCORE_NAMES, mean_networks, network_scores
from eegdask.report.page import ALPHA, Block, Page, Plot, Section, Table, Text, p_value
from eegdask.report.study_page import study_page


def network_page(results: Results) -> Page:
    scores, tests = results.table("scores"), results.table("score_tests")
    changes = results.table("edge_changes").dropna(subset="p").sort_values("p")
    first, second = scores.loc[0, ["first", "second"]]
    compared = f"{first} and {second}"
    if first == "first half":
        compared = "the two halves of each recording (there is one condition)"
    n_scored, n_zero = scores["score"].count(), (scores["score"] == 0).sum()
    most = results.record["settings"]["networks"]["max_samples"]
    sfreq = results.record["corpus"]["sfreq"]
    found = [f"Networks were compared between {compared}, in {counted(n_scored, 'subject')}."]
    threats = [
        "The SimBrainNet score is an edit cost, not a similarity. It is 0 whenever two networks "
        "have the same nodes"
        + (f", as here for {n_zero} of {n_scored} subjects." if n_zero else "."),
        "Volume conduction and filtering can make links between scalp channels where no "
        "information flows.",
    ]
    blocks: list[Block] = [
        Plot("network_scores", "A dot for each subject, and a line at the median.", network_scores),
        Table(tests, "Welch's t over subjects.", "p_fwer"),
        Table(changes, f"Changes from {first} to {second} (edge_changes.csv).", "p_fwer", 10),
    ]
    return study_page(
        results,
        "EEG networks",
        headline=_headline(tests),
        analysed=f"A network is from at most {most:,} samples ({most / sfreq:.0f} s) of a subject.",
        found=[*found, *_differences(tests, changes)],
        threats=threats,
        tests=[Section("tests", "Tests", blocks)],
        details=[Section("networks", "Networks", _networks(results))],
        methods=_methods(results.record["settings"], compared),
    )


def _headline(tests: pd.DataFrame) -> str:
    if held := tests.loc[tests["p_fwer"] <= ALPHA, "measure"].unique().tolist():
        return f"The groups differ in: {listing([SCORE_NAMES[name] for name in held])}."
    if not tests.loc[tests["measure"] == "score", "p"].count():
        return "The groups could not be compared: too few subjects have two networks."
    return "The groups' networks differ no more than chance allows."


def _differences(tests: pd.DataFrame, changes: pd.DataFrame) -> list[str]:
    sentences = [
        f"The {SCORE_NAMES[row.measure]} is {row.mean_a:.3g} in {row.group_a} and {row.mean_b:.3g} "
        f"in {row.group_b} ({p_value(row.p)}; family-wise {p_value(row.p_fwer)})."
        for row in tests.dropna(subset="p").sort_values("p").head(4).itertuples()
    ]
    if len(changes):
        changed = changes[changes["p_fwer"] <= ALPHA].itertuples()
        edges = [f"{row.source} to {row.target} in {row.group}" for row in changed]
        sentences.append(f"Edges that change beyond chance: {listing(edges, 5) or 'none'}.")
    return sentences


def _networks(results: Results) -> list[Block]:
    means = results.table("mean_networks")
    if means.empty:
        return [Text("No link was found.")]
    caption = f"The {MOST_EDGES} strongest edges of each mean network. Dark ones are common."
    common = means[means["common"]].drop(columns="common").sort_values("te", ascending=False)
    return [
        Plot("mean_networks", caption, mean_networks),
        Table(common, "Common edges (mean_networks.csv).", most=20),
    ]


def _methods(settings: dict[str, Any], compared: str) -> list[str]:
    own = settings["networks"]
    estimator = "KSG" if own["estimator"] == "ksg" else "Gaussian"
    return [
        f"From up to {own['max_samples']:,} samples for each subject and condition, multivariate "
        f"transfer entropy ({estimator} estimator, lags 1\u2013{own['max_lag']}) was inferred by "
        f"greedy selection, with {own['n_surrogates']} shuffles a test at {own['alpha']:g}.",
        f"The networks of {compared} were scored by SimBrainNet (Chakladar et al. 2024) and by "
        "the weighted Jaccard similarity of their edges, and groups were compared by Welch's t "
        f"with family-wise p-values from {settings['n_permutations']:,} label permutations.",
    ]
