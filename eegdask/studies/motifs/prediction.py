"""Predicting the group from motifs that are chosen within each fold, and from two baselines."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegdask.compute.blocks import Blocks
from eegdask.compute.recordings import map_recordings
from eegdask.core.docs import AUDIT, DESIGN, shared_parameters
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.dataset import checked
from eegdask.corpus.identity.people import PAIRED
from eegdask.corpus.spectra import BANDS, band_power, mean_spectrum
from eegdask.engine.search import MOTIF_KEY, count
from eegdask.engine.settings import Encoding, Ties
from eegdask.errors import InputError
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.stats.counts.count_tests import list_encodings
from eegdask.stats.designs.design import Design
from eegdask.stats.screening import screen
from eegdask.studies.motifs import page
from eegdask.studies.motifs.settings import WINDOWS, PredictionSettings
from eegdask.study.context import Context
from eegdask.study.declaration import Study
from eegdask.study.prediction import Features, Fold, Predictors
from eegdask.study.results import Results
from eegdask.study.runner import run_function


def _features(context: Context, folds: list[Fold]) -> list[tuple[Features, Blocks[Any]]]:
    """Choose each fold's motifs from its training subjects, and count them all at once."""
    design, mine = context.design, context.settings.mine
    cohort = design.cohort(context.cleaned)
    rows = np.arange(design.rows.n_rows)
    trainings = [np.isin(rows, fold.rows[fold.training_rows]) for fold in folds]
    n_motifs = context.settings.predict.n_motifs
    chosen = screen(cohort, _sides(design), mine.chosen, mine, trainings, n_motifs)
    keys = [pd.MultiIndex.from_frame(table[MOTIF_KEY]) for table in chosen]
    distinct = keys[0].append(keys[1:]).unique()
    rates = Blocks.of([np.empty((len(rows), 0))])
    if len(distinct):
        counts = count(cohort.corpus, distinct.to_frame(index=False), ties=mine.ties)
        rates = Blocks.of_array(counts["rate"].data.astype(np.float32).rechunk(-1))
    measure = partial(_relative_band_power, sfreq=context.recorded.attrs["sfreq"])
    bands = design.rows.means(np.array(map_recordings(measure, recordings(context.recorded))))
    columns = [distinct.get_indexer(of_fold) for of_fold in keys]
    return [(partial(_motif_rates, columns), rates), (_band_power, Blocks.of([bands]))]


def _sides(design: Design) -> np.ndarray:
    """Number the sides that the motifs should tell apart, for each row of the design."""
    comparison, rows = design.comparisons[0], design.rows
    by_subject = comparison.in_a if comparison.kind == "outcome" else rows.groups
    sides = pd.factorize(by_subject)[0]
    return (sides[:, None] * rows.rows_each + np.arange(rows.rows_each)).ravel()


def _motif_rates(columns: list[np.ndarray], rates: np.ndarray, fold: Fold) -> dict[str, np.ndarray]:
    chosen = rates[np.ix_(fold.rows, columns[fold.number])]
    # Without a common motif, the model still takes part, and predicts by chance.
    return {"motifs": chosen if chosen.size else np.zeros((len(chosen), 1))}


def _band_power(bands: np.ndarray, fold: Fold) -> dict[str, np.ndarray]:
    return {"band power": bands[fold.rows]}


def _relative_band_power(recording: Recording, sfreq: float) -> np.ndarray:
    """Return the logarithm of each channel's share in each band that the rate reaches."""
    spectrum = mean_spectrum(recording.trace(), sfreq)
    reached = [edges for edges in BANDS.values() if edges[0] < sfreq / 2]
    power = np.column_stack([band_power(*spectrum, *edges) for edges in reached])
    with np.errstate(all="ignore"):
        return np.log(power / power.sum(axis=1, keepdims=True)).ravel()


PREDICTORS = Predictors(_features, WINDOWS)
STUDY = Study(
    name="prediction",
    title="Prediction from motifs",
    chapter=Chapter(template("motifs"), page.step_findings, table="prediction"),
    settings=PredictionSettings,
    predictors=PREDICTORS,
)


@shared_parameters("seed", *DESIGN, *AUDIT)
def cross_validate(
    corpus: xr.Dataset,
    encoding: Encoding | Sequence[Encoding] = "opm",
    *,
    n_folds: int = 5,
    n_motifs: int = 100,
    min_length: int = 3,
    max_length: int | None = None,
    ties: Ties = "exact",
    **settings: Any,
) -> Results:
    """Predict each subject's group from motifs, with a model that never saw that subject.

    The model is a ridge-logistic regression on the rates of motifs. They and the penalty are
    chosen inside each fold. Relative band power, and the confounds alone, are the baselines that
    motifs should beat. With `recorded`, the baselines are taken from before cleaning.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    encoding : {"opm", "ctm", "ctm-merged"} or a list of them
        Whether windows match by the order of all their points, or by their Cartesian trees.
    n_folds : int
        The number of folds. All recordings of a person stay in one.
    n_motifs : int
        The motifs that are chosen in each fold.
    min_length, max_length, ties
        As for `mine`.
    {shared}

    Returns
    -------
    Results
        `prediction` has the `value` of each `metric` and `model`, with a 95% interval from `low`
        to `high`. `prediction_scores` has each subject's held-out `probability`, and `roc` the
        curves.

    See Also
    --------
    MotifRates : Motifs as features in a scikit-learn pipeline of your own.

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> noise = np.random.default_rng(0).normal(size=(20, 1, 500))
    >>> noise[:8] = noise[:8].cumsum(axis=2)  # these wander slowly
    >>> groups = ["slow"] * 8 + ["fast"] * 12
    >>> corpus = ed.from_arrays(noise, sfreq=32, channels=["Cz"], groups=groups)
    >>> prediction = ed.cross_validate(corpus, max_length=4)["prediction"]
    >>> prediction.query("model == 'motifs' and metric == 'auc'")["value"].max().item()
    1.0
    """
    motifs = {"min_length": min_length, "max_length": max_length, "ties": ties}
    keywords = {"encodings": list_encodings(encoding), "n_folds": n_folds, "n_motifs": n_motifs}
    # Namesakes stay in one fold, which is safe whether or not they are one person.
    corpus = checked(corpus).assign_attrs({PAIRED: True})
    results = run_function(STUDY, corpus, keywords | motifs | settings, "mine", "predict")
    stage = results.record["stages"]["predict"]
    if not stage["tables"]:
        raise InputError(" ".join(stage["warnings"]))
    return results
