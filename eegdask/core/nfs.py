"""Habits of network file systems that look like local folders."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# What a removed file is called for as long as a process has it open.
LEFTOVER = re.compile(r"\.nfs[0-9A-Fa-f.]+")


def look_again(path: str | Path) -> None:
    """NFS remembers for up to a minute that a name was missing, unless its folder is opened."""
    for folder in Path(path).parents:
        with suppress(OSError), os.scandir(folder):
            return


def remove_folder(path: str) -> None:
    """Leftovers cannot be removed, and keep their folders until they go by themselves."""
    try:
        shutil.rmtree(path)
    except OSError:
        shutil.rmtree(path, ignore_errors=True)
        names = [name for _, _, files in os.walk(path) for name in files]
        if not names or not all(map(LEFTOVER.fullmatch, names)):
            raise


def sizes_below(path: str, prefix: str = "") -> Iterator[tuple[str, int]]:
    """Each file's path from there, and its size, without leftovers."""
    if not prefix:
        look_again(path)
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(path) as items:
        for item in items:
            if item.is_dir():
                yield from sizes_below(item.path, f"{prefix}{item.name}/")
            elif not LEFTOVER.fullmatch(item.name):
                with suppress(FileNotFoundError):
                    yield prefix + item.name, item.stat().st_size
