"""The report of the complexity study."""

from typing import Any

import pandas as pd

from eegdask.errors import counted, listing
from eegdask.io.results import Results
from eegdask.report import shared_sections as shared
from eegdask.report.page import Block, Page, Plot, Section, Table, p_value
from eegdask.report.scalp import scalp_maps
from eegdask.report.style import figure_function, short

_NAMES = {
    "apen": "Approximate entropy",
    "sampen": "Sample entropy",
    "permen": "Permutation entropy",
    **{band: f"Relative {band} power" for band in ("theta", "alpha", "beta", "gamma")},
    "theta_beta_ratio": "Theta/beta ratio",
}


@figure_function
def measure_maps(results: Results, measure: str = "apen") -> Any:
    """A measure's mean by group and condition, ringed where a t-test is significant."""
    table, tests = results.table("measures"), results.table("group_tests")
    passing = tests[tests["significant"] & (tests["measure"] == measure)]
    if tests["condition"].nunique() == 1:
        table["condition"] = tests["condition"].iloc[0]
    channels, values, marked = results.record["corpus"]["channels"], {}, {}
    for (condition, group), rows in table.groupby(["condition", "group"]):
        title = short(group, 18) + ("" if condition == "all" else f", {short(condition, 14)}")
        by_subject = rows.groupby(["channel", "subject"])[measure].mean()
        values[title] = by_subject.groupby("channel").mean().reindex(channels)
        own = passing["groups"].str.startswith(f"{group} - ") | passing["groups"].str.endswith(
            f" - {group}"
        )
        marked[title] = pd.Index(channels).isin(
            passing.loc[own & (passing["condition"] == condition), "channel"]
        )
    return scalp_maps(pd.DataFrame(values), _NAMES[measure], pd.DataFrame(marked), from_zero=False)


def complexity_page(results: Results) -> Page:
    settings, measures = results.record["settings"], results.table("measures")
    tests = results.table("group_tests").dropna(subset="p").sort_values("p")
    held, alpha = tests[tests["p_fwer"] <= 0.05], settings["tests"]["alpha"]
    if tests.empty:
        headline = "No measure could be tested: too few subjects have a clean segment."
    elif held.empty:
        headline = "No measure differs between the groups by more than chance allows."
    else:
        names = listing([_NAMES[name].lower() for name in held["measure"].unique()])
        headline = (
            f"The groups differ in {names}, at {listing(held['channel'].unique().tolist(), 5)}."
        )
    found = [
        f"Of {counted(len(tests), 't-test')}, {tests['significant'].sum()} pass the uncorrected "
        f"level of {alpha:g}, {(tests['q'] <= 0.05).sum()} pass FDR at 0.05, and {len(held)} hold "
        "under shuffled labels."
    ]
    found += [
        f"The clearest is {_NAMES[row.measure].lower()} at {row.channel} ({row.groups}: "
        f"Hedges' g = {row.hedges_g:.2f}; family-wise {p_value(row.p_fwer)})."
        for row in tests.head(1).itertuples()
    ]
    columns = [
        "measure",
        "channel",
        "condition",
        "groups",
        "mean_a",
        "mean_b",
        "test",
        "hedges_g",
        "p",
        "q",
        "p_fwer",
    ]
    blocks: list[Block] = [
        Table(
            tests[columns], "The t-tests (group_tests.csv).", (tests["p_fwer"] <= 0.05).tolist(), 12
        )
    ]
    for name, caption in (
        ("anova", "The mixed ANOVA"),
        ("regression", "Regressions, over all groups"),
    ):
        if results.has(name):
            table = results.table(name).dropna(subset="p").sort_values("p")
            blocks.append(
                Table(table, f"{caption} ({name}.csv).", (table["q"] <= 0.05).tolist(), 12)
            )
    if results.has("anova") and results.table("anova")["p"].count():
        passing = (
            results.table("anova").query("effect == 'interaction' and q <= 0.05").sort_values("p")
        )
        where = listing(passing["channel"].unique().tolist()) or "no channel"
        found.append(f"The group difference depends on the condition (FDR at 0.05) at {where}.")
    if (tested := measures["surrogate_p"].dropna()).size and settings["complexity"][
        "n_surrogates"
    ] >= 19:
        found.append(
            f"{(tested <= 0.05).mean():.0%} of the series are more regular than their linear "
            "surrogates at 0.05, where chance gives about 5%."
        )
    maps: list[Block] = [
        Plot(
            f"map_{name}",
            f"{title}. Red outline: p \u2264 {alpha:g}, uncorrected.",
            measure_maps,
            (name,),
        )
        for name, title in _NAMES.items()
        if measures[name].notna().any()
    ]
    threats = [
        *shared.threats(results),
        f"At an uncorrected {alpha:g}, about {alpha * len(tests):.1f} of these tests pass by "
        "chance.",
    ]
    return Page(
        "EEG complexity and spectra",
        headline,
        shared.analysed(results),
        found,
        threats,
        [
            Section("tests", "Tests", blocks),
            Section("maps", "Scalp maps", maps),
            *shared.confound_section(results),
            *shared.cleaning_section(results),
            *shared.methods_section(results, _methods(results)),
        ],
    )


def _methods(results: Results) -> list[str]:
    own, tests = (results.record["settings"][name] for name in ("complexity", "tests"))
    delay = "the first minimum of mutual information" if own["delay"] == "auto" else own["delay"]
    return [
        f"Following Sohn et al. (2010), we took the {own['seconds']} s of each recording with the "
        "smallest amplitude range, and measured approximate, sample and permutation entropy (m = "
        f"{own['m']}, r = {own['r']:g} SD, delay {delay}) and relative band power (Welch, 2 s).",
        *[f"ApEn was compared with {own['n_surrogates']} IAAFT surrogates."]
        * (own["n_surrogates"] > 1),
        *["Group and condition were tested by mixed ANOVA."] * results.has("anova"),
        "Groups were compared by Student's or Welch's t, chosen by Levene's test, at "
        f"{tests['alpha']:g}, with Benjamini\u2013Hochberg q and a family-wise p from "
        f"{tests['n_permutations']:,} "
        "permutations.",
    ]
