"""Local paths and fsspec addresses behind one small type."""

import hashlib
import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import fsspec

from eegdask.errors import InputError

PathLike = str | os.PathLike[str]
LOCK_NAME = ".eegdask.lock"
# Other processes write there too, so a remembered listing would be wrong.
STORAGE_OPTIONS = {"use_listings_cache": False}


@dataclass(frozen=True)
class Location:
    """An absolute address, which means the same on the client and on every worker."""

    url: str

    @classmethod
    def of(cls, path: "PathLike | Location") -> "Location":
        if isinstance(path, Location):
            return path
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"Expected a path, not a {type(path).__name__}. Recordings in memory become a "
                "corpus through from_arrays or from_mne."
            )
        text = re.sub(r"^(file|local):(//localhost(?=/)|//|(?=/))", "", os.fspath(path))
        if "://" in text:
            if "::" in text:
                raise InputError(f"Cannot open {text}: chained fsspec addresses are not supported.")
            return cls(text.rstrip("/"))
        return cls(os.path.abspath(os.path.expanduser(text)))

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def __str__(self) -> str:
        return self.url

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        try:
            protocol = "file" if self.is_local else self.url.split("://")[0]
            return fsspec.filesystem(protocol, **STORAGE_OPTIONS)
        except (ImportError, ValueError) as error:
            hint = " Install it with: pip install s3fs" if self.url.startswith("s3:") else ""
            raise InputError(f"Cannot open {self}: {error}.{hint}") from None

    def contains(self, other: "Location") -> bool:
        outer = self._resolved().rstrip("/")
        inner = other._resolved()
        return f"{inner}/".startswith(f"{outer}/")

    def _resolved(self) -> str:
        return os.path.realpath(self.url) if self.is_local else self.url

    def exists(self) -> bool:
        return bool(self.fs.exists(self.url))

    def names(self) -> list[str]:
        entries = self.fs.ls(self.url, detail=False) if self.fs.isdir(self.url) else []
        return [entry.rstrip("/").rsplit("/", 1)[-1] for entry in entries]

    def is_empty(self) -> bool:
        """Whether nothing is here, or only a folder without entries."""
        return not self.exists() or (self.fs.isdir(self.url) and not self._holds_files())

    def _holds_files(self) -> bool:
        # What a killed write left, or what a new volume or a file manager puts there.
        harmless = re.compile(r"\..*\.partial|\.DS_Store|lost\+found")
        names = set(self.names()) - {LOCK_NAME}
        return not all(harmless.fullmatch(name) for name in names)

    def remove(self) -> None:
        if not self.exists():
            return
        if self.is_local and self.fs.isfile(self.url):
            os.remove(self.url)
        elif self.is_local:
            shutil.rmtree(self.url)  # fsspec would read brackets in the path as a pattern
        elif re.search(r"[*?\[]", self.url):
            for path in self.fs.find(self.url):
                self.fs.rm_file(path)
        else:
            self.fs.rm(self.url, recursive=True)

    def open(self) -> IO[bytes]:
        return self.fs.open(self.url, "rb")

    @contextmanager
    def replacing(self) -> Iterator[IO[bytes]]:
        """Write a file that appears whole or not at all."""
        if not self.is_local:
            with tempfile.TemporaryDirectory(prefix="eegdask-") as folder:
                with open(f"{folder}/whole", "wb") as file:
                    yield file
                self.fs.put_file(f"{folder}/whole", self.url)
            return
        folder, name = os.path.split(self.url)
        os.makedirs(folder, exist_ok=True)
        partial = os.path.join(folder, f".{name}.{uuid.uuid4().hex}.partial")
        try:
            with open(partial, "wb") as file:
                yield file
            os.replace(partial, self.url)
        finally:
            with suppress(FileNotFoundError):
                os.remove(partial)

    def write_text(self, text: str) -> None:
        with self.replacing() as file:
            file.write(text.encode())

    def write_json(self, value: Any) -> None:
        self.write_text(json.dumps(value, indent=2) + "\n")

    def read_json(self) -> dict[str, Any] | None:
        """The JSON object here, or None where there is no such thing."""
        try:
            value = json.loads(self.fs.cat_file(self.url))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return None
        return value if isinstance(value, dict) else None


def fingerprint(*parts: Any) -> str:
    """A short, stable hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
