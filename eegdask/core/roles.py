"""What the name of a table's column says about its role. Every reader of a table asks here."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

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
VISITS |= dict.fromkeys(("session_id", "ses", "visit", "timepoint", "night", "day"), "session")
VISITS |= {"run_id": "run", "acq": "acquisition"}
# What these tell apart is never averaged into one value.
CONDITIONS = ("condition", "task", "stage", "sleep_stage", "state", "eyes")
# Words for the state that a person is in. Each reader of names adds those that only it can trust.
SLEEP_AND_SEIZURES = {
    "wake", "awake", "sleep", "n1", "n2", "n3", "n4", "rem", "nrem", "ictal", "preictal",
    "interictal",
}  # fmt: skip
STATE_WORDS = {*SLEEP_AND_SEIZURES, "w", "rest", "task", "eo", "ec", "open", "closed"}
_STAGES = {*STATE_WORDS, "r", "sws", "eyes_open", "eyes_closed"}
# Words that are followed by a count: of a person's visits, and of the parts of one recording.
VISIT_WORDS = {"session", "ses", "visit", "night", "day", "week", "month", "run"}
PART_WORDS = {"block", "trial", "epoch"}
CHANNELS = ("channel", "channels", "electrode", "ch_name", "chan", "ch", "sensor")
SEX = ("sex", "gender")

# Words in the names of columns that describe a participant or a visit.
_AMOUNTS = {
    "age", "iq", "fsiq", "education", "edu", "bmi", "height", "weight", "dose", "dosage", "income",
    "ses", "mmse", "moca", "bdi", "phq", "gad", "hamd", "updrs", "panss", "year", "years", "yrs",
    "alter", "edad", "âge", "età", "idade", "leeftijd",
}  # fmt: skip
_LEVELS = {
    "site", "centre", "center", "clinic", "hospital", "lab", "scanner", "device", "amplifier",
    "cap", "batch", "cohort", "study", "dataset", "country", "school", "classroom", "family",
    "race", "ethnicity", "handedness", "hand", "language", "operator", "rater", "arm", "subtype",
    *SEX, *ROLES["group"],
}  # fmt: skip
_FACTS = {
    "male", "female", "birth", "born", "dob", "birthdate", "birthday", "date", "timestamp", "zip",
    "postcode", "phone", "medication", "medicated", "drug", "treatment", "smoker", "sfreq",
}  # fmt: skip
_OCCASIONS = {
    *VISIT_WORDS, *PART_WORDS, "timepoint", "period", "order", "sequence", "condition", "task",
    "stage",
}  # fmt: skip
_COUNTERS = {"index", "idx", "row", "no", "nr", "num", "number", "serial", "record", "case", "mrn"}
_PERSONS = {"subject", "subj", "sub", "participant", "patient"}
_QUALIFIERS = {
    *_PERSONS, "at", "in", "of", "scan", "recording", "eeg", "y", "yr", "months", "mo", "days",
    "kg", "cm", "m", "m2", "mg", "s", "sec", "min", "total", "no", "nr", "num", "number", "level",
}  # fmt: skip
# These name a measure of the EEG as often as something about the person or the recording.
_DOUBTFUL = {
    "score", "duration", "severity", "length", "n", "samples", "epochs", "trials", "good", "clean",
}  # fmt: skip
_NEVER_PLAINLY_A_MEASURE = {
    "id", "birth", "score", "weeks", "illness", "disease", "gestational", "viq", "piq", "ados",
    "cpz", *SEX, *(_AMOUNTS - {"height", "weight", "ses"}),
}  # fmt: skip
_OF_THE_EEG = {
    "count", "counts", "n", "num", "number", "value", "x", "y", "power", "amplitude", "frequency",
    "latency", "peak", "peaks", "rate", "density", "time", "onset", "ms", "hz", "uv", "spindle",
    "spindles", "spike", "spikes", "burst", "bursts", "arousal", "arousals", "awakenings",
    "seizures", "blinks", "waves", "events", "delta", "theta", "alpha", "beta", "gamma", "rt",
}  # fmt: skip


def role_columns(keys: Sequence[str], roles: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """Return the column for each role: the first of its names that occurs."""
    columns = {}
    for role, names in roles.items():
        for name in names:
            if name in keys:
                columns[role] = keys.index(name)
                break
    return columns


def words_in(name: str) -> list[str]:
    """Return a name's words in lower case: age and years for `AgeYears` or `age (years)`."""
    return column_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split("_")


def find_name(name: str, known: Iterable[str]) -> str:
    """Return the one known name that differs from `name` only in case or spaces, or else `name`."""
    known = list(known)
    fitting = [] if name in known else [of for of in known if column_key(of) == column_key(name)]
    return fitting[0] if len(fitting) == 1 else name


def role_by_name(name: str) -> Literal["identifier", "fact", "doubtful"] | None:
    """Say what a column of numbers is, if its name shows that it may be no measure."""
    words = words_in(name)
    core = {word for word in words if word not in _QUALIFIERS and not word.isdigit()}
    is_unnamed = re.fullmatch(r"\s*(\.\.\.\d+|Unnamed: \d+.*|level_\d+|#)?\s*", name)
    if is_unnamed or column_key(name) in (*ROLES["subject"], *ROLES["file"]):
        return "identifier"
    if words[-1] in ("id", "ids", "code") or (core <= _COUNTERS and set(words) & _COUNTERS):
        return "identifier"
    if words[0] in _PERSONS and not core:
        return "identifier"
    if core and core <= _FACTS | _AMOUNTS | _LEVELS | _OCCASIONS:
        return "fact"
    if (core and core <= _DOUBTFUL | _AMOUNTS | _FACTS) or core & _NEVER_PLAINLY_A_MEASURE:
        return "doubtful"
    return None


def are_stages(levels: Iterable[object]) -> bool:
    """Whether a column's distinct values, whatever its name, are several stages or tasks."""
    keys = [column_key(level) for level in levels if isinstance(level, str) and level]
    return len(keys) > 1 and _STAGES.issuperset(keys)


def names_a_measure(name: str) -> bool:
    """Whether a column of whole numbers is named as something that is counted or measured."""
    return not _OF_THE_EEG.isdisjoint(words_in(name))


def names_levels(name: str) -> bool | None:
    """Whether a column's numbers are codes, as a site's are, or amounts. None if it is unknown."""
    words = set(words_in(name))
    if words & _AMOUNTS or words <= _DOUBTFUL:
        return False
    return True if words & (_LEVELS | {"id", "code"}) else None
