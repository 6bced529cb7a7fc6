"""What `discover` predicts from: the motif rates at all scales, and two baselines."""

from functools import partial

import dask
import numpy as np

from eegdask.corpus.results import Tables
from eegdask.corpus.spectra import band_masks
from eegdask.stats.questions.held_out import held_out_tables
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.tally import Tallies, Tally


def predict(by_channel: Tallies, plan: Plan, audit: Tables, n_folds: int) -> Tables:
    features_of = dask.delayed(partial(_features, plan), traverse=False)
    parts = [(features_of, tally) for tally in by_channel.values()]
    seed = plan.shuffling.seed
    return held_out_tables(parts, plan.design, plan.options, audit, n_folds=n_folds, seed=seed)


def _features(
    plan: Plan, tally: Tally, numbers: np.ndarray, training: np.ndarray
) -> dict[str, np.ndarray]:
    rows = plan.design.rows
    tally = tally.of_rows(rows.rows_of(numbers))
    scales = tally.within(plan.scales)
    decibels = tally.decibels.astype(float)
    power = 10 ** (decibels / 10)
    bands = [power[:, chosen].sum(axis=1) for chosen in band_masks(scales.hz).values()]
    by_row = {
        "motifs": np.hstack([tally.rates(plan.motifs, scale) for scale in range(len(scales.ms))]),
        "band power": np.log(np.reshape(bands, (-1, len(power))).T),
        "spectrum": decibels,
    }
    return {model: rows.by_subject(features) for model, features in by_row.items()}
