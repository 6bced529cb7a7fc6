"""Habits of Windows: backslashes, drive letters, and files that cannot change while open."""

import os
import re
import time
from collections.abc import Callable
from typing import TypeVar

from eegdask.errors import InputError

Result = TypeVar("Result")

_TRIES = 20
_PAUSE_SECONDS = 0.1


def is_windows() -> bool:
    return os.name == "nt"


def with_slashes(path: str) -> str:
    """Windows takes slashes too. Elsewhere a backslash is a letter of a name, and stays."""
    return path.replace("\\", "/") if is_windows() else path


def without_slash_before_drive(path: str) -> str:
    """That slash is left of an address such as file:///C:/data."""
    return re.sub(r"^/(?=[A-Za-z]:)", "", path) if is_windows() else path


def when_free(action: Callable[[], Result], path: str) -> Result:
    """A reader or a virus scanner holds a file for a moment, and a spreadsheet for good."""
    if not is_windows():
        return action()
    for _ in range(_TRIES):
        try:
            return action()
        except PermissionError:
            time.sleep(_PAUSE_SECONDS)
    raise InputError(
        f"Access to {path} was refused. If another program has it open, close it and run again."
    )
