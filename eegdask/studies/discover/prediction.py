"""Predicting each subject's group or outcome from all scales, beside three baselines.

Every model is a ridge regression with the same tuning, on the same cleaned recordings. Features
are never gathered: each channel adds its share to the subjects' inner products, which is all
that a ridge model needs.
"""

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from eegdask.corpus.results import Tables
from eegdask.errors import warn
from eegdask.stats.prediction import as_features, dealt_folds, evaluate
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.questions import band_masks
from eegdask.studies.discover.tally import Tally, tallies

_MOST_SUBJECTS = 2000  # their inner products take 16 MB a model and fold
_MOST_COMPONENTS = 256
_INNER_FOLDS = 3
_FEWEST_IN_A_GROUP = 6
_PENALTIES = (10.0, 1.0, 0.1, 0.01, 0.001)  # for features whose summed variance is 1
_Products = dict[str, np.ndarray]  # by model, (subject, training subject)


@dataclass(frozen=True)
class _Sample:
    """The subjects of the design that take part. Every array has a row for each of them."""

    numbers: np.ndarray
    names: pd.DataFrame
    targets: np.ndarray  # the number of each one's group, or its outcome
    folds: np.ndarray
    is_regression: bool


def predict(corpus: xr.Dataset, plan: Plan, confounds: pd.DataFrame | None, n_folds: int) -> Tables:
    """`confounds` is the audit's `confound_values`, if there is one."""
    sample = _sample(plan, n_folds)
    if sample is None:
        return {}
    slabs = plan.design.cohort(corpus).slabs(pooled=True)
    by_channel = tallies(slabs, plan.scales, plan.max_length)
    shared = dask.delayed((plan, sample), traverse=False)
    known = None if confounds is None else _confound_features(confounds, sample, plan)
    jobs = []
    for fold in range(n_folds):
        products = {} if known is None else {"confounds": _inner(known, sample.folds != fold)}
        for tally in by_channel.values():
            products = dask.delayed(_with_channel)(products, tally, shared, fold)
        jobs.append(dask.delayed(_held_out)(products, shared, fold))
    by_fold = dask.compute(*jobs)
    models = sorted(by_fold[0], key=lambda model: model == "confounds")
    by_model = {model: np.sum([part[model] for part in by_fold], axis=0) for model in models}
    if sample.is_regression:
        return _outcome_tables(sample, by_model)
    return evaluate(sample.names, sample.folds, by_model)


def _sample(plan: Plan, n_folds: int) -> _Sample | None:
    rows = plan.design.rows
    comparison = plan.design.comparisons[0]
    is_regression = comparison.kind == "outcome"
    names = pd.DataFrame({"subject": rows.persons, "group": rows.groups})
    if is_regression:
        names = names[comparison.included]
    if len(names) > _MOST_SUBJECTS:
        persons = names["subject"].drop_duplicates()
        drawn = persons.sample(frac=_MOST_SUBJECTS / len(names), random_state=plan.shuffling.seed)
        names = names[names["subject"].isin(drawn)]
        warn(f"Prediction used {len(names):,} of the subjects, drawn at random.")

    needed = max(_FEWEST_IN_A_GROUP, n_folds) * (2 if is_regression else 1)
    if (len(names) if is_regression else names["group"].value_counts().min()) < needed:
        scope = "" if is_regression else " in each group"
        warn(f"Prediction was left out: it needs {needed} subjects{scope}.")
        return None
    numbers = names.index.to_numpy()
    names = names.reset_index(drop=True)
    if is_regression:
        targets = pd.to_numeric(rows.columns[plan.options.outcome]).to_numpy(float)[numbers]
    else:
        targets = pd.factorize(names["group"])[0]
    folds = dealt_folds(names, n_folds, plan.shuffling.seed)
    return _Sample(numbers, names, targets, folds, is_regression)


def _confound_features(confounds: pd.DataFrame, sample: _Sample, plan: Plan) -> np.ndarray:
    """(subject, feature). Where the design joins or renames groups, they are the person's."""
    values = confounds.drop(columns=["subject", "group", plan.options.outcome], errors="ignore")
    features = as_features(values).astype(float)
    key = ["subject", "group"] if plan.options.needs_groups else ["subject"]
    by_key = features.join(confounds[key]).groupby(key, as_index=False).mean()
    return sample.names[key].merge(by_key, how="left").drop(columns=key).to_numpy(float)


def _with_channel(
    products: _Products, tally: Tally, shared: tuple[Plan, _Sample], fold: int
) -> _Products:
    plan, sample = shared
    rows = plan.design.rows
    tally = tally.of_rows(rows.rows_of(sample.numbers))
    scales = range(len(plan.scales.delays))
    decibels = tally.decibels.astype(float)
    power = 10 ** (decibels / 10)
    bands = [power[:, chosen].sum(axis=1) for chosen in band_masks(plan.scales.hz).values()]
    features = {
        "motifs": np.hstack([tally.rates(plan.motifs, scale) for scale in scales]),
        "band power": np.log(np.reshape(bands, (-1, len(power))).T),
        "spectrum": decibels,
    }
    summed = dict(products)
    for model, by_row in features.items():
        inner = _inner(rows.by_subject(by_row), sample.folds != fold)
        summed[model] = summed[model] + inner if model in summed else inner
    return summed


def _inner(features: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Of features that are standardised on the training subjects. A missing one is their mean."""
    of_training = np.ma.masked_invalid(features[training])
    mean = of_training.mean(axis=0).filled(0)
    spread = of_training.std(axis=0).filled(0)
    standardised = (features - mean) / np.where(spread > 1e-9 * np.abs(mean), spread, np.inf)
    standardised = np.nan_to_num(standardised, posinf=0, neginf=0).astype(np.float32)
    return standardised @ standardised[training].T


def _held_out(products: _Products, shared: tuple[Plan, _Sample], fold: int) -> _Products:
    """Each model's predictions as (subject, group or 1), zero for the training subjects."""
    _, sample = shared
    training = sample.folds != fold
    predictions = {}
    for model, inner in products.items():
        components = _components(inner, training)
        fitted = _tuned(components[training], sample, training)
        held_out = components[~training]
        if sample.is_regression:
            values = fitted.predict(held_out)[:, None]
        else:
            values = fitted.predict_proba(held_out)
        predictions[model] = np.zeros((len(training), values.shape[1]))
        predictions[model][~training] = values
    return predictions


def _components(inner: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(subject, principal component of the training subjects), with a summed variance of 1."""
    variances, axes = np.linalg.eigh(inner[training].astype(float))
    kept = np.flatnonzero(variances > 1e-5 * variances[-1])[-_MOST_COMPONENTS:]
    if not len(kept):
        return np.zeros((len(inner), 1))
    return inner @ axes[:, kept] / np.sqrt(variances[kept] * variances.mean())


def _tuned(components: np.ndarray, sample: _Sample, training: np.ndarray) -> Any:
    """The penalty is chosen by cross-validation within the training subjects."""
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.model_selection import GridSearchCV, PredefinedSplit

    inner = PredefinedSplit(dealt_folds(sample.names[training], _INNER_FOLDS, 0))
    grid = {"alpha": list(_PENALTIES)}
    if sample.is_regression:
        search = GridSearchCV(Ridge(), grid, scoring="neg_mean_squared_error", cv=inner)
    else:
        model = LogisticRegression(class_weight="balanced", max_iter=1000)
        if "alpha" not in model.get_params():  # before scikit-learn 1.10
            grid = {"C": [1 / penalty for penalty in _PENALTIES]}
        search = GridSearchCV(model, grid, scoring=_balanced_likelihood, cv=inner)
    return search.fit(components, sample.targets[training])


def _balanced_likelihood(model: Any, components: np.ndarray, labels: np.ndarray) -> float:
    """The mean log probability of the true group, with every group weighing the same."""
    probabilities = model.predict_proba(components)[np.arange(len(labels)), labels]
    weights = 1 / np.bincount(labels)[labels]
    return float(np.average(np.log(probabilities + 1e-12), weights=weights))


def _outcome_tables(sample: _Sample, by_model: _Products) -> Tables:
    metrics = []
    scores = []
    outcome = sample.targets
    for model, predictions in by_model.items():
        predicted = predictions[:, 0]
        errors = predicted - outcome
        metrics.append((model, 1 - np.mean(errors**2) / outcome.var(), np.abs(errors).mean()))
        columns = {"fold": sample.folds, "model": model, "outcome": outcome, "predicted": predicted}
        scores.append(sample.names.assign(**columns))
    return {
        "outcome_prediction": pd.DataFrame(metrics, columns=["model", "r2", "mean_error"]),
        "outcome_scores": pd.concat(scores, ignore_index=True),
    }
