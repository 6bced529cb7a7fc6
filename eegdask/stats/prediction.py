"""Cross-validated prediction of the group, from motifs and from two baselines."""

from collections.abc import Sequence

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.cohort import Cohort
from eegdask.corpus.results import Tables
from eegdask.engine.settings import MineOptions
from eegdask.errors import InputError, checked_seed
from eegdask.stats.confounds import confound_values
from eegdask.stats.counts.subjects import encodings_of
from eegdask.stats.designs.design import require_groups
from eegdask.stats.quality import measure_recordings
from eegdask.stats.screening import screen

_Z = 1.959964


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
    """Predict each subject's group with a model that never saw that subject.

    Logistic regression on the rates of `n_motifs` motifs chosen inside each fold, on relative
    band power, and on the confounds alone. The last two use `recorded`, the corpus before
    cleaning, if given. Returns `prediction`, `prediction_scores` and `roc`.
    """
    options = MineOptions.of(min_length=min_length, max_length=max_length, ties=ties)
    cohort = Cohort(corpus)
    folds = assign_folds(cohort, n_folds, seed)
    trainings = [folds != fold for fold in np.unique(folds)]
    before = cohort if recorded is None else Cohort(recorded)
    if not before.subjects[["group", "subject"]].equals(cohort.subjects[["group", "subject"]]):
        raise InputError("`recorded` must hold the same subjects, in the same groups.")
    measured = measure_recordings(before)
    bands = pd.DataFrame(np.stack(measured["bands"].map(np.ravel).tolist()), measured.index)
    bands = bands.groupby([before.table["group"], before.table["subject"]], sort=False).mean()
    confounds = confound_values(before, measured, cohort.corpus).iloc[:, 2:]
    usable = [n for n, v in confounds.items() if v.dtype.kind in "iuf" or v.nunique() <= 20]
    baselines = {"band power": bands, "confounds": pd.get_dummies(confounds[usable])}
    chosen = screen(cohort, encodings_of(encoding), options, trainings, n_motifs)
    features = {"motifs": [one[1] for one in chosen]} | {
        name: [dask.delayed(table.to_numpy(float), traverse=False)] * len(trainings)
        for name, table in baselines.items()
    }
    fit = dask.delayed(_held_out_probabilities)
    (held_out,) = dask.compute(
        {
            name: [
                fit(x, cohort.labels, training) for x, training in zip(own, trainings, strict=True)
            ]
            for name, own in features.items()
        }
    )
    return _evaluate(cohort, folds, {name: np.sum(own, axis=0) for name, own in held_out.items()})


def assign_folds(cohort: Cohort, n_folds: int, seed: int) -> np.ndarray:
    """Deal persons out evenly within each group. A person in several groups has one fold."""
    require_groups(cohort.groups)
    smallest = int(np.bincount(cohort.labels).min())
    if not 2 <= n_folds <= smallest or smallest < 4:
        raise InputError(
            f"Cross-validation with {n_folds} folds needs at least two folds and "
            f"{max(4, n_folds)} subjects in each group, but "
            f"{cohort.groups[np.bincount(cohort.labels).argmin()]} has {smallest}."
        )
    persons = cohort.subjects.groupby("subject")["group"].agg(tuple)
    shuffled = persons.sample(frac=1, random_state=checked_seed(seed)).sort_values(kind="stable")
    fold_of = pd.Series(np.arange(len(shuffled)) % n_folds, shuffled.index)
    return fold_of[cohort.subjects["subject"]].to_numpy()


def _held_out_probabilities(x: np.ndarray, labels: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(subject, group), zero for the training subjects."""
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    x = np.column_stack([np.where(np.isfinite(x), x, np.nan), np.ones(len(x))])  # never empty
    model = make_pipeline(
        SimpleImputer(strategy="median", keep_empty_features=True),
        StandardScaler(),
        LogisticRegression(class_weight="balanced", max_iter=2000),
    ).fit(x[training], labels[training])
    out = np.zeros((len(x), labels.max() + 1))
    out[np.ix_(~training, model.classes_)] = model.predict_proba(x[~training])
    return out


def _evaluate(cohort: Cohort, folds: np.ndarray, by_model: dict[str, np.ndarray]) -> Tables:
    metrics, scores, curves = [], [], []
    for model, probabilities in by_model.items():
        predicted = probabilities.argmax(axis=1)
        for label, positive in enumerate(cohort.groups):
            names = {"model": model, "positive": positive}
            truth, called = cohort.labels == label, predicted == label
            score = probabilities[:, label]
            found = {
                "auc": auc_with_interval(score[truth], score[~truth]),
                "sensitivity": wilson(called[truth]),
                "specificity": wilson(~called[~truth]),
                "ppv": wilson(truth[called]),
                "npv": wilson(~truth[~called]),
            }
            metrics += [(model, positive, name, *values) for name, values in found.items()]
            subjects = cohort.subjects[["subject", "group"]]
            scores.append(subjects.assign(fold=folds, **names, probability=score))
            cuts = np.append(
                np.unique(np.quantile(score, np.linspace(0, 1, 300), method="lower")), 2
            )
            rates = [(score[side] >= cuts[::-1, None]).mean(axis=1) for side in (~truth, truth)]
            curves.append(
                pd.DataFrame({**names, "false_positive_rate": rates[0], "sensitivity": rates[1]})
            )
    columns = ["model", "positive", "metric", "value", "low", "high"]
    return {
        "prediction": pd.DataFrame(metrics, columns=columns),
        "prediction_scores": pd.concat(scores, ignore_index=True),
        "roc": pd.concat(curves, ignore_index=True),
    }


def auc_with_interval(positives: np.ndarray, negatives: np.ndarray) -> tuple[float, float, float]:
    """With DeLong's 95% interval."""

    def share_below(values: np.ndarray, others: np.ndarray) -> np.ndarray:
        ordered = np.sort(others)
        both = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
        return both / (2 * len(others))

    sides = share_below(positives, negatives), share_below(negatives, positives)
    auc, margin = sides[0].mean(), _Z * np.sqrt(sum(s.var(ddof=1) / len(s) for s in sides))
    return auc, max(0, auc - margin), min(1, auc + margin)


def wilson(hits: np.ndarray) -> tuple[float, float, float]:
    """The share of hits, with Wilson's 95% interval."""
    from statsmodels.stats.proportion import proportion_confint

    if not len(hits):
        return np.nan, np.nan, np.nan
    return hits.mean(), *proportion_confint(int(hits.sum()), len(hits), method="wilson")
