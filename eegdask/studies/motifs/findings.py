"""The sentences on the published method's counts of motifs, and on what threatens them."""

from typing import Any

import pandas as pd

from eegdask.errors import counted
from eegdask.report.page import Findings, joined, number, p_value
from eegdask.report.wording import DesignWords
from eegdask.results.tables import ResultTables
from eegdask.stats.labellings import ALPHA


def encodings(results: ResultTables) -> list[str]:
    return list(dict.fromkeys(results.record["settings"]["mine"]["encodings"]))


def own_findings(results: ResultTables) -> Findings:
    headline = []
    if not results.has("subject_summary"):
        headline = [
            "No test over subjects was run, so these counts cannot show that the groups differ."
        ]
    analysed = (
        "A motif is a short shape that recurs: the order of a few samples (OPM), or the shape of "
        "their Cartesian tree (CTM). The published method is Dahan and Ghazawi's (2026)."
    )
    found = []
    if len(results.record["corpus"]["groups"]) > 1:
        found = [_counts(results, encoding) for encoding in encodings(results)]
        found += [text for encoding in encodings(results) for text in _features(results, encoding)]
    return Findings(headline, [analysed], found, _threats(results), _result(results))


def _result(results: ResultTables) -> list[str]:
    sentences = []
    for encoding in encodings(results) if results.has("count_tests") else []:
        before, after = _widest(results, "count_tests", encoding, "maximal_and_unique")
        sentences.append(
            f"There were {number(before.count_a)} maximal and unique {encoding.upper()} motifs in "
            f"{before.group_a} and {number(before.count_b)} in {before.group_b} "
            f"({p_value(before.p)}), and with durations matched {number(after.count_a)} and "
            f"{number(after.count_b)} ({p_value(after.p)})."
        )
    return sentences


def _widest(results: ResultTables, table: str, encoding: str, statistic: str) -> tuple[Any, Any]:
    """The rows, as recorded and matched, of the pair of groups that differs most as recorded."""
    rows = results.table(
        table, filters=[("encoding", "==", encoding), ("statistic", "==", statistic)]
    )
    recorded = rows[rows["durations"] == "recorded"]
    matched = rows[rows["durations"] == "matched"]
    place = recorded["observed"].abs().argmax()
    return recorded.iloc[place], matched.iloc[place]


def _counts(results: ResultTables, encoding: str) -> str:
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


def _features(results: ResultTables, encoding: str) -> list[str]:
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


def _threats(results: ResultTables) -> list[str]:
    sentences = DesignWords.of(results).published_threats()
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
