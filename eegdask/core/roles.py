"""What the name of a table's column says about its role. Every reader of a table asks here."""

import re
from collections.abc import Mapping, Sequence

from eegdask.core.text import column_key

ROLES = {
    "subject": (
        "subject", "participant_id", "subject_id", "participant", "subjectid", "participantid",
        "id", "sub", "subj", "patient_id", "patient",
    ),
    "group": ("group", "class", "diagnosis", "label", "dx"),
    "condition": ("condition", "task"),
    "file": ("file", "filename", "file_name", "path", "recording"),
}  # fmt: skip
# The columns that tell a subject's recordings apart, with the names that a path gives them.
VISITS = {name: name for name in ("condition", "session", "run", "acquisition")}
VISITS |= dict.fromkeys(("session_id", "ses", "visit", "timepoint"), "session")
VISITS |= {"run_id": "run", "acq": "acquisition"}


def role_columns(keys: Sequence[str], roles: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """The column for each role: the first of its names that occurs."""
    columns = {}
    for role, names in roles.items():
        for name in names:
            if name in keys:
                columns[role] = keys.index(name)
                break
    return columns


def words_in(name: str) -> list[str]:
    """`AgeYears`, `age (years)` and `AGE_YEARS` all have the words age and years."""
    return column_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split("_")
