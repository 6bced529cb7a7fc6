"""The coupling study as a pipeline."""

import xarray as xr

from eegdask.corpus.results import Tables
from eegdask.features.recipe import Recipe
from eegdask.features.settings import TimeScales
from eegdask.running.study import (
    SHUFFLING,
    Context,
    PredictSettings,
    Stage,
    Study,
    StudySettings,
    Switch,
)
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import Shuffling
from eegdask.stats.questions.verdicts import answers_in, judged
from eegdask.studies.coupling.page import coupling_page
from eegdask.studies.coupling.pairs import Plan, Pooled, pooled, recipe_of
from eegdask.studies.coupling.prediction import predict
from eegdask.studies.coupling.survival import Retests
from eegdask.studies.coupling.tables import coupling_tables


class Settings(StudySettings):
    coupling: TimeScales = TimeScales()
    survival: Switch = Switch()
    predict: PredictSettings = PredictSettings()


def _recipe(settings: Settings, corpus: xr.Dataset) -> Recipe:
    return recipe_of(corpus, settings.coupling)


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    _recipe(settings, corpus.assign_attrs(sfreq=settings.analysed_rate(corpus)))
    Design.of_corpus(corpus, settings.subjects).require_a_test()


def _planned(context: Context) -> tuple[Pooled, Plan]:
    settings = context.settings
    shuffling = Shuffling(settings.n_permutations, settings.seed)
    plan = Plan.of(context.cleaned, settings.subjects, settings.coupling, shuffling)
    return pooled(context.features, plan), plan


def _coupling(context: Context) -> Tables:
    return coupling_tables(context.cleaned, *context.once(_planned))


def _verdicts(context: Context) -> Tables:
    answers = answers_in(context.results.table("overall_tests"))
    retests = Retests(context.cleaned, *context.once(_planned), answers)
    return judged(retests, context.audit_tables(), context.settings.survival.enabled)


def _predict(context: Context) -> Tables:
    n_folds = context.settings.predict.n_folds
    return predict(*context.once(_planned), context.audit_tables(), n_folds)


_STAGES = (
    Stage("coupling", _coupling, ("coupling", "subjects", *SHUFFLING)),
    Stage(
        "survival",
        _verdicts,
        ("survival",),
        after=("coupling", "audit"),
        enabled=lambda settings: settings.audit.enabled,
    ),
    Stage(
        "predict",
        _predict,
        ("predict", "coupling", "subjects", "seed"),
        after=("audit",),
        enabled=lambda settings: settings.predict.enabled,
    ),
)
STUDY = Study("coupling", Settings, _STAGES, coupling_page, _check, recipe=_recipe)
