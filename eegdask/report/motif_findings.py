"""The sentences of the motif study: what it found, what threatens that, and its methods."""

from typing import Any

import pandas as pd

from eegdask.errors import listing
from eegdask.io.results import Results
from eegdask.report.inference_figures import shown_classes
from eegdask.report.page import ALPHA, joined, number, p_value


def encodings(results: Results) -> list[str]:
    return list(dict.fromkeys(results.record["settings"]["mine"]["encodings"]))


def has_subject_tests(results: Results) -> bool:
    return results.has("subject_summary") and results.table("subject_summary")["tested"].any()


def headline(results: Results) -> str:
    if not results.has("subject_summary"):
        return "No test over subjects was run, so these counts cannot show that the groups differ."
    summary = results.table("subject_summary")
    if not summary["tested"].sum():
        return "No motif could be tested: too few subjects, or none that enough of them show."
    if n := summary["significant"].sum():
        where = summary[summary["significant"] > 0].sort_values("max_t", ascending=False)
        channels = listing(where["channel"].unique().tolist(), 5)
        motifs = "1 motif differs" if n == 1 else f"{n:,} motifs differ"
        return f"{motifs} between the groups by more than chance allows, in {channels}."
    return "No single motif differs between the groups by more than chance allows."


def found(results: Results) -> list[str]:
    sentences = []
    if has_subject_tests(results):
        summary = results.table("subject_summary")
        sentences.append(
            f"Over subjects, {summary['significant'].sum():,} of {summary['tested'].sum():,} "
            f"tests of motif rates have a family-wise p of {ALPHA} or less (the smallest: "
            f"{p_value(summary['min_p_fwer'].min())})."
        )
    sentences += [_counts(results, encoding) for encoding in encodings(results)]
    return [*sentences, *_features(results), *_prediction(results)]


def _widest(results: Results, table: str, encoding: str, statistic: str) -> tuple[Any, Any]:
    """The rows, as recorded and matched, of the pair of groups that differs most as recorded."""
    rows = results.table(
        table, filters=[("encoding", "==", encoding), ("statistic", "==", statistic)]
    )
    recorded, matched = (rows[rows["durations"] == name] for name in ("recorded", "matched"))
    place = recorded["observed"].abs().argmax()
    return recorded.iloc[place], matched.iloc[place]


def _counts(results: Results, encoding: str) -> str:
    counts, groups = results.table("motif_counts"), results.record["corpus"]["groups"]
    counts = counts[counts["encoding"] == encoding]
    totals = counts.groupby("group")["maximal_and_unique"].sum()
    if not totals.sum():
        cause = "unique to a group and maximal" if len(counts) else "frequent in a group"
        return f"The published method finds no {encoding.upper()} motif that is {cause}."
    by_group = joined([f"{totals.get(group, 0):,} in {group}" for group in groups])
    text = f"The published method finds these unique {encoding.upper()} motifs: {by_group}"
    if not results.has("count_tests"):
        return f"{text}."
    before, after = _widest(results, "count_tests", encoding, "maximal_and_unique")
    pair = f" for the widest gap, {before.group_a} to {before.group_b}" if len(groups) > 2 else ""
    if (after.count_a, after.count_b) == (before.count_a, before.count_b):
        return (
            f"{text} ({p_value(before.p)}{pair}). Matching durations changes neither count; "
            f"the test with matched durations gives {p_value(after.p)}."
        )
    if after.observed * before.observed < 0:
        left = "the gap turns round"
    elif abs(after.observed) < abs(before.observed):
        left = f"{after.observed / before.observed:.0%} of the gap is left"
    else:
        left = "the gap does not shrink"
    verdict = (
        "more than shuffled labels give" if after.p <= ALPHA else "within what shuffled labels give"
    )
    return (
        f"{text} ({p_value(before.p)}{pair}). With durations matched it finds "
        f"{number(after.count_a)} and {number(after.count_b)}: {left}, {verdict} "
        f"({p_value(after.p)})."
    )


def _features(results: Results) -> list[str]:
    tests, parts = results.table("feature_tests"), []
    for encoding in encodings(results):
        own = tests[(tests["encoding"] == encoding) & tests["tested"]]
        if own.empty:
            continue
        text = f"{own['significant'].sum()} of {len(own)} for {encoding.upper()}"
        if results.has("count_tests") and len(results.record["corpus"]["groups"]) == 2:
            row = _widest(results, "count_tests", encoding, "significant_features")[0]
            text += f" (shuffled labels typically give {row.null_median:.0f}; {p_value(row.p)})"
        parts.append(text)
    sentence = f"Its feature tests that pass FDR: {joined(parts)}."
    if results.has("feature_permutations"):
        held = results.table("feature_permutations").query("durations == 'matched'")
        n = (held["p_fwer"] <= ALPHA).sum()
        sentence += f" Against shuffled labels, with durations matched, {n or 'none'} of them "
        sentence += "holds." if n < 2 else "hold."
    return [sentence] if parts else []


def _prediction(results: Results) -> list[str]:
    if not results.has("prediction"):
        return []
    positive = shown_classes(results)[0]
    areas = results.table(
        "prediction", filters=[("metric", "==", "auc"), ("positive", "==", positive)]
    )
    parts = [
        f"{row.value:.2f} ({row.low:.2f}\N{EN DASH}{row.high:.2f}) from {row.model}"
        for row in areas.itertuples()
    ]
    return [
        f"Held-out subjects are recognised as {positive} with an AUC of {joined(parts)}; "
        "chance is 0.5."
    ]


def threats(results: Results) -> list[str]:
    sentences = []
    if results.has("support_sweep"):
        sweep = results.table("support_sweep")
        sweep = sweep.query("statistic == 'maximal_and_unique' and durations == 'matched'")
        cases = sweep.groupby(["encoding", "group_a", "group_b"], sort=False)["p"]
        if len(wavering := _straddling(cases.agg(["min", "max"]))):
            (encoding, _, _), row = next(wavering.iterrows())
            sentences.append(
                f"Whether the matched {encoding.upper()} counts differ depends on min_support: "
                f"p runs from {row['min']:.3f} to {row['max']:.3f} over the sweep."
            )
    else:
        sentences.append(
            "The counts were not tested against shuffled labels. A group with longer recordings "
            "gets more unique motifs even from noise."
        )
    if results.table("feature_tests")["significant"].any():
        sentences.append(
            "The published feature tests treat overlapping motifs as independent samples, so "
            "their p-values are too small."
        )
    corpus = results.record["corpus"]
    for options in corpus["cleaning"]:
        high = options["bandpass"] and options["bandpass"][1]
        if options["decimate"] > 1 and not 0 < high <= corpus["sfreq"] / 2:
            remedy = "" if options["resample"] else f"preprocess.resample={corpus['sfreq']:g} with "
            sentences.append(
                f"Plain decimation to {corpus['sfreq']:g} Hz folds activity above "
                f"{corpus['sfreq'] / 2:g} Hz into the motifs. {remedy}preprocess.decimate=1 "
                "avoids that."
            )
    return sentences


def _straddling(ranges: pd.DataFrame) -> pd.DataFrame:
    return ranges[(ranges["min"] <= ALPHA) & (ranges["max"] > ALPHA)]


def methods(results: Results) -> list[str]:
    settings = results.record["settings"]
    mine, subjects, permutations = (settings[name] for name in ("mine", "subjects", "permutations"))
    n = settings["n_permutations"]
    ties = "equal values sharing a rank" if mine["ties"] == "exact" else "ties broken by position"
    kinds = {"opm": f"order-preserving patterns ({ties})", "ctm": "Cartesian trees"}
    lengths = f"{mine['min_length']} to {mine['max_length']}" if mine["max_length"] else (
        f"{mine['min_length']} or more"
    )  # fmt: skip
    sentences = [
        f"Following Dahan and Ghazawi (2026), sliding windows of {lengths} samples were encoded as "
        f"{joined([kinds[name] for name in encodings(results)])}.",
        f"A motif was frequent in a channel if at least {mine['min_support'] * 100:g}% of a "
        "group's subjects showed it, maximal if no frequent motif one sample longer contained it, "
        "and unique if it was frequent in no other group.",
        "Features of the maximal and unique motifs were compared by two-sided Mann\u2013Whitney "
        f"tests, with Benjamini\u2013Hochberg correction at {settings['features']['alpha']:g}.",
    ]
    if results.has("count_tests"):
        sentences.append(
            "Motif counts and feature differences were tested against "
            f"{n:,} permutations of the group labels, repeating the "
            "selection each time, both as recorded and after cropping subjects at the same "
            "quantile of duration to the shortest"
            + (" (permuting within these matched sets)." if permutations["within_sets"] else ".")
        )
    if results.has("subject_tests"):
        corpus = results.record["corpus"]
        repeated = (
            sum(group["subjects"] for group in corpus["groups"].values()) > corpus["subjects"]
        )
        test = "Welch's t"
        if subjects["covariates"]:
            test += f", adjusted for {joined(subjects['covariates'])} (Freedman\u2013Lane)"
        elif repeated:
            test += " (paired t where most subjects were in both groups)"
        sentences.append(
            "Each subject's rate (occurrences per window) of every motif common among all "
            f"subjects was compared by {test}, with family-wise p-values from the maximum |t| in "
            f"{n:,} label permutations"
            + (", made within subject" if repeated else "")
            + (", Bonferroni-corrected over pairs of groups." if len(corpus["groups"]) > 2 else ".")
        )
    if results.has("prediction"):
        sentences.append(
            f"Groups were predicted by L2-regularised logistic regression in "
            f"{settings['predict']['n_folds']}-fold cross-validation over subjects, from "
            f"{settings['predict']['n_motifs']} motifs chosen within each training fold, and for "
            "comparison from relative band power and from the confounds."
        )
    return sentences
