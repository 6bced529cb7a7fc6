"""Write the tables of settings.md from the code. `make reference` runs it."""

import json
import re
from operator import attrgetter
from pathlib import Path

from eegdask.running import bundled_names
from eegdask.running.settings import load_pipeline
from eegdask.running.study import StudySettings

PAGE = Path(__file__).with_name("settings.md")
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


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
