"""The discover study as a pipeline."""

import dask
import xarray as xr

from eegdask.corpus.dataset import channel_names, channel_numbers
from eegdask.corpus.results import Tables
from eegdask.corpus.storage.rows import narrowed
from eegdask.features.recipe import Recipe
from eegdask.features.scales import Scales
from eegdask.running.study import SHUFFLING, Context, Stage, Study
from eegdask.stats.designs.design import Design
from eegdask.stats.labellings import Shuffling
from eegdask.stats.questions.verdicts import answers_in, judged
from eegdask.studies.discover.computing import discover_tables
from eegdask.studies.discover.evidence import Plan, recipe_of
from eegdask.studies.discover.persons import event_tables
from eegdask.studies.discover.prediction import predict
from eegdask.studies.discover.replication.pipeline import REPLICATION
from eegdask.studies.discover.report.page import discover_page
from eegdask.studies.discover.settings import Settings
from eegdask.studies.discover.survival import Retests
from eegdask.studies.discover.tally import Tallies


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    if not settings.subjects.by_event:
        Design.of_corpus(corpus, settings.subjects).require_a_test()
    Scales.of(corpus.assign_attrs(sfreq=settings.analysed_rate(corpus)), settings.discover)


def _held(context: Context) -> tuple[Tallies, Tallies, Plan]:
    """The workers hold the tallies, so that the features are read once for all stages."""
    plan = Plan.of_run(context)
    by_channel, by_subject = dask.persist(*plan.tallies(context.features))
    return by_channel, by_subject, plan


def _discover(context: Context) -> Tables:
    return discover_tables(context.cleaned, *context.once(_held))


def _events(context: Context) -> Tables:
    settings = context.settings
    channels = channel_numbers(channel_names(context.cleaned), channel_names(context.recorded))
    recorded = narrowed(context.recorded, channels=channels)
    shuffling = Shuffling(settings.n_permutations, settings.seed)
    checks = (settings.audit, settings.survival.enabled)
    return event_tables(context.cleaned, recorded, settings.discover, shuffling, *checks)


def _recipe(settings: Settings, corpus: xr.Dataset) -> Recipe | None:
    return None if settings.subjects.by_event else recipe_of(settings, corpus)


def _verdicts(context: Context) -> Tables:
    by_channel, _, plan = context.once(_held)
    seconds = context.features["seconds"].to_numpy()
    answers = answers_in(context.results.table("overall_tests"))
    retests = Retests(context.cleaned, by_channel, seconds, plan, answers)
    return judged(retests, context.audit_tables(), context.settings.survival.enabled)


def _predict(context: Context) -> Tables:
    by_channel, _, plan = context.once(_held)
    return predict(by_channel, plan, context.audit_tables(), context.settings.predict.n_folds)


_STAGES = (
    Stage(
        "events",
        _events,
        ("discover", "audit", "survival", *SHUFFLING),
        enabled=lambda settings: settings.subjects.by_event,
    ),
    Stage(
        "discover",
        _discover,
        ("discover", "subjects", *SHUFFLING),
        enabled=lambda settings: not settings.subjects.by_event,
    ),
    Stage(
        "survival",
        _verdicts,
        ("survival",),
        after=("discover", "audit"),
        enabled=lambda settings: settings.audit.enabled and not settings.subjects.by_event,
    ),
    Stage(
        "predict",
        _predict,
        ("predict", "discover", "subjects", "seed"),
        after=("audit",),
        enabled=lambda settings: settings.predict.enabled and not settings.subjects.by_event,
    ),
)
STUDY = Study(
    "discover", Settings, _STAGES, discover_page, _check, (REPLICATION,), _recipe, takes_events=True
)
