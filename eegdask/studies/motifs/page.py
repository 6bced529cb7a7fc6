"""The report of the motif study."""

from eegdask.corpus.results import Results
from eegdask.report.design_findings import Question, tests_table, with_directions
from eegdask.report.page import Block, Page, Plot, Section, Table, Text
from eegdask.report.prediction import prediction_blocks
from eegdask.report.study_page import pooling, study_page
from eegdask.studies.motifs import findings
from eegdask.studies.motifs import inference_figures as inference
from eegdask.studies.motifs import published_figures as published
from eegdask.studies.motifs.browser import browser_blocks

PARTS = {
    "selection": "The published selection of motifs under permuted labels",
    "prediction": "Prediction from motifs",
    "lags": "Lags between motifs",
    "confounds": "Confound audit",
}


def motif_page(results: Results) -> Page:
    return study_page(
        results,
        "EEG motifs",
        headline=findings.headline(results),
        analysed="A motif is a short shape that recurs: the order of a few samples (OPM), or the "
        "shape of their Cartesian tree (CTM). The published method is Dahan and Ghazawi's (2026).",
        found=findings.found(results),
        threats=[*pooling(results), *findings.threats(results)],
        tests=[
            Section("subjects", "Tests over subjects", _subjects(results)),
            Section("permutations", "Permuted labels", _permutations(results)),
            Section("prediction", "Prediction", _prediction(results)),
            Section("lags", "Lags", _lags(results)),
        ],
        details=[
            Section("published", "The published method", _published(results)),
            Section("browser", "Motif browser", browser_blocks(results)),
        ],
        methods=findings.methods(results),
        result=findings.result(results),
    )


def part_page(results: Results) -> Page:
    """Of one function that is a stage of the study, such as `cross_validate`."""
    title = PARTS[results.record["study"]]
    tests = [
        Section("permutations", "Permuted labels", _permutations(results)),
        Section("prediction", "Prediction", _prediction(results)),
        Section("lags", "Lags", _lags(results)),
    ]
    if results.has("count_tests"):
        table = Table(results.table("count_tests"), "The tests (count_tests.csv).")
        tests.append(Section("counts", "Counts of motifs", [table]))
    return study_page(
        results,
        title,
        headline="This is one step of the motif study. Its tables and figures follow.",
        analysed="`eegdask run motifs` runs the whole study.",
        found=[],
        threats=pooling(results),
        tests=tests,
        details=[],
        methods=findings.stage_methods(results),
    )


def _subjects(results: Results) -> list[Block]:
    if not findings.has_subject_tests(results):
        return []
    top = findings.top_motifs(results).dropna(subset="p").sort_values("p").head(10)
    pair = []
    if "group_a" in top and len(Question.of(results).groups) > 2:
        pair = ["group_a", "group_b"]
    rows = top[["channel", "encoding", "pattern", *pair, "more_in", "hedges_g", "p", "p_fwer"]]
    rows = rows.assign(hedges_g=rows["hedges_g"].abs())
    rows = rows.rename(columns={"hedges_g": "|Hedges' g|"})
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
        Table(
            rows,
            "The smallest p-values. Being picked as the best inflates their effect sizes."
            + Question.of(results).more_in_note(top),
            "p_fwer",
        ),
    ]


def _permutations(results: Results) -> list[Block]:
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


def _prediction(results: Results) -> list[Block]:
    if not results.has("prediction"):
        return []
    return [
        Text(
            "Every subject is scored by a model that never saw them, with motifs chosen inside "
            "each fold. Motifs are only of interest if they beat both baselines."
        ),
        *prediction_blocks(results),
    ]


def _lags(results: Results) -> list[Block]:
    if not results.has("lags"):
        return []
    following = results.table("lags").sort_values("p")
    blocks: list[Block] = [
        Text("Does one motif follow another more often than when one channel is shifted in time?"),
        Plot("lags", "The pairs that follow each other most clearly.", inference.lag_profiles),
        Table(following, "Within each group (lags.csv).", "p_fwer", 10),
    ]
    if results.has("lag_tests"):
        tests = with_directions(results.table("lag_tests")).sort_values("p")
        key = ["leader", "follower", "lag"]
        blocks.append(tests_table(results, tests, key, "Between subjects (lag_tests.csv)."))
    return blocks


def _published(results: Results) -> list[Block]:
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
