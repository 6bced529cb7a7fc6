"""The replication study: the frozen findings of `discover`, tested on another cohort."""

from pydantic import Field

from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.docs import SHUFFLING
from eegdask.core.options import Options
from eegdask.corpus.dataset import channel_names
from eegdask.errors import InputError, listing, suggest, warn
from eegdask.features.settings import ScaleOptions
from eegdask.report.page import Chapter
from eegdask.report.prose import template
from eegdask.report.wording import PAIR
from eegdask.results.tables import ResultTables, Tables
from eegdask.results.upgrade import open_folder
from eegdask.stats.designs.design import DesignOptions
from eegdask.studies.discover.findings import QUESTION_NAMES
from eegdask.studies.discover.replication import page
from eegdask.studies.discover.replication.analysis import replication
from eegdask.studies.discover.replication.findings import Frozen, counterparts
from eegdask.studies.discover.replication.overlap import refuse_by_logs, refuse_by_signals
from eegdask.studies.discover.tally import choose_measures
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.pooling import Plan
from eegdask.study.settings import StudySettings


class ReplicateOptions(Options):
    groups: dict[str, str] = Field(
        {}, description="a table from the first study's groups to this cohort's, where they differ."
    )


class Origin(Options):
    folder: str = Field("", description="the first study's folder.")
    key: str = Field("", description="the fingerprint of its data and settings.")


class Settings(StudySettings):
    discover: ScaleOptions = ScaleOptions()
    replicate: ReplicateOptions = ReplicateOptions()
    origin: Origin = Origin()


def answers_key(first: ResultTables) -> str:
    """Return the key of the stage that wrote a study's answers."""
    stages = first.record["stages"].values()
    return next((stage["key"] or "" for stage in stages if "overall_tests" in stage["tables"]), "")


def open_first_study(origin: Origin) -> ResultTables:
    """Open the first study, unless a later run in its folder has replaced it."""
    first = open_folder(origin.folder)
    if answers_key(first) != origin.key:
        raise InputError(f"The study in {first.location} has changed meanwhile. Open it again.")
    return first


def _check(context: Context) -> None:
    settings, corpus, design = context.settings, context.recorded, context.design
    first = open_first_study(settings.origin)
    frozen = Frozen.of(first)
    sides = set(frozen.findings[PAIR].to_numpy().ravel())
    first_groups = sides | set(first.record["corpus"]["groups"])
    for name in set(settings.replicate.groups) - first_groups:
        raise InputError(
            f"replicate.groups names {name!r}, which the first study does not have. "
            + suggest(name, sorted(first_groups))
        )
    design.require_a_test()
    counterparts(frozen.findings, design, settings.replicate.groups)
    if not frozen.by_channel(channel_names(corpus)):
        raise InputError(
            f"This cohort has none of the study's channels: it has {listing(channel_names(corpus))}"
            f", and the study {listing(frozen.terms['channel'].unique().tolist())}."
        )
    refuse_by_logs(first, corpus)


def _replicate(context: Context) -> Tables:
    settings = context.settings
    first = open_first_study(settings.origin)
    refuse_by_signals(first, context)
    _warn_of_departures(first, context)
    plan = Plan.of(context, QUESTION_NAMES)
    table = replication(context.features, Frozen.of(first), plan, settings.replicate.groups)
    return {"replication": table}


def _warn_of_departures(first: ResultTables, context: Context) -> None:
    record = context.results.record
    cleanings = [
        list(map(CleaningOptions.stored, run["corpus"]["cleaning"]))
        for run in (first.record, record)
    ]
    if cleanings[0] != cleanings[1]:
        warn("This cohort was cleaned with other settings than the first study's.")
    if DesignOptions.checked(first.settings["subjects"]) != context.settings.subjects:
        warn("The design, in [subjects], is not the first study's.")


REPLICATION = Study(
    name="replicate",
    title="Replication",
    chapter=Chapter(template("replicate"), page.findings, page.sections, "replication"),
    settings=Settings,
    measures=choose_measures,
    stages=(Stage("replicate", _replicate, ("origin.key", "replicate", "subjects", *SHUFFLING)),),
    check=_check,
)
