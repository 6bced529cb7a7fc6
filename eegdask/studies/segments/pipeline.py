"""The pipeline `segments`, and its own parts of the report."""

from typing import Any

from eegdask.report.page import joined, joined_numbers
from eegdask.studies._series.page import OwnParts
from eegdask.studies._series.pipeline import series_study
from eegdask.studies.segments.analysis import Segments


def _method(settings: dict[str, Any]) -> str:
    forms = ["as it was"] if settings["whole"] else []
    if settings["means"]:
        forms.append(f"reduced to {joined_numbers(settings['means'])} means")
    return (
        f"Each channel was cut into segments of {joined_numbers(settings['seconds'])} s, and each "
        f"segment, {joined(forms)}, was encoded as one order-preserving pattern."
    )


def _why_unrepeated(configurations: list[str]) -> str:
    if any("whole" in name for name in configurations):
        return "Whole segments are too long to repeat; their means can."
    return ""


STUDY = series_study("segments", Segments, OwnParts(_method, why_unrepeated=_why_unrepeated))
