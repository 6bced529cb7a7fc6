"""How well the groups were predicted, as a figure and a table."""

import math
from typing import Any

from eegdask.corpus.results import Results
from eegdask.report.page import Block, Plot, Table
from eegdask.report.style import COLOURS, figure_function, panels, short

_MOST_CLASSES = 6


def prediction_blocks(results: Results) -> list[Block]:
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


def shown_classes(results: Results) -> list[str]:
    """With two groups, the curves of the second only mirror those of the first."""
    groups = results.table("prediction")["positive"].unique().tolist()
    if len(groups) > 2:
        return groups[:_MOST_CLASSES]
    controls = ("control", "controls", "healthy", "hc", "td")
    return [min(groups, key=lambda group: group.casefold() in controls)]


@figure_function
def roc_curves(results: Results) -> Any:
    """Draw the ROC curves of motifs and of the baselines, in held-out subjects.

    Parameters
    ----------
    results : Results or path
        The output of a finished run of `discover` or `motifs`, with prediction.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import eegdask as ed
    >>> ed.figures.roc_curves("results/motifs").savefig("figure.png")
    """
    curves = results.table("roc")
    classes = shown_classes(results)
    areas = results.table("prediction").query("metric == 'auc'").set_index(["positive", "model"])
    figure, axes = panels(len(classes), 3, 3.4)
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
        if len(classes) == 1:
            place = {"loc": "center left", "bbox_to_anchor": (1.05, 0.5)}
        axis.legend(title="AUC (95% interval)", fontsize=7.5, **place)
    return figure
