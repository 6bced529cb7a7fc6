"""The report of the network study."""

from typing import Any

import numpy as np

from eegdask.errors import counted, listing
from eegdask.io.results import Results
from eegdask.report import shared_sections as shared
from eegdask.report.page import Block, Page, Plot, Section, Table, Text, p_value
from eegdask.report.quality_figures import draw_strips
from eegdask.report.scalp import draw_head, positions
from eegdask.report.style import colours, figure_function, legend, panels, short

_MOST_EDGES = 25
_NAMES = {
    "score": "SimBrainNet score",
    "jaccard": "edge similarity",
    "edges": "number of edges",
    "theta_beta_ratio": "theta/beta ratio",
}


@figure_function
def mean_networks(results: Results) -> Any:
    """The strongest edges of each group's mean network in each condition. Common ones are dark."""
    table = results.table("mean_networks")
    used = {*table["source"], *table["target"]}
    channels = [name for name in results.record["corpus"]["channels"] if name in used]
    on_scalp, turn = positions(channels), np.linspace(0, 2 * np.pi, len(channels), endpoint=False)
    place = dict(
        zip(
            channels,
            np.column_stack([np.sin(turn), np.cos(turn)]) if on_scalp is None else on_scalp,
            strict=True,
        )
    )
    cases = list(table.groupby(["group", "condition"]))[:12]
    figure, axes = panels(len(cases), 2, 3.7)
    for axis, ((group, condition), rows) in zip(axes, cases, strict=True):
        draw_head(axis, outline=on_scalp is not None)
        for edge in rows.nlargest(_MOST_EDGES, "te").itertuples():
            arrow = {
                "arrowstyle": "-|>",
                "connectionstyle": "arc3,rad=0.15",
                "shrinkA": 9,
                "shrinkB": 9,
            }
            arrow |= {"color": colours(results)[group], "alpha": 0.95 if edge.common else 0.4}
            arrow["lw"] = 0.4 + 2.4 * max(edge.te, 0) / max(table["te"].max(), 1e-12)
            axis.annotate("", place[edge.target], place[edge.source], arrowprops=arrow)
        for name, (x, y) in place.items():
            axis.text(x, y, short(name, 6), ha="center", va="center", size=7.5)
        axis.set_title(f"{short(group)}, {short(condition)}")
    return figure


@figure_function
def network_scores(results: Results) -> Any:
    """Each subject's score, edge similarity, edges and theta/beta ratio, by group."""
    scores, tests = (
        results.table("scores"),
        results.table("score_tests").groupby("measure")["p_fwer"].min(),
    )
    names = [name for name in _NAMES if scores[name].notna().any()] or ["score"]
    figure, axes = panels(len(names), 4, 2.4)
    for axis, name in zip(axes, names, strict=True):
        draw_strips(axis, results, scores, name)
        axis.set(
            ylabel=_NAMES[name],
            title="" if np.isnan(tests[name]) else f"family-wise {p_value(tests[name])}",
        )
    legend(figure, colours(results))
    return figure


def network_page(results: Results) -> Page:
    scores, tests, means = (
        results.table(name) for name in ("scores", "score_tests", "mean_networks")
    )
    changes = results.table("edge_changes").dropna(subset="p").sort_values("p")
    held, changed = tests[tests["p_fwer"] <= 0.05], changes[changes["p_fwer"] <= 0.05]
    differing = listing([_NAMES[name] for name in held["measure"].unique()])
    headline = "The groups' networks differ no more than chance allows."
    if differing:
        headline = f"The groups differ in: {differing}."
    elif not tests.loc[tests["measure"] == "score", "p"].count():
        headline = "The groups could not be compared: too few subjects have two networks."
    first, second = scores.loc[0, ["first", "second"]]
    is_halves = first == "first half"
    compared = (
        "the two halves of each recording, as there is one condition"
        if is_halves
        else f"{first} and {second}"
    )
    edges = [f"{row.source} to {row.target} in {row.group}" for row in changed.itertuples()]
    found = [
        f"Networks were compared between {compared}, in "
        f"{counted(scores['score'].count(), 'subject')}.",
        *(
            f"The {_NAMES[row.measure]} is {row.mean_a:.3g} in {row.group_a} and {row.mean_b:.3g} "
            f"in {row.group_b} ({p_value(row.p)}; family-wise {p_value(row.p_fwer)})."
            for row in tests.dropna(subset="p").sort_values("p").head(4).itertuples()
        ),
        *[f"Edges that change beyond chance: {listing(edges, 5) or 'none'}."] * (len(changes) > 0),
    ]
    threats = [
        *shared.threats(results),
        "The SimBrainNet score is an edit cost, not a similarity. It is 0 whenever two networks "
        f"have the same nodes, as here for {(scores['score'] == 0).sum()} of "
        f"{scores['score'].count()} "
        "subjects.",
        "Volume conduction and filtering can make links between scalp channels where no "
        "information flows.",
    ]
    caption = f"The {_MOST_EDGES} strongest edges of each mean network. Dark ones are common."
    blocks: list[Block] = [
        Plot("mean_networks", caption, mean_networks) if len(means) else Text("No link was found.")
    ]
    blocks += [
        Plot("network_scores", "A dot for each subject, and a line at the median.", network_scores),
        Table(tests, "Welch's t over subjects.", (tests["p_fwer"] <= 0.05).tolist()),
        Table(
            changes,
            f"Changes from {first} to {second} (edge_changes.csv).",
            (changes["p_fwer"] <= 0.05).tolist(),
            10,
        ),
        Table(
            means[means["common"]].drop(columns="common").sort_values("te", ascending=False),
            "Common edges (mean_networks.csv).",
            (),
            20,
        ),
    ]
    own = results.record["settings"]["networks"]
    methods = [
        f"From up to {own['max_samples']:,} samples for each subject and condition, multivariate "
        f"transfer entropy ({'KSG' if own['estimator'] == 'ksg' else 'Gaussian'} estimator, lags "
        f"1\u2013{own['max_lag']}) "
        f"was inferred by greedy selection, with {own['n_permutations']} permutations a test at "
        f"{own['alpha']:g}.",
        f"The networks of {compared}, were scored by SimBrainNet (Chakladar et al. 2024) and by "
        "the weighted Jaccard similarity of their edges, and groups were compared by Welch's t "
        "with family-wise p-values from label permutations.",
    ]
    return Page(
        "EEG networks",
        headline,
        shared.analysed(results),
        found,
        threats,
        [
            Section("networks", "Networks", blocks),
            *shared.confound_section(results),
            *shared.cleaning_section(results),
            *shared.methods_section(results, methods),
        ],
    )
