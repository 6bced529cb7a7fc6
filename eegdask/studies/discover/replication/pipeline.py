"""Replication as a run: the first study's settings, on other recordings."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from pydantic import Field

from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.options import Options
from eegdask.core.paths import Location, PathLike
from eegdask.corpus.dataset import channel_names
from eegdask.corpus.results import Results, StoredResults, Tables, open_results
from eegdask.errors import InputError, listing, suggest, warn
from eegdask.features.scales import Scales
from eegdask.features.settings import ScaleOptions
from eegdask.running.run import Run
from eegdask.running.settings import layered
from eegdask.running.study import SHUFFLING, Context, Stage, Study, StudySettings
from eegdask.stats.designs.design import Design, DesignOptions
from eegdask.studies.discover.evidence import Plan, recipe_of
from eegdask.studies.discover.replication.analysis import replication
from eegdask.studies.discover.replication.findings import Frozen, counterparts
from eegdask.studies.discover.replication.overlap import refuse_by_logs, refuse_by_signals
from eegdask.studies.discover.replication.page import replication_page
from eegdask.studies.discover.tables import PAIR

_CARRIED_OVER = ("preprocess", "discover", "subjects", "audit", *SHUFFLING)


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


def replicate(
    study: PathLike | Results,
    *,
    data: PathLike | xr.Dataset,
    out: PathLike,
    settings: Mapping[str, Any] | None = None,
    wait: float | None = None,
) -> Results:
    """Test the findings of a finished discover study, frozen, on another cohort.

    The new recordings are cleaned as the first were. They may have another sampling rate, or
    fewer channels. A cohort that holds any recording of the first study is refused. This is what
    `eegdask replicate` does.

    Parameters
    ----------
    study : path or Results
        The output of a run of the `discover` pipeline, or saved results of `discover`.
    data : path or xarray.Dataset
        The new cohort: a folder, a store or a corpus.
    out : path
        The folder for the results and the report.
    settings : dict, optional
        Dotted keys. The new files need their own `input` keys. `replicate.groups` maps the
        first study's groups to this cohort's, as in `{"ADHD": "patients"}`.
    wait : float, optional
        Seconds for which to bear a cluster that cannot go on, as in `run`.

    Returns
    -------
    Results
        Its table `replication` has a row for each answer, place and motif that the first study
        found. `verdict` is "holds", "reversed", "not confirmed" or "not testable".

    Examples
    --------
    >>> import numpy as np
    >>> import eegdask as ed
    >>> def cohort(seed):
    ...     noise = np.random.default_rng(seed).normal(size=(16, 1, 1500))
    ...     noise[:8, :, 1:] += noise[:8, :, :-1].copy()
    ...     return ed.from_arrays(list(noise), sfreq=128, groups=["smooth"] * 8 + ["rough"] * 8)
    >>> first = ed.run("discover", data=cohort(0), out="first", settings={"predict": False})
    >>> table = ed.replicate(first, data=cohort(1), out="second").table("replication")
    >>> table.query("level == 'answer' and question == 'shape'")["verdict"].tolist()
    ['holds']
    """
    if isinstance(study, Results):
        if study.location is None:
            raise InputError("A replication refers to the first study's folder. `save` it first.")
        study = _first_study(Origin(folder=study.location.url, key=_key_of(study))).location.url
    return prepare(study, data, out, settings or {}).execute_quietly(wait)


def prepare(
    study: PathLike, data: PathLike | xr.Dataset, out: PathLike, overrides: Mapping[str, Any]
) -> Run:
    first = open_results(study)
    record = first.record
    if record["study"] != "discover":
        raise InputError(
            f"{first.location} holds a run of {record['study']}. Only the findings of discover "
            "can be replicated."
        )
    if Frozen.of(first).findings.empty:
        raise InputError(f"The study in {first.location} found nothing that could be replicated.")
    if Location.of(out).url == first.location.url:
        raise InputError("The replication needs a folder of its own. Choose another --out.")
    if fixed := [key for key in overrides if key.split(".")[0] in ("discover", "origin")]:
        raise InputError(f"{listing(fixed)} cannot be set: a replication keeps the first study's.")

    values = {name: record["settings"][name] for name in _CARRIED_OVER}
    if len(record["corpus"]["cleaning"]) == 1:  # which may have been done before the first run
        values["preprocess"] = record["corpus"]["cleaning"][0]
    values["preprocess"] = CleaningOptions.stored(values["preprocess"]).model_dump()
    values["origin"] = {"folder": first.location.url, "key": _key_of(first)}
    settings = Settings.checked(layered(values, [overrides], Settings))
    return Run(REPLICATION, settings, data, out)


def _key_of(first: Results) -> str:
    """That of the stage which wrote its answers."""
    stages = first.record["stages"].values()
    return next((stage["key"] for stage in stages if "overall_tests" in stage["tables"]), "")


def _first_study(origin: Origin) -> StoredResults:
    """Open the first study, unless a later run in its folder has replaced it."""
    first = open_results(origin.folder)
    if _key_of(first) != origin.key:
        raise InputError(f"The study in {first.location} has changed meanwhile. Open it again.")
    return first


def _check(settings: Settings, corpus: xr.Dataset) -> None:
    first = _first_study(settings.origin)
    frozen = Frozen.of(first)
    sides = set(frozen.findings[PAIR].to_numpy().ravel())
    first_groups = sides | set(first.record["corpus"]["groups"])
    for name in set(settings.replicate.groups) - first_groups:
        raise InputError(
            f"replicate.groups names {name!r}, which the first study does not have. "
            + suggest(name, sorted(first_groups))
        )
    design = Design.of_corpus(corpus, settings.subjects)
    design.require_a_test()
    counterparts(frozen.findings, design, settings.replicate.groups)
    Scales.of(corpus.assign_attrs(sfreq=settings.analysed_rate(corpus)), settings.discover)
    if not frozen.by_channel(channel_names(corpus)):
        raise InputError(
            f"This cohort has none of the study's channels: it has {listing(channel_names(corpus))}"
            f", and the study {listing(frozen.terms['channel'].unique().tolist())}."
        )
    refuse_by_logs(first, corpus)


def _replicate(context: Context) -> Tables:
    settings = context.settings
    first = _first_study(settings.origin)
    refuse_by_signals(first, context)
    _warn_of_departures(first, context)
    plan = Plan.of_run(context)
    table = replication(context.features, Frozen.of(first), plan, settings.replicate.groups)
    return {"replication": table}


def _warn_of_departures(first: Results, context: Context) -> None:
    record = context.results.record
    cleanings = [
        list(map(CleaningOptions.stored, run["corpus"]["cleaning"]))
        for run in (first.record, record)
    ]
    if cleanings[0] != cleanings[1]:
        warn("This cohort was cleaned with other settings than the first study's.")
    if DesignOptions.checked(first.settings["subjects"]) != context.settings.subjects:
        warn("The design, in [subjects], is not the first study's.")


_STAGE = Stage("replicate", _replicate, ("origin.key", "replicate", "subjects", *SHUFFLING))
REPLICATION = Study("replicate", Settings, (_STAGE,), replication_page, _check, recipe=recipe_of)
