"""The figures of the network study."""

import numpy as np

from eegdask.report.page import p_value
from eegdask.report.plots import draw_head, draw_strips
from eegdask.report.style import Figure, colours, figure_function, legend, panels, short
from eegdask.results.tables import ResultTables

MOST_EDGES = 25
_ARROW = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.15", "shrinkA": 9, "shrinkB": 9}
SCORE_NAMES = {
    "score": "SimBrainNet score",
    "jaccard": "edge similarity",
    "edges": "number of edges",
    "theta_beta_ratio": "theta/beta ratio",
}


@figure_function("networks")
def mean_networks(results: ResultTables) -> Figure:
    """Draw the strongest edges of each group's mean network. Common edges are dark."""
    table = results.table("mean_networks")
    used = {*table["source"], *table["target"]}
    channels = [name for name in results.record["corpus"]["channels"] if name in used]
    cases = list(table.groupby(["group", "condition"]))[:12]
    strongest = max(table["te"].max(), 1e-12)
    figure, axes = panels(len(cases), 2, 3.7)
    for axis, ((group, condition), rows) in zip(axes, cases, strict=True):
        place = draw_head(axis, results, channels)
        for edge in rows.nlargest(MOST_EDGES, "te").itertuples():
            arrow = _ARROW | {"color": colours(results)[group]}
            arrow["alpha"] = 0.95 if edge.common else 0.4
            arrow["lw"] = 0.4 + 2.4 * max(edge.te, 0) / strongest
            axis.annotate("", place[edge.target], place[edge.source], arrowprops=arrow)
        for name, (x, y) in place.items():
            axis.text(x, y, short(name, 6), ha="center", va="center", size=7.5)
        axis.set_title(f"{short(group)}, {short(condition)}")
    return figure


@figure_function("networks")
def network_scores(results: ResultTables) -> Figure:
    """Draw each subject's score, edge similarity, edges and theta/beta ratio, by group."""
    scores = results.table("scores")
    tests = results.table("score_tests").groupby("measure")["p_fwer"].min()
    names = [name for name in SCORE_NAMES if scores[name].notna().any()] or ["score"]
    figure, axes = panels(len(names), 4, 2.4)
    for axis, name in zip(axes, names, strict=True):
        draw_strips(axis, scores, name, colours(results))
        axis.set(
            ylabel=SCORE_NAMES[name],
            title="" if np.isnan(tests[name]) else f"family-wise {p_value(tests[name])}",
        )
    legend(figure, colours(results))
    return figure
