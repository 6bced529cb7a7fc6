"""The report and the figure of `compare`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegdask.corpus.results import Results
from eegdask.errors import counted, listing
from eegdask.report import design_findings as designs
from eegdask.report import paper
from eegdask.report.design_findings import Question, value_names
from eegdask.report.page import Block, Page, Plot, Section, Table, joined, p_value
from eegdask.report.study_page import pooling, study_page
from eegdask.report.style import COLOURS, figure_function, legend, panels, short
from eegdask.stats.labellings import ALPHA
from eegdask.studies.features.column_roles import FACT, IDENTIFIER, KEY

if TYPE_CHECKING:
    from eegdask.report.style import Axes, Figure

_MOST_DRAWN = 20
_PAIR = ["group_a", "group_b"]


def comparison_page(results: Results) -> Page:
    question = Question.of(results)
    tests = _clearest_first(results)
    found = designs.findings(question, designs.as_summary(tests), "single values")
    for row in tests[tests["p_fwer"] <= ALPHA].head(1).itertuples():
        found.append(designs.clearest(question, row, row.value_name))
    clusters = _clusters(tests, results.settings["compare"]["by"])
    blocks: list[Block] = []
    if len(tests):
        caption = (
            "The clearest values, with 95% intervals that are not corrected. Being picked as the "
            "clearest inflates an effect."
        )
        key = results.settings["compare"]["by"]
        blocks.append(Plot("value_effects", caption, value_effects))
        blocks.append(designs.tests_table(results, tests, key, "The clearest values (tests.csv)."))
    methods = [
        designs.measure_methods(results, tests, "Over subjects, each value"),
        paper.RMS_METHODS,
    ]
    threats = pooling(results)
    if "p_cluster" in tests:
        by_cluster = designs.as_summary(tests.assign(p_fwer=tests["p_cluster"]))
        threats += designs.spread_threats(results, by_cluster)  # the guard is weaker for clusters
        n_passing = int((clusters["p_cluster"] <= ALPHA).sum())
        found.append(
            f"Of {counted(len(clusters), 'cluster')} of neighbouring channels, "
            f"{n_passing or 'none'} passed at a family-wise p of {ALPHA}. That is a second test, "
            "with a 5% of its own."
        )
        caption = "A cluster's p says that there is a difference, and not where its edges lie."
        blocks += [Table(clusters, caption, "p_cluster", 12)] if len(clusters) else []
        methods.append(
            "Clusters joined adjacent channels (Delaunay triangulation) whose t had one sign and "
            f"an uncorrected p below {ALPHA}, and were tested by their summed t (Maris and "
            "Oostenveld 2007)."
        )
    return study_page(
        results,
        "Comparison of measures",
        headline=answer(results),
        analysed=what_was_tested(results),
        found=found,
        threats=threats,
        tests=[Section("tests", "Tests over subjects", blocks)],
        details=[],
        methods=methods,
        result=_result(results, tests),
    )


def _result(results: Results, tests: pd.DataFrame) -> list[str]:
    (overall,) = results.table("overall_tests").itertuples()
    if np.isnan(overall.p):
        return []
    question = Question.of(results)
    best = next(tests.itertuples())
    if overall.n_values == 1:
        subject = f"the measure {best.value_name}"
    else:
        subject = f"the {overall.n_values:,} values, taken together,"
    sentences = [f"{paper.answer_sentence(subject, question.past_verb(tests), overall)}."]
    if len(tests) == 1:
        return [*sentences, *paper.single_sentences(question, best, "It")]
    sentences += paper.family_sentences(designs.as_summary(tests), "single values")
    return [*sentences, *paper.clearest_sentences(question, best, best.value_name)]


def answer(results: Results) -> str:
    (row,) = results.table("overall_tests").itertuples()
    if np.isnan(row.p):
        return f"Nothing could be tested. {designs.untested(results)}".strip()
    is_plural = row.n_values > 1
    these = f"the {row.n_values:,} values, taken together," if is_plural else "the value"
    verb = Question.of(results).verb(results.table("tests"), is_plural)
    if results.table("tests")["design"].eq("paired").any() and not Question.of(results).change:
        verb += ", whose subjects are paired by name"
    if row.p <= ALPHA:
        return f"{these.capitalize()} {verb} ({p_value(row.p)})."
    return f"There is no clear evidence that {these} {verb} ({p_value(row.p)})."


def what_was_tested(results: Results) -> str:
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


def _clearest_first(results: Results) -> pd.DataFrame:
    tests = results.table("tests").dropna(subset="p").sort_values(["p_fwer", "p"], kind="stable")
    return tests.assign(value_name=value_names(tests, results.settings["compare"]["by"]))


def _clusters(tests: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    if "p_cluster" not in tests:
        return pd.DataFrame()
    members = tests[tests["cluster"] > 0]
    members = members.assign(of=value_names(members, [key for key in by if key != "channel"]))
    clusters = members.groupby([*_PAIR, "cluster", "of"], as_index=False).agg(
        channels=("channel", lambda names: listing(names.tolist(), 12)),
        more_in=("more_in", "first"),
        p_cluster=("p_cluster", "first"),
    )
    return clusters.sort_values("p_cluster", kind="stable")


@figure_function
def value_effects(results: Results, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the effect sizes of the 20 clearest values, with their 95% intervals.

    Parameters
    ----------
    results : Results or path
        The results of `compare`.
    ax : matplotlib.axes.Axes, optional
        Axes of your own to draw in.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pandas as pd
    >>> import eegdask as ed
    >>> table = pd.DataFrame({"subject": range(12), "group": ["A", "B"] * 6, "x": range(12)})
    >>> ed.figures.value_effects(ed.compare(table)).savefig("figure.png")
    """
    tests = _clearest_first(results)
    shown = tests.head(_MOST_DRAWN)
    figure, (axis,) = panels(1, 1, 0.8 + 0.22 * len(shown), ax)
    shades = {f"family-wise p \N{LESS-THAN OR EQUAL TO} {ALPHA}": COLOURS[0], "others": "0.55"}
    colours = np.where(shown["p_fwer"] <= ALPHA, *shades.values()).tolist()
    places = -np.arange(len(shown))
    axis.hlines(places, shown["hedges_g_low"], shown["hedges_g_high"], colours, lw=1.2)
    axis.scatter(shown["hedges_g"], places, 22, colours)
    axis.axvline(0, color="0.5", ls=":")
    names = [short(name, 60) for name in shown["value_name"]]
    pairs = [f"{short(a, 14)} less {short(b, 14)}" for a, b in shown[_PAIR].to_numpy()]
    label = "Hedges' g"
    if len(tests[_PAIR].drop_duplicates()) > 1:
        names = [f"{name}, {pair}" for name, pair in zip(names, pairs, strict=True)]
    elif pairs:
        label += f", {pairs[0]}"
    axis.set_yticks(places, names)
    axis.set(xlabel=label, ylim=(0.3 - max(1, len(shown)), 0.7))
    legend(figure, shades, ax=ax)
    return figure
