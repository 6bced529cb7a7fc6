"""Settings for a process that is wholly ours: the command, or one of its local workers."""

import atexit
import gc
import os
import signal
from typing import Any


def collect_less() -> None:
    """The libraries hold a million objects, and Python would walk them often, and again at exit."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)


def quiet_resource_tracker() -> None:
    """Python frees the semaphores of a killed worker, and would warn the user that it did."""
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))


def dask_setup(worker: Any) -> None:
    collect_less()
    # Ctrl-C reaches the whole process group. The command stops its workers without tracebacks.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
