"""Which findings hold in the new cohort, and in which direction."""

from collections.abc import Mapping
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.stats.columns import compare_columns
from eegdask.stats.designs.comparison import Comparison
from eegdask.stats.family import ALPHA
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.replication.findings import (
    ANSWER,
    Frozen,
    counterparts,
    scores_of,
    summed,
)
from eegdask.studies.discover.tables import PAIR
from eegdask.studies.discover.tally import tallies

HOLDS = "holds"
REVERSED = "reversed"
UNCONFIRMED = "not confirmed"
UNTESTABLE = "not testable"
VERDICTS = (HOLDS, REVERSED, UNCONFIRMED, UNTESTABLE)

_RESULTS = ["z", "hedges_g", "hedges_g_low", "hedges_g_high", "p", "p_fwer"]


def replication(
    corpus: xr.Dataset, frozen: Frozen, plan: Plan, renamed: Mapping[str, str]
) -> pd.DataFrame:
    """A row for each finding. `z` and `hedges_g` are positive in the original direction."""
    plan.scales.announce()
    cohort = plan.design.cohort(corpus)
    by_channel = tallies(cohort.slabs(pooled=True), plan.scales, plan.max_length)
    shared = dask.delayed(plan, traverse=False)
    parts = [
        dask.delayed(scores_of)(by_channel[channel], terms, shared)
        for channel, terms in frozen.by_channel(cohort.channels).items()
    ]
    return dask.delayed(_tested)(parts, frozen.findings, shared, dict(renamed))


def _tested(
    parts: list[pd.DataFrame], findings: pd.DataFrame, plan: Plan, renamed: dict[str, str]
) -> pd.DataFrame:
    """An answer is tested alone. Its places and motifs are one family, and come after it."""
    scores = summed(parts).dropna(axis=1, how="all") if parts else pd.DataFrame()
    pairs = counterparts(findings, plan.design, renamed)
    table = findings.assign(**dict.fromkeys(_RESULTS, np.nan))
    for (_, a, b), family in findings.groupby(["question", *PAIR]):
        is_answer = family["level"] == ANSWER
        for members in (family.index[is_answer], family.index[~is_answer]):
            measured = members.intersection(scores.columns)
            if len(measured) and (a, b) in pairs:
                comparison, sign = pairs[a, b]
                tests = _compared(sign * scores[measured], comparison, plan, len(pairs))
                table.loc[measured, _RESULTS] = tests[_RESULTS].to_numpy()
        gate = table.loc[family.index[is_answer], "p_fwer"].max()
        table.loc[family.index, "p_fwer"] = table.loc[family.index, "p_fwer"].clip(lower=gate)

    passes = table["p_fwer"] <= ALPHA
    cases = [table["p"].isna(), passes & (table["z"] > 0), passes]
    table["verdict"] = np.select(cases, [UNTESTABLE, HOLDS, REVERSED], UNCONFIRMED)
    table["direction"] = np.select([table["z"] > 0, table["z"] < 0], ["same", "opposite"], "")
    return table


def _compared(
    scores: pd.DataFrame, comparison: Comparison, plan: Plan, n_pairs: int
) -> pd.DataFrame:
    design = replace(plan.design, comparisons=[comparison], overall=None)
    names = ["some findings"] * scores.shape[1]
    return compare_columns(scores.to_numpy(float), names, design, plan.shuffling, n_pairs)
