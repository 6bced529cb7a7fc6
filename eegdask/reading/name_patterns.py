"""Columns from the paths of files, by input.name_pattern; and suggesting such a pattern."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePosixPath

from eegdask.core.text import column_key
from eegdask.corpus.dataset import OWN_VARIABLES
from eegdask.errors import InputError

_FIELD = re.compile(r"\{([^{}]*)\}")
_MOST_FIELDS = 8  # matching takes longer with the power of their number
_MOST_LEVELS = 8  # of a group or a condition


class NamePattern:
    """Matches the end of a path without its suffix. `*` stands for anything within one name."""

    def __init__(self, text: str, paths: Sequence[str]) -> None:
        self.text = text.replace("\\", "/").strip("/")
        _check(self.text)
        # `{subject}_{condition}` fits a_b_c in two ways. The right one gives the fewer values.
        readings = [_compiled(self.text, "+?"), _compiled(self.text, "+")]
        self._regex = min(readings, key=lambda regex: _n_values(regex, paths))

    def columns(self, path: str) -> dict[str, str] | None:
        match = self._regex.search(path)
        return None if match is None else match.groupdict()

    def mismatch(self) -> str:
        return f"its path, without the suffix, does not end as input.name_pattern, {self.text!r}."

    def takes_folder(self, depth: int) -> bool:
        """Whether it takes a column from the top folder of a path of so many names."""
        names = self.text.split("/")
        return len(names) >= depth and bool(_FIELD.search(names[-depth]))


def _check(text: str) -> None:
    fields = _FIELD.findall(text)
    keys = [column_key(field) for field in fields]
    reserved = set(OWN_VARIABLES) - {"subject", "group", "condition"}
    cause = None
    if not fields or re.search("[{}]", _FIELD.sub("", text)):
        cause = "it needs names of columns in braces"
    elif not all(key.isidentifier() and key not in reserved for key in keys):
        cause = "one of these names cannot be that of a column"
    elif re.search(r"[}*][{*]", text):
        cause = "nothing stands between two of its parts to tell where one ends"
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
        key = column_key(piece)
        if piece == "*":
            parts.append("[^/]*")
        elif not _FIELD.fullmatch(piece):
            parts.append(re.escape(piece))
        elif key in seen:
            parts.append(f"(?P={key})")
        else:
            parts.append(f"(?P<{key}>[^/]{repeat})")
            seen.add(key)
    return re.compile(f"(?:^|/){''.join(parts)}$", re.I)


def _n_values(regex: re.Pattern[str], paths: Sequence[str]) -> int:
    values: set[tuple[str, str]] = set()
    for match in filter(None, map(regex.search, paths)):
        values.update(match.groupdict().items())
    return len(values)


def has_subject_folders(names: Sequence[str]) -> bool:
    """Whether files of one name lie in group/person/. `names` have no suffix."""
    paths = [PurePosixPath(name) for name in names]
    stems = {path.name for path in paths}
    groups = {path.parts[0] for path in paths}
    is_nested = all(len(path.parts) == 3 for path in paths)
    return is_nested and len(stems) == 1 and len({path.parent for path in paths}) > len(groups)


def suggested_pattern(names: Sequence[str]) -> str | None:
    """For paths that plainly hold more than a subject. They have no suffixes."""
    paths = [PurePosixPath(name) for name in names]
    depths = {len(path.parts) for path in paths}
    if len(paths) < 4 or len(depths) > 1:
        return None
    depth = depths.pop()
    return _by_folders(paths, depth) or _by_words(paths, has_groups=depth > 1)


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
    """For names such as patient_s01_rest, with the same separators throughout."""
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
