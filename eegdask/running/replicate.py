"""Replication as a run: the first study's settings, on other recordings."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from eegdask.cleaning.settings import CleaningOptions
from eegdask.core.docs import SHUFFLING
from eegdask.core.paths import Location, PathLike
from eegdask.errors import InputError, listing
from eegdask.results.upgrade import open_folder
from eegdask.running.pipelines import layered
from eegdask.running.run import Run
from eegdask.studies.discover.replication.findings import Frozen
from eegdask.studies.discover.replication.study import (
    REPLICATION,
    Origin,
    Settings,
    answers_key,
    open_first_study,
)
from eegdask.study.results import Results

_CARRIED_OVER = ("preprocess", "discover", "subjects", "audit", *SHUFFLING)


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
        origin = Origin(folder=study.location.url, key=answers_key(study))
        open_first_study(origin)  # which refuses one that has changed since it was opened
        study = origin.folder
    return prepare(study, data, out, settings or {}).execute_quietly(wait)


def prepare(
    study: PathLike, data: PathLike | xr.Dataset, out: PathLike, overrides: Mapping[str, Any]
) -> Run:
    """Return the run that tests the findings of `study` with its own settings on other data."""
    first = open_folder(study)
    record, folder = first.record, Location.of(study)
    if record["study"] != "discover":
        raise InputError(
            f"{folder} holds a run of {record['study']}. Only the findings of discover "
            "can be replicated."
        )
    if Frozen.of(first).findings.empty:
        raise InputError(f"The study in {folder} found nothing that could be replicated.")
    if Location.of(out).url == folder.url:
        raise InputError("The replication needs a folder of its own. Choose another --out.")
    if fixed := [key for key in overrides if key.split(".")[0] in ("discover", "origin")]:
        raise InputError(f"{listing(fixed)} cannot be set: a replication keeps the first study's.")

    values = {name: record["settings"][name] for name in _CARRIED_OVER}
    if len(record["corpus"]["cleaning"]) == 1:  # which may have been done before the first run
        values["preprocess"] = record["corpus"]["cleaning"][0]
    values["preprocess"] = CleaningOptions.stored(values["preprocess"]).model_dump()
    values["origin"] = {"folder": folder.url, "key": answers_key(first)}
    settings = Settings.checked(layered(values, [overrides], Settings))
    return Run(REPLICATION, settings, data, out)
