"""What describes each subject and each side of a comparison, without a test."""

import numpy as np
import pandas as pd

from eegdask.features.ordinal import MEASURED_LENGTH, ORDINAL_MEASURES
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.tally import Tally


def row_names(plan: Plan) -> pd.DataFrame:
    """`subject`, `group` and `side` of each row. The side is what a figure tells apart."""
    rows = plan.design.rows
    comparison = plan.design.comparisons[0]
    sides = rows.groups.to_numpy(object)
    if comparison.kind == "outcome":
        sides = np.where(comparison.in_a, *comparison.sides).astype(object)
        sides[~comparison.included] = "not tested"
    names = pd.DataFrame({"subject": rows.persons, "group": rows.groups, "side": sides})
    names = names.loc[names.index.repeat(rows.rows_each)].reset_index(drop=True)
    if plan.options.change and rows.rows_each == 2:
        names["side"] += [f", {state}" for state in plan.options.change] * len(rows.persons)
    return names.astype(str)


def pattern_measures(tally: Tally, channel: str, plan: Plan) -> pd.DataFrame:
    windows = tally.windows(plan.motifs, min(MEASURED_LENGTH, plan.recipe.options.max_length))
    by_measure = tally.measures.reshape(-1, len(ORDINAL_MEASURES)).T  # (measure, row and scale)
    names = row_names(plan)
    scales = tally.within(plan.scales)
    table = names.loc[names.index.repeat(len(scales.ms))].reset_index(drop=True)
    return table.assign(
        channel=channel,
        scale_ms=np.tile(scales.ms, len(names)),
        length=MEASURED_LENGTH,
        windows=windows.ravel(),
        **dict(zip(ORDINAL_MEASURES, by_measure, strict=True)),
    )


def spectra(tally: Tally, channel: str, plan: Plan) -> pd.DataFrame:
    """Each side's mean over subjects, and its standard error."""
    hz = tally.within(plan.scales).hz
    decibels = pd.DataFrame(tally.decibels.astype(float))
    by_side = decibels.groupby(row_names(plan)["side"], sort=False)
    means = by_side.mean()
    columns = {
        "side": means.index.repeat(len(hz)),
        "channel": channel,
        "hz": np.tile(hz, len(means)),
        "decibels": means.to_numpy().ravel(),
        "standard_error": by_side.sem().to_numpy().ravel(),
        "n_subjects": by_side.count().to_numpy(int).ravel(),
    }
    return pd.DataFrame(columns)


def has_signal(tally: Tally) -> np.ndarray:
    """(row,)."""
    return tally.counts.max(axis=(1, 2)) > 0
