"""The two kinds of XML of the National Sleep Research Resource: its own, and Profusion's."""

from xml.etree.ElementTree import Element

from eegdask.core.numbers import require_number
from eegdask.core.text import tidy
from eegdask.errors import InputError
from eegdask.formats.common.headers import parse_xml
from eegdask.reading.events.marks import Marks, mark

_ROOTS = ("PSGAnnotation", "CMPStudyConfig")
_NO_EVENT = "Recording Start Time"


def read_sleep_xml(content: bytes) -> Marks:
    root = parse_xml(content)
    if root.tag not in _ROOTS:
        raise InputError(f"its root is <{root.tag[:40]}>, and not {' or '.join(_ROOTS)}.")
    timed = []
    for event in root.iterfind("ScoredEvents/ScoredEvent"):
        name = _text(event, "EventConcept") or _text(event, "Name")
        if name and name != _NO_EVENT:
            start = require_number(_text(event, "Start"), "<Start>")
            stop = start + require_number(_text(event, "Duration") or "0", "<Duration>")
            timed.append(mark(start, stop, name, _text(event, "EventType").startswith("Stages")))
    stages = [tidy(stage.text or "") for stage in root.iterfind("SleepStages/SleepStage")]
    length = _text(root, "EpochLength")
    seconds = require_number(length, "<EpochLength>") if stages and length else None
    if seconds is not None and seconds <= 0:
        raise InputError(f"it states an <EpochLength> of {seconds:g}.")
    return Marks(timed, stages, seconds)


def _text(element: Element, child: str) -> str:
    return tidy(element.findtext(child) or "")
