"""Opening a file of any format, as one or more recordings in microvolts.

A format is a module that declares its suffixes and companions as FORMAT. Its helpers are named
after it. All modules are imported to list a folder, so they import a heavy reader such as MNE only
when they read.
"""

import os
import pkgutil
from contextlib import suppress
from functools import cache
from importlib import import_module  # noqa: TID251

from eegdask.core.input_options import InputOptions
from eegdask.core.threads import warnings_of_mne
from eegdask.errors import InputError
from eegdask.formats.common.format import Format
from eegdask.formats.common.opened import Opened
from eegdask.formats.common.through_mne import notes_from

_RETRIES = 5


@cache
def formats_by_suffix() -> dict[str, Format]:
    names = [module.name for module in pkgutil.iter_modules(__path__) if not module.ispkg]
    by_suffix: dict[str, Format] = {}
    for name in names:
        if declared := getattr(import_module(f"{__name__}.{name}"), "FORMAT", None):
            by_suffix |= dict.fromkeys(declared.suffixes, declared)
    return by_suffix


def suffix_of(name: str) -> str | None:
    """Return a file's longest known suffix, so that .fif.gz is not taken for .gz."""
    fitting = filter(name.lower().endswith, formats_by_suffix())
    return max(fitting, key=len, default=None)


def format_of(name: str) -> Format:
    """Return the format of a file that has a known suffix."""
    return formats_by_suffix()[suffix_of(name) or ""]


def open_file(path: str, options: InputOptions) -> list[Opened]:
    """Return a file's recordings, or none for a table that is no recording.

    Errors speak of the file as "it".
    """
    if not os.path.exists(path):
        raise InputError("it is missing, or a link to a file that is missing.")
    if not format_of(path).is_folder and not (os.path.isfile(path) and os.path.getsize(path)):
        raise InputError("it is empty.")
    with warnings_of_mne() as heard:
        recordings = _opened(path, options)
    for opened in recordings:
        opened.notes += notes_from(heard)
    return recordings


def _opened(path: str, options: InputOptions) -> list[Opened]:
    # Early Python 3.11 and 3.12 can fail when two threads parse code at once, as they do for .npy
    # headers and MNE's imports (python/cpython#106905). That says nothing about the file.
    for _ in range(_RETRIES):
        with suppress(SystemError):
            return format_of(path).open(path, options)
    return format_of(path).open(path, options)
