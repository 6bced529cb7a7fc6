"""Cross-validated prediction of the group, from motifs and from two baselines."""

from collections.abc import Sequence

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from eegdask.corpus.cohort import Cohort
from eegdask.corpus.results import Tables
from eegdask.corpus.summaries import TableSet
from eegdask.engine.search import MOTIF_KEY, count
from eegdask.engine.settings import MineOptions
from eegdask.errors import InputError, checked_seed
from eegdask.stats.confounds import confound_values
from eegdask.stats.counts.subjects import encodings_of
from eegdask.stats.designs.design import require_groups
from eegdask.stats.quality import measure_recordings
from eegdask.stats.screening import screen

_Z = 1.959964  # for a 95% interval
_MOST_LEVELS = 20  # of a text that can serve as a feature


def cross_validate(
    corpus: xr.Dataset,
    encoding: str | Sequence[str] = "opm",
    *,
    recorded: xr.Dataset | None = None,
    n_folds: int = 5,
    n_motifs: int = 100,
    seed: int = 0,
    min_length: int = 3,
    max_length: int | None = None,
    ties: str = "exact",
) -> Tables:
    """Predict each subject's group from motifs, with a model that never saw that subject.

    The model is a logistic regression on the rates of motifs that are chosen inside each fold.
    Relative band power, and the confounds alone, are the baselines that motifs should beat.

    Parameters
    ----------
    corpus : xarray.Dataset
        The cleaned recordings, as from `preprocess`.
    encoding : {"opm", "ctm"} or a list of them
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
    dict of pandas.DataFrame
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
    folds = assign_folds(cohort.subjects, n_folds, seed)
    trainings = [folds != fold for fold in np.unique(folds)]
    before = cohort if recorded is None else Cohort(recorded)
    if not before.subjects[["group", "subject"]].equals(cohort.subjects[["group", "subject"]]):
        raise InputError("`recorded` must hold the same subjects, in the same groups.")
    baselines = _baselines(before, cohort.corpus)
    chosen = screen(cohort, encodings_of(encoding), options, trainings, n_motifs)

    # Each model's (subject, feature) table in each fold. Only the motifs differ between folds.
    features = {"motifs": _rates_by_fold(cohort, chosen, ties)}
    for model, table in baselines.items():
        features[model] = [dask.delayed(table.to_numpy(float), traverse=False)] * len(trainings)
    by_model = _predict(features, cohort.labels, trainings)
    return TableSet(evaluate(cohort.subjects, folds, by_model))


def _rates_by_fold(cohort: Cohort, chosen: list[pd.DataFrame], ties: str) -> list[Delayed]:
    """Each fold's motifs as (subject, motif), from one count of the motifs of all folds."""
    keys = [pd.MultiIndex.from_frame(table[MOTIF_KEY]) for table in chosen]
    distinct = keys[0].append(keys[1:]).unique()
    if distinct.empty:
        return [dask.delayed(np.empty((len(cohort.labels), 0)))] * len(chosen)
    rates = count(cohort.corpus, distinct.to_frame(index=False), ties=ties)["rate"].data
    shared = dask.delayed(rates.astype(np.float32))
    return [shared[:, distinct.get_indexer(of_fold)] for of_fold in keys]


def _baselines(before: Cohort, cleaned: xr.Dataset) -> dict[str, pd.DataFrame]:
    """(subject, feature) for each model that knows no motifs."""
    measured = measure_recordings(before)
    by_recording = np.stack(measured["bands"].map(np.ravel).tolist())
    bands = pd.DataFrame(by_recording, measured.index)
    bands = bands.groupby([before.table["group"], before.table["subject"]], sort=False).mean()

    confounds = confound_values(before, measured, cleaned).iloc[:, 2:]
    return {"band power": bands, "confounds": as_features(confounds)}


def as_features(confounds: pd.DataFrame) -> pd.DataFrame:
    """The numbers, and an indicator for each level of a text that has few."""
    usable = []
    for name, values in confounds.items():
        if values.dtype.kind in "iuf" or values.nunique() <= _MOST_LEVELS:
            usable.append(name)
    return pd.get_dummies(confounds[usable])


def _predict(
    features: dict[str, list[Delayed]], labels: np.ndarray, trainings: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """Each model's probabilities as (subject, group), from the fold that held the subject out."""
    fit = dask.delayed(_held_out_probabilities)
    jobs = {}
    for model, tables in features.items():
        by_fold = zip(tables, trainings, strict=True)
        jobs[model] = [fit(table, labels, training) for table, training in by_fold]
    (held_out,) = dask.compute(jobs)
    return {model: np.sum(parts, axis=0) for model, parts in held_out.items()}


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


def dealt_folds(subjects: pd.DataFrame, n_folds: int, seed: int) -> np.ndarray:
    """A fold for each row of `subjects`, which has the columns `subject` and `group`."""
    persons = subjects.groupby("subject")["group"].agg(tuple)
    shuffled = persons.sample(frac=1, random_state=checked_seed(seed))
    by_group = shuffled.sort_values(kind="stable")
    fold_of = pd.Series(np.arange(len(by_group)) % n_folds, by_group.index)
    return fold_of[subjects["subject"]].to_numpy()


def _held_out_probabilities(x: np.ndarray, labels: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(subject, group), zero for the training subjects."""
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    x = np.where(np.isfinite(x), x, np.nan)
    x = np.column_stack([x, np.ones(len(x))])  # so that there is always a feature
    model = make_pipeline(
        SimpleImputer(strategy="median", keep_empty_features=True),
        StandardScaler(),
        LogisticRegression(class_weight="balanced", max_iter=2000),
    ).fit(x[training], labels[training])
    probabilities = np.zeros((len(x), labels.max() + 1))
    probabilities[np.ix_(~training, model.classes_)] = model.predict_proba(x[~training])
    return probabilities


def evaluate(subjects: pd.DataFrame, folds: np.ndarray, by_model: dict[str, np.ndarray]) -> Tables:
    """Each model's probabilities are (subject, group), with the groups as they first come."""
    subjects = subjects[["subject", "group"]]
    labels, groups = pd.factorize(subjects["group"])
    metrics = []
    scores = []
    curves = []
    for model, probabilities in by_model.items():
        predicted = probabilities.argmax(axis=1)
        for label, positive in enumerate(groups):
            names = {"model": model, "positive": positive}
            truth = labels == label
            called = predicted == label
            score = probabilities[:, label]
            for metric, estimate in _metrics(score, truth, called).items():
                metrics.append((model, positive, metric, *estimate))
            scores.append(subjects.assign(fold=folds, **names, probability=score))
            curves.append(pd.DataFrame({**names, **_roc_curve(score, truth)}))
    columns = ["model", "positive", "metric", "value", "low", "high"]
    return {
        "prediction": pd.DataFrame(metrics, columns=columns),
        "prediction_scores": pd.concat(scores, ignore_index=True),
        "roc": pd.concat(curves, ignore_index=True),
    }


def _metrics(
    score: np.ndarray, truth: np.ndarray, called: np.ndarray
) -> dict[str, tuple[float, float, float]]:
    """Each one's value and interval, for one group against the rest. All arrays are (subject,)."""
    return {
        "auc": auc_with_interval(score[truth], score[~truth]),
        "sensitivity": wilson(called[truth]),
        "specificity": wilson(~called[~truth]),
        "ppv": wilson(truth[called]),
        "npv": wilson(~truth[~called]),
    }


def _roc_curve(score: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    quantiles = np.quantile(score, np.linspace(0, 1, 300), method="lower")
    cuts = np.append(np.unique(quantiles), 2)  # no probability reaches 2: the curve's origin
    falling_cuts = cuts[::-1, None]  # (cut, 1)
    return {
        "false_positive_rate": (score[~truth] >= falling_cuts).mean(axis=1),
        "sensitivity": (score[truth] >= falling_cuts).mean(axis=1),
    }


def auc_with_interval(positives: np.ndarray, negatives: np.ndarray) -> tuple[float, float, float]:
    """With DeLong's 95% interval."""
    of_positives = _share_below(positives, negatives)
    of_negatives = _share_below(negatives, positives)
    auc = of_positives.mean()
    variance = sum(shares.var(ddof=1) / len(shares) for shares in (of_positives, of_negatives))
    margin = _Z * np.sqrt(variance)
    return auc, max(0, auc - margin), min(1, auc + margin)


def _share_below(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each value, the share of the others that lie below it. A tie counts half."""
    ordered = np.sort(others)
    n_below = np.searchsorted(ordered, values, "left")
    n_not_above = np.searchsorted(ordered, values, "right")
    return (n_below + n_not_above) / (2 * len(others))


def wilson(hits: np.ndarray) -> tuple[float, float, float]:
    """The share of hits, with Wilson's 95% interval."""
    from statsmodels.stats.proportion import proportion_confint

    if not len(hits):
        return np.nan, np.nan, np.nan
    low, high = proportion_confint(int(hits.sum()), len(hits), method="wilson")
    return hits.mean(), low, high
