"""The Jinja templates in `templates`, which hold the prose of the methods."""

from functools import cache
from importlib import resources
from typing import Any

import jinja2

from eegdask.errors import counted, listing
from eegdask.report.page import joined
from eegdask.report.quality_figures import confound_words

# The page escapes this text when it shows it.
_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("eegdask.report"), undefined=jinja2.StrictUndefined
)
_ENVIRONMENT.filters |= {
    "confound_words": confound_words,
    "counted": counted,
    "joined": joined,
    "listing": listing,
    "g": "{:g}".format,
    "percent": "{:.0%}".format,
    "thousands": "{:,.0f}".format,
    "three_digits": "{:.3g}".format,
}


@cache
def template(name: str) -> str:
    """Return the text of the template `name`.jinja."""
    return (resources.files("eegdask.report") / "templates" / f"{name}.jinja").read_text("utf-8")


@cache
def _compiled(text: str) -> jinja2.Template:
    return _ENVIRONMENT.from_string(text)


def fill(text: str, **variables: Any) -> str:
    """Render a template's text as one paragraph."""
    return " ".join(_compiled(text).render(**variables).split())
