"""Settings for a process that is wholly ours: the command, or one of its local workers."""

import _thread
import atexit
import ctypes
import gc
import os
import signal
import sys
import threading
from typing import Any

_TRIMMED_FROM = 0.4  # of a worker's memory limit


def collect_less() -> None:
    """The libraries hold a million objects, and Python would walk them often, and again at exit."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)


def quiet_resource_tracker() -> None:
    """Python frees the semaphores of a killed worker, and would warn the user that it did."""
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))


def repeat_lost_interrupts() -> None:
    """Python ignores a Ctrl-C that arrives while a finaliser runs, and the run would go on."""
    usual_hook = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            usual_hook(unraisable)

    sys.unraisablehook = hook


def _trim_when_full(worker: Any) -> None:
    """glibc keeps freed memory for small arrays, where large ones cannot use it."""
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
