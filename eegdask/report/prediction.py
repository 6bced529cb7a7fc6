"""The chapter on how well the groups, or an outcome, were predicted."""

import math
from typing import Any

from eegdask.report.page import Block, Chapter, Findings, Plot, Section, Table, Text, joined
from eegdask.report.prose import template
from eegdask.report.style import COLOURS, Axes, Figure, figure_function, panels, short
from eegdask.report.wording import DesignWords
from eegdask.results.tables import ResultTables

_MOST_CLASSES = 6


def _group_blocks(results: ResultTables) -> list[Block]:
    metrics = results.table("prediction")
    metrics = metrics[metrics["positive"].isin(shown_classes(results))]
    cells = [_with_interval(row.value, row.low, row.high) for row in metrics.itertuples()]
    rows = metrics.assign(cell=cells).pivot_table(
        "cell", ["positive", "model"], "metric", "first", sort=False
    )
    caption = "With 95% intervals. PPV and NPV hold for these group sizes only."
    return [
        Plot("roc", "ROC curves of the held-out subjects.", roc_curves),
        Table(rows.reset_index(), caption),
    ]


def _with_interval(value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:.2f} ({low:.2f}\N{EN DASH}{high:.2f})"


def shown_classes(results: ResultTables) -> list[str]:
    """With two groups, the curves of the second only mirror those of the first."""
    groups = results.table("prediction")["positive"].unique().tolist()
    if len(groups) > 2:
        return groups[:_MOST_CLASSES]
    controls = ("control", "controls", "healthy", "hc", "td")
    return [min(groups, key=lambda group: group.casefold() in controls)]


@figure_function("motifs", "`discover`, `coupling` or `motifs`, with prediction")
def roc_curves(results: ResultTables, *, ax: Axes | None = None) -> Figure:
    """Draw the ROC curves of a study's features and of the baselines, in held-out subjects."""
    curves = results.table("roc")
    classes = shown_classes(results)
    areas = results.table("prediction").query("metric == 'auc'").set_index(["positive", "model"])
    figure, axes = panels(len(classes), 3, 3.4, ax)
    for axis, positive in zip(axes, classes, strict=True):
        models = curves[curves["positive"] == positive].groupby("model", sort=False)
        for colour, (model, rows) in zip(COLOURS[2:], models, strict=False):
            auc = areas.loc[positive, model]
            label = f"{model} {auc['value']:.2f} ({auc['low']:.2f}\u2013{auc['high']:.2f})"
            axis.plot(rows["false_positive_rate"], rows["sensitivity"], color=colour, label=label)
        axis.plot([0, 1], [0, 1], ":", color="0.5")
        axis.set(title=short(positive), xlabel="1 \u2212 specificity", ylabel="Sensitivity")
        axis.set_aspect("equal")
        place: dict[str, Any] = {"loc": "lower right"}
        if len(classes) == 1 and ax is None:
            place = {"loc": "center left", "bbox_to_anchor": (1.05, 0.5)}
        axis.legend(title="AUC (95% interval)", fontsize=7.5, **place)
    return figure


def _findings(results: ResultTables) -> Findings:
    if results.has("outcome_prediction"):
        scores = results.table("outcome_prediction")
        parts = [f"{row.r2:.2f} from {_model(row.model)}" for row in scores.itertuples()]
        outcome = DesignWords.of(results).outcome
        found = f"In held-out subjects, R\N{SUPERSCRIPT TWO} for {outcome} is {joined(parts)}."
        return Findings(found=[found])
    if not results.has("prediction"):
        return Findings()
    positive = shown_classes(results)[0]
    areas = results.table("prediction").query("metric == 'auc'")
    each = joined(
        [
            f"{row.value:.2f} ({row.low:.2f} to {row.high:.2f}) from {_model(row.model)}"
            for row in areas[areas["positive"] == positive].itertuples()
        ]
    )
    return Findings(
        found=[f"In held-out subjects, the AUC for {positive} is {each}; chance is 0.5."],
        result=[
            f"The cross-validated area under the ROC curve for {positive}, with its 95% CI (from "
            f"twice the variance of DeLong et al. 1988, since folds share subjects), was {each}."
        ],
    )


def _model(name: str) -> str:
    return {"spectrum": "the whole spectrum", "confounds": "the confounds alone"}.get(name, name)


def _sections(results: ResultTables) -> list[Section]:
    blocks: list[Block] = []
    if results.has("outcome_prediction"):
        caption = "The share of variance predicted (r2), and the mean absolute error."
        blocks = [Table(results.table("outcome_prediction"), caption)]
    elif results.has("prediction"):
        blocks = _group_blocks(results)
    introduction = Text(
        "Every subject is scored by a model that never saw them. All models get the same tuning, "
        "and the study's own features add something only if they beat the others."
    )
    return [Section("prediction", "Prediction", blocks and [introduction, *blocks], is_detail=True)]


PREDICTION = Chapter(template("prediction"), _findings, _sections)
