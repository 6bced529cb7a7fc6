"""Write the generated parts of settings.md and api.md from the code. `make reference` runs it."""

import inspect
import json
import re
from operator import attrgetter
from pathlib import Path

import eegdask as ed
from eegdask.running import bundled_names
from eegdask.running.settings import load_pipeline
from eegdask.running.study import StudySettings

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


def call(name, function):
    signature = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def api():
    yield "## Functions and classes"
    for name in ed.__all__:
        value = getattr(ed, name)
        if inspect.isfunction(value) or value is ed.MotifRates:
            yield f"### {name}\n\n`{call(name, value)}`\n\n{inspect.getdoc(value)}"
    yield "## Figures"
    rows = ["| `ed.figures.` | Draws |", "|---|---|"]
    for name in ed.figures.__all__:
        draw = getattr(ed.figures, name)
        rows.append(f"| `{call(name, draw)}` | {draw.__doc__} |")
    yield "\n".join(rows)


def pages():
    for name, parts in (("settings.md", settings()), ("api.md", api())):
        path = Path(__file__).with_name(name)
        yield path, "\n\n".join([path.read_text().split(MARK)[0].strip(), MARK, *parts]) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text)
