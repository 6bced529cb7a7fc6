"""The two kinds of XML of the National Sleep Research Resource: its own, and Profusion's."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from eegdask.core.text import tidy
from eegdask.errors import InputError
from eegdask.reading.events.marks import Marks, mark, time_in

_ROOTS = ("PSGAnnotation", "CMPStudyConfig")
_NO_EVENT = "Recording Start Time"


def read_sleep_xml(content: bytes) -> Marks:
    root = _parsed(content)
    if root.tag not in _ROOTS:
        raise InputError(f"its root is <{root.tag[:40]}>, and not {' or '.join(_ROOTS)}.")
    timed = []
    for event in root.iterfind("ScoredEvents/ScoredEvent"):
        name = _text(event, "EventConcept") or _text(event, "Name")
        if name and name != _NO_EVENT:
            start = time_in(_text(event, "Start"), "<Start>")
            stop = start + time_in(_text(event, "Duration") or "0", "<Duration>")
            timed.append(mark(start, stop, name, _text(event, "EventType").startswith("Stages")))
    stages = [tidy(stage.text or "") for stage in root.iterfind("SleepStages/SleepStage")]
    length = _text(root, "EpochLength")
    seconds = time_in(length, "<EpochLength>") if stages and length else None
    if seconds is not None and seconds <= 0:
        raise InputError(f"it states an <EpochLength> of {seconds:g}.")
    return Marks(timed, stages, seconds)


def _text(element: Element, child: str) -> str:
    return tidy(element.findtext(child) or "")


def _parsed(content: bytes) -> Element:
    """Without a document type there are no entities, which could swell or name other files."""

    def refuse(*_: object) -> None:
        raise InputError("it has a DOCTYPE, which is not read.")

    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(content, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"it is not valid XML, or is cut short: {error}.") from None
    return builder.close()
