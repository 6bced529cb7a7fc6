"""The process from which a command's local workers are forked.

It imports the libraries once for all of them, while the command does the same for itself.
"""

import atexit
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

WORKER_ENVIRONMENT = {
    # Dask's default hands every freed array back to the system, which costs many page faults.
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    # As Dask sets them, which for a forked worker is too late.
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONHASHSEED": "6640",
}


def start_fork_server(modules: Sequence[str]) -> bool:
    """Whether it could be started. If not, each worker starts afresh."""
    if sys.platform != "linux":  # macOS's own libraries do not survive a fork
        return False
    from multiprocessing import forkserver, resource_tracker

    import psutil

    multiprocessing.set_forkserver_preload(list(modules))
    # It must import what we do, and nothing from the user's working folder.
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "PYTHONSAFEPATH": "1"}
    resource_tracker.ensure_running()
    others = set(psutil.Process().children())
    try:
        with _environment(WORKER_ENVIRONMENT | dict(os.environ) | paths), _interrupts_held():
            forkserver.ensure_running()
    except OSError:  # such as a temporary folder whose path is too long for a socket
        return False

    def stop() -> None:
        with suppress(psutil.Error):
            server.kill()  # after a mistake it may still be importing

    (server,) = set(psutil.Process().children()) - others
    atexit.register(stop)
    return True


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile never gets a Ctrl-C, and so prints no traceback for it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
