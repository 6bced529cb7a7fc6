"""Finding a study by its name, and reading its pipeline file with the overrides."""

import tomllib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from importlib import import_module, resources  # noqa: TID251
from pathlib import Path
from typing import Any

from eegdask.cleaning.settings import AUTOMATIC_STEPS
from eegdask.core.input_options import InputOptions
from eegdask.core.options import Options
from eegdask.core.paths import Location, PathLike
from eegdask.core.text import read_text
from eegdask.errors import InputError, suggest
from eegdask.report.page import Page
from eegdask.results.tables import ResultTables
from eegdask.running import bundled_names
from eegdask.study.declaration import Study
from eegdask.study.settings import StudySettings, Switch


def load_pipeline(pipeline: PathLike, overrides: Mapping[str, Any]) -> tuple[Study, StudySettings]:
    """The bundled study's settings, under those of the user's file, under the overrides."""
    from_file = {"study": pipeline} if pipeline in bundled_names() else _read_file(pipeline)
    name = from_file.pop("study", "motifs")
    study = bundled_study(name)
    values = _bundled(name)
    del values["study"]
    values = layered(values, (from_file, overrides), study.settings)
    try:
        return study, study.settings.checked(values)
    except InputError as error:
        message = f"In {pipeline} or its overrides:\n{error}" if from_file else error
        raise InputError(message) from None


def layered(
    base: dict[str, Any], layers: Sequence[Mapping[str, Any]], settings: type[StudySettings]
) -> dict[str, Any]:
    """Nested values, with each layer of dotted or nested keys over those before it."""
    values = deepcopy(base)
    for layer in layers:
        switches, others = _split_switches(layer, settings)
        _switch_off(values, switches)
        others = _nested(others)
        if _bandpass_is_switched_off(others):
            values.get("preprocess", {}).pop("bandpass_by_condition", None)
        _merge(values, others)
    return values


def _split_switches(
    layer: Mapping[str, Any], settings: type[StudySettings]
) -> tuple[list[str], dict[str, Any]]:
    """The tables that a file or the overrides set to false, and their other keys.

    A stage that is set to true is switched on.
    """
    switches = []
    for name, field in settings.model_fields.items():
        can_be_off = name == "preprocess" or isinstance(field.default, Switch)
        if can_be_off and layer.get(name) is False:
            switches.append(name)
    others = {key: value for key, value in layer.items() if key not in switches}
    for name, field in settings.model_fields.items():
        if isinstance(field.default, Switch) and layer.get(name) is True:
            others[name] = {"enabled": True}
    return switches, others


def _switch_off(values: dict[str, Any], tables: list[str]) -> None:
    """Before the other keys are merged, so that each of those sets its own step alone."""
    for name in tables:
        if name == "preprocess":
            values[name] = dict.fromkeys(("bandpass", "ica", *AUTOMATIC_STEPS), False)
        else:
            values[name] = {"enabled": False}


def _bandpass_is_switched_off(values: Mapping[str, Any]) -> bool:
    cleaning = values.get("preprocess")
    return isinstance(cleaning, Mapping) and cleaning.get("bandpass") is False


class _IngestSettings(Options):
    input: InputOptions = InputOptions()


def input_settings(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The [input] table alone, checked, from dotted keys."""
    return _IngestSettings.checked(_nested(overrides)).input.model_dump()


def _nested(overrides: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in overrides.items():
        for table, content in overrides.items():
            if key.startswith(f"{table}.") and not isinstance(content, Mapping):
                raise InputError(f"{table} = {content!r} and {key} cannot both be set.")
        for part in reversed(key.split(".")):
            value = {part: value}
        _merge(values, value)
    return values


def _bundled(name: str) -> dict[str, Any]:
    """Return a study's own file of settings. It needs none if the defaults suit it."""
    file = resources.files("eegdask.bundled") / f"{name}.toml"
    return tomllib.loads(file.read_text("utf-8")) if file.is_file() else {"study": name}


def bundled_study(name: str) -> Study:
    """Return the study of a pipeline. Several pipelines may be one study with other settings."""
    if str(name) not in bundled_names():
        raise InputError(f"There is no study {name!r}. {suggest(str(name), bundled_names())}")
    # Only the one study is imported, since some have kernels to load.
    module = import_module(f"eegdask.studies.{_bundled(name)['study'].replace('-', '_')}")
    return (
        import_module(".study", module.__name__) if hasattr(module, "__path__") else module
    ).STUDY


def recorded_page(results: ResultTables) -> Page:
    """Return the page of the study that the results name. Only a page needs to know the study."""
    return _recorded_study(results.record["study"]).page(results)


def _recorded_study(name: str) -> Study:
    """Return the study of this name, which may be a function's and have no pipeline."""
    if name in bundled_names():
        return bundled_study(name)
    from eegdask.studies import _confounds
    from eegdask.studies.discover.replication.study import REPLICATION
    from eegdask.studies.motifs import lags, prediction, selection
    from eegdask.study.compare import study as compare

    others = (
        _confounds.STUDY,
        REPLICATION,
        lags.STUDY,
        prediction.STUDY,
        selection.STUDY,
        compare.STUDY,
    )
    return next((study for study in others if study.name == name), None) or bundled_study(name)


def _read_file(pipeline: PathLike) -> dict[str, Any]:
    location = Location.of(pipeline)
    if not location.fs.isfile(location.url):
        raise InputError(
            f"{pipeline} is neither a file nor a bundled pipeline. "
            + suggest(Path(pipeline).stem, bundled_names())
        )
    try:
        text = read_text(location, most=2**20)
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{pipeline} is not valid TOML: {error}") from None


def _merge(values: dict[str, Any], over: Mapping[str, Any]) -> None:
    for key, value in over.items():
        if isinstance(value, Mapping) and isinstance(values.get(key), dict):
            _merge(values[key], value)
        else:
            values[key] = deepcopy(value)  # a later merge must not change the caller's own
