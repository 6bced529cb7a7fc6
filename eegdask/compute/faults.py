"""Plain words for failures of the surroundings: disks, object stores and workers."""

import errno

from eegdask.core.remote import storage_failure
from eegdask.errors import InputError, PassingError

_RESUME = "Make room, and the same command resumes."
# Location names the place in most of their errors. This catches any that it did not see.
_STORAGE_LIBRARIES = {
    "adlfs", "aiobotocore", "aiohttp", "azure", "botocore", "gcsfs", "google", "paramiko",
    "requests",
}  # fmt: skip


def explain(error: BaseException) -> InputError | None:
    """Put an error into plain words. Returns None if it may be eegdask's own, for a traceback."""
    known = [error] if isinstance(error, InputError) else []
    known += filter(None, map(_in_plain_words, _with_causes(error)))
    # A reader that adds its file's name to a failure of the storage makes a plain InputError of it.
    if any(isinstance(each, PassingError) for each in known):
        return PassingError(str(known[0]))
    return known[0] if known else None


def is_killed_worker(error: BaseException) -> bool:
    """Return whether Dask gave a task up because workers died on it again and again."""
    return type(error).__name__ == "KilledWorker"


def _with_causes(error: BaseException) -> list[BaseException]:
    chain = [error]
    cause = error.__cause__ or error.__context__
    while cause and cause not in chain:
        chain.append(cause)
        cause = cause.__cause__ or cause.__context__
    return chain


def _in_plain_words(error: BaseException) -> InputError | None:
    if isinstance(error, PassingError):
        return error
    # Other libraries' errors are known by name, so that the command need not import them.
    kind = type(error)
    number = getattr(error, "errno", None)
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "No space left" in str(error):
        where = f" ({error.filename})" if isinstance(error, OSError) and error.filename else ""
        return InputError(f"The disk is full, or a size limit is reached{where}. " + _RESUME)
    if kind.__name__ == "P2POutOfDiskError":
        return InputError(
            "The disk of a worker is full. Give it more space to spill to, and run again."
        )
    if is_killed_worker(error) or isinstance(error, MemoryError):
        return PassingError(
            "Workers ran out of memory, or died again and again on one task. Give each "
            "more memory, or use fewer. The same command resumes."
        )
    if isinstance(error, Exception) and kind.__module__.partition(".")[0] in _STORAGE_LIBRARIES:
        return storage_failure(error)
    if isinstance(error, PermissionError) or number == errno.EROFS:
        return InputError(f"Access was refused: {error}")
    return None
