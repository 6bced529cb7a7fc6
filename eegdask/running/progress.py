"""Showing how far a stage is: a bar on a terminal, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

_POLL_SECONDS = 0.5
_LINE_SECONDS = 30


class Reporter:
    """Says nothing. The Python API uses it."""

    def say(self, text: str) -> None:
        pass

    @contextmanager
    def working(self, name: str) -> Iterator[None]:
        yield


class ConsoleReporter(Reporter):
    def __init__(self, client: Any) -> None:
        self._client = client

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    @contextmanager
    def working(self, name: str) -> Iterator[None]:
        done = threading.Event()
        show = self._draw_bar if sys.stderr.isatty() else self._print_lines
        thread = threading.Thread(target=show, args=(name, done), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(timeout=2)

    def _draw_bar(self, name: str, done: threading.Event) -> None:
        columns = (f"{name:<12}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(name, total=None)
            while not done.wait(_POLL_SECONDS):
                finished, total = self._tasks()
                bar.update(task, completed=finished, total=total + 1)

    def _print_lines(self, name: str, done: threading.Event) -> None:
        self.say(f"{name}: started")
        started = time.monotonic()
        while not done.wait(_LINE_SECONDS):
            finished, total = self._tasks()
            elapsed = time.monotonic() - started
            self.say(f"{name}: {finished:,} of {total:,} tasks done after {elapsed:.0f} s")

    def _tasks(self) -> tuple[int, int]:
        with suppress(Exception):  # the watchdog reports a scheduler that has gone
            return tuple(self._client.run_on_scheduler(_count_tasks, callback_timeout=10))
        return 0, 0


def _count_tasks(dask_scheduler: Any) -> tuple[int, int]:
    finished = 0
    total = 0
    for group in dask_scheduler.task_groups.values():
        counts = group.states
        finished += counts["memory"] + counts["released"] + counts["forgotten"]
        total += sum(counts.values())
    return finished, total
