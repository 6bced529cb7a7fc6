"""Numbers in place of the names and paths that could identify someone.

Results in Python keep the real ones. They are replaced where run.json, the report and the tables
of tests are written, and the table `private_names` beside these says what each number stands for.

A warning quotes file names, cells and other libraries' errors, and stores keep it as plain text.
No list of people can be complete, since a stray file or an unused row may name anyone. So what is
listed is the opposite: the package's own phrases, which are the constants of its code.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

import pandas as pd

from eegdask.core.paths import Location
from eegdask.core.remote import without_password
from eegdask.core.roles import ROLES
from eegdask.core.text import column_key
from eegdask.corpus.identifiers import is_absolute, is_code, words_of
from eegdask.errors import PassingError

TABLE = "private_names"
PERSONAL_COLUMNS = ("recording", "subject")  # a table with either has a row for each person
_ALIAS = re.compile(r"\[name (\d+)\]")
_FEW_GROUPS = 6  # more that are smaller than their number may each be a person's folder
Record = Mapping[str, Any]  # of a run, which is typed above this package

_WORD = re.compile(r"[^\W\d_]+")
# An item of a list, without the punctuation around it.
_ITEM = re.compile(r"""[^\s,;:.()'"](?:(?:(?![,;:]\s)[^()])*[^\s,;:.()'"])?""")


class Names:
    """The numbers of one folder. A name keeps its number for as long as the folder mentions it."""

    def __init__(self, folder: Location, record: Record) -> None:
        self._aliases = {name: alias for alias, name in _read(folder).items()}
        # A record whose table was removed still has its numbers, which must not be given again.
        taken = _ALIAS.findall(json.dumps([record, list(self._aliases.values())]))
        self._last = max(map(int, taken), default=0)
        self._used: set[str] = set()
        self._known_words: set[str] = set()
        self._messages: dict[str, str] = {}
        self.subjects: dict[str, str] = {}  # of the recordings

    def shown(self, name: str) -> str:
        """Return a code as it is, and anything else as its number."""
        if _ALIAS.fullmatch(name) or is_code(name, self._known_words):
            return name
        return self._alias(name)

    def _alias(self, name: str) -> str:
        name = without_password(name).encode(errors="backslashreplace").decode()
        if name not in self._aliases:
            self._last += 1
            self._aliases[name] = f"[name {self._last}]"
        self._used.add(name)
        return self._aliases[name]

    def _message(self, text: str) -> str:
        if text not in self._messages:
            self._messages[text] = replace_quoted(text, self.shown)
        return self._messages[text]

    def forget_uses(self) -> None:
        """Begin to note anew which names are mentioned, so that removed people can be dropped."""
        self._used.clear()
        self._messages.clear()

    def table(self, only_used: bool) -> pd.DataFrame:
        """Return each `number` with its `name`, and the `subject` if that is a recording's."""
        rows = [
            (alias, name, self.subjects.get(name, ""))
            for name, alias in self._aliases.items()
            if name in self._used or not only_used
        ]
        return pd.DataFrame(rows, columns=["number", "name", "subject"])

    def shared_record(self, record: Record) -> Any:
        """Return the record as run.json holds it. Its summary is the report's, and safe already."""
        shared: Any = deepcopy(record)
        corpus = shared.get("corpus", {})
        if "groups" in corpus:
            groups = self.personal_groups(record)
            corpus["groups"] = {groups.get(name, name): of for name, of in corpus["groups"].items()}
        self._known_words = _words_of_labels(corpus)
        if shared.get("data"):
            shared["data"] = self._alias(shared["data"])
        if "settings" in shared:
            shared["settings"] = self._settings(shared["settings"], corpus)
        for file in shared.get("skipped", []):
            file |= {"file": self.shown(file["file"]), "reason": self._message(file["reason"])}
        for part in (shared, *shared["stages"].values()):
            if "warnings" in part:
                part["warnings"] = list(map(self._message, part["warnings"]))
        return shared

    def _settings(self, settings: Record, corpus: Record) -> Record:
        given = settings.get("input", {})
        for key in ("participants", "events", "name_pattern"):
            if given.get(key) and not is_code(re.sub(r"\{\w+\}", "x", given[key])):
                given[key] = self.shown(given[key])
        personal = {*ROLES["subject"], *ROLES["file"]}
        personal |= set(map(column_key, corpus.get("identifying_columns", [])))
        for key, wanted in given.get("select", {}).items():
            # Until the corpus is described, any column may be one of names.
            if column_key(key) in personal or "identifying_columns" not in corpus:
                given["select"][key] = _with_texts(wanted, self.shown)
        return _with_texts(settings, lambda text: self.shown(text) if is_absolute(text) else text)

    def personal_groups(self, record: Record) -> dict[str, str]:
        """Return the numbers of the groups that are so small that each may be a person's folder."""
        corpus = record.get("corpus", {})
        if record.get("settings", {}).get("subjects", {}).get("unit") == "event":
            return {}  # its groups are conditions
        groups, conditions = corpus.get("groups", {}), set(corpus.get("conditions", []))
        # The files in people's folders have the same names, which so seem to be in every group.
        are_shared = corpus.get("subjects", 0) < sum(of["subjects"] for of in groups.values())
        fewest = min(len(groups), _FEW_GROUPS) if are_shared or len(groups) > _FEW_GROUPS else 2
        return {
            name: self._alias(name)
            for name, group in groups.items()
            if group["subjects"] < max(2, fewest)
            and not (name in conditions or is_code(name) or _ALIAS.match(name))
        }


def with_groups_renamed(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """Rename groups in every text column, also within cells such as "A: 3.1; B: 2.7"."""
    if not names:
        return table

    def renamed(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        within = re.sub(r"(?:^|(?<=; ))[^;:]+(?=: )", lambda at: names.get(at[0], at[0]), cell)
        return names.get(cell, within)

    texts = [name for name, column in table.items() if column.dtype.kind == "O"]
    return table.assign(**{name: table[name].map(renamed) for name in texts})


def with_real_names(record: Record, folder: Location) -> Any:
    """Return the content of a folder's run.json with its names, if their table is still there."""
    names = _read(folder)

    def restored(text: str) -> str:
        return _ALIAS.sub(lambda alias: names.get(alias[0], alias[0]), text)

    return _with_texts(record, restored, kept=("summary", "shown_as")) if names else record


def _read(folder: Location) -> dict[str, str]:
    """Return the names by their numbers. A lost or damaged table gives none."""
    path = folder / f"{TABLE}.parquet"
    if not path.exists():
        return {}
    try:
        with path.open() as file:
            table = pd.read_parquet(file, columns=["number", "name"])
    except PassingError:
        raise
    except ValueError:
        return {}
    return dict(zip(table["number"], table["name"], strict=True))


def _words_of_labels(corpus: Record) -> set[str]:
    """Return the words of the labels that every report prints."""
    kinds = ("groups", "conditions", "channels", "eye_channels", "participant_columns")
    return {word for kind in kinds for label in corpus.get(kind, []) for word in words_of(label)}


def _with_texts(value: Any, change: Callable[[str], str], kept: tuple[str, ...] = ()) -> Any:
    """Return a JSON value with every text in it changed, except under the keys in `kept`."""
    if isinstance(value, dict):
        return {
            change(key): inner if key in kept else _with_texts(inner, change, kept)
            for key, inner in value.items()
        }
    if isinstance(value, list):
        return [_with_texts(inner, change, kept) for inner in value]
    return change(value) if isinstance(value, str) else value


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
    for path in Path(__file__).parents[1].rglob("*.py"):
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
