"""The pipeline `band-sequences`, and its own parts of the report."""

from typing import Any

from eegdask.corpus.results import Results
from eegdask.report.page import Block, Plot, joined_numbers
from eegdask.studies._series.page import OwnParts
from eegdask.studies._series.pipeline import series_study
from eegdask.studies.band_sequences import figures
from eegdask.studies.band_sequences.analysis import Sequences


def _method(settings: dict[str, Any]) -> str:
    return (
        "The dominant frequency and its band were found in windows of "
        f"{joined_numbers(settings['seconds'])} s with {settings['overlap']:.0%} overlap. A "
        f"pattern was the labels and ranks of {settings['min_length']} to {settings['max_length']} "
        f"windows, and matched in another group if {settings['agreement']:.0%} of both agreed."
    )


def _blocks(results: Results) -> list[Block]:
    blocks: list[Block] = []
    if results.table("dominant_frequencies")["hz"].count() > 1:
        blocks.append(Plot("band_labels", "The dominant band of each window.", figures.band_labels))
    if results.has("patterns") and len(results.table("patterns")):
        caption = "Sketches of the best sequences, a window a step. These are not recorded signals."
        blocks.append(Plot("sequence_sketches", caption, figures.sequence_sketches))
    return blocks


STUDY = series_study("band-sequences", Sequences, OwnParts(_method, _blocks))
