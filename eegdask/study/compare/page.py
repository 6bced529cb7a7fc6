"""The report and the figure of `compare`."""

from operator import attrgetter

import numpy as np
import pandas as pd

from eegdask.errors import counted, listing
from eegdask.report.family import Family, describe_effect
from eegdask.report.page import (
    Block,
    Findings,
    Plot,
    Section,
    Table,
    joined,
    p_value,
)
from eegdask.report.plots import forest_plot
from eegdask.report.style import COLOURS, Axes, Figure, figure_function, short
from eegdask.report.wording import (
    PAIR,
    DesignWords,
    answer_sentence,
    clearest_first,
    pair_columns,
)
from eegdask.results.tables import ResultTables
from eegdask.stats.columns import value_names
from eegdask.stats.labellings import ALPHA
from eegdask.study.compare.column_roles import FACT, IDENTIFIER, KEY

_MOST_DRAWN = 20


class _GivenFamily(Family):
    """Its values have the user's own keys, and one answer for all of them."""

    def key_columns(self, results: ResultTables) -> list[str]:
        return results.settings["compare"]["by"]

    def tests(self, results: ResultTables) -> pd.DataFrame:
        tests = super().tests(results).reset_index(drop=True)
        names = value_names(tests[self.key_columns(results)].head(_MOST_DRAWN))
        return tests.assign(value_name=pd.Series(names, dtype=str))

    def headline(self, results: ResultTables, summary: pd.DataFrame, tests: pd.DataFrame) -> str:
        (answer,) = results.table("overall_tests").itertuples()
        design = DesignWords.of(results)
        is_plural = answer.n_values > 1
        these = f"the {answer.n_values:,} values, taken together," if is_plural else "the value"
        verb = design.verb(summary, is_plural)
        if summary["design"].eq("paired").any() and not design.change:
            verb += ", whose subjects are paired by name"
        if answer.p <= ALPHA:
            return f"{these.capitalize()} {verb} ({p_value(answer.p)})."
        return f"There is no clear evidence that {these} {verb} ({p_value(answer.p)})."

    def result(
        self, results: ResultTables, summary: pd.DataFrame, tests: pd.DataFrame
    ) -> list[str]:
        (answer,) = results.table("overall_tests").itertuples()
        design, best = DesignWords.of(results), next(tests.itertuples())
        subject = f"the {answer.n_values:,} values, taken together,"
        if answer.n_values == 1:
            subject = f"the measure {best.value_name}"
        overall = f"{answer_sentence(subject, design.past_verb(summary), answer)}."
        if len(tests) > 1:
            return [overall, *super().result(results, summary, tests)]
        return [overall, f"It {size}"] if (size := describe_effect(design, best)) else [overall]


def _effect_figures(results: ResultTables) -> list[Block]:
    caption = "The clearest values, with 95% intervals that are not corrected."
    return [Plot("value_effects", caption, value_effects)]


FAMILY = _GivenFamily(
    table="tests",
    noun="single value",
    key=(),
    name=attrgetter("value_name"),
    lacking="Too few subjects have one.",
    figures=_effect_figures,
)


def findings(results: ResultTables) -> Findings:
    found = [_what_was_tested(results)]
    if (clusters := _clusters(results)) is not None:
        n_passing = int((clusters["p_cluster"] <= ALPHA).sum())
        found.append(
            f"Of {counted(len(clusters), 'cluster')} of neighbouring channels, "
            f"{n_passing or 'none'} passed at a family-wise p of {ALPHA}. That is a second test, "
            "with a 5% of its own."
        )
    return Findings(found=found)


def sections(results: ResultTables) -> list[Section]:
    clusters = _clusters(results)
    if clusters is None or clusters.empty:
        return []
    caption = "A cluster's p says that there is a difference, and not where its edges lie."
    return [Section("clusters", "Clusters", [Table(clusters, caption, "p_cluster", 12)])]


def _what_was_tested(results: ResultTables) -> str:
    tested = results.table("tests").dropna(subset="p")["measure"].unique().tolist()
    sentence = f"What was tested is {listing(tested) or 'nothing'}, averaged within a subject."
    if not results.has("columns"):
        return sentence
    roles = results.table("columns").groupby("role")["column"].agg(list)
    if KEY in roles:
        sentence += f" Each {joined(roles[KEY])} was tested apart."
    if others := [*roles.get(FACT, []), *roles.get(IDENTIFIER, [])]:
        sentence += f" These columns were not tested: {listing(others)}."
    return sentence


def _clusters(results: ResultTables) -> pd.DataFrame | None:
    """Return a row for each cluster, or None if the channels have no positions."""
    tests, by = clearest_first(results.table("tests")), results.settings["compare"]["by"]
    if "p_cluster" not in tests:
        return None
    members = tests[tests["cluster"] > 0]
    members = members.assign(of=value_names(members[[key for key in by if key != "channel"]]))
    clusters = members.groupby([*PAIR, "cluster", "of"], as_index=False).agg(
        channels=("channel", lambda names: listing(names.tolist(), 12)),
        more_in=("more_in", "first"),
        p_cluster=("p_cluster", "first"),
    )
    return clusters.sort_values("p_cluster", kind="stable")


@figure_function("compare")
def value_effects(results: ResultTables, *, ax: Axes | None = None) -> Figure:
    """Draw the effect sizes of the 20 clearest values, with their 95% intervals.

    Examples
    --------
    >>> import pandas as pd
    >>> import eegdask as ed
    >>> table = pd.DataFrame({"subject": range(12), "group": ["A", "B"] * 6, "x": range(12)})
    >>> ed.figures.value_effects(ed.compare(table)).savefig("figure.png")
    """
    shown = FAMILY.tests(results).head(_MOST_DRAWN)
    palette = {f"family-wise p \N{LESS-THAN OR EQUAL TO} {ALPHA}": COLOURS[0], "others": "0.55"}
    kinds = np.where(shown["p_fwer"] <= ALPHA, *palette).tolist()
    names = [short(name, 60) for name in shown["value_name"]]
    pairs = [f"{short(a, 14)} less {short(b, 14)}" for a, b in shown[PAIR].to_numpy()]
    label = "Hedges' g"
    if pair_columns(results.table("tests")):
        names = [f"{name}, {pair}" for name, pair in zip(names, pairs, strict=True)]
    elif pairs:
        label += f", {pairs[0]}"
    return forest_plot(shown, names, kinds, palette, label, ax)
