"""The sources that a report's text cites by author and year, from the one bibliography."""

import re
from functools import cache
from importlib import resources

_ENTRY = re.compile(r"^@\w+\{(\w+),\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"^ +(\w+) = \{(.*)\},$", re.MULTILINE)


def references_in(text: str) -> list[str]:
    """In full, and in the order of the alphabet. A year may stand in brackets of its own."""
    unbracketed = re.sub(r"\((\d{4}|n\.d\.)\)", r"\1", text)
    cited = [full for label, full in bibliography().items() if label in unbracketed]
    return sorted(cited, key=str.casefold)


def citation(key: str) -> str:
    """Return the label by which a report cites a key of references.bib."""
    return _label(_entries()[key])


@cache
def bibliography() -> dict[str, str]:
    """From labels such as "King et al. 2013" to the references in full."""
    return {_label(entry): _in_full(entry) for entry in _entries().values()}


@cache
def _entries() -> dict[str, dict[str, str]]:
    text = (resources.files("eegdask.report") / "assets/references.bib").read_text("utf-8")
    return {
        key: {name: re.sub("[{}]", "", value) for name, value in _FIELD.findall(body)}
        for key, body in _ENTRY.findall(text)
    }


def _label(entry: dict[str, str]) -> str:
    surnames = [author.partition(",")[0] for author in entry["author"].split(" and ")]
    names = " and ".join(surnames) if len(surnames) < 3 else f"{surnames[0]} et al."
    return f"{names} {entry['year']}"


def _in_full(entry: dict[str, str]) -> str:
    authors = entry["author"].replace(" and others", " and et al.").replace(" and ", ", ")
    places = ("journal", "booktitle", "howpublished", "volume", "pages")
    place = ", ".join(entry[name] for name in places if name in entry).replace("--", "\N{EN DASH}")
    link = f" https://doi.org/{entry['doi']}" if "doi" in entry else ""
    return f"{authors} ({entry['year']}). {entry['title']}. {place}.{link}"
