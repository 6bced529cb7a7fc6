"""What differs between the file systems behind fsspec addresses."""

import errno
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from eegdask.errors import InputError, PassingError, in_brief

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
# Words in the names of the libraries' errors for an answer that never came, or was cut short.
_NO_ANSWER = re.compile(
    "Connect|Timeout|ClientPayload|IncompleteRead|ResponseStreaming|Service(Request|Response)Error"
)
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
        if "://" not in url or is_full or isinstance(error, InputError | MemoryError):
            raise
        # fsspec's HTTP and adlfs report a busy server as a missing file.
        if isinstance(error, passing) and not _passing_cause(error):
            raise
        failure = storage_failure(error, url)
        try:
            raise failure from None
        finally:
            failure.__context__ = None  # Dask sends it along, and some cannot be pickled


def storage_failure(error: Exception, url: str | None = None) -> InputError:
    """Put a storage library's error into our words, as a PassingError if a retry may succeed."""
    passing = _passing_cause(error)
    place = f" at {url}" if url else ""
    cause = in_brief(passing or error).rstrip(".")
    message = without_password(f"The storage{place} refused or did not answer: {cause}.")
    return PassingError(message) if passing else InputError(message)


def _passing_cause(error: object) -> Exception | None:
    """Return the error, or that cause of it, which tells of a busy server or a lost connection."""
    while isinstance(error, Exception):
        names = " ".join(kind.__name__ for kind in type(error).__mro__)
        if _status_of(error) in _BUSY_STATUSES or _NO_ANSWER.search(names):
            return error
        error = error.__cause__
    return None


def _status_of(error: Exception) -> object:
    """Return the HTTP status that an error carries, or None."""
    if isinstance(response := getattr(error, "response", None), Mapping):  # botocore
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    names = ("status", "status_code", "code")  # as aiohttp, Azure and Google call it
    return next((getattr(error, name) for name in names if hasattr(error, name)), None)
