"""The sections that the motif study, and each of its steps, adds to the page."""

from typing import Any

from eegdask.report.family import Family
from eegdask.report.page import Block, Findings, Plot, Section, Table, Text
from eegdask.results.tables import ResultTables
from eegdask.studies.motifs import findings
from eegdask.studies.motifs import inference_figures as inference
from eegdask.studies.motifs import published_figures as published
from eegdask.studies.motifs.browser import browser_blocks


def sections(results: ResultTables) -> list[Section]:
    return [
        Section("permutations", "Permuted labels", _permutations(results)),
        Section("lags", "Lags", _lags(results)),
        Section("published", "The published method", _published(results), is_detail=True),
        Section("browser", "Motif browser", browser_blocks(results), is_detail=True),
    ]


def step_findings(results: ResultTables) -> Findings:
    """Say what the results of one function, such as `cross_validate`, are a part of."""
    headline = "This is one step of the motif study. Its tables and figures follow."
    analysed = "`eegdask run motifs` runs the whole study."
    return Findings([] if results.has("lag_tests") else [headline], [analysed])


def step_sections(results: ResultTables) -> list[Section]:
    blocks = _permutations(results)
    if results.has("count_tests"):
        blocks.append(Table(results.table("count_tests"), "The tests (count_tests.csv)."))
    return [
        Section("permutations", "Permuted labels", blocks),
        Section("lags", "Lags", _lags(results)),
    ]


def _name_motif(test: Any) -> str:
    return f"the {test.encoding.upper()} motif {test.pattern} in {test.channel}"


def _name_lag(test: Any) -> str:
    return f"{test.leader} then {test.follower} at lag {test.lag}"


def _rate_figures(results: ResultTables) -> list[Block]:
    return [
        Text(
            "Each subject gives one count for each motif, brought to a common recording length. A "
            "motif counts only if it beats the best motif of 95% of the permutations."
        ),
        Plot(
            "subject_null",
            "The best motif, against the best of each permutation.",
            inference.subject_null,
        ),
        Plot(
            "subject_scalp_maps",
            "The best motif of each channel. Red outline: family-wise p of 0.05 or less.",
            inference.subject_scalp_maps,
        ),
    ]


RATES = Family(
    table="subject_tests",
    noun="motif rate",
    key=("channel", "encoding", "pattern"),
    name=_name_motif,
    lacking="Too few subjects show any one motif.",
    figures=_rate_figures,
    summary="subject_summary",
    clearest="top_motifs",
)
LAGS = Family(
    table="lag_tests",
    noun="lag",
    key=("leader", "follower", "lag"),
    name=_name_lag,
    lacking="Too few subjects show these motifs.",
)


def _permutations(results: ResultTables) -> list[Block]:
    is_empty = results.has("motif_counts") and results.table("motif_counts").empty
    if is_empty or not results.has("count_tests"):
        return []
    blocks: list[Block] = [
        Text(
            "The published selection, redone under permuted labels. A longer recording shows more "
            "motifs, so only the test with matched durations is free of that. These p-values are "
            "not corrected for testing several encodings, statistics or pairs of groups."
        ),
        Plot(
            "null_counts",
            "The difference in maximal and unique motifs.",
            inference.null_distributions,
        ),
        Plot(
            "null_features",
            "The number of feature tests that pass FDR. Permuted labels pass many too.",
            inference.null_distributions,
            ("significant_features",),
        ),
    ]
    if results.table("support_sweep")["min_support"].nunique() > 1:
        caption = "The counts at other values of min_support."
        blocks.append(Plot("support_sweep", caption, inference.support_sweep))
    return blocks


def _lags(results: ResultTables) -> list[Block]:
    if not results.has("lags"):
        return []
    following = results.table("lags").sort_values("p")
    return [
        Text("Does one motif follow another more often than when one channel is shifted in time?"),
        Plot("lags", "The pairs that follow each other most clearly.", inference.lag_profiles),
        Table(following, "Within each group (lags.csv).", "p_fwer", 10),
    ]


def _published(results: ResultTables) -> list[Block]:
    if len(results.record["corpus"]["groups"]) < 2:
        return []
    encodings = []
    for encoding in findings.encodings(results):
        if len(published.selected_counts(results, encoding)):
            encodings.append(encoding)
    if not encodings:
        text = "No motif is both maximal and unique to a group, so there is nothing to draw."
        return [Text(text)]
    blocks: list[Block] = [
        Text(
            "The results of Dahan and Ghazawi's method, unchanged: motifs that are frequent in "
            "one group only, and maximal. Read them beside the tests above."
        ),
        Plot("motif_scalp_maps", "Motifs at each channel.", published.motif_scalp_maps),
    ]
    captions = {
        published.motif_counts: "motifs by channel, for the commonest lengths.",
        published.motif_frequencies: "motifs' occurrences, summed by channel.",
        published.mean_waveforms: "mean waveforms in one channel (at most 40 a group are drawn).",
        published.features_by_channel: "features' medians. A star needs a family-wise p of 0.05 "
        "or less under permuted labels, with durations matched.",
    }
    for encoding in encodings:
        for draw, caption in captions.items():
            name = f"{draw.__name__}_{encoding}"
            blocks.append(Plot(name, f"{encoding.upper()} {caption}", draw, (encoding,)))
    if len(results.table("top_motifs").query("encoding == 'ctm' and selected")):
        caption = "The CTM motifs with the widest gap in support. Time runs left to right, and "
        caption += "each node is the lowest sample of its subtree."
        blocks.append(Plot("cartesian_trees", caption, published.cartesian_trees))
    blocks.append(Table(results.table("regions"), "Motifs and feature tests by region."))
    return blocks
