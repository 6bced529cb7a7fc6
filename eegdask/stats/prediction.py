"""Cross-validated prediction. Every model is a ridge regression, with the same tuning."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from eegdask.errors import checked_seed

_Z = 1.959964  # for a 95% interval
_MOST_LEVELS = 20  # of a text that can serve as a feature
_MOST_COMPONENTS = 256
_INNER_FOLDS = 3
_PENALTIES = (10.0, 1.0, 0.1, 0.01, 0.001)  # for features whose summed variance is 1


@dataclass(frozen=True)
class Sample:
    """The subjects who take part. Every array has a row for each of them."""

    names: pd.DataFrame  # `subject` and `group`
    targets: np.ndarray  # the number of each one's group, or its outcome
    folds: np.ndarray
    is_regression: bool = False

    def held_out(self, components: np.ndarray, fold: int) -> np.ndarray:
        """Predictions as (subject, group or 1), which are zero for the training subjects."""
        training = self.folds != fold
        fitted = self._tuned(components[training], training)
        if self.is_regression:
            values = fitted.predict(components[~training])[:, None]
        else:
            values = fitted.predict_proba(components[~training])
        predictions = np.zeros((len(training), values.shape[1]))
        predictions[~training] = values
        return predictions

    def _tuned(self, components: np.ndarray, training: np.ndarray) -> Any:
        """The penalty is chosen by cross-validation within the training subjects."""
        from sklearn import config_context

        targets = self.targets[training]
        n_folds = _INNER_FOLDS if self.is_regression else min(_INNER_FOLDS, *np.bincount(targets))
        inner = dealt_folds(self.names[training], n_folds, 0)
        scores = np.zeros(len(_PENALTIES))
        # GridSearchCV would spend most of the time on checking its arguments.
        with config_context(assume_finite=True, skip_parameter_validation=True):
            for fold, (number, penalty) in product(np.unique(inner), enumerate(_PENALTIES)):
                model = self._model(penalty).fit(components[inner != fold], targets[inner != fold])
                scores[number] += self._score(
                    model, components[inner == fold], targets[inner == fold]
                )
            return self._model(_PENALTIES[int(scores.argmax())]).fit(components, targets)

    def _model(self, penalty: float) -> Any:
        from sklearn.linear_model import LogisticRegression, Ridge

        if self.is_regression:
            return Ridge(alpha=penalty)
        model = LogisticRegression(class_weight="balanced", max_iter=1000)
        if hasattr(model, "alpha"):  # since scikit-learn 1.10
            return model.set_params(alpha=penalty)
        return model.set_params(C=1 / penalty)

    def _score(self, model: Any, components: np.ndarray, targets: np.ndarray) -> float:
        if self.is_regression:
            return -np.mean((model.predict(components) - targets) ** 2)
        return _balanced_likelihood(model, components, targets)

    def tables(self, by_model: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        """From each model's held-out predictions, summed over the folds."""
        if self.is_regression:
            return _outcome_tables(self, by_model)
        return _group_tables(self.names, self.folds, by_model)


def _balanced_likelihood(model: Any, components: np.ndarray, labels: np.ndarray) -> float:
    """The mean log probability of the true group, with every group weighing the same."""
    probabilities = model.predict_proba(components)[np.arange(len(labels)), labels]
    weights = 1 / np.bincount(labels)[labels]
    return float(np.average(np.log(probabilities + 1e-12), weights=weights))


def standardised(features: np.ndarray, training: np.ndarray) -> np.ndarray:
    """On the training subjects. A missing feature is their mean."""
    is_known = np.isfinite(features)
    scaled = np.where(is_known, features, 0).astype(float, copy=False)
    n_known = np.maximum(is_known[training].sum(axis=0), 1)
    mean = training @ scaled / n_known
    scaled -= mean
    scaled *= is_known
    spread = np.sqrt(training @ scaled**2 / n_known)
    scaled /= np.where(spread > 1e-9 * np.abs(mean), spread, np.inf)
    return scaled.astype(np.float32)


def inner_products(features: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(subject, training subject). They add up over features, and are all that a ridge needs."""
    scaled = standardised(features, training)
    return scaled @ scaled[training].T


def components_of_products(inner: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(subject, principal component of the training subjects), with a summed variance of 1."""
    from scipy.linalg import eigh

    among = inner[training]
    n = len(among)
    # The products were summed in single precision, so many need no more than that.
    variances, axes = eigh(among.astype(float) if n <= _MOST_COMPONENTS else among, driver="evd")
    kept = np.flatnonzero(variances > 1e-5 * variances[-1])[-_MOST_COMPONENTS:]
    if not len(kept):
        return np.zeros((len(inner), 1))
    return (inner @ axes[:, kept]).astype(float) / np.sqrt(variances[kept] * variances.mean())


def _outcome_tables(sample: Sample, by_model: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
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


def as_features(confounds: pd.DataFrame) -> pd.DataFrame:
    """The numbers, and an indicator for each level of a text that has few."""
    usable = []
    for name, values in confounds.items():
        if values.dtype.kind in "iuf" or values.nunique() <= _MOST_LEVELS:
            usable.append(name)
    return pd.get_dummies(confounds[usable])


def dealt_folds(subjects: pd.DataFrame, n_folds: int, seed: int) -> np.ndarray:
    """A fold for each row of `subjects`, which has the columns `subject` and `group`."""
    persons = _groups_of_persons(subjects)
    shuffled = persons.sample(frac=1, random_state=checked_seed(seed))
    by_group = shuffled.sort_values(kind="stable")
    fold_of = pd.Series(np.arange(len(by_group)) % n_folds, by_group.index)
    return fold_of[subjects["subject"]].to_numpy()


def _groups_of_persons(subjects: pd.DataFrame) -> pd.Series:
    groups: dict[str, tuple[str, ...]] = {}
    for person, group in zip(subjects["subject"].tolist(), subjects["group"].tolist(), strict=True):
        groups[person] = (*groups.get(person, ()), group)
    return pd.Series(groups).sort_index()


def _group_tables(
    subjects: pd.DataFrame, folds: np.ndarray, by_model: Mapping[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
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
    """With a 95% interval for held-out scores, from twice DeLong's variance.

    Each subject also trains the models that score the others, so a chance likeness of two subjects
    counts twice.
    """
    of_positives = _share_below(positives, negatives)
    of_negatives = _share_below(negatives, positives)
    auc = of_positives.mean()
    variance = sum(shares.var(ddof=1) / len(shares) for shares in (of_positives, of_negatives))
    margin = _Z * np.sqrt(2 * variance)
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
