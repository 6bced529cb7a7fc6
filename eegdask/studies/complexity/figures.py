"""The figures of the complexity study."""

import pandas as pd

from eegdask.report.plots import scalp_maps
from eegdask.report.style import Figure, figure_function, short
from eegdask.results.tables import ResultTables

MEASURE_NAMES = {
    "apen": "Approximate entropy",
    "sampen": "Sample entropy",
    "permen": "Permutation entropy",
    **{band: f"Relative {band} power" for band in ("theta", "alpha", "beta", "gamma")},
    "theta_beta_ratio": "Theta/beta ratio",
}


@figure_function("complexity")
def measure_maps(results: ResultTables, measure: str = "apen") -> Figure:
    """Draw a measure's mean by group and condition, ringed where a t-test is significant.

    Parameters
    ----------
    measure : str
        A column of the table `measures`, such as "apen" or "theta".
    """
    table = results.table("measures")
    passing = pd.DataFrame(columns=["condition", "channel", "group_a", "group_b"])
    if results.has("group_tests"):
        tests = results.table("group_tests")
        passing = tests[tests["significant"] & (tests["measure"] == measure)]
        if tests["condition"].nunique() == 1:
            table["condition"] = tests["condition"].iloc[0]
    elif not results.record["corpus"]["conditions"]:
        table["condition"] = "all"
    channels = results.record["corpus"]["channels"]
    values = {}
    marked = {}
    for (condition, group), rows in table.groupby(["condition", "group"]):
        title = short(group, 18) + ("" if condition == "all" else f", {short(condition, 14)}")
        by_subject = rows.groupby(["channel", "subject"])[measure].mean()
        values[title] = by_subject.groupby("channel").mean().reindex(channels)
        of_group = passing[(passing[["group_a", "group_b"]] == group).any(axis=1)]
        significant = of_group.loc[of_group["condition"] == condition, "channel"]
        marked[title] = pd.Index(channels).isin(significant)
    means = pd.DataFrame(values)
    highest = max(means.max().fillna(0).max(), 1e-12)
    limits = (min(means.min().min(), 0.999 * highest), highest)
    return scalp_maps(results, means, MEASURE_NAMES[measure], pd.DataFrame(marked), limits)
