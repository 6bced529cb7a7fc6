"""Finding the parts of a message that came from the user's data.

A warning quotes file names, cells and other libraries' errors, and stores keep it as plain text.
No list of people can be complete, since a stray file or an unused row may name anyone. So what is
listed is the opposite: the package's own phrases, which are the constants of its code.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType

_WORD = re.compile(r"[^\W\d_]+")
# An item of a list, without the punctuation around it.
_ITEM = re.compile(r"""[^\s,;:.()'"](?:(?:(?![,;:]\s)[^()])*[^\s,;:.()'"])?""")


def replace_quoted(message: str, replace: Callable[[str], str]) -> str:
    """Pass each item of a message that is not in the package's own words through `replace`."""
    phrases, terms = _wording()
    is_ours = bytearray(len(message))
    for word in set(_WORD.findall(message)):
        for phrase in phrases.get(word, ()):
            if phrase in message:
                for match in _whole_words(phrase).finditer(message):
                    is_ours[match.start() : match.end()] = b"\1" * len(phrase)

    def replace_item(match: re.Match[str]) -> str:
        noun = re.sub(r"^[\d,]{1,7} (.*?)s?$", r"\1", match[0])  # as in "3 recordings"
        return match[0] if noun in terms else replace(match[0])

    parts = []
    for run in re.finditer(b"\1+|\0+", is_ours):
        text = message[run.start() : run.end()]
        parts.append(text if is_ours[run.start()] else _ITEM.sub(replace_item, text))
    return "".join(parts)


@cache
def _whole_words(phrase: str) -> re.Pattern[str]:
    before = r"(?<![\w/\\-])" * phrase[0].isalnum()
    after = r"(?![\w/\\])" * phrase[-1].isalnum()
    return re.compile(before + re.escape(phrase) + after)


@cache
def _wording() -> tuple[dict[str, set[str]], set[str]]:
    """Return the phrases by their longest word, and the terms that may stand alone."""
    phrases: dict[str, set[str]] = {}
    terms = set()
    for path in Path(__file__).parents[2].rglob("*.py"):
        for text in _texts_in(SourceFileLoader(path.stem, str(path)).get_code(path.stem)):
            is_phrase = " " in text or text.endswith("=")  # a setting in a hint, too
            if is_phrase and (words := _WORD.findall(text)):
                phrases.setdefault(max(words, key=len), set()).add(text)
            if text.islower():  # a capital could make it a surname, such as Fisher
                terms |= {text, text.replace("_", " ")}
    return phrases, terms


def _texts_in(constant: object) -> Iterator[str]:
    if isinstance(constant, str):
        yield constant
    elif isinstance(constant, CodeType):
        yield from _texts_in(constant.co_consts)
    elif isinstance(constant, tuple | frozenset):
        for inner in constant:
            yield from _texts_in(inner)
