"""Columns from the paths of files, by input.name_pattern; and suggesting such a pattern."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePosixPath

from eegdask.core.text import column_key, composed
from eegdask.corpus.channels import is_standard, plain_name
from eegdask.corpus.dataset import OWN_VARIABLES
from eegdask.corpus.identity.people import names_people
from eegdask.errors import InputError

_FIELD = re.compile(r"\{([^{}]*)\}")
_WIDTH = re.compile(r":([1-9]\d{0,2})(?=\})")  # as in {subject:5}
_MOST_FIELDS = 8  # matching takes longer with the power of their number
_MOST_LEVELS = 8  # of a group or a condition
_STAMP = re.compile(r"(19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d[-_.: T]*([-_.:]?\d\d){2,3}")


class NamePattern:
    """Matches the end of a path without its suffix. `*` stands for anything within one name."""

    def __init__(self, text: str, paths: Sequence[str]) -> None:
        self.text = composed(text).replace("\\", "/").strip("/")
        _check(self.text)
        # `{subject}_{condition}` fits a_b_c in two ways. The right one gives the fewer values.
        readings = [_compiled(self.text, "+?"), _compiled(self.text, "+")]
        self._regex = min(readings, key=lambda regex: _n_values(regex, paths))

    def columns(self, path: str) -> dict[str, str] | None:
        match = self._regex.search(composed(path))
        return None if match is None else match.groupdict()

    @property
    def fields(self) -> list[str]:
        return list(self._regex.groupindex)

    def without_channel(self, path: str, name: str, stem: str) -> str:
        """Return a file's `name` with * for its channel. `path` fits, and ends as `stem` does."""
        match = self._regex.search(composed(path))
        assert match is not None
        name = composed(name)
        start, stop = (
            at + len(composed(stem)) - len(composed(path)) for at in match.span("channel")
        )
        return name if start < 0 else f"{name[:start]}*{name[stop:]}"

    def mismatch(self) -> str:
        return f"its path, without the suffix, does not end as input.name_pattern, {self.text!r}."

    def takes_folder(self, depth: int) -> bool:
        """Whether it takes a column from the top folder of a path of so many names."""
        names = self.text.split("/")
        return len(names) >= depth and bool(_FIELD.search(names[-depth]))


def _check(text: str) -> None:
    fields = _FIELD.findall(_WIDTH.sub("", text))
    keys = [column_key(field) for field in fields]
    reserved = set(OWN_VARIABLES) - {"subject", "group", "condition", "channel"}
    cause = None
    if not fields or re.search("[{}]", _FIELD.sub("", text)):
        cause = "it needs names of columns in braces"
    elif not all(key.isidentifier() and key not in reserved for key in keys):
        cause = "one of these names cannot be that of a column"
    elif re.search(r"[}*][{*]", re.sub(rf"\{{[^{{}}]*{_WIDTH.pattern}\}}", "", text)):
        cause = "nothing stands between two of its parts to tell where one ends"
        cause += ", and {subject:5} would give that a length"
    elif len(fields) + text.count("*") > _MOST_FIELDS:
        cause = f"it has more than {_MOST_FIELDS} parts"
    if cause:
        raise InputError(
            f"input.name_pattern = {text!r} is wrong: {cause}. An example: "
            '"{group}/{subject}_{condition}".'
        )


def _compiled(text: str, repeat: str) -> re.Pattern[str]:
    parts = []
    seen = set()
    for piece in re.split(r"(\{[^{}]*\}|\*)", text):
        key = column_key(_WIDTH.sub("", piece))
        if piece == "*":
            parts.append("[^/]*")
        elif not _FIELD.fullmatch(piece):
            parts.append(re.escape(piece))
        elif key in seen:
            parts.append(f"(?P={key})")
        else:
            width = _WIDTH.search(piece)
            parts.append(f"(?P<{key}>[^/]{'{' + width[1] + '}' if width else repeat})")
            seen.add(key)
    return re.compile(f"(?:^|/){''.join(parts)}$", re.I)


def _n_values(regex: re.Pattern[str], paths: Sequence[str]) -> int:
    values: set[tuple[str, str]] = set()
    for match in filter(None, map(regex.search, paths)):
        values.update(match.groupdict().items())
    return len(values)


def subject_of(name: str) -> str:
    """Return the subject of a name with * for the channel: the rest of it, or else its folder."""
    words = [part.replace("*", "").strip("-_. ") for part in name.split("/")]
    return next(filter(None, reversed(words)), "subject")


def has_subject_folders(names: Sequence[str]) -> bool:
    """Whether files of one name lie in group/person/. `names` have no suffix."""
    paths = [PurePosixPath(name) for name in names]
    stems = {path.name for path in paths}
    groups = {path.parts[0] for path in paths}
    is_nested = all(len(path.parts) == 3 for path in paths)
    return is_nested and len(stems) == 1 and len({path.parent for path in paths}) > len(groups)


def suggested_pattern(names: Sequence[str]) -> str | None:
    """Return a pattern for paths, without suffixes, that plainly hold more than a subject."""
    paths = [PurePosixPath(name) for name in names]
    depths = {len(path.parts) for path in paths}
    if len(paths) < 4 or len(depths) > 1:
        return None
    depth = depths.pop()
    columns = _columns(paths)
    if depth > 3 or any(map(_holds_channels, columns)):
        return _by_columns(columns)
    pattern = _by_folders(paths, depth) or _by_words(paths, has_groups=depth > 1)
    # Where a pattern leaves the top folder alone, that stays the group.
    is_lossy = depth == 3 and "/" not in (pattern or "/") and len(set(columns[2])) > 1
    return _by_columns(columns) if is_lossy else pattern


def differ_only_in_time(names: Sequence[str]) -> bool:
    """Say whether names differ only in a date and time, as one person's headset files do."""
    undated = {_STAMP.sub("", name) for name in names}
    return len(names) > 1 and len(undated) == 1 and all(map(_STAMP.search, names))


def _columns(paths: list[PurePosixPath]) -> list[tuple[str, ...]]:
    """Return each folder and each word of the files' names, with the separators between them."""
    words = [re.split(r"([_ -])", path.name) for path in paths]
    if len({tuple(split[1::2]) for split in words}) > 1 or _holds_channels([p.name for p in paths]):
        words = [[path.name] for path in paths]
    rows = [
        [*re.split("(/)", str(path))[:-1], *own] for path, own in zip(paths, words, strict=True)
    ]
    return list(zip(*rows, strict=True))


def _holds_channels(column: Sequence[str]) -> bool:
    """Say whether words are electrodes. P1 to P9 and C1 to C6 may be patients and controls."""
    names = {plain_name(text) for text in set(column)}
    is_telling = any(not re.fullmatch(r"[PCA]\d+", name) for name in names)
    rows = {name.rstrip("0123456789") for name in names}
    return len(rows) > 1 and is_telling and 2 * sum(map(is_standard, names)) > len(names)


def _by_columns(columns: list[tuple[str, ...]]) -> str | None:
    """Return a pattern with a name for every part that varies, so that nothing is lost."""
    pieces = [column[0] for column in columns]
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    for place in [place for place in varying if _holds_channels(columns[place])][-1:]:
        pieces[place] = "{channel}"
        varying.remove(place)
    if not varying:
        return "".join(pieces)
    numbered = [
        place for place in varying if all(re.search(r"\d", text) for text in columns[place])
    ]
    subject = max(numbered or varying, key=lambda place: len(set(columns[place])))
    roles = ["condition", "session", "run"]
    for place in varying:
        pairs = set(zip(columns[place], columns[subject], strict=True))
        is_own = len(pairs) == len(set(columns[subject]))  # each subject has one value of it
        is_first_folder = place == varying[0] and place < subject and "/" in pieces[place:]
        if place == subject:
            pieces[place] = "{subject}"
        elif (
            "{group}" not in pieces
            and len(pairs) > 1
            and (
                is_first_folder
                or names_people(columns[place])
                or (is_own and len(set(columns[place])) < len(pairs))
            )
        ):
            pieces[place] = "{group}"
        elif is_own:
            pieces[place] = "*"
        elif roles:
            pieces[place] = f"{{{roles.pop(0)}}}"
        else:
            return None
    return "".join(pieces)


def _by_folders(paths: list[PurePosixPath], depth: int) -> str | None:
    folders = {path.parent for path in paths}
    stems = {path.name for path in paths}
    start = "{group}/{subject}" if depth > 2 else "{subject}"
    if len(folders) > max(2, len(stems)):
        return start + ("/{condition}" if len(stems) > 1 else "/*")
    is_in_name = all(path.name.startswith(path.parent.name) for path in paths)
    is_numbered = all(re.search(r"\d", folder.name) for folder in folders)
    if len(folders) > 3 and is_in_name and is_numbered:
        return start + "/*"
    return None


def _by_words(paths: list[PurePosixPath], has_groups: bool) -> str | None:
    """Return a pattern for names such as patient_s01_rest, with the same separators throughout."""
    splits = [re.split(r"([_ -])", path.name) for path in paths]
    if len({tuple(split[1::2]) for split in splits}) > 1 or len(splits[0]) == 1:
        return None
    columns = list(zip(*splits, strict=True))
    sizes = [len(set(column)) for column in columns]
    subject = sizes.index(max(sizes))
    pieces = []
    roles = ["condition", "session"]
    for place, column in enumerate(columns):
        if place == subject:
            pieces.append("{subject}")
        elif sizes[place] == 1:
            pieces.append(column[0])
        elif sizes[place] > _MOST_LEVELS or min(Counter(column).values()) < 2 or not roles:
            return None
        elif len(set(zip(column, columns[subject], strict=True))) == sizes[subject]:
            pieces.append("*" if has_groups or "{group}" in pieces else "{group}")
        elif place < subject and not has_groups:
            return "".join([*pieces, "{group}", columns[place + 1][0], "*"])  # each counts from 1
        else:
            pieces.append(f"{{{roles.pop(0)}}}")
    return "".join(pieces) if {"{group}", "{condition}"}.intersection(pieces) else None
