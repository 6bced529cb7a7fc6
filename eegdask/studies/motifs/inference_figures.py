"""Figures of the tests that say whether a difference is real."""

import pandas as pd

from eegdask.report.page import p_value
from eegdask.report.plots import null_histograms, scalp_maps
from eegdask.report.style import Axes, Figure, colours, figure_function, legend, panels, short
from eegdask.results.tables import ResultTables

_MOST_PAIRS = 6
_DURATIONS = {"recorded": "as recorded", "matched": "durations matched"}


@figure_function("motifs")
def null_distributions(results: ResultTables, statistic: str = "maximal_and_unique") -> Figure:
    """Draw a published statistic under permuted labels, with the observed value marked.

    Parameters
    ----------
    statistic : str
        A statistic of the table `count_tests`, such as "significant_features".
    """
    chosen = [("statistic", "==", statistic)]
    key = ["group_a", "group_b", "encoding", "durations"]
    tests = results.table("count_tests", filters=chosen)
    tests = tests.sort_values(key[:2], kind="stable").head(4 * _MOST_PAIRS)
    nulls = results.table("count_nulls", filters=chosen).groupby(key)["value"]
    cases = []
    for test in tests.itertuples():
        a = short(test.group_a, 11)
        b = short(test.group_b, 11)
        if statistic == "significant_features":
            label = f"Tests passing FDR\n{a}, {b}"
        else:
            label = f"Motifs\n{a} \N{MINUS SIGN} {b}"
        title = f"{test.encoding.upper()}, {_DURATIONS[test.durations]}\n{p_value(test.p)}"
        null = nulls.get_group((test.group_a, test.group_b, test.encoding, test.durations))
        cases.append((null, title, label))
    return null_histograms(cases, 4)


@figure_function("motifs")
def subject_null(results: ResultTables, *, ax: Axes | None = None) -> Figure:
    """Draw the largest absolute z of any motif under permuted labels, and the observed one."""
    nulls = results.table("subject_null")
    cases = []
    for (a, b), rows in nulls.groupby(["group_a", "group_b"]):
        title = f"{short(a, 14)} against {short(b, 14)}"
        cases.append((rows["max_z"].clip(upper=100), title, "Largest |z| of any motif"))
    return null_histograms(cases[:_MOST_PAIRS], 3, ax)


@figure_function("motifs")
def subject_scalp_maps(results: ResultTables) -> Figure:
    """Draw the largest absolute z at each electrode, ringed where a motif passes."""
    summary = results.table("subject_summary")
    summary["encoding"] = summary["encoding"].str.upper()
    by_channel = summary.groupby(["channel", "encoding"])[["max_z", "significant"]].max()
    by_channel = by_channel.unstack().reindex(results.record["corpus"]["channels"])
    largest = by_channel["max_z"].clip(upper=100)
    return scalp_maps(results, largest, "Largest |z|", by_channel["significant"] > 0)


@figure_function("motifs")
def support_sweep(results: ResultTables) -> Figure:
    """Draw the maximal and unique motifs against `min_support`.

    A mark is filled where the difference between the groups has a p of at most 0.05.
    """
    sweep = results.table("support_sweep").query("statistic == 'maximal_and_unique'")
    cases = list(sweep.groupby(["encoding", "durations"], sort=False))
    figure, axes = panels(len(cases), 4, 2.3, sharey=True)
    for axis, ((encoding, durations), rows) in zip(axes, cases, strict=True):
        sides = [
            rows.assign(group=rows[f"group_{side}"], count=rows[f"count_{side}"]) for side in "ab"
        ]
        for group, group_rows in pd.concat(sides).groupby("group"):
            line = group_rows.groupby("min_support").agg({"count": "first", "p": "min"})
            axis.plot(line["count"], "o-", color=colours(results)[group], mfc="white", ms=5)
            axis.plot(line["count"][line["p"] <= 0.05], "o", color=colours(results)[group], ms=5)
        axis.set(title=f"{encoding.upper()}, {_DURATIONS[durations]}", xlabel="min_support")
    axes[0].set(ylabel="Motifs", ylim=(0, None))
    legend(figure, colours(results), ("p \u2264 0.05", {"marker": "o", "ls": "", "color": "0.3"}))
    return figure


@figure_function("motifs")
def lag_profiles(results: ResultTables) -> Figure:
    """Draw co-occurrence against lag, for the six pairs of motifs with the smallest p.

    The run needs the setting `lags.motifs`.
    """
    table = results.table("lags").sort_values("p", kind="stable")
    pairs = list(table.groupby(["leader", "follower"], sort=False))[:6]
    figure, axes = panels(len(pairs), 3, 2.1)
    for axis, ((leader, follower), rows) in zip(axes, pairs, strict=True):
        for group, profile in rows.sort_values("lag").groupby("group"):
            milliseconds = 1000 * profile["seconds"]
            axis.plot(milliseconds, profile["z"], "o-", ms=3, color=colours(results)[group])
        axis.axhline(0, color="0.6", lw=0.6)
        title = f"{short(leader, 30)}\nthen {short(follower, 30)}"
        axis.set(title=title, xlabel="Lag (ms)", ylabel="Mean z")
    legend(figure, colours(results))
    return figure
