"""What eegdask raises and warns."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral


class InputError(ValueError):
    """A mistake in your files, settings or arguments.

    The message names the file or the setting, and the cause. It is a `ValueError`. The command
    prints the message and exits with 2.

    Examples
    --------
    >>> import eegdask as ed
    >>> try:
    ...     ed.from_arrays([], sfreq=128)
    ... except ed.InputError as error:
    ...     print(error)
    A corpus needs at least one array.
    """


class PassingError(InputError):
    """A fault of the cluster or of the storage, which another try need not meet."""


class SchedulerLostError(PassingError):
    """The scheduler has forgotten the run's tasks, or is gone."""


class AnalysisWarning(UserWarning):
    """Something that a reader of the results should know, such as a file that was left out.

    A run also keeps its warnings in `run.json`, and shows them in the report.

    Examples
    --------
    To stop a script at the first of them:

    >>> import warnings
    >>> import eegdask as ed
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ed.AnalysisWarning)
    ...     corpus = ed.from_arrays([ed.simulate_eeg(["Cz"])], sfreq=128)
    """


_IS_SILENT = ContextVar("is_silent", default=False)
_COLLECTED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Those that this thread gives meanwhile. They are still shown."""
    collected: list[str] = []
    before = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(before)


@contextmanager
def unwarned() -> Iterator[None]:
    """For work that would only repeat what has been said."""
    before = _IS_SILENT.set(True)
    try:
        yield
    finally:
        _IS_SILENT.reset(before)


def warn(message: str) -> None:
    """Warn the user, also from a task on another machine."""
    import distributed  # noqa: TID251 (this file lies below `compute`)

    if _IS_SILENT.get():
        return
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
    try:
        distributed.get_worker()
    except ValueError:
        warnings.warn(message, AnalysisWarning, stacklevel=_users_level())
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # keeps the copy out of the worker's own log
            distributed.warn(message, AnalysisWarning)


def _users_level() -> int:
    """The `stacklevel`, for the caller, of the first line outside this package."""
    frame = inspect.currentframe()
    level = 0
    while frame and frame.f_globals.get("__name__", "").startswith(("eegdask.", "dask.")):
        frame = frame.f_back
        level += 1
    return level


def checked_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**32:
        raise InputError(f"seed must be a whole number from 0 to 2^32 - 1, not {seed!r}.")
    return int(seed)


def in_brief(error: Exception) -> str:
    """Another library's error, to quote within one of our sentences."""
    return " ".join(str(error).split())[:300] or type(error).__name__


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Known: {listing(list(by_folded.values()), 40)}." if by_folded else "There are none."


def listing(items: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"
