"""What describes each subject and each side of a comparison, without a test."""

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks, gather, later
from eegdask.compute.tables import join_tables
from eegdask.corpus.tables import MOST_ROWS_IN_CSV
from eegdask.errors import listing, warn
from eegdask.features.ordinal import MEASURED_LENGTH, ORDINAL_MEASURES
from eegdask.results.tables import Tables
from eegdask.studies.discover.tally import Tally
from eegdask.study.pooling import Plan


def describe_subjects(tallies: Blocks[Tally], plan: Plan) -> Tables:
    """Return each subject's entropies and each side's spectra, and name those without signal."""
    rows, recipe = plan.design.rows, plan.recipe
    measures = tallies.map(_pattern_measures, plan)
    is_large = rows.n_rows * len(recipe.channels) * len(recipe.scales.ms) > MOST_ROWS_IN_CSV
    small = later(pd.DataFrame.head, measures[0], 0) if is_large else measures.combine(join_tables)
    spectra = tallies.map(_spectra, plan).combine(join_tables)
    small, spectra, has_signal = gather(
        (small, spectra, tallies.map(_has_signal).combine(np.any, 0))
    )
    if lacking := sorted(set(rows.persons.repeat(rows.rows_each)[~has_signal])):
        warn(f"The tests leave out those who have no unbroken signal: {listing(lacking)}.")
    return {"pattern_measures": measures.as_table(small) if is_large else small, "spectra": spectra}


def row_names(plan: Plan) -> pd.DataFrame:
    """Return each row's `subject`, `group` and `side`. An outcome's sides are its two halves."""
    comparison = plan.design.comparisons[0]
    sides = None
    if comparison.kind == "outcome":
        sides = np.where(comparison.in_a, *comparison.sides).astype(object)
        sides[~comparison.included] = "not tested"
    return plan.design.rows.names(plan.options.change, sides)


def _pattern_measures(tally: Tally, plan: Plan) -> pd.DataFrame:
    windows = tally.windows(
        plan.recipe.motifs, min(MEASURED_LENGTH, plan.recipe.options.max_length)
    )
    by_measure = tally.measures.reshape(-1, len(ORDINAL_MEASURES)).T  # (measure, row and scale)
    names = row_names(plan)
    scales = tally.within(plan.recipe.scales)
    table = names.loc[names.index.repeat(len(scales.ms))].reset_index(drop=True)
    return table.assign(
        channel=plan.recipe.channels[tally.channel],
        scale_ms=np.tile(scales.ms, len(names)),
        length=MEASURED_LENGTH,
        windows=windows.ravel(),
        **dict(zip(ORDINAL_MEASURES, by_measure, strict=True)),
    )


def _spectra(tally: Tally, plan: Plan) -> pd.DataFrame:
    """Return each side's mean over subjects, and its standard error."""
    hz = tally.within(plan.recipe.scales).hz
    decibels = pd.DataFrame(tally.decibels.astype(float))
    by_side = decibels.groupby(row_names(plan)["side"], sort=False)
    means = by_side.mean()
    columns = {
        "side": means.index.repeat(len(hz)),
        "channel": plan.recipe.channels[tally.channel],
        "hz": np.tile(hz, len(means)),
        "decibels": means.to_numpy().ravel(),
        "standard_error": by_side.sem().to_numpy().ravel(),
        "n_subjects": by_side.count().to_numpy(int).ravel(),
    }
    return pd.DataFrame(columns)


def _has_signal(tally: Tally) -> np.ndarray:
    """Mark the rows that have any window in this channel."""
    return tally.counts.max(axis=(1, 2)) > 0
