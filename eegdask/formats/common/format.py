"""How a format declares itself."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from eegdask.formats.common.opened import Opened
from eegdask.formats.common.settings import InputOptions


def _none(name: str, neighbours: Collection[str]) -> list[str]:
    return []


def _never(name: str, others: Collection[str]) -> bool:
    return False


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
