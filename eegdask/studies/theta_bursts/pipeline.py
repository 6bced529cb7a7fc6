"""The pipeline `theta-bursts`, and its own parts of the report."""

from typing import Any

from eegdask.corpus.results import Results
from eegdask.report.page import Block, Plot, joined
from eegdask.studies._series.page import OwnParts
from eegdask.studies._series.pipeline import series_study
from eegdask.studies.theta_bursts import figures
from eegdask.studies.theta_bursts.analysis import Bursts


def _method(settings: dict[str, Any]) -> str:
    low, high = settings["band"]
    cycles = f"{settings['min_cycles']} cycles"
    unit = (
        f"pieces of {cycles}" if settings["pieces"] else f"windows of {settings['length']} samples"
    )
    return (
        f"In {joined(settings['sources'])}, a burst was a run in which the Hilbert envelope at "
        f"{low:g}\u2013{high:g} Hz exceeded its mean by {settings['threshold']:g} SD for at least "
        f"{cycles}, trimmed to whole cycles. Within bursts, {unit} of the signal and the "
        "envelope, with and without detrending, were encoded as order-preserving patterns."
    )


def _blocks(results: Results) -> list[Block]:
    if results.table("burst_examples").empty:
        return []
    caption = "The longest burst of a few recordings. Grey: the signal. Lines: the cycles."
    return [Plot("burst_examples", caption, figures.burst_examples)]


STUDY = series_study("theta-bursts", Bursts, OwnParts(_method, _blocks))
