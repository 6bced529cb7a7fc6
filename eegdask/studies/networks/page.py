"""The report of the network study."""

from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.report import design_findings as designs
from eegdask.report import paper
from eegdask.report.design_findings import Question
from eegdask.report.page import Block, Page, Plot, Section, Table, Text, joined
from eegdask.report.study_page import study_page
from eegdask.stats.labellings import ALPHA
from eegdask.studies.networks.figures import MOST_EDGES, SCORE_NAMES, mean_networks, network_scores


def network_page(results: Results) -> Page:
    scores = results.table("scores")
    tests = designs.with_directions(results.table("score_tests"))
    question = Question.of(results)
    changes = results.table("edge_changes").dropna(subset="p").sort_values("p")
    first, second = scores.loc[0, ["first", "second"]]
    compared = f"{first} and {second}"
    if first == "first half":
        compared = "the two halves of each recording (there is one condition)"
    n_scored = scores["score"].count()
    n_zero = (scores["score"] == 0).sum()
    most = int(scores["n_samples"].fillna(0).max())
    sfreq = results.record["corpus"]["sfreq"]
    findings = [f"Networks were compared between {compared}, in {counted(n_scored, 'subject')}."]
    threats = [
        "The SimBrainNet score is an edit cost, not a similarity. It is 0 whenever two networks "
        "have the same nodes"
        + (f", as here for {n_zero} of {n_scored} subjects." if n_zero else "."),
        "Volume conduction and filtering can make links between scalp channels where no "
        "information flows.",
    ]
    blocks: list[Block] = [
        Plot("network_scores", "A dot for each subject, and a line at the median.", network_scores),
        designs.tests_table(results, tests, ["measure"], "Tests over subjects (score_tests.csv)."),
        Table(changes, f"Changes from {first} to {second} (edge_changes.csv).", "p_fwer", 10),
    ]
    return study_page(
        results,
        "EEG networks",
        headline=_headline(results, question, tests),
        analysed=f"A network is from at most {most:,} samples ({most / sfreq:.0f} s) of a subject.",
        found=[*findings, *_differences(question, tests), *_changes(changes, first, second)],
        threats=[*threats, *designs.measure_threats(results, tests)],
        tests=[Section("tests", "Tests", blocks)],
        details=[Section("networks", "Networks", _networks(results))],
        methods=[
            *_methods(results.record["settings"], compared, most),
            designs.measure_methods(results, tests, "Over subjects, each measure"),
        ],
        result=_result(question, tests),
    )


def _result(question: Question, tests: pd.DataFrame) -> list[str]:
    sentences = paper.family_sentences(designs.as_summary(tests), "network measures")
    for row in tests.dropna(subset="p").sort_values("p").head(1).itertuples():
        sentences += paper.clearest_sentences(question, row, f"the {SCORE_NAMES[row.measure]}")
    return sentences


def _headline(results: Results, question: Question, tests: pd.DataFrame) -> str:
    if held := tests.loc[tests["p_fwer"] <= ALPHA, "measure"].unique().tolist():
        names = joined([SCORE_NAMES[name] for name in held])
        return f"The {names} {question.verb(tests, len(held) > 1)}."
    if not tests.loc[tests["measure"] == "score", "p"].count():
        reason = designs.untested(results) or "Too few subjects have two networks."
        return f"The networks could not be compared. {reason}"
    return f"No measure of the networks {question.verb(tests, False)} by more than chance allows."


def _differences(question: Question, tests: pd.DataFrame) -> list[str]:
    sentences = designs.findings(question, designs.as_summary(tests), "network measures")
    for row in tests.dropna(subset="p").sort_values("p").head(1).itertuples():
        sentences.append(designs.clearest(question, row, f"the {SCORE_NAMES[row.measure]}"))
    return sentences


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


def _methods(settings: dict[str, Any], compared: str, n_samples: int) -> list[str]:
    options = settings["networks"]
    estimator = "KSG" if options["estimator"] == "ksg" else "Gaussian"
    return [
        f"From up to {n_samples:,} samples for each subject and condition, "
        f"multivariate transfer entropy ({estimator} estimator, lags 1\u2013{options['max_lag']}) "
        f"was inferred by greedy selection (Schreiber 2000; Novelli et al. 2019), with "
        f"{options['n_surrogates']} surrogates for each test at {options['alpha']:g}.",
        f"The networks of {compared} were scored by SimBrainNet (Chakladar et al. 2024) and by "
        "the weighted Jaccard similarity of their edges.",
    ]
