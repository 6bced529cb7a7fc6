"""What the report calls a question, a place and a motif."""

from typing import Any

import pandas as pd

from eegdask.corpus.results import Results
from eegdask.stats.labellings import ALPHA
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM

QUESTION_NAMES = {SHAPE: "shape", SPECTRUM: "spectrum", BEYOND: "shape beyond the spectrum"}


def scale_name(ms: float) -> str:
    return f"{ms:.3g} ms"


def level_name(place: Any) -> str:
    """The band, or else the scale, of a row of a table."""
    return place.band or scale_name(place.scale_ms)


def place_name(place: Any) -> str:
    return f"{place.channel} {'in' if place.band else 'at'} {level_name(place)}"


def motif_name(motif: Any) -> str:
    return f'"{motif.pattern}" in {motif.channel} at {scale_name(motif.scale_ms)}'


def clearest_first(tests: pd.DataFrame) -> pd.DataFrame:
    """Of places, or of motifs."""
    size = tests["strength"] if "strength" in tests else tests["z"].abs()
    ordered = tests.assign(size=-size).sort_values(["p_fwer", "size"], kind="stable")
    return ordered.drop(columns="size")


def passing(tests: pd.DataFrame) -> pd.DataFrame:
    return tests[tests["p_fwer"] <= ALPHA]


def has_several_pairs(tests: pd.DataFrame) -> bool:
    return len(tests[["group_a", "group_b"]].drop_duplicates()) > 1


def has_trees(results: Results) -> bool:
    return results.settings["discover"].get("encoding") == "ctm"
