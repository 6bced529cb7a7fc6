"""Sentences about tests over subjects, in the words of their design, for every study's page."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegdask.core.labels import as_list
from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.report.page import Table, joined, p_value
from eegdask.stats.labellings import ALPHA

_UNEQUAL_SIZES = 1.5
_UNGUARDED_RELEASES = ("0.1.0", "0.2.0", "0.3.0")


@dataclass(frozen=True)
class Question:
    """What a run asked of its subjects."""

    groups: list[str]
    covariates: list[str]
    outcome: str | None
    strata: list[str]
    change: list[str] | None
    by_event: bool = False

    @classmethod
    def of(cls, results: Results) -> "Question":
        settings = results.record["settings"].get("subjects", {})
        return cls(
            list(results.record["corpus"]["groups"]),
            settings.get("covariates", []),
            settings.get("outcome"),
            as_list(settings.get("strata") or []),
            settings.get("change"),
            settings.get("unit") == "event",
        )

    @property
    def is_plain(self) -> bool:
        return not (self.covariates or self.outcome or self.strata or self.change)

    @property
    def period(self) -> str:
        return "from {} to {}".format(*self.change) if self.change else ""

    def more_in_note(self, tests: pd.DataFrame) -> str:
        """For the caption of a table that has the column `more_in`."""
        if not self.change or not tests["design"].str.endswith("change").any():
            return ""
        return f' "More in" is where it rises more, or falls less, {self.period}.'

    def verb(self, tests: pd.DataFrame, plural: bool) -> str:
        """What a finding does, such as "differs between the groups"."""
        s = "" if plural else "s"
        if self.outcome and self.change:
            return f"change{s} {self.period} in step with {self.outcome}"
        if self.outcome:
            return f"correlate{s} with {self.outcome}"
        if not self.change:
            return f"differ{s} between the {'conditions' if self.by_event else 'groups'}"
        if tests["design"].str.endswith("change").any():
            return f"change{s} differently in the groups {self.period}"
        return f"change{s} {self.period}"

    def past_verb(self, tests: pd.DataFrame) -> str:
        """With what was held fixed."""
        verb, _, rest = self.verb(tests, plural=True).partition(" ")
        return f"{verb.removesuffix('e')}ed {rest} {joined(self.held_fixed(tests))}".strip()

    def direction(self, design: str, side: str) -> str:
        """Such as "higher in ADHD". `side` is a value of `more_in`."""
        where = f"with {side}" if design.startswith("outcome") else f"in {side}"
        if design.endswith("change"):
            return f"rising more, or falling less, {where}"
        return f"higher {where}"

    def held_fixed(self, tests: pd.DataFrame) -> list[str]:
        strata = list(self.strata)
        if self.outcome and tests["design"].str.startswith("outcome in groups").any():
            strata.append("group")
        phrases = []
        if strata:
            phrases.append(f"within each {joined(strata)}")
        if self.covariates:
            phrases.append(f"adjusted for {joined(self.covariates)}")
        return phrases


def as_summary(tests: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each test, in the columns of a summary of many."""
    passes = tests["p_fwer"] <= ALPHA
    summary = tests.assign(
        tested=tests["p"].notna(),
        significant=passes,
        more_in_a=passes & (tests["more_in"] == tests["group_a"]),
        more_in_b=passes & (tests["more_in"] == tests["group_b"]),
        min_p_fwer=tests["p_fwer"],
    )
    return summary.rename(columns={"p_overall": "min_p_overall"})


def with_directions(tests: pd.DataFrame) -> pd.DataFrame:
    """Fill in what a table of measures from release 0.1.0 lacks."""
    if "more_in" in tests:
        return tests
    sides = [tests["group_a"], tests["group_b"]]
    more_in = np.select([tests["t"] > 0, tests["t"] < 0], sides, "")
    return tests.assign(more_in=more_in, design="")


def rate_headline(question: Question, summary: pd.DataFrame, noun: str) -> str:
    """Of motifs or patterns, from a summary by channel."""
    passing = summary[summary["significant"] > 0]
    if passing.empty:
        return f"No single {noun} {question.verb(summary, False)} by more than chance allows."
    strength = "max_z" if "max_z" in passing else "max_t"  # release 0.1.0 had no z
    strongest_first = passing.sort_values(strength)[::-1]
    channels = strongest_first["channel"].replace("all", "all channels pooled").unique().tolist()
    n = passing["significant"].sum()
    # A motif can pass in several pairs of groups, and the summary counts it in each.
    is_one_pair = len(passing[["group_a", "group_b"]].drop_duplicates()) == 1
    subject = counted(n, noun) if is_one_pair else f"{noun.capitalize()}s"
    verb = question.verb(summary, n > 1)
    return f"{subject} {verb} by more than chance allows, in {listing(channels, 5)}."


def findings(question: Question, summary: pd.DataFrame, noun: str) -> list[str]:
    """The overall test, the tests that pass and their directions, and what a null result means."""
    n_tested = summary["tested"].sum()
    if not n_tested:
        return []
    n_passing = summary["significant"].sum()
    n_pairs = len(summary.loc[summary["tested"] > 0, ["group_a", "group_b"]].drop_duplicates())
    scope = question.held_fixed(summary)
    if n_pairs > 1:
        scope.insert(0, f"in {n_pairs} pairs of groups")
    aside = f", {', '.join(scope)}," if scope else ""
    verb = "has" if n_passing == 1 else "have"
    sentence = (
        f"Over subjects, {n_passing:,} of {counted(n_tested, 'test')} of {noun}{aside} {verb} "
        f"a family-wise p of {ALPHA} or less "
        f"(the smallest: {p_value(summary['min_p_fwer'].min())})."
    )
    sentences = [*_overall(summary), sentence]
    if n_passing and "more_in_a" in summary:
        sentences.append(_directions(question, summary))
    if "detectable_g" in summary:
        sentences += _detectable(summary)
    return sentences


def _overall(summary: pd.DataFrame) -> list[str]:
    if "min_p_overall" not in summary:
        return []
    p = summary["min_p_overall"].min()
    verdict = "finds a difference, so the pairs follow" if p <= ALPHA else "finds no difference"
    return [f"The overall test of all groups {verdict} (family-wise {p_value(p)})."]


def _directions(question: Question, summary: pd.DataFrame) -> str:
    key = ["group_a", "group_b", "design"]
    by_pair = summary.groupby(key, sort=False)[["more_in_a", "more_in_b"]].sum()
    parts = []
    for (a, b, design), counts in by_pair.iterrows():
        for side, other, n in ((a, b, counts["more_in_a"]), (b, a, counts["more_in_b"])):
            against = "" if design.startswith("outcome") else f" than in {other}"
            if n:
                verb = "is" if n == 1 else "are"
                parts.append(f"{n:,} {verb} {question.direction(design, side)}{against}")
    return f"Of those that pass, {'; '.join(parts)}."


def _detectable(summary: pd.DataFrame) -> list[str]:
    """For the comparisons that found nothing."""
    by_pair = summary.groupby(["group_a", "group_b", "design"], sort=False).agg(
        significant=("significant", "sum"), g=("detectable_g", "max")
    )
    without_findings = by_pair.dropna().query("significant == 0")
    sentences = []
    for (a, b, design), row in without_findings.head(6).iterrows():
        these = f"For {a} against {b}, these subjects" if len(by_pair) > 1 else "These subjects"
        if np.isinf(row["g"]):
            sentences.append(
                f"{these} and permutations are too few for an effect of any size to reach {ALPHA}."
            )
        else:
            sentences.append(
                f"{these} would have shown {_effect(design, row['g'])} in about 80% of such "
                "studies. A smaller effect may have been missed."
            )
    return sentences


def _effect(design: str, g: float) -> str:
    if design.startswith("outcome"):
        return f"a correlation of {g / np.hypot(g, 2):.2f}"
    if design.startswith("paired"):
        return f"a mean difference of {g:.2f} SDs of the differences within a person"
    if design.endswith("change"):
        return f"a difference in change of {g:.2f} SDs"
    return f"a difference of {g:.2f} SDs (Hedges' g)"


def clearest(question: Question, row: Any, what: str) -> str:
    """`row` is that of one test."""
    direction = comparative(question, row)
    return f"The clearest is {what}, which is {direction} (family-wise {p_value(row.p_fwer)})."


def comparative(question: Question, row: Any) -> str:
    """Such as "higher in ADHD than in Control"."""
    if not row.more_in:
        return "equal in both"
    direction = question.direction(row.design, row.more_in)
    if row.design.startswith("outcome"):
        return direction
    return f"{direction} than in {row.group_b if row.more_in == row.group_a else row.group_a}"


def tests_table(results: Results, tests: pd.DataFrame, key: list[str], caption: str) -> Table:
    """The first rows of a table of tests. `key` names the columns that say what was tested."""
    sides = ["group_a", "group_b", "mean_a", "mean_b", "rate_a", "rate_b", "more_in"]
    columns = [*key, *sides, "hedges_g", "p", "q", "p_overall", "p_fwer"]
    rows = tests[[name for name in columns if name in tests]]
    return Table(rows, caption + Question.of(results).more_in_note(tests), "p_fwer", 12)


def untested(results: Results) -> str:
    """Why nothing could be tested, in the words of the run's own warnings."""
    reasons = []
    for text in results.record.get("warnings", []):
        if " cannot be " in text and ("tested" in text or "compared" in text):
            reasons.append(text)
    return " ".join(reasons[:2])


def spread_threats(results: Results, summary: pd.DataFrame) -> list[str]:
    """Of results that an earlier release computed, whose tests did not allow for spread."""
    if results.record["versions"]["eegdask"] not in _UNGUARDED_RELEASES:
        return []
    sizes = {name: group["subjects"] for name, group in results.record["corpus"]["groups"].items()}
    if "design" not in summary:
        return [
            "These tests over subjects are from release 0.1.0, and hold only for groups of one "
            "size and length. Run the study again."
        ]
    passing = summary[(summary["significant"] > 0) & summary["design"].str.startswith("groups")]
    for row in passing.itertuples():
        small, large = sorted((row.group_a, row.group_b), key=lambda name: sizes.get(name, 0))
        if sizes.get(large, 0) > _UNEQUAL_SIZES * sizes.get(small, 0):
            return [
                f"{small} is much smaller than {large}. If its subjects also differ more among "
                "themselves, that alone could make a finding in that release. Run it again."
            ]
    return []


def published_threats(question: Question) -> list[str]:
    if question.is_plain or len(question.groups) < 2:
        return []
    return [
        "Only the tests over subjects follow the [subjects] settings. The published statistics "
        "and their permutations compare the groups as they are."
    ]


def value_names(tests: pd.DataFrame, key: list[str]) -> list[str]:
    """Such as "band_power, O1, alpha", from the columns that say what was tested."""
    units = {"scale_ms": "{:.3g} ms", "frequency": "{:.3g} Hz"}
    names = []
    for row in tests[key].itertuples(index=False):
        known = [(name, value) for name, value in zip(key, row, strict=True) if pd.notna(value)]
        forms = [units.get(n, "{}") if isinstance(v, int | float) else "{}" for n, v in known]
        names.append(", ".join(forms).format(*(value for _, value in known)))
    return names


def _guards_spread(results: Results) -> bool:
    """Whether tests of measured values were made under both nulls."""
    return results.record["versions"]["eegdask"] not in ("0.1.0", "0.2.0")


def measure_threats(results: Results, tests: pd.DataFrame) -> list[str]:
    return [] if _guards_spread(results) else spread_threats(results, as_summary(tests))


def measure_methods(results: Results, tests: pd.DataFrame, values: str) -> str:
    if not _guards_spread(results):
        return methods(results, tests, values)
    guard = (
        " To allow for unequal spread, each t was the smaller of that and a heteroscedasticity-"
        "consistent (HC2) t (MacKinnon and White 1985), and each p the larger of that and a wild "
        "bootstrap's (Davidson and Flachaire 2008). No value passed unless a test of all values "
        "together did."
    )
    if results.record["versions"]["eegdask"] not in _UNGUARDED_RELEASES:
        guard += " In a skewed measure, each difference first lost an allowance for an unseen tail."
    return methods(results, tests, values, "") + guard


def methods(
    results: Results, tests: pd.DataFrame, values: str, skew: str = ", with a correction for skew"
) -> str:
    """`values` completes "... was tested", such as "Each measure"."""
    question = Question.of(results)
    designs = set(tests.get("design", []))
    if not any(designs):
        return f"{values} was compared by Welch's t, with family-wise p-values from permutations."
    if question.outcome:
        test = f"correlated with the normal scores of {question.outcome}"
    else:
        kinds = sorted({"paired" if "paired" in design else "pooled" for design in designs})
        test = f"compared by a {' or '.join(kinds)} t-test"
    change = f", as its change {question.period}," if question.change else ""
    within = ", made within subject" if any("paired" in design for design in designs) else ""
    overall = ""
    if "min_p_overall" in tests or "p_overall" in tests:
        overall = " Pairs of groups were corrected together, and had to pass an overall test."
    procedure = ", ".join([test, *question.held_fixed(tests)])
    n_permutations = results.record["settings"]["n_permutations"]
    return (
        f"{values}{change} was {procedure}{skew}. Family-wise p-values came "
        f"from the maximum |z| in {n_permutations:,} permutations{within} (max-T; Nichols and "
        f"Holmes 2002).{overall} Single effects are given as Hedges' g (Hedges 1981)."
    )


def count_methods(results: Results, summary: pd.DataFrame, values: str) -> list[str]:
    sentences = [methods(results, summary, values)]
    if "design" in summary:  # release 0.1.0 tested the rates as they were
        sentences.append(
            "The counts had been brought to the median recording length by randomised quantiles "
            "(Dunn and Smyth 1996) of a negative binomial model."
        )
    return sentences


def is_paired(tests: pd.DataFrame) -> bool:
    return any(design.startswith("paired") for design in tests["design"].unique())


def how_tested(results: Results, places: pd.DataFrame) -> str:
    """Such as "compared within persons"."""
    question = Question.of(results)
    if question.outcome:
        test = f"correlated with the normal scores of {question.outcome}"
    elif question.by_event:
        test = "compared between the conditions, over the events of each person"
    elif is_paired(places):
        test = "compared within persons"
    else:
        test = "compared between the groups"
    change = [f"as their change {question.period}"] if question.change else []
    return ", ".join([test, *change, *question.held_fixed(places)])
