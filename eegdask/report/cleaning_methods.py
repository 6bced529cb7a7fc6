"""The numbers for `templates/cleaning.jinja`, which says how the recordings were cleaned."""

import re
from typing import Any

import jinja2
import pandas as pd

from eegdask.cleaning import thresholds
from eegdask.cleaning.settings import STABLE_STEPS
from eegdask.corpus.montage import Scalp
from eegdask.errors import counted, listing
from eegdask.report.page import joined

# The page escapes this text when it shows it.
_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("eegdask.report"), undefined=jinja2.StrictUndefined
)
_ENVIRONMENT.filters |= {
    "counted": counted,
    "joined": joined,
    "listing": listing,
    "g": "{:g}".format,
    "percent": "{:.0%}".format,
    "thousands": "{:,.0f}".format,
}
# The table has these only if their step ran.
_COLUMNS = ["mains", "notched", "bad_channels", "components", "converged", "ica_steps"]


def cleaning_methods(
    options: dict[str, Any], corpus: dict[str, Any], cleaning: pd.DataFrame
) -> list[str]:
    """Return a sentence for each step of one cleaning.

    `options` are its settings together with its entry in `cleaning_applied`. `corpus` is from the
    run's record, and `cleaning` is the run's table of that name.
    """
    table = cleaning.reindex(columns=_COLUMNS)
    present = {name.casefold() for name in (*corpus["conditions"], *corpus["groups"])}
    bands = options["bandpass_by_condition"]
    n_notches = [len(text.split()) for text in table["notched"].dropna()]
    text = _ENVIRONMENT.get_template("cleaning.jinja").render(
        options=options,
        limits=thresholds,
        STABLE_STEPS=STABLE_STEPS,
        bands_by_condition={name: bands[name] for name in bands if name.casefold() in present},
        n_by_mains=table["mains"].value_counts().sort_index().to_dict(),
        n_with_own_notch=sum(n > len(options["notches"]) for n in n_notches),
        has_bad_channels=table["bad_channels"].any(),
        shows_blinks=Scalp.of(options["channels"], corpus["cap"]).by_the_eyes.any(),
        fits=_count_fits(table, options["ica_components"] or 0),
    )
    return [" ".join(part.split()) for part in re.split(r"(?<=\.)\n", text) if part.strip()]


def _count_fits(table: pd.DataFrame, n_components: int) -> dict[str, float]:
    """Count the recordings by how their ICA went. Only AMICA's own loop counts its steps."""
    components = table["components"]
    converged = table[table["converged"].eq(True)]
    return {
        "n_timed": table["ica_steps"].count(),
        "n_converged": converged["ica_steps"].count(),
        "median_steps": converged["ica_steps"].dropna().median(),
        "n_stopped": components.count() - len(converged),
        "n_skipped": components.isna().sum(),
        "n_smaller": (components < n_components).sum(),
        "smallest": components.min(),
    }
