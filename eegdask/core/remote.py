"""What differs between the file systems behind fsspec addresses."""

import errno
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from eegdask.errors import InputError, PassingError, in_brief

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_VERSION_FIELDS = (
    "ETag",  # S3, HTTP
    "mtime",  # GCS, SFTP
    "etag",  # Azure
    "last_modified",  # Azure
    "Last-Modified",  # HTTP
    "created",  # fsspec's memory, in which every write makes a new file
)


def storage_options(url: str) -> dict[str, Any]:
    """Those beyond what fsspec reads from the address itself."""
    if url.startswith(("sftp://", "ssh://")):
        return {}  # all options go to paramiko, which refuses unknown ones
    # Other processes write there too, so a remembered listing would be wrong.
    options: dict[str, Any] = {"use_listings_cache": False}
    # adlfs knows an account only by its full host name, and would use the environment's instead.
    if short := re.match(r"(abfss?|az)://[^/@]+@(?P<account>\w+)(/|$)", url):
        options["account_name"] = short["account"]
    return options


def stamp_of(details: Mapping[str, Any]) -> str | None:
    """What changes when a file does. None if its details hold nothing of the kind."""
    for field in _VERSION_FIELDS:
        if details.get(field):
            return f"{details['size']} {details[field]}"
    return None


def without_password(url: str) -> str:
    return re.sub(r"(://[^/:@]*):[^/]*@", r"\1:***@", url)


@contextmanager
def reaching(url: str, passing: tuple[type[Exception], ...] = ABSENT) -> Iterator[None]:
    """Name the place in a remote failure. Each backend has its own errors, even ValueError."""
    try:
        yield
    except Exception as error:
        is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        if "://" not in url or is_full or isinstance(error, (InputError, MemoryError, *passing)):
            raise
        cause = in_brief(error).rstrip(".")
        message = f"The storage at {url} refused or did not answer: {cause}."
        failure = (PassingError if _may_pass(error) else InputError)(without_password(message))
        try:
            raise failure from None
        finally:
            failure.__context__ = None  # Dask sends it along, and some cannot be pickled


def _may_pass(error: Exception) -> bool:
    """No connection, no answer in time, or a busy server. A refusal would only be repeated."""
    names = " ".join(kind.__name__ for kind in type(error).__mro__)
    is_busy = getattr(error, "errno", None) in (errno.EBUSY, getattr(errno, "EREMOTEIO", errno.EIO))
    return is_busy or "Connect" in names or "Timeout" in names
