"""One recording's file, with all that it is read with."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePath, PurePosixPath
from typing import NamedTuple

from eegdask.core.input_options import InputOptions
from eegdask.core.paths import Location
from eegdask.core.remote import reaching
from eegdask.core.text import check_fetched
from eegdask.formats import format_of, suffix_of


class Share(NamedTuple):
    """A recording's part of a table of events that others share."""

    rows: tuple[int, ...]  # counted from the first below the header
    owners: tuple[int, ...]  # the columns that say whose a row is


@dataclass(frozen=True)
class Entry:
    """A file, and what its path says about it."""

    url: str
    name: str
    columns: dict[str, str]
    companions: tuple[str, ...] = ()
    sidecars: dict[str, list[str]] = field(default_factory=dict)
    problem: str | None = None  # with its path, which matters only if it is a recording
    stamp: str = ""  # changes when the file does, or any that it is read with
    events: str | None = None  # the address of its file of events
    events_share: Share | None = None
    events_problem: str | None = None
    sfreq: float | None = None  # as the participant table gives it
    channel_files: tuple[tuple[str, "Entry"], ...] = ()  # of a recording with a file for each

    def own(self, options: InputOptions) -> InputOptions:
        return options.model_copy(update={"sfreq": self.sfreq}) if self.sfreq else options

    def check_fetched(self, path: str) -> None:
        """Refuse a link or pointer in place of a file, which could pass for samples.

        `path` is the recording's file on disk.
        """
        parent = self.url.rsplit("/", 1)[0]
        is_folder = format_of(self.name).is_folder
        own_stem = without_suffix(PurePosixPath(self.url).name).casefold()
        if not is_folder:
            check_fetched(path, "it")
        for url in self.companions:
            name = url.removeprefix(f"{parent}/")
            is_own = re.match(rf"{re.escape(own_stem)}[.-]", name.casefold())
            if is_folder or is_own or name.lower().endswith(".fif"):
                check_fetched(os.path.join(os.path.dirname(path), name), f"its file {name}")

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """Yield a local path for the readers. A remote file is fetched for the time being."""
        location = Location(self.url)
        if location.is_local:
            yield self.url
            return
        # Windows cannot remove a file that a reader still maps.
        with tempfile.TemporaryDirectory(prefix="eegdask-", ignore_cleanup_errors=True) as folder:
            parent = self.url.rsplit("/", 1)[0]
            is_folder = format_of(self.name).is_folder
            for url in self.companions if is_folder else (self.url, *self.companions):
                target = os.path.join(folder, *url.removeprefix(f"{parent}/").split("/"))
                if ".." not in PurePath(url).parts:  # a key in a bucket may hold anything
                    os.makedirs(os.path.dirname(target), exist_ok=True)
                    with reaching(url, passing=()):
                        location.fs.get_file(url, target)
            yield os.path.join(folder, PurePosixPath(self.url).name)


def without_suffix(name: str) -> str:
    return name[: len(name) - len(suffix_of(name) or "")]
