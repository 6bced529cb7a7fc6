"""The sentences of the motif study: what it found, what threatens that, and its methods."""

from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.errors import counted
from eegdask.report import design_findings as designs
from eegdask.report import paper
from eegdask.report.design_findings import Question
from eegdask.report.page import joined, number, p_value
from eegdask.report.prediction import shown_areas
from eegdask.stats.labellings import ALPHA


def encodings(results: Results) -> list[str]:
    return list(dict.fromkeys(results.record["settings"]["mine"]["encodings"]))


def has_subject_tests(results: Results) -> bool:
    return results.has("subject_summary") and results.table("subject_summary")["tested"].any()


def headline(results: Results) -> str:
    if not results.has("subject_summary"):
        return "No test over subjects was run, so these counts cannot show that the groups differ."
    summary = results.table("subject_summary")
    if not summary["tested"].sum():
        reason = designs.untested(results) or "Too few subjects show any one motif."
        return f"No motif could be tested. {reason}"
    return designs.rate_headline(Question.of(results), summary, "motif")


def found(results: Results) -> list[str]:
    sentences = _over_subjects(results) if has_subject_tests(results) else []
    if len(results.record["corpus"]["groups"]) < 2:
        return sentences
    sentences += [_counts(results, encoding) for encoding in encodings(results)]
    for encoding in encodings(results):
        sentences += _features(results, encoding)
    return [*sentences, *_prediction(results)]


def top_motifs(results: Results) -> pd.DataFrame:
    """With `more_in`, which for a result of release 0.1.0 is the group with the highest rate."""
    top = results.table("top_motifs")
    if "more_in" in top:
        return top
    rates = results.table("top_motif_rates").sort_values("mean", ascending=False, kind="stable")
    highest = rates.drop_duplicates("motif").set_index("motif")["group"]
    return top.assign(more_in=top["motif"].map(highest), z=float("nan"))


def _over_subjects(results: Results) -> list[str]:
    summary = results.table("subject_summary")
    question = Question.of(results)
    sentences = designs.findings(question, summary, "motif rates")
    passing = results.table("top_motifs").query("p_fwer <= @ALPHA")
    if "design" in passing:
        for row in passing.sort_values(["p_fwer", "p"]).head(1).itertuples():
            sentences.append(designs.clearest(question, row, _named(row)))
    return sentences


def _named(row: Any) -> str:
    return f"the {row.encoding.upper()} motif {row.pattern} in {row.channel}"


def result(results: Results) -> list[str]:
    sentences = []
    if has_subject_tests(results):
        sentences += paper.family_sentences(results.table("subject_summary"), "motif rates")
        top = results.table("top_motifs").dropna(subset="p").sort_values(["p_fwer", "p"])
        for row in top.head(1).itertuples():
            sentences += paper.clearest_sentences(Question.of(results), row, _named(row))
    for encoding in encodings(results) if results.has("count_tests") else []:
        before, after = _widest(results, "count_tests", encoding, "maximal_and_unique")
        sentences.append(
            f"There were {number(before.count_a)} maximal and unique {encoding.upper()} motifs in "
            f"{before.group_a} and {number(before.count_b)} in {before.group_b} "
            f"({p_value(before.p)}), and with durations matched {number(after.count_a)} and "
            f"{number(after.count_b)} ({p_value(after.p)})."
        )
    return sentences


def _widest(results: Results, table: str, encoding: str, statistic: str) -> tuple[Any, Any]:
    """The rows, as recorded and matched, of the pair of groups that differs most as recorded."""
    rows = results.table(
        table, filters=[("encoding", "==", encoding), ("statistic", "==", statistic)]
    )
    recorded = rows[rows["durations"] == "recorded"]
    matched = rows[rows["durations"] == "matched"]
    place = recorded["observed"].abs().argmax()
    return recorded.iloc[place], matched.iloc[place]


def _counts(results: Results, encoding: str) -> str:
    counts = results.table("motif_counts")
    groups = results.record["corpus"]["groups"]
    counts = counts[counts["encoding"] == encoding]
    totals = counts.groupby("group")["maximal_and_unique"].sum()
    if not totals.sum():
        cause = "unique to a group and maximal" if len(counts) else "frequent in a group"
        return f"The published method finds no {encoding.upper()} motif that is {cause}."
    by_group = joined([f"{totals.get(group, 0):,} in {group}" for group in groups])
    text = f"The published method finds these maximal and unique {encoding.upper()} motifs: "
    text += by_group
    if not results.has("count_tests"):
        return f"{text}."
    before, after = _widest(results, "count_tests", encoding, "maximal_and_unique")
    pair = f" for the widest gap, {before.group_a} to {before.group_b}" if len(groups) > 2 else ""
    if (after.count_a, after.count_b) == (before.count_a, before.count_b):
        return (
            f"{text} ({p_value(before.p)}{pair}). Matching durations changes neither count; "
            f"the test with matched durations gives {p_value(after.p)}."
        )
    left = _gap_left(before.observed, after.observed)
    verdict = (
        "more than permuted labels give" if after.p <= ALPHA else "within what permuted labels give"
    )
    return (
        f"{text} ({p_value(before.p)}{pair}). With durations matched it finds "
        f"{number(after.count_a)} in {after.group_a} and {number(after.count_b)} in "
        f"{after.group_b}: {left}, {verdict} ({p_value(after.p)})."
    )


def _gap_left(recorded: float, matched: float) -> str:
    if matched * recorded < 0:
        return "the gap turns round"
    if abs(matched) < abs(recorded):
        return f"{matched / recorded:.0%} of the gap is left"
    return "the gap does not shrink"


def _features(results: Results, encoding: str) -> list[str]:
    tests = results.table("feature_tests").query("encoding == @encoding and tested")
    if tests.empty:
        return []
    text = (
        f"Of its {counted(len(tests), 'test')} of those {encoding.upper()} motifs' features, "
        f"{tests['significant'].sum()} pass FDR"
    )
    if not results.has("count_tests"):
        return [f"{text}."]
    if len(results.record["corpus"]["groups"]) == 2:
        row = _widest(results, "count_tests", encoding, "significant_features")[0]
        text += f" (with permuted labels typically {row.null_median:.0f}; {p_value(row.p)})"
    matched = results.table("feature_permutations").dropna(subset="p_fwer")
    matched = matched.query("encoding == @encoding and durations == 'matched'")
    return [
        f"{text}. Matching the durations selects motifs anew, which allows "
        f"{counted(len(matched), 'feature test')}; {(matched['p_fwer'] <= ALPHA).sum()} of these "
        f"have a family-wise p of {ALPHA} or less under permuted labels."
    ]


def _prediction(results: Results) -> list[str]:
    if not results.has("prediction"):
        return []
    positive, areas = shown_areas(results)
    parts = [
        f"{row.value:.2f} ({row.low:.2f}\N{EN DASH}{row.high:.2f}) from {row.model}"
        for row in areas.itertuples()
    ]
    return [
        f"Held-out subjects are recognised as {positive} with an AUC of {joined(parts)}; "
        "chance is 0.5."
    ]


def threats(results: Results) -> list[str]:
    sentences = designs.published_threats(Question.of(results))
    if has_subject_tests(results):
        sentences += designs.spread_threats(results, results.table("subject_summary"))
    if results.has("support_sweep"):
        sentences += _sweep_threats(results.table("support_sweep"))
    elif len(results.record["corpus"]["groups"]) > 1:
        sentences.append(
            "The counts were not tested against permuted labels. A group with longer recordings "
            "gets more unique motifs even from noise."
        )
    if results.table("feature_tests")["significant"].any():
        sentences.append(
            "The published feature tests treat overlapping motifs as independent samples, so "
            "their p-values are too small."
        )
    return sentences + _aliasing_threats(results.record["corpus"])


def _sweep_threats(sweep: pd.DataFrame) -> list[str]:
    """The first comparison whose verdict changes with min_support, if there is one."""
    sweep = sweep.query("statistic == 'maximal_and_unique' and durations == 'matched'")
    cases = sweep.groupby(["encoding", "group_a", "group_b"], sort=False)["p"]
    ranges = cases.agg(["min", "max"])
    wavering = ranges[(ranges["min"] <= ALPHA) & (ranges["max"] > ALPHA)]
    if wavering.empty:
        return []
    (encoding, _, _), row = next(wavering.iterrows())
    return [
        f"Whether the matched {encoding.upper()} counts differ depends on min_support: "
        f"p runs from {row['min']:.3f} to {row['max']:.3f} over the sweep."
    ]


def _aliasing_threats(corpus: dict[str, Any]) -> list[str]:
    sfreq = corpus["sfreq"]
    sentences = []
    for options in corpus["cleaning"]:
        high = options["bandpass"] and options["bandpass"][1]
        if options["decimate"] > 1 and not 0 < high <= sfreq / 2:
            remedy = "" if options["resample"] else f"preprocess.resample={sfreq:g} with "
            sentences.append(
                f"Plain decimation to {sfreq:g} Hz folds activity above "
                f"{sfreq / 2:g} Hz into the motifs. {remedy}preprocess.decimate=1 "
                "avoids that."
            )
    return sentences


def methods(results: Results) -> list[str]:
    settings = results.record["settings"]
    mine = settings["mine"]
    ties = "equal values sharing a rank" if mine["ties"] == "exact" else "ties broken by position"
    kinds = {"opm": f"order-preserving patterns (OPM; Kim et al. 2014), with {ties}"}
    kinds["ctm"] = "Cartesian trees (CTM; Park et al. 2019)"
    kinds["ctm-merged"] = "Cartesian trees without the side of an only child"
    maximal = "maximal if no frequent motif one sample longer contained it"
    if mine.get("maximality") == "within_length" or encodings(results) == ["ctm-merged"]:
        maximal = "always counted as maximal, as in the authors' program"
    elif "ctm-merged" in encodings(results):
        maximal += " (merged trees always were)"
    if mine["max_length"]:
        lengths = f"{mine['min_length']} to {mine['max_length']}"
    else:
        lengths = f"{mine['min_length']} or more"
    sentences = [
        f"Following Dahan and Ghazawi (2026), sliding windows of {lengths} samples were encoded as "
        f"{', and as '.join(kinds[name] for name in encodings(results))}.",
        f"A motif was frequent in a channel if at least {mine['min_support'] * 100:g}% of a "
        f"group's subjects showed it, {maximal}, "
        "and unique if it was frequent in no other group.",
        "Features of the maximal and unique motifs were compared by two-sided Mann\u2013Whitney "
        "tests (Mann and Whitney 1947), at a false discovery rate of "
        f"{settings['features']['alpha']:g} (Benjamini and Hochberg 1995).",
    ]
    if len(results.record["corpus"]["groups"]) < 2:
        del sentences[1:]
    return [*sentences, *stage_methods(results)]


def stage_methods(results: Results) -> list[str]:
    settings = results.record["settings"]
    sentences = []
    if results.has("count_tests"):
        permutations = settings["permutations"]
        n_permutations = settings["n_permutations"]
        sentences.append(
            "Motif counts and feature differences were tested against "
            f"{n_permutations:,} permutations of the group labels, repeating the "
            "selection each time, both as recorded and after cropping subjects at the same "
            "quantile of duration to the shortest"
            + (" (permuting within these matched sets)." if permutations["within_sets"] else ".")
        )
    if has_subject_tests(results):
        rates = "Each subject's count of every motif that was common among all subjects"
        sentences += designs.count_methods(results, results.table("subject_summary"), rates)
    if results.has("prediction"):
        sentences.append(
            f"Groups were predicted by L2-regularised logistic regression in "
            f"{settings['predict']['n_folds']}-fold cross-validation over subjects, from "
            f"{settings['predict']['n_motifs']} motifs chosen within each training fold, and for "
            "comparison from relative band power and from the confounds. The penalty was chosen "
            "within each training fold too."
        )
    return sentences
