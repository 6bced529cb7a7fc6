"""Which findings hold in the new cohort, and in which direction."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Lazy
from eegdask.corpus.dataset import channel_names
from eegdask.report.wording import PAIR
from eegdask.stats.columns import compare_columns
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover.replication.findings import (
    ANSWER,
    Frozen,
    counterparts,
    scores_of,
    summed,
)
from eegdask.studies.discover.tally import pool_tallies
from eegdask.study.pooling import Plan

HOLDS = "holds"
REVERSED = "reversed"
UNCONFIRMED = "not confirmed"
UNTESTABLE = "not testable"
VERDICTS = (HOLDS, REVERSED, UNCONFIRMED, UNTESTABLE)

_RESULTS = ["z", "hedges_g", "hedges_g_low", "hedges_g_high", "p", "p_fwer"]


def replication(
    features: xr.Dataset, frozen: Frozen, plan: Plan, renamed: Mapping[str, str]
) -> Lazy:
    """Return a row for each finding. `z` and `hedges_g` are positive in the original direction."""
    plan.recipe.scales.announce()
    tallies = pool_tallies(features, plan)
    terms = frozen.by_channel(channel_names(features))
    channels = np.arange(len(tallies)) * features.sizes["channel"] // len(tallies)
    scores = tallies.take(np.flatnonzero(np.isin(channels, list(terms)))).map(
        scores_of, terms, plan
    )
    return scores.combine(_tested, frozen.findings, plan, dict(renamed))


def _tested(
    parts: list[pd.DataFrame], findings: pd.DataFrame, plan: Plan, renamed: dict[str, str]
) -> pd.DataFrame:
    scores = summed(parts).dropna(axis=1, how="all") if parts else pd.DataFrame()
    pairs = counterparts(findings, plan.design, renamed)
    table = findings.assign(**dict.fromkeys(_RESULTS, np.nan))
    families = findings.groupby(["question", *PAIR])
    for (_, a, b), family in families:
        is_answer = family["level"] == ANSWER
        halves = [family.index[is_answer], family.index[~is_answer]]
        halves = [members.intersection(scores.columns) for members in halves]
        halves = [members for members in halves if len(members) and (a, b) in pairs]
        for members in halves:
            comparison, sign = pairs[a, b]
            tests = _compared(sign * scores[members], comparison, plan, len(pairs))
            table.loc[members, _RESULTS] = tests[_RESULTS].to_numpy()
        if len(halves) == 2:
            _share_the_error(table, halves)

    passes = table["p_fwer"] <= ALPHA
    cases = [table["p"].isna(), passes & (table["z"] > 0), passes]
    table["verdict"] = np.select(cases, [UNTESTABLE, HOLDS, REVERSED], UNCONFIRMED)
    # Where the sum of all findings says nothing, the answer is what those that pass agree on.
    decided = table["verdict"].where(passes).groupby(families.ngroup())
    agreed = decided.transform("first").where(decided.transform("nunique") == 1)
    is_open = (table["level"] == ANSWER) & (table["verdict"] == UNCONFIRMED) & agreed.notna()
    table.loc[is_open, "verdict"] = agreed[is_open]
    table["direction"] = np.select([table["z"] > 0, table["z"] < 0], ["same", "opposite"], "")
    return table


def _share_the_error(table: pd.DataFrame, halves: list[pd.Index]) -> None:
    """The sum of a question's findings has half of the 5%, and the single ones have the other.

    A half in which all tests pass hands its share on (Bretz et al. 2009).
    """
    own = [table.loc[members, "p_fwer"] for members in halves]
    for p, others in zip(own, own[::-1], strict=True):
        table.loc[p.index, "p_fwer"] = np.minimum(2 * p, np.maximum(p, 2 * others.max())).clip(0, 1)


def _compared(
    scores: pd.DataFrame, comparison: Comparison, plan: Plan, n_pairs: int
) -> pd.DataFrame:
    design = replace(plan.design, comparisons=[comparison], overall=None)
    names = pd.DataFrame({"what": ["some findings"] * scores.shape[1]})
    return compare_columns(scores.to_numpy(float), names, design, plan.shuffling, n_pairs)
