"""Files that a clone by DataLad, git-annex or Git LFS has not fetched."""

import os
import re
from contextlib import suppress

from eegdask.errors import InputError

_LONGEST_POINTER = 1024  # bytes
_LFS = re.compile(rb"version https://(git-lfs|hawser)\.github\.com/spec/")
# An unlocked file, and a link that was checked out as text, as on Windows.
_ANNEX = re.compile(rb"(/|(\.\./)*\.git/)annex/objects/")
_ANNEX_REMEDY = "Fetch it with `datalad get` or `git annex get`."


class NotFetchedError(InputError):
    """Whatever its suffix, such a file is no stray one."""


def check_fetched(path: str, what: str) -> None:
    if os.path.islink(path) and not os.path.exists(path):
        raise NotFetchedError(f"{what} is a link to a file that is missing. {_ANNEX_REMEDY}")
    head = b""
    with suppress(OSError):  # its reader has the words for that
        if os.path.isfile(path):
            with open(path, "rb") as file:
                head = file.read(_LONGEST_POINTER + 1)
    check_no_pointer(head, what)


def check_no_pointer(content: bytes, what: str) -> None:
    if len(content) > _LONGEST_POINTER:
        return
    if _LFS.match(content):
        raise NotFetchedError(f"{what} is only a Git LFS pointer. Fetch it with `git lfs pull`.")
    if _ANNEX.match(content):
        raise NotFetchedError(f"{what} is only a git-annex pointer. {_ANNEX_REMEDY}")
