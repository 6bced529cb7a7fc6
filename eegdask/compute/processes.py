"""Starting and tuning the processes that are wholly ours: the command, and its local workers.

The workers are forked from a server, which imports the libraries once for all of them while the
command does the same for itself. So this file imports nothing heavy.
"""

import _thread
import atexit
import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

_TRIMMED_FROM = 0.4  # of a worker's memory limit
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
    """Start the server, and return whether that worked. If not, each worker starts afresh."""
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
    """Block Ctrl-C, so that a process that starts meanwhile never prints a traceback for one."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def collect_less() -> None:
    """Make Python collect garbage less often, and not at exit.

    The libraries hold a million objects, and Python would walk them often, and again at exit.
    """
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)


def quiet_resource_tracker() -> None:
    """Keep Python from warning the user when it frees the semaphores of a killed worker."""
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))


def repeat_lost_interrupts() -> None:
    """Repeat a Ctrl-C that arrives while a finaliser runs, which Python would ignore."""
    usual_hook = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            usual_hook(unraisable)

    sys.unraisablehook = hook


def _trim_when_full(worker: Any) -> None:
    """Hand freed memory back to the system whenever a worker fills up.

    glibc keeps freed memory for small arrays, where large ones cannot use it.
    """
    from tornado.ioloop import PeriodicCallback

    trim = sys.platform == "linux" and getattr(ctypes.CDLL(None), "malloc_trim", None)
    limit = worker.memory_manager.memory_limit
    if not (trim and limit):
        return

    def check() -> None:
        if worker.monitor.get_process_memory() > _TRIMMED_FROM * limit:
            trim(0)

    worker.periodic_callbacks["trim"] = PeriodicCallback(check, 1000)


def dask_setup(worker: Any) -> None:
    collect_less()
    _trim_when_full(worker)
    # Ctrl-C reaches the whole process group. The command stops its workers without tracebacks.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
