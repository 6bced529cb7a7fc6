"""The text of headers: sections of keys and values, XML, and stated times."""

import re
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from eegdask.errors import InputError


class Sections:
    """Lines of `key=value` under titles such as `[Common Infos]`. Titles are in lower case.

    `title` is the pattern of a title's line, with the name as its group. Lines above the first
    title stand under "".
    """

    def __init__(self, text: str, title: str = r"\[(.*)\]") -> None:
        self.lines: dict[str, list[str]] = defaultdict(list)
        name = ""
        match_title = re.compile(title).fullmatch
        for line in map(str.strip, re.split(r"[\r\n]+", text)):
            if match := match_title(line):
                name = match[1].strip().lower()
            elif line:
                self.lines[name].append(line)

    def pairs(self, name: str) -> list[tuple[str, str]]:
        """Return a section's keys and values in order, without its comments."""
        parts = [line.partition("=") for line in self.lines.get(name, []) if line[0] != ";"]
        return [(key.strip(), value.strip()) for key, equals, value in parts if equals]

    def fields(self, *names: str) -> dict[str, str]:
        """Return the values in these sections, by their keys in lower case."""
        return {key.lower(): value for name in names for key, value in self.pairs(name)}


def parse_xml(content: bytes | str, what: str = "it") -> Element:
    """Return the root, with tags free of their namespaces.

    Entities are refused, since they could swell without limit or name other files.
    """

    def refuse(*_: object) -> None:
        raise ValueError("it defines entities")

    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse
    parser.StartElementHandler = lambda tag, items: builder.start(tag.rpartition(":")[2], items)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{what} is damaged or unsafe XML, or is cut short: {error}.") from None
    return builder.close()


def parse_start(text: str, *layouts: str) -> datetime | None:
    """Return the local time that a header states in one of these layouts, if it does."""
    for layout in layouts:
        with suppress(ValueError):
            return datetime.strptime(text.strip(), layout).replace(tzinfo=None)
    return None
