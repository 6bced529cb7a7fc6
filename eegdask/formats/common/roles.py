"""The names under which a table gives the subject, the group, the condition or the file."""

from collections.abc import Mapping, Sequence

from eegdask.core.text import SUBJECT_COLUMNS

ROLES = {
    "subject": SUBJECT_COLUMNS,
    "group": ("group", "class", "diagnosis", "label", "dx"),
    "condition": ("condition", "task"),
    "file": ("file", "filename", "file_name", "path", "recording"),
}  # fmt: skip


def role_columns(keys: Sequence[str], roles: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """The column for each role: the first of its names that occurs."""
    columns = {}
    for role, names in roles.items():
        for name in names:
            if name in keys:
                columns[role] = keys.index(name)
                break
    return columns
