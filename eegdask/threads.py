"""Process-wide settings that tasks change for a while, safely under Dask's threads.

Each such context restores what it found. Of two that overlap in different threads, the later
would restore the earlier one's change, and leave it in the user's process for good.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from eegdask.errors import AnalysisWarning

Context = Callable[[], AbstractContextManager[Any]]


def _shared(context: Context) -> Context:
    """The first thread to come enters the context, and the last to go leaves it."""
    lock, stack, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def use() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                stack.enter_context(context())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    stack.close()

    return use


@_shared
@contextmanager
def muted() -> Iterator[None]:
    """Without other libraries' warnings and MNE's log. What matters goes into our own notes."""
    from mne import use_log_level

    with warnings.catch_warnings(), use_log_level("error"):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", AnalysisWarning)
        yield


@_shared
def one_blas_thread() -> AbstractContextManager[Any]:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
