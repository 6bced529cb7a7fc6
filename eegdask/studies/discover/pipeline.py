"""The discover study as a pipeline."""

import xarray as xr

from eegdask.corpus.results import Tables
from eegdask.running.study import SHUFFLING, Context, Stage, Study
from eegdask.stats.designs.design import Design
from eegdask.studies.discover.analysis import discover_tables
from eegdask.studies.discover.evidence import Plan
from eegdask.studies.discover.prediction import predict
from eegdask.studies.discover.replication.pipeline import REPLICATION
from eegdask.studies.discover.report.page import discover_page
from eegdask.studies.discover.scales import Scales
from eegdask.studies.discover.settings import Settings
from eegdask.studies.discover.survival import confound_survival

_AUDIT_TABLES = ("confounds", "outcome_confounds", "confound_values")


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    Design.of_corpus(corpus, settings.subjects).require_a_test()
    Scales.of(corpus.assign_attrs(sfreq=settings.analysed_rate(corpus)), settings.discover)


def _discover(context: Context) -> Tables:
    return discover_tables(context.cleaned, Plan.of_run(context))


def _audit(context: Context) -> Tables:
    results = context.results
    return {name: results.table(name) for name in _AUDIT_TABLES if results.has(name)}


def _survival(context: Context) -> Tables:
    overall = context.results.table("overall_tests")
    survival = confound_survival(context.cleaned, Plan.of_run(context), _audit(context), overall)
    return {"confound_survival": survival}


def _predict(context: Context) -> Tables:
    confounds = _audit(context).get("confound_values")
    n_folds = context.settings.predict.n_folds
    return predict(context.cleaned, Plan.of_run(context), confounds, n_folds)


_STAGES = (
    Stage("discover", _discover, ("discover", "subjects", *SHUFFLING)),
    Stage(
        "survival",
        _survival,
        after=("discover", "audit"),
        enabled=lambda settings: settings.survival.enabled and settings.audit.enabled,
    ),
    Stage(
        "predict",
        _predict,
        ("predict", "discover", "subjects", "seed"),
        after=("audit",),
        enabled=lambda settings: settings.predict.enabled,
    ),
)
STUDY = Study("discover", Settings, _STAGES, discover_page, _check, (REPLICATION,))
