"""The one runner: which stages a study has, in which order, and running them in memory.

A pipeline runs the same stages into a folder, after it has read and cleaned the recordings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import xarray as xr

from eegdask.compute.blocks import gather_small
from eegdask.corpus.dataset import channel_names, channel_numbers, checked
from eegdask.corpus.describe import describe, warnings_about
from eegdask.corpus.storage.rows import narrowed
from eegdask.corpus.tables import Spreadsheet
from eegdask.errors import InputError, collected_warnings, warn
from eegdask.reading.labels.relabel import shared_channels
from eegdask.results.record import new_record
from eegdask.results.tables import ResultTables, Tables
from eegdask.stats.audit import check_recorded
from eegdask.study.audit import AUDIT, QUALITY, cleaning_notes
from eegdask.study.context import Context, Stage
from eegdask.study.declaration import Study
from eegdask.study.events import by_condition
from eegdask.study.persons import event_tables
from eegdask.study.results import Results
from eegdask.study.settings import StudySettings

_NOT_CLEANED = {"bandpass": False, "ica": False, "normalize": False}


def stages_of(study: Study, settings: StudySettings) -> list[Stage]:
    """Return the stages that these settings switch on, in their order."""
    tests = [stage for test in study.tests for stage in test.stages()]
    analysis = [*tests, *([study.predictors.stage] if study.predictors else [])]
    if settings.subjects.by_event:
        reads = dict.fromkeys(name for stage in (AUDIT, *tests) for name in stage.settings)
        analysis = [Stage("events", partial(event_tables, partial(_test_events, study)), (*reads,))]
    tested = {stage.name for stage in tests}
    later = [stage for stage in study.stages if tested & {*stage.after}]
    earlier = [stage for stage in study.stages if stage not in later]
    audit = [] if settings.subjects.by_event else [AUDIT]
    stages = [QUALITY, *audit, *earlier, *analysis, *later]
    return [stage for stage in stages if _is_on(stage.switch, settings)]


def _is_on(switch: str | None, settings: StudySettings) -> bool:
    return switch is None or bool(attrgetter(switch)(settings))


def check_study(study: Study, context: Context) -> None:
    """Refuse settings that the recordings cannot satisfy. It reads no signal."""
    settings = context.settings
    if study.check:
        study.check(context)
    if study.measures:
        context.recipe  # noqa: B018
    for test in [] if settings.subjects.by_event else study.tests:
        if _is_on(test.switch, settings):
            test.check(context)


def check_unit(study: Study, settings: StudySettings) -> None:
    if settings.subjects.by_event and not study.takes_events:
        raise InputError(f'subjects.unit = "event" is for discover, and not for {study.name}.')


def analysed_channels(study: Study, corpus: xr.Dataset) -> tuple[list[int], list[str]]:
    """Return the numbers of the channels that the study takes, and a note on any others."""
    channels = channel_names(corpus)
    names, notes = shared_channels(corpus) if study.compares else (channels, [])
    return channel_numbers(names, channels), notes


def run_function(
    study: Study, corpus: xr.Dataset, keywords: Mapping[str, Any], *tables: str, given: Any = None
) -> Results:
    """Run a study for its public function, whose `keywords` set the design and the `tables`."""
    keywords = dict(keywords)
    recorded = keywords.pop("recorded", None)
    settings = study.settings.from_keywords(keywords, *tables)
    check_unit(study, settings)
    corpus = checked(corpus)
    if recorded is not None:
        check_recorded(recorded, corpus)
    if settings.subjects.by_event:
        corpus = by_condition(corpus)
        recorded = None if recorded is None else by_condition(recorded)
    channels, notes = analysed_channels(study, corpus)
    for note in notes:
        warn(note)
    cleaned = narrowed(corpus, channels=channels) if notes else corpus
    return run_in_memory(study, settings, cleaned, recorded, given=given, notes=notes)


def run_in_memory(
    study: Study,
    settings: StudySettings,
    cleaned: xr.Dataset,
    recorded: xr.Dataset | None = None,
    *,
    given: Any = None,
    notes: Sequence[str] = (),
) -> Results:
    """Run all stages. `cleaned` needs no signals, if the study's stages read none.

    `notes` are the warnings that were given on the way here.
    """
    labels = _with_stand_ins(cleaned)
    description = describe(labels)
    if "n_samples" not in cleaned or "sfreq" not in cleaned.attrs:
        description["sfreq"] = None
    cleaning = (description["cleaning"] or [_NOT_CLEANED])[-1]
    record = new_record(
        study.name, None, settings.model_dump(mode="json") | {"preprocess": cleaning}
    )
    record |= {"input_fingerprint": None, "corpus": description, "complete": True}
    record["skipped"] = cleaned.attrs.get("skipped", [])
    results = Results(record, {}, study.page)
    before = cleaned if recorded is None else recorded
    context = Context(settings, cleaned, before, results, study.measures, given=given)
    with collected_warnings() as said:
        check_study(study, context)
    stages = stages_of(study, settings)
    _compute(context, stages if description["sfreq"] else [s for s in stages if s is not QUALITY])
    said += [text for stage in record["stages"].values() for text in stage["warnings"]]
    known = [*notes, *warnings_about(labels), *cleaning_notes(labels)]
    record["warnings"] = list(dict.fromkeys([*known, *said]))
    record["summary"] = study.findings(results).summary
    return results


def _compute(context: Context, stages: Sequence[Stage]) -> None:
    """Add each stage's tables to the context's results. Only the large ones stay lazy."""
    results = context.results
    assert isinstance(results.content, dict)
    for stage in stages:
        with collected_warnings() as said:
            tables = gather_small(stage.compute(context))
        results.content.update(
            {name: of.table if isinstance(of, Spreadsheet) else of for name, of in tables.items()}
        )
        results.record["stages"][stage.name] = {"tables": list(tables), "warnings": said}


def _test_events(
    study: Study, settings: StudySettings, events: xr.Dataset, before: xr.Dataset, in_brief: bool
) -> Tables:
    """Audit and test a corpus of events. `in_brief` leaves out the study's further tables."""
    tests = [replace(test, tables=None) if in_brief else test for test in study.tests]  # type: ignore[call-arg]
    results = ResultTables(new_record(study.name, None, {}), {})
    stages = [AUDIT, *(stage for test in tests for stage in test.stages())]
    context = Context(settings, events, before, results, study.measures)
    _compute(context, [stage for stage in stages if _is_on(stage.switch, settings)])
    return dict(results)


def _with_stand_ins(corpus: xr.Dataset) -> xr.Dataset:
    """Return the labels of the recordings, with stand-ins for what a table of numbers lacks."""
    signals = [name for name, array in corpus.data_vars.items() if array.dims != ("recording",)]
    labels = corpus.drop_vars(signals)
    if "time" in corpus.sizes:
        labels["n_samples"] = labels["n_samples"].clip(max=corpus.sizes["time"])
    usual = {"channel": [], "n_samples": ("recording", [0] * corpus.sizes["recording"])}
    labels = labels.assign_coords({name: v for name, v in usual.items() if name not in labels})
    return labels.assign_attrs(sfreq=corpus.attrs.get("sfreq", 1.0))
