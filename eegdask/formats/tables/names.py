"""What the name of a column says of it."""

import re
from collections.abc import Callable

from eegdask.core.input_options import InputOptions
from eegdask.core.roles import ROLES, role_columns
from eegdask.core.text import column_key
from eegdask.corpus.channels import is_standard, plain_name
from eegdask.formats.common.codes import HYPNOGRAM

_PARTS = ("subject", "group", "condition", "session", "run", "recording")
MARKER_KEY = re.compile(
    r"((eeg|lsl|hardware|software|ttl)_)?"
    r"(markers?|marks?|mrk|mkr|trigg?(ers?)?|trg|ttl|events?|sti|stim(ulus|uli|ulation)?"
    r"|annotations?|elements|status)"
    r"(_?(\d+|channel|codes?|id|index|value|int|type|name|label|text|marker|hardware))*"
)
COUNTER_KEY = re.compile(
    r"(eeg_)?((sample|packet|package|frame)_?)?(counter|count|cnt)"
    r"|(sample|packet|package|seq|sequence)_?(index|idx|id|num|number|no|nr)?"
)
# The words may stand anywhere in the name, as in "Right AUX" or "Fp1 quality".
_AUXILIARY_KEY = re.compile(
    r"(^|_)((signal|contact|raw)?(quality|cq)|eq|hsi|imp|impedances?|interpolated|validation"
    r"|battery\w*|rssi|(acc|accel|accelerometer|acceleration|gyro?|gyroscope|mag|magnetometer)"
    r"[xyz]?|mot|motion|quaternion|aux|auxiliary|ppg|heart_?rate|headbandon|not_used|unused"
    r"|reserved|pow)\d*(_|$)"
)
_EVENT_DETAIL_KEY = re.compile(r"(marker|trigger|event|stim|stimulus)_?(date|onset|duration)")


def is_auxiliary(key: str) -> bool:
    """Say whether a column is of quality, motion, a counter or a spare input."""
    is_detail = _EVENT_DETAIL_KEY.fullmatch(key)
    return bool(_AUXILIARY_KEY.search(key) or COUNTER_KEY.fullmatch(key) or is_detail)


def marker_columns(header: list[str], roles: dict[str, int], options: InputOptions) -> list[int]:
    """Return the columns of events, except any that input.channels asks for as a signal."""
    if options.event_column:
        named = [
            at
            for at, name in enumerate(header)
            if column_key(name) == column_key(options.event_column)
        ]
        if named:
            return named[:1]
    asked = {column_key(name) for name in options.channels or ()}
    columns = []
    for column, key in enumerate(map(column_key, header)):
        if (MARKER_KEY.fullmatch(key) or HYPNOGRAM.fullmatch(key)) and key not in asked:
            columns.append(column)
    if options.conditions and not columns and "subject" not in roles:
        return [roles[name] for name in ("condition", "group") if name in roles][:1]
    return columns


def roles_in(header: list[str], first_cells: Callable[[int], list[str]]) -> dict[str, int] | None:
    """Return the columns that tell recordings apart. None for a participant table."""
    keys = [column_key(name) for name in header]
    roles = role_columns(keys, {name: ROLES.get(name, (name,)) for name in _PARTS})
    if "subject" not in roles:
        return roles
    subjects = first_cells(roles["subject"])
    n_distinct = len(set(subjects))
    has_electrodes = any(is_standard(plain_name(name)) for name in header)
    if 2 * n_distinct > len(subjects) and not has_electrodes:
        return None  # a row for each subject
    if n_distinct == len(subjects) > 7 and all(map(str.isdigit, subjects)):
        del roles["subject"]  # it only counts the rows
    return roles
