"""Predicting each subject's group or outcome from several sets of features, and the confounds.

Features are never gathered: each part of them adds its share to the subjects' inner products.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdask.compute.blocks import Blocks, gather, later
from eegdask.errors import warn
from eegdask.results.tables import Tables
from eegdask.stats.audit import all_subject_values
from eegdask.stats.designs.design import Design
from eegdask.stats.designs.subject_rows import SubjectRows
from eegdask.stats.prediction import (
    Sample,
    as_features,
    components_of_products,
    dealt_folds,
    inner_products,
)
from eegdask.study.audit import audit_tables
from eegdask.study.context import Context, Stage
from eegdask.study.retests import design_audit

MOST_SUBJECTS = 2000  # their inner products take 16 MB a model and fold
_FEWEST_IN_A_GROUP = 6
_Products = dict[str, np.ndarray]  # by model, (subject, training subject)


class Fold(NamedTuple):
    """One fold of the subjects who take part."""

    number: int
    subjects: np.ndarray  # their numbers in the design
    rows: np.ndarray  # theirs in the design, of which a subject has two with a change
    training: np.ndarray  # (subject,): who is not held out

    @property
    def training_rows(self) -> np.ndarray:
        return np.repeat(self.training, len(self.rows) // len(self.subjects))


# From one block and a fold to each model's features, as (row of the fold, feature).
Features = Callable[[Any, Fold], dict[str, np.ndarray]]


@dataclass(frozen=True)
class Predictors:
    """What a study predicts from. The confounds alone are always a baseline."""

    features: Callable[[Context, list[Fold]], Sequence[tuple[Features, Blocks[Any]]]]
    settings: tuple[str, ...]  # those that its features depend on
    most_subjects: Callable[[Context], int] | None = None  # where fewer than MOST_SUBJECTS fit

    @property
    def stage(self) -> Stage:
        settings = ("predict", "audit", "subjects", "seed", *self.settings)
        return Stage("predict", self._predict, settings, ("audit",), "predict.enabled")

    def _predict(self, context: Context) -> Tables:
        design, settings = context.design, context.settings
        n_folds = settings.predict.n_folds
        most = min(
            MOST_SUBJECTS, self.most_subjects(context) if self.most_subjects else MOST_SUBJECTS
        )
        names = _taking_part(design, n_folds, settings.seed, most)
        if names is None:
            return {}
        subjects = names.index.to_numpy()
        sample = _sample(names, design, settings.subjects.outcome, n_folds, settings.seed)
        rows = design.rows.rows_of(subjects)
        folds = [Fold(number, subjects, rows, sample.folds != number) for number in range(n_folds)]
        audit = audit_tables(context)
        confounds = _confound_features(audit, subjects, design) if audit else None
        return _held_out_tables(self.features(context, folds), confounds, folds, sample, design)


def _held_out_tables(
    parts: Sequence[tuple[Features, Blocks[Any]]],
    confounds: np.ndarray | None,
    folds: list[Fold],
    sample: Sample,
    design: Design,
) -> Tables:
    # Each of these is sent once, although many tasks take it.
    rows, *functions = Blocks.of([design.rows, *(features for features, _ in parts)])
    jobs = []
    for fold, shared in zip(folds, Blocks.of(folds), strict=True):
        products: Any = {}
        if confounds is not None:
            products["confounds"] = inner_products(confounds, fold.training)
        for function, (_, blocks) in zip(functions, parts, strict=True):
            for block in blocks:
                products = later(_add_products, products, function, block, shared, rows)
        jobs.append(later(_held_out, products, sample, fold.number))
    by_fold = gather(jobs)
    models = sorted(by_fold[0], key=lambda model: model == "confounds")
    return sample.tables(
        {model: np.sum([part[model] for part in by_fold], axis=0) for model in models}
    )


def _taking_part(design: Design, n_folds: int, seed: int, most: int) -> pd.DataFrame | None:
    """Return who takes part, as subject and group, indexed by the design's number of each."""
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
    """Return (subject, feature) of the confounds that the audit tested."""
    values = all_subject_values(audit["recording_confounds"], design.rows)
    return as_features(values[design_audit(audit)["confound"]]).to_numpy(float)[numbers]


def _add_products(
    products: _Products, features_of: Features, block: Any, fold: Fold, rows: SubjectRows
) -> _Products:
    summed = dict(products)
    for model, by_row in features_of(block, fold).items():
        features = rows.by_subject(by_row)
        if np.isnan(features).all():  # as the spectrum of stretches that are too short
            continue
        inner = inner_products(features, fold.training)
        summed[model] = summed[model] + inner if model in summed else inner
    return summed


def _held_out(products: _Products, sample: Sample, fold: int) -> _Products:
    training = sample.folds != fold
    return {
        model: sample.held_out(components_of_products(inner, training), fold)
        for model, inner in products.items()
    }
