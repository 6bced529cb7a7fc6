"""How a format declares itself."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from eegdask.core.input_options import InputOptions
from eegdask.formats.common.opened import Opened


def _none(name: str, neighbours: Collection[str]) -> list[str]:
    return []


def _never(name: str, others: Collection[str]) -> bool:
    return False


def _always(name: str, neighbours: Collection[str]) -> bool:
    return True


@dataclass(frozen=True)
class Format:
    """Each file in `eegdask.formats` has one, as FORMAT. Suffixes are in lower case."""

    suffixes: tuple[str, ...]
    # From a local path to its recordings. Errors speak of the file as "it".
    open: Callable[[str, InputOptions], list[Opened]]
    # Of the files beside it that it is read with. They are fetched and watched along with it.
    companion_suffixes: tuple[str, ...] = ()
    # For a recording that goes on in further files of the same suffix: those files, and whether
    # a file is one of them.
    later_parts: Callable[[str, Collection[str]], list[str]] = _none
    is_later_part: Callable[[str, Collection[str]], bool] = _never
    # Whether a file of this suffix is a recording, where the suffix has other uses too. Both
    # arguments are paths within the source, and the neighbours are those of the same folder.
    is_recording: Callable[[str, Collection[str]], bool] = _always
    # The recording is a folder, and every file in it is a companion.
    is_folder: bool = False
    # Its reader is compiled code that a damaged file can crash, so a process apart tries it first.
    # Takes the local path.
    may_crash: Callable[[str], bool] | None = None
