"""Local paths and fsspec addresses behind one small type."""

import hashlib
import json
import os
import re
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import fsspec

from eegdask.core import nfs, windows
from eegdask.core.remote import ABSENT, reaching, stamp_of, storage_options, without_password
from eegdask.errors import InputError, in_brief

PathLike = str | os.PathLike[str]
LOCK_NAME = ".eegdask.lock"
# A folder that is held, and the function that raises once it is not.
Guard = tuple["Location", Callable[[], None]]
OUR_PARTIAL = re.compile(r"\..+\.[0-9a-f]{32}\.partial")  # what a killed `replacing` leaves
_GUARD: ContextVar[Guard | None] = ContextVar("guard", default=None)


@contextmanager
def guarded(guard: Guard | None) -> Iterator[None]:
    """Have every change that this thread makes within a folder confirmed first."""
    before = _GUARD.set(guard)
    try:
        yield
    finally:
        _GUARD.reset(before)


@dataclass(frozen=True)
class Location:
    """An absolute address, the same on the client and on every worker, with slashes everywhere."""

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
        text = windows.without_slash_before_drive(text)
        return cls(windows.with_slashes(os.path.abspath(os.path.expanduser(text))))

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url.removesuffix('/')}/{name}")  # a root ends in a slash

    def split(self) -> tuple["Location", str]:
        """The folder that this lies in, and its name there."""
        parent, _, name = self.url.rpartition("/")
        is_root = self.is_local and "/" not in parent
        return Location(f"{parent}/" if is_root else parent), name

    def __str__(self) -> str:
        return self.url

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        with reaching(self.url, passing=()):
            try:
                # An address can hold a host or an account.
                return fsspec.url_to_fs(self.url, **storage_options(self.url))[0]
            except (ImportError, ValueError) as error:
                hint = " Install it with: pip install s3fs" if self.url.startswith("s3:") else ""
                message = f"Cannot open {self}: {in_brief(error).rstrip('.')}.{hint}"
                raise InputError(without_password(message)) from None

    def confirm_ours(self) -> None:
        """Raise if this lies in a folder that was held, and has since been taken over."""
        if guard := _GUARD.get():
            folder, confirm = guard
            if f"{self.url}/".startswith(f"{folder.url}/"):
                confirm()

    def contains(self, other: "Location") -> bool:
        outer = self._resolved().rstrip("/")
        inner = other._resolved()
        return f"{inner}/".startswith(f"{outer}/")

    def _resolved(self) -> str:
        if not self.is_local:
            return self.url
        return windows.with_slashes(os.path.normcase(os.path.realpath(self.url)))

    def exists(self) -> bool:
        if self.is_local:
            if not os.path.exists(self.url):
                nfs.look_again(self.url)
            return os.path.exists(self.url)
        # Unless asked like this, the file systems take any failure for absence.
        with suppress(*ABSENT), reaching(self.url):
            if self.url.startswith(("http://", "https://")):
                return bool(self.fs.exists(self.url, strict=True))
            return bool(self.fs.info(self.url))
        return False

    def is_file(self) -> bool:
        with reaching(self.url):
            return self.exists() and bool(self.fs.isfile(self.url))

    def _is_folder(self) -> bool:
        with reaching(self.url):
            return bool(self.fs.isdir(self.url))

    def names(self) -> list[str]:
        if not self._is_folder():
            return []
        with reaching(self.url):
            paths = [path.rstrip("/") for path in self.fs.ls(self.url, detail=False)]
        # A folder made in the console of an object store is a key, which is listed within itself.
        itself = self.fs._strip_protocol(self.url).rstrip("/")
        return [path.rsplit("/", 1)[-1] for path in paths if path != itself]

    def content(self) -> list[str]:
        """The names here, without the lock and what NFS keeps of removed files."""
        names = [name for name in self.names() if name != LOCK_NAME]
        return [name for name in names if not nfs.LEFTOVER.fullmatch(name)]

    def is_empty(self) -> bool:
        """Whether nothing is here, or only a folder without entries."""
        return not self.exists() or (self._is_folder() and not self._holds_files())

    def _holds_files(self) -> bool:
        # What a killed write left, or what a new volume or a file manager puts there.
        harmless = re.compile(r"\..*\.partial|\.DS_Store|lost\+found")
        return not all(harmless.fullmatch(name) for name in self.content())

    def files(self) -> dict[str, int]:
        """The size of each file below this folder, by its path from here."""
        if self.is_local:
            return dict(nfs.sizes_below(self.url))
        root = self.fs._strip_protocol(self.url).rstrip("/") + "/"
        with suppress(*ABSENT), reaching(self.url):
            listed = self.fs.find(self.url, detail=True).items()
            below = {path.removeprefix(root): info for path, info in listed if root in path}
            return {name: info["size"] for name, info in below.items() if name[-1:] not in "/"}
        return {}

    def remove(self) -> None:
        """Raises unless it is seen to be gone. s3fs says nothing of a refusal (fsspec/s3fs#838)."""
        if not self.exists():
            return
        self.confirm_ours()
        with reaching(self.url):
            if self.is_local and self.fs.isfile(self.url):
                windows.when_free(lambda: os.remove(self.url), self.url)
            elif self.is_local:
                nfs.remove_folder(self.url)  # fsspec would read brackets in the path as a pattern
            elif re.search(r"[*?\[]", self.url):
                for path in self.fs.find(self.url):
                    self.fs.rm_file(path)
            else:
                self.fs.rm(self.url, recursive=True)
        if self.is_file() or self.files():
            right = " That needs s3:DeleteObject." if self.url.startswith("s3") else ""
            message = f"The storage refused to remove {self}, which is out of date.{right}"
            raise InputError(without_password(message))

    def tidy_away(self) -> None:
        """Remove what would do no harm if it stayed."""
        with suppress(InputError, OSError):
            self.remove()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the file for reading. A failure of the storage while it is open is named too."""
        if self.is_local and not os.path.exists(self.url):
            nfs.look_again(self.url)
        with reaching(self.url), self.fs.open(self.url, "rb") as file:
            yield file

    @contextmanager
    def replacing(self) -> Iterator[IO[bytes]]:
        """Write a file that appears whole or not at all."""
        if not self.is_local:
            with tempfile.TemporaryDirectory(prefix="eegdask-") as folder:
                # Object stores take the content type, which a browser needs, from this name.
                whole = f"{folder}/whole{os.path.splitext(self.url)[1]}"
                with open(whole, "wb") as file:
                    yield file
                self.confirm_ours()
                with reaching(self.url, passing=()):
                    self.fs.put_file(whole, self.url)
                with open(whole, "rb") as file:
                    self._confirm_holds(_digest(file))
            return
        self.confirm_ours()  # before a folder is made
        folder, name = os.path.split(self.url)
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
        partial = os.path.join(folder, f".{name}.{uuid.uuid4().hex}.partial")
        try:
            with open(partial, "wb") as file:
                yield file
            self.confirm_ours()
            windows.when_free(lambda: os.replace(partial, self.url), self.url)
        except BaseException:
            with suppress(FileNotFoundError):
                os.remove(partial)
            raise

    def _confirm_holds(self, digest: str) -> None:
        if self.digest() != digest:
            message = f"The storage took a write to {self}, but does not hold it. Run again."
            raise InputError(without_password(message))

    def digest(self) -> str | None:
        """A hash of the file here, or None if there is none."""
        with suppress(*ABSENT), self.open() as file:
            return _digest(file)
        return None

    def stamp(self) -> str | None:
        """Return what changes whenever the file does, or None if nothing of the kind is known."""
        with suppress(*ABSENT), reaching(self.url):
            if not self.is_local:
                return stamp_of(self.fs.info(self.url))
            with open(self.url, "rb") as file:  # opening it makes NFS ask its server
                status = os.fstat(file.fileno())
            return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
        return None

    def write_bytes(self, content: bytes) -> None:
        with self.replacing() as file:
            file.write(content)

    def write_unconfirmed(self, content: bytes) -> None:
        """Without reading it back, for what is checked whenever it is read."""
        if self.is_local:
            self.write_bytes(content)
            return
        self.confirm_ours()
        with reaching(self.url, passing=()):
            self.fs.pipe_file(self.url, content)

    def write_text(self, text: str) -> None:
        self.write_bytes(text.encode())

    def write_json(self, value: Any) -> None:
        self.write_text(json.dumps(value, indent=2) + "\n")

    def read_json(self) -> dict[str, Any] | None:
        """The JSON object here, or None where there is no such thing."""
        try:
            value = json.loads(self.read_bytes() or b"")
        except (json.JSONDecodeError, UnicodeError):
            return None
        return value if isinstance(value, dict) else None

    def read_bytes(self) -> bytes | None:
        """None where there is no file."""
        with suppress(*ABSENT):
            if not self.is_local:
                with reaching(self.url):
                    return self.fs.cat_file(self.url)
            with suppress(FileNotFoundError):
                return windows.when_free(Path(self.url).read_bytes, self.url)
            nfs.look_again(self.url)
            return Path(self.url).read_bytes()
        return None


def not_ours(location: Location) -> InputError:
    """Return the error for a file or store of the user's that a run would replace."""
    return InputError(
        f"{location} would be replaced, but no run wrote it, or it was changed since. "
        "Move it away, or choose another folder for the results."
    )


def digest_of(content: bytes) -> str:
    """Return the hash that `Location.digest` gives for a file with this content."""
    return hashlib.sha256(content).hexdigest()[:32]


def _digest(file: Any) -> str:
    return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def fingerprint(*parts: Any) -> str:
    """A short, stable hash of JSON values."""
    return digest_of(json.dumps(parts, sort_keys=True).encode())
