"""Predicting each subject's group or outcome from several sets of features, and the confounds.

Features are never gathered: each part of them adds its share to the subjects' inner products.
"""

from collections.abc import Callable, Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from eegdask.corpus.results import Tables
from eegdask.errors import warn
from eegdask.stats.audit.values import all_subject_values
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.stats.prediction import (
    Sample,
    as_features,
    components_of_products,
    dealt_folds,
    inner_products,
)
from eegdask.stats.questions.survival import design_audit

MOST_SUBJECTS = 2000  # their inner products take 16 MB a model and fold
_FEWEST_IN_A_GROUP = 6
_Products = dict[str, np.ndarray]  # by model, (subject, training subject)
# From a part, the design's numbers of the subjects, and the mask of those who train the models,
# to each model's (subject, feature).
Features = Callable[[Any, np.ndarray, np.ndarray], dict[str, np.ndarray]]


def held_out_tables(
    parts: Sequence[tuple[Features, Delayed]],
    design: Design,
    options: DesignOptions,
    audit: Tables,
    *,
    n_folds: int,
    seed: int,
    most_subjects: int = MOST_SUBJECTS,
) -> Tables:
    """`audit` holds the audit's tables, if there was one."""
    names = _taking_part(design, n_folds, seed, most_subjects)
    if names is None:
        return {}
    numbers = names.index.to_numpy()
    sample = _sample(names, design, options.outcome, n_folds, seed)
    shared = dask.delayed((sample, numbers), traverse=False)
    known = _confound_features(audit, numbers, design) if audit else None
    jobs = []
    for fold in range(n_folds):
        products = {}
        if known is not None:
            products["confounds"] = inner_products(known, sample.folds != fold)
        for features_of, part in parts:
            products = dask.delayed(_with_part)(products, features_of, part, shared, fold)
        jobs.append(dask.delayed(_held_out)(products, shared, fold))
    by_fold = dask.compute(*jobs)
    models = sorted(by_fold[0], key=lambda model: model == "confounds")
    return sample.tables(
        {model: np.sum([part[model] for part in by_fold], axis=0) for model in models}
    )


def _taking_part(design: Design, n_folds: int, seed: int, most: int) -> pd.DataFrame | None:
    """The subject and the group, indexed by the design's number of each."""
    rows = design.rows
    comparison = design.comparisons[0]
    is_regression = comparison.kind == "outcome"
    names = pd.DataFrame({"subject": rows.persons, "group": rows.groups})
    if is_regression:
        names = names[comparison.included]
    if len(names) > most:
        persons = names["subject"].drop_duplicates()
        drawn = persons.sample(frac=most / len(names), random_state=seed)
        names = names[names["subject"].isin(drawn)]
        warn(f"Prediction used {len(names):,} of the subjects, drawn at random.")

    needed = max(_FEWEST_IN_A_GROUP, n_folds) * (2 if is_regression else 1)
    if (len(names) if is_regression else names["group"].value_counts().min()) < needed:
        scope = "" if is_regression else " in each group"
        warn(f"Prediction was left out: it needs {needed} subjects{scope}.")
        return None
    return names


def _sample(
    names: pd.DataFrame, design: Design, outcome: str | None, n_folds: int, seed: int
) -> Sample:
    targets = pd.factorize(names["group"])[0]
    if outcome:
        targets = pd.to_numeric(design.rows.columns[outcome]).to_numpy(float)[names.index]
    names = names.reset_index(drop=True)
    return Sample(names, targets, dealt_folds(names, n_folds, seed), bool(outcome))


def _confound_features(audit: Tables, numbers: np.ndarray, design: Design) -> np.ndarray:
    """(subject, feature), of those that the audit tested."""
    values = all_subject_values(audit["recording_confounds"], design.rows)
    return as_features(values[design_audit(audit)["confound"]]).to_numpy(float)[numbers]


def _with_part(
    products: _Products,
    features_of: Features,
    part: Any,
    shared: tuple[Sample, np.ndarray],
    fold: int,
) -> _Products:
    sample, numbers = shared
    training = sample.folds != fold
    summed = dict(products)
    for model, features in features_of(part, numbers, training).items():
        if np.isnan(features).all():  # as the spectrum of stretches that are too short
            continue
        inner = inner_products(features, training)
        summed[model] = summed[model] + inner if model in summed else inner
    return summed


def _held_out(products: _Products, shared: tuple[Sample, np.ndarray], fold: int) -> _Products:
    sample, _ = shared
    training = sample.folds != fold
    return {
        model: sample.held_out(components_of_products(inner, training), fold)
        for model, inner in products.items()
    }
