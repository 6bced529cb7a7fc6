"""Showing how far a stage is, and the time left: a bar on a terminal, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from eegdask.compute.blocks import INPUT

_POLL_SECONDS = 0.5
_QUIET_POLL_SECONDS = 2  # the forecast must see tasks begin, also between lines
_LINE_SECONDS = 30


class Tasks(NamedTuple):
    finished: int
    running: int
    total: int


class Forecast:
    """The time that the scheduler's tasks still need, at their pace since they were first seen."""

    def __init__(self) -> None:
        self._first = Tasks(0, 0, 0)
        self._since = 0.0

    def seconds_left(self, tasks: Tasks, now: float) -> float | None:
        """Return the forecast, or None until a task has been seen to finish."""
        if not tasks.total:  # the scheduler has nothing, or did not answer
            return None
        # Other tasks have another pace, and waiting for the first worker is not work.
        is_waiting = not tasks.running and tasks.finished == self._first.finished
        if tasks.total != self._first.total or tasks.finished < self._first.finished or is_waiting:
            self._first = tasks
            self._since = now
        if tasks.finished in (self._first.finished, tasks.total):
            return None
        # With many workers, much of the work done lies in tasks that are still running.
        progress = tasks.finished + tasks.running / 2
        pace = (now - self._since) / (progress - self._first.finished)
        return pace * (tasks.total - progress)


class Reporter:
    """Says nothing. The Python API uses it."""

    def say(self, text: str) -> None:
        pass

    @contextmanager
    def working(self, name: str) -> Iterator[None]:
        yield


class ConsoleReporter(Reporter):
    def __init__(self, client: Any, clock: Callable[[], float] = time.monotonic) -> None:
        self._client = client
        self._clock = clock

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
        forecast = Forecast()
        console = Console(stderr=True)
        with Progress(*columns, "{task.description}", console=console, transient=True) as bar:
            task = bar.add_task("", total=None)
            while not done.wait(_POLL_SECONDS):
                tasks = self._tasks()
                left = _time_left(forecast.seconds_left(tasks, self._clock()))
                text = f"{_tasks_done(tasks)}{left}" if tasks.total else ""
                bar.update(task, completed=tasks.finished, total=tasks.total + 1, description=text)

    def _print_lines(self, name: str, done: threading.Event) -> None:
        self.say(f"{name}: started")
        forecast = Forecast()
        started = self._clock()
        last_line = started
        while not done.wait(_QUIET_POLL_SECONDS):
            tasks = self._tasks()
            now = self._clock()
            left = _time_left(forecast.seconds_left(tasks, now))
            if now - last_line >= _LINE_SECONDS:
                self.say(f"{name}: {_tasks_done(tasks)} after {now - started:.0f} s{left}")
                last_line = now

    def _tasks(self) -> Tasks:
        with suppress(Exception):  # the watchdog reports a scheduler that has gone
            return Tasks(*self._client.run_on_scheduler(_count_tasks, callback_timeout=10))
        return Tasks(0, 0, 0)


def _tasks_done(tasks: Tasks) -> str:
    return f"{tasks.finished:,} of {tasks.total:,} tasks done"


def _time_left(seconds: float | None) -> str:
    """Put into words the time that the known tasks need. A stage may have more after them."""
    if seconds is None:
        return ""
    if seconds < 55:
        span = f"{max(10, round(seconds, -1)):.0f} s"
    elif seconds < 90 * 60:
        span = f"{seconds / 60:.0f} min"
    else:
        span = f"{seconds / 3600:.1f} h"
    return f", about {span} for the rest"


def _count_tasks(dask_scheduler: Any) -> tuple[int, int, int]:
    """Count the scheduler's finished, running and all tasks."""
    # The tasks that only hand data to others take no time, and would make half look done.
    groups = [group for group in dask_scheduler.task_groups.values() if group.prefix.name != INPUT]
    finished = 0
    assigned = 0
    total = 0
    for group in groups:
        counts = group.states
        finished += counts["memory"] + counts["released"] + counts["forgotten"]
        assigned += counts["processing"]
        total += sum(counts.values())
    return finished, min(assigned, dask_scheduler.total_nthreads), total
