"""What the report calls a question, a place and a motif."""

from typing import Any

from eegdask.report.verdicts import Question
from eegdask.studies.discover.questions import BEYOND, SHAPE, SPECTRUM

_OF_A_MOTIF = "the length of a motif"
QUESTIONS = (
    Question(SHAPE, "shape", "waveform shape", needs=_OF_A_MOTIF),
    Question(SPECTRUM, "spectrum", "the power spectrum", needs="1 s", follows_polarity=False),
    Question(
        BEYOND,
        "shape beyond the spectrum",
        "shape beyond the spectrum",
        needs=_OF_A_MOTIF,
        narrows=(SHAPE, "also beyond what the spectrum explains"),
    ),
)
QUESTION_NAMES = {question.name: question.words for question in QUESTIONS}


def scale_name(ms: float) -> str:
    return f"{ms:.3g} ms"


def level_name(place: Any) -> str:
    """Return the band, or else the scale, of a row of a table."""
    return place.band or scale_name(place.scale_ms)


def place_name(place: Any) -> str:
    return f"{place.channel} {'in' if place.band else 'at'} {level_name(place)}"


def motif_name(motif: Any) -> str:
    return f'"{motif.pattern}" in {motif.channel} at {scale_name(motif.scale_ms)}'
