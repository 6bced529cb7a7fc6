"""Turning a cluster that cannot do the work into a message instead of a hang."""

import asyncio
import contextvars
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client

from eegdask.errors import InputError
from eegdask.running.versions import VERSIONS_EXPRESSION, require_same_versions

_POLL_SECONDS = 1.0
_LONGEST_ANSWER_SECONDS = 30
_TASKS_FORGOTTEN = ("scheduler-connection-lost", "scheduler-restart")  # Dask's reasons
# Freed memory that the C library keeps counts against a worker's limit.
_TRIM = "__import__('ctypes').CDLL('libc.so.6').malloc_trim(0)"


class WatchedClient(Client):
    """Dask hands every computation to `get`, so none can pass the watchdog."""

    watchdog: "Watchdog"

    def get(self, *arguments: Any, **options: Any) -> Any:
        return self.watchdog.wait_for(partial(super().get, *arguments, **options))


class Watchdog:
    """Checks the scheduler and each worker as it joins, and that some worker is running.

    The thread that waits for a result does the checking, so a fault is raised where it waits.
    """

    def __init__(
        self, client: WatchedClient, patience: float, folders: Sequence[str], is_own: bool
    ) -> None:
        self._client: Any = client
        self._patience = patience
        self._folders = folders
        self._is_own = is_own
        self._address = self._client.scheduler.address
        self._in_time = {"callback_timeout": max(5, min(_LONGEST_ANSWER_SECONDS, patience))}
        self._checked: set[str] = set()
        self._scheduler_id: str | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._client.watchdog = self
        try:
            if not self._is_own:
                theirs = self._client.run_on_scheduler(
                    eval, VERSIONS_EXPRESSION, {}, callback_timeout=_LONGEST_ANSWER_SECONDS
                )
                require_same_versions("The scheduler", theirs)
            self._checked_workers()
            yield
        except InputError:
            raise
        except Exception as error:
            if self._checked_workers() is None:
                raise self._scheduler_gone() from None
            if getattr(error, "reason", None) in _TASKS_FORGOTTEN:
                raise self._work_lost() from None
            raise

    def wait_for(self, computation: Callable[[], Any]) -> Any:
        outcome = _in_background(computation)
        last_answer = last_work = time.monotonic()
        while not futures.wait([outcome], _POLL_SECONDS).done:
            workers = self._checked_workers()
            now = time.monotonic()
            if workers is None:
                if now - last_answer >= self._patience:
                    raise self._scheduler_gone()
                continue
            last_answer = now
            if self._can_work(workers):
                last_work = now
            elif now - last_work >= self._patience:
                cause = "work held up by workers that lack memory" if workers else "no workers"
                raise InputError(
                    f"The Dask cluster at {self._address} has had {cause} for "
                    f"{self._patience:g} s. Start workers with enough memory, or allow more time "
                    "with --wait."
                )
        if not self._is_own:
            self._checked_workers()  # one that has only just joined may have done the work
        return outcome.result()

    def _scheduler_gone(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address} no longer answers. "
            "Once it is back, the same command resumes."
        )

    def _work_lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address} was restarted or cut off, and has lost this "
            "run's tasks. The same command resumes."
        )

    def _checked_workers(self) -> dict[str, Any] | None:
        """None if the scheduler does not answer."""
        if self._client.status != "running":
            return None
        try:
            ask = self._client.scheduler.identity
            identity = self._client.sync(ask, n_workers=-1, **self._in_time)
        except Exception:
            return None
        self._scheduler_id = self._scheduler_id or identity["id"]
        if identity["id"] != self._scheduler_id:
            raise self._work_lost()
        workers = identity["workers"]
        unchecked = list(set(workers) - self._checked)
        if unchecked and not self._is_own:
            self._check(unchecked)
        return workers

    def _check(self, addresses: list[str]) -> None:
        unseen = f"[p for p in {list(self._folders)!r} if not __import__('os').path.exists(p)]"
        answers = self._evaluate(f"({VERSIONS_EXPRESSION}, {unseen})", addresses)
        for address, (versions, missing) in answers.items():
            require_same_versions(f"The worker {address}", versions)
            if missing:
                raise InputError(
                    f"The worker {address} cannot see {missing[0]}. The client and all workers "
                    "need the same folders at the same paths, or addresses such as s3://."
                )
            self._checked.add(address)

    def _can_work(self, workers: dict[str, Any]) -> bool:
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        if not paused:
            return bool(workers)
        self._evaluate(_TRIM, paused)
        # A paused worker can hold up all the others, with tasks that only it may run.
        task_counts = (worker["metrics"].get("task_counts", {}) for worker in workers.values())
        return any(counts.get("executing") for counts in task_counts)

    def _evaluate(self, expression: str, addresses: list[str]) -> dict[str, Any]:
        """By worker. Each is asked on its own, so that a silent one hides no other's answer."""
        answers: dict[str, Any] = {}

        async def ask(address: str) -> None:
            answer = await self._client.run(
                eval, expression, {}, workers=[address], **self._in_time
            )
            answers.update(answer)

        async def ask_all() -> None:
            await asyncio.gather(*map(ask, addresses), return_exceptions=True)

        with suppress(Exception):  # the next look finds out what is wrong
            self._client.sync(ask_all)
        return answers


def _in_background(computation: Callable[[], Any]) -> futures.Future[Any]:
    """Not an executor, whose threads are joined at exit: this one may never return."""
    outcome: futures.Future[Any] = futures.Future()

    def compute() -> None:
        try:
            outcome.set_result(computation())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(compute,), daemon=True).start()
    return outcome
