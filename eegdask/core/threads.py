"""Process-wide settings that tasks change for a while, safely under Dask's threads.

Each such context restores what it found. Of two that overlap in different threads, the later
would restore the earlier one's change, and leave it in the user's process for good.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from eegdask.errors import AnalysisWarning

Context = Callable[[], AbstractContextManager[Any]]
_listening = threading.local()


def _shared(context: Context) -> Context:
    """The first thread to come enters the context, and the last to go leaves it."""
    lock = threading.Lock()
    stack = ExitStack()
    users = 0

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
    from mne.utils import logger

    with warnings.catch_warnings(), use_log_level("warning"):
        show = warnings.showwarning

        def show_or_keep(message: Any, category: type[Warning], *where: Any) -> None:
            if issubclass(category, AnalysisWarning):
                show(message, category, *where)
            elif getattr(_listening, "heard", None) is not None:
                _listening.heard.append(str(message))

        warnings.simplefilter("ignore")
        warnings.simplefilter("always", AnalysisWarning)
        warnings.filterwarnings("always", category=RuntimeWarning, module="mne")
        warnings.showwarning = show_or_keep  # type: ignore[assignment]
        logger.addFilter(_no_record)
        try:
            yield
        finally:
            logger.removeFilter(_no_record)


def _no_record(record: Any) -> bool:
    return False


@contextmanager
def warnings_of_mne() -> Iterator[list[str]]:
    """As `muted`, but keeps what MNE warns of in this thread. A call must not set `verbose`."""
    outer = getattr(_listening, "heard", None)
    _listening.heard = []
    try:
        with muted():
            yield _listening.heard
    finally:
        _listening.heard = outer


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Some BLAS libraries have a limit for the process, and others one for each thread."""
    with _one_blas_thread_in_the_process(), _thread_pools(len(sys.modules)).limit(limits=1):
        yield


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Looking for them takes several milliseconds, and only an import brings another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@_shared
@contextmanager
def _one_blas_thread_in_the_process() -> Iterator[None]:
    """Only the thread that set such a limit may lift it, so a thread is kept for the two."""
    with ThreadPoolExecutor(1) as owner:
        limits = owner.submit(_thread_pools(len(sys.modules)).limit, limits=1).result()
        try:
            yield
        finally:
            owner.submit(limits.restore_original_limits).result()
