"""Write the tables of settings.md and features.md from the code. `make reference` runs it."""

import json
import re
from operator import attrgetter
from pathlib import Path

from eegdask.features.registry import MEASURES
from eegdask.running import bundled_names
from eegdask.running.pipelines import load_pipeline
from eegdask.study.settings import StudySettings

PAGE = Path(__file__).with_name("settings.md")
FEATURES = PAGE.with_name("features.md")
MARK = "<!-- What follows is written by `make reference`. -->"


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(own)}" for key, own in value.items()) + "}"
    return re.sub(r"\.0\b", "", json.dumps(value))


def settings_table(settings, keys):
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for key, text in keys.items():
        value = attrgetter(key)(settings)
        default = "" if value is None else f"`{as_toml(value)}`"
        rows.append(f"| `{key}` | {default} | {text[0].upper()}{text[1:]} |")
    return "\n".join(rows)


def settings():
    base, shared = StudySettings(), dict(StudySettings.described())
    yield "## Every pipeline"
    yield "These defaults are also those of `ed.ingest` and `ed.preprocess`."
    yield settings_table(base, shared)
    for name in bundled_names():
        own = load_pipeline(name, {})[1]
        changed = [
            f"`{key} = {as_toml(attrgetter(key)(own))}`"
            for key in shared
            if attrgetter(key)(own) != attrgetter(key)(base)
        ]
        yield f"## {name}"
        if changed:
            yield f"Sets {', '.join(changed)}."
        yield settings_table(own, {k: text for k, text in own.described() if k not in shared})


def page():
    introduction = PAGE.read_text("utf-8").split(MARK)[0].strip()
    return "\n\n".join([introduction, MARK, *settings()]) + "\n"


def measure_row(measure):
    dims = ", ".join(f"`{dim}`" for dim in measure.dims)
    unit = measure.unit.replace("uV", "\N{MICRO SIGN}V").replace("^2", "\N{SUPERSCRIPT TWO}")
    default = "yes" if measure.is_default or not measure.is_offered else "no"
    source = f" {{cite:p}}`{measure.source}`" if measure.source else ""
    first, stop, rest = measure.description.partition(". ")
    text = f"{first.removesuffix('.')}{source}{stop or '.'}{rest}"
    return f"| `{measure.name}` | {dims} | {unit} | {default} | {text} |\n"


def features_page():
    shown = [own for own in MEASURES.values() if own.is_offered or own.name == "seconds"]
    table = "| Variable | By | Unit | By default | What it is |\n|---|---|---|---|---|\n"
    table += "".join(map(measure_row, shown))
    return re.sub(r"(?m)^\| Variable \|.*\n(\|.*\n)*", lambda _: table, FEATURES.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
    FEATURES.write_text(features_page(), "utf-8")
