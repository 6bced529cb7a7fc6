"""The report of the complexity study."""

import pandas as pd

from eegdask.errors import counted, listing
from eegdask.io.results import Results
from eegdask.report.complexity_figures import MEASURE_NAMES, measure_maps
from eegdask.report.page import ALPHA, Block, Page, Plot, Section, Table, p_value
from eegdask.report.study_page import study_page

_SHOWN = ["measure", "channel", "condition", "group_a", "group_b", "mean_a", "mean_b", "test"]


def complexity_page(results: Results) -> Page:
    tests, alpha = _by_p(results, "group_tests"), results.record["settings"]["tests"]["alpha"]
    seconds = results.record["settings"]["complexity"]["seconds"]
    by_chance = f"At an uncorrected {alpha:g}, about {alpha * len(tests):.1f} of these tests pass"
    return study_page(
        results,
        "EEG complexity and spectra",
        headline=_headline(tests),
        analysed=f"The cleanest {seconds} s of each recording were measured.",
        found=_found(results, tests, alpha),
        threats=[f"{by_chance} by chance."],
        tests=[Section("tests", "Tests", _tables(results, tests))],
        details=[Section("maps", "Scalp maps", _maps(results, alpha))],
        methods=_methods(results),
    )


def _by_p(results: Results, name: str) -> pd.DataFrame:
    return results.table(name).dropna(subset="p").sort_values("p")


def _headline(tests: pd.DataFrame) -> str:
    held = tests[tests["p_fwer"] <= ALPHA]
    if tests.empty:
        return "No measure could be tested: too few subjects have a clean segment."
    if held.empty:
        return "No measure differs between the groups by more than chance allows."
    names = listing([MEASURE_NAMES[name].lower() for name in held["measure"].unique()])
    return f"The groups differ in {names}, at {listing(held['channel'].unique().tolist(), 5)}."


def _found(results: Results, tests: pd.DataFrame, alpha: float) -> list[str]:
    found = [
        f"Of {counted(len(tests), 't-test')}, {tests['significant'].sum()} pass the uncorrected "
        f"level of {alpha:g}, {(tests['q'] <= ALPHA).sum()} pass FDR at {ALPHA}, and "
        f"{(tests['p_fwer'] <= ALPHA).sum()} hold under shuffled labels."
    ]
    found += [
        f"The clearest is {MEASURE_NAMES[row.measure].lower()} at {row.channel}"
        + ("" if row.condition == "all" else f", in {row.condition}")
        + f" ({row.group_a} less {row.group_b}: Hedges' g = {row.hedges_g:.2f}; "
        f"family-wise {p_value(row.p_fwer)})."
        for row in tests.head(1).itertuples()
    ]
    if results.has("anova") and len(anova := _by_p(results, "anova")):
        passing = anova[(anova["effect"] == "interaction") & (anova["q"] <= ALPHA)]
        where = listing(passing["channel"].unique().tolist()) or "no channel"
        found.append(f"The group difference depends on the condition (FDR at {ALPHA}) at {where}.")
    tested = results.table("measures")["surrogate_p"].dropna()
    if len(tested) and results.record["settings"]["complexity"]["n_surrogates"] >= 19:
        found.append(
            f"{(tested <= ALPHA).mean():.0%} of the series are more regular than their linear "
            f"surrogates at {ALPHA}, where chance gives about {ALPHA:.0%}."
        )
    return found


def _tables(results: Results, tests: pd.DataFrame) -> list[Block]:
    shown = tests[[*_SHOWN, "hedges_g", "p", "q", "p_fwer"]]
    blocks: list[Block] = [Table(shown, "The t-tests (group_tests.csv).", "p_fwer", 12)]
    captions = {"anova": "The mixed ANOVA", "regression": "Regressions, over all groups"}
    for name in filter(results.has, captions):
        blocks.append(Table(_by_p(results, name), f"{captions[name]} ({name}.csv).", "q", 12))
    return blocks


def _maps(results: Results, alpha: float) -> list[Block]:
    measures, key = results.table("measures"), f"Red outline: p \u2264 {alpha:g}, uncorrected."
    return [
        Plot(f"map_{name}", f"{title}. {key}", measure_maps, (name,))
        for name, title in MEASURE_NAMES.items()
        if measures[name].notna().any()
    ]


def _methods(results: Results) -> list[str]:
    settings = results.record["settings"]
    own = settings["complexity"]
    delay = "the first minimum of mutual information" if own["delay"] == "auto" else own["delay"]
    return [
        f"Following Sohn et al. (2010), we took the {own['seconds']} s of each recording with the "
        "smallest amplitude range, and measured approximate, sample and permutation entropy (m = "
        f"{own['m']}, r = {own['r']:g} SD, delay {delay}) and relative band power (Welch, 2 s).",
        *[f"ApEn was compared with {own['n_surrogates']} IAAFT surrogates."]
        * (own["n_surrogates"] > 1),
        *["Group and condition were tested by mixed ANOVA."] * results.has("anova"),
        "Groups were compared by Student's or Welch's t, chosen by Levene's test, at "
        f"{settings['tests']['alpha']:g}, with Benjamini\u2013Hochberg q and a family-wise p from "
        f"{settings['n_permutations']:,} permutations.",
    ]
