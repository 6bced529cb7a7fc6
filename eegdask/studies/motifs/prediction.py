"""Predicting the group from motifs that are chosen within each fold, and from two baselines."""

from collections.abc import Sequence
from functools import partial

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from eegdask.compute.recordings import map_recordings
from eegdask.corpus.access import Recording, recordings
from eegdask.corpus.cohort import Cohort
from eegdask.corpus.identity.people import PAIRED
from eegdask.corpus.identity.settling import check_identity
from eegdask.corpus.records import in_memory, keeping_warnings
from eegdask.corpus.results import Results, Tables
from eegdask.corpus.spectra import BANDS, band_power, mean_spectrum
from eegdask.engine.search import MOTIF_KEY, count
from eegdask.engine.settings import Encoding, MineOptions, Ties
from eegdask.errors import InputError
from eegdask.stats.audit.values import recording_values, subject_values, with_quality
from eegdask.stats.counts.subjects import encodings_of
from eegdask.stats.designs.design import require_groups
from eegdask.stats.designs.subject_rows import subject_rows
from eegdask.stats.prediction import Sample, as_features, components_of_features, dealt_folds
from eegdask.stats.screening import screen


@keeping_warnings
def cross_validate(
    corpus: xr.Dataset,
    encoding: Encoding | Sequence[Encoding] = "opm",
    *,
    recorded: xr.Dataset | None = None,
    n_folds: int = 5,
    n_motifs: int = 100,
    seed: int = 0,
    min_length: int = 3,
    max_length: int | None = None,
    ties: Ties = "exact",
) -> Results:
    """Predict each subject's group from motifs, with a model that never saw that subject.

    The model is a ridge-logistic regression on the rates of motifs. They and the penalty are
    chosen inside each fold. Relative band power, and the confounds alone, are the baselines that
    motifs should beat.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    encoding : {"opm", "ctm", "ctm-merged"} or a list of them
        Whether windows match by the order of all their points, or by their Cartesian trees.
    recorded : xarray.Dataset, optional
        The corpus before cleaning, from which the baselines are then taken.
    n_folds : int
        The number of folds. All recordings of a person stay in one.
    n_motifs : int
        The motifs that are chosen in each fold.
    seed : int
        The seed of the folds.
    min_length, max_length, ties
        As for `mine`.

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
    options = MineOptions.of(min_length=min_length, max_length=max_length, ties=ties)
    cohort = Cohort(corpus)
    # Namesakes stay in one fold, which is safe whether or not they are one person.
    check_identity(cohort.table, corpus.attrs | {PAIRED: True})
    folds = assign_folds(cohort.subjects, n_folds, seed)
    before = cohort if recorded is None else Cohort(recorded)
    if not before.subjects[["group", "subject"]].equals(cohort.subjects[["group", "subject"]]):
        raise InputError("`recorded` must hold the same subjects, in the same groups.")
    encodings = encodings_of(encoding)
    others = baselines(before, with_quality(before.corpus), cohort.corpus)
    tables = prediction_tables(cohort, encodings, options, folds, n_motifs, others)
    predict = {"enabled": True, "n_folds": n_folds, "n_motifs": n_motifs}
    mine = options.model_dump(mode="json") | {"encodings": encodings}
    settings = {"seed": seed, "predict": predict, "mine": mine}
    return in_memory("prediction", cohort.corpus, tables, settings)


def prediction_tables(
    cohort: Cohort,
    encodings: Sequence[str],
    options: MineOptions,
    folds: np.ndarray,
    n_motifs: int,
    others: dict[str, pd.DataFrame],
) -> Tables:
    """`others` are the `baselines`."""
    trainings = [folds != fold for fold in np.unique(folds)]
    chosen = screen(cohort, encodings, options, trainings, n_motifs)

    # Each model's (subject, feature) table in each fold. Only the motifs differ between folds.
    features = {"motifs": _rates_by_fold(cohort, chosen, options.ties)}
    for model, table in others.items():
        features[model] = [dask.delayed(table.to_numpy(float), traverse=False)] * len(trainings)
    sample = Sample(cohort.subjects[["subject", "group"]], cohort.labels, folds)
    return _predicted(sample, features)


def _predicted(sample: Sample, features: dict[str, list[Delayed]]) -> Tables:
    shared = dask.delayed(sample, traverse=False)
    jobs = {}
    for model, by_fold in features.items():
        pairs = zip(by_fold, np.unique(sample.folds), strict=True)
        jobs[model] = [dask.delayed(_held_out)(table, shared, fold) for table, fold in pairs]
    (predictions,) = dask.compute(jobs)
    return sample.tables({model: np.sum(parts, axis=0) for model, parts in predictions.items()})


def _rates_by_fold(cohort: Cohort, chosen: list[pd.DataFrame], ties: Ties) -> list[Delayed]:
    """Each fold's motifs as (subject, motif), from one count of the motifs of all folds."""
    keys = [pd.MultiIndex.from_frame(table[MOTIF_KEY]) for table in chosen]
    distinct = keys[0].append(keys[1:]).unique()
    if distinct.empty:
        return [dask.delayed(np.empty((len(cohort.labels), 0)))] * len(chosen)
    rates = count(cohort.corpus, distinct.to_frame(index=False), ties=ties)["rate"].data
    shared = dask.delayed(rates.astype(np.float32))
    return [shared[:, distinct.get_indexer(of_fold)] for of_fold in keys]


def baselines(before: Cohort, audited: xr.Dataset, cleaned: xr.Dataset) -> dict[str, pd.DataFrame]:
    """(subject, feature) for each model that knows no motifs. `audited` is `with_quality`."""
    measure = partial(_relative_band_power, sfreq=before.corpus.attrs["sfreq"])
    bands = pd.DataFrame(map_recordings(measure, recordings(before.corpus))).loc[before.table.index]
    bands = bands.groupby([before.table["group"], before.table["subject"]], sort=False).mean()

    rows = subject_rows(before.table.sort_index(), None, None, by_person=False)
    confounds = subject_values(recording_values(audited, cleaned), rows).iloc[:, 2:]
    confounds = confounds.drop(columns=before.corpus.attrs.get("group_by", []), errors="ignore")
    return {"band power": bands, "confounds": as_features(confounds)}


def _relative_band_power(recording: Recording, sfreq: float) -> np.ndarray:
    """Return the logarithm of each channel's share in each band that the rate reaches."""
    spectrum = mean_spectrum(recording.trace(), sfreq)
    reached = [edges for edges in BANDS.values() if edges[0] < sfreq / 2]
    power = np.column_stack([band_power(*spectrum, *edges) for edges in reached])
    with np.errstate(all="ignore"):
        return np.log(power / power.sum(axis=1, keepdims=True)).ravel()


def _held_out(features: np.ndarray, sample: Sample, fold: int) -> np.ndarray:
    return sample.held_out(components_of_features(features, sample.folds != fold), fold)


def assign_folds(subjects: pd.DataFrame, n_folds: int, seed: int) -> np.ndarray:
    """Deal persons out evenly within each group. A person in several groups has one fold."""
    sizes = subjects.groupby("group").size()
    require_groups(sizes.index.tolist())
    smallest = int(sizes.min())
    if not 2 <= n_folds <= smallest or smallest < 4:
        raise InputError(
            f"Cross-validation with {n_folds} folds needs at least two folds and "
            f"{max(4, n_folds)} subjects in each group, but "
            f"{sizes.idxmin()} has {smallest}."
        )
    return dealt_folds(subjects, n_folds, seed)
