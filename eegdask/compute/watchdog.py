"""Turning a cluster that cannot do the work into a message instead of a hang."""

import contextvars
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager, nullcontext
from numbers import Real
from types import MethodType
from typing import Any

import dask
from dask.callbacks import Callback
from distributed import Client, futures_of

from eegdask.compute.blocks import current_client
from eegdask.compute.stalls import Lookout, ask_each
from eegdask.compute.versions import VERSIONS_EXPRESSION, require_same_versions
from eegdask.core.paths import Location
from eegdask.errors import InputError, PassingError, SchedulerLostError

_POLL_SECONDS = 1.0
_LONGEST_ANSWER_SECONDS = 30
_TASKS_FORGOTTEN = ("scheduler-connection-lost", "scheduler-restart")  # Dask's reasons
# Freed memory that the C library keeps counts against a worker's limit.
_TRIM = "__import__('ctypes').CDLL('libc.so.6').malloc_trim(0)"


def on_callers_client(
    wait: float | None, shared: Sequence[Location | None]
) -> AbstractContextManager[None]:
    """Return the watch that Python's `wait` asks for. A wrong `wait` is refused at once."""
    if wait is None:
        return nullcontext()
    if isinstance(wait, bool) or not isinstance(wait, Real) or not wait > 0:
        raise InputError(f"wait must be a number of seconds above 0, or None, not {wait!r}.")
    client = current_client()
    if client is None:
        raise InputError(
            "`wait` watches a cluster, and no Dask client is in use. "
            "Make a distributed.Client first, or leave `wait` out."
        )
    return Watchdog(client, float(wait), shared, is_own=False, option="`wait`").watching()


class Watchdog:
    """Checks the scheduler and each worker as it joins, and that the work goes on.

    The thread that waits for a result does the checking, so a fault is raised where it waits.
    """

    def __init__(
        self,
        client: Client,
        patience: float,
        shared: Sequence[Location | None],
        is_own: bool,
        option: str = "--wait",
    ) -> None:
        self._client: Any = client
        self._patience = patience
        self._folders = [location.url for location in shared if location and location.is_local]
        self._is_own = is_own
        self._option = option
        self._address = self._client.scheduler.address
        self._answer_seconds = max(5, min(_LONGEST_ANSWER_SECONDS, patience))
        self._checked: set[str] = set()
        self._scheduler_id: str | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        try:
            if not self._is_own:
                theirs = self._client.run_on_scheduler(
                    eval, VERSIONS_EXPRESSION, {}, callback_timeout=_LONGEST_ANSWER_SECONDS
                )
                require_same_versions("The scheduler", theirs)
            self._poll_workers()
            with self._replacing_get():
                yield
        except InputError:
            raise
        except Exception as error:
            if self._poll_workers() is None:
                raise self._scheduler_gone() from None
            if getattr(error, "reason", None) in _TASKS_FORGOTTEN:
                raise self._work_lost() from None
            raise

    @contextmanager
    def _replacing_get(self) -> Iterator[None]:
        """Replace the client's `get`, to which Dask hands every computation, by a watched one."""
        # Dask's public hooks cannot serve. Callbacks run only on its local schedulers, and plugins
        # in other processes, where they cannot end our wait. A function given as `scheduler` makes
        # Dask take the cluster for absent, so that `persist` would compute into the client.

        def get(client: Client, *arguments: Any, **options: Any) -> Any:
            return self._compute(*arguments, **options)

        def refuse_if_cut_off(graph: Any) -> None:
            # Once a client has lost its scheduler, Dask would go on with this process's threads.
            if self._client.status != "running":
                raise self._scheduler_gone()

        # A caller who has set `scheduler=client.get` has given Dask the unwatched method.
        is_method = isinstance(dask.config.get("scheduler", None), MethodType)
        setting = {"scheduler": self._client} if is_method else {}
        self._client.get = MethodType(get, self._client)
        try:
            with dask.config.set(setting), Callback(start=refuse_if_cut_off):
                yield
        finally:
            vars(self._client).pop("get", None)

    def _compute(self, *arguments: Any, sync: bool = True, **options: Any) -> Any:
        submitted: list[Any] = []
        is_over = threading.Event()

        def withdraw() -> None:
            for future in submitted:
                future.release()

        def submit_and_gather() -> Any:
            packed = type(self._client).get(self._client, *arguments, sync=False, **options)
            if not sync:
                return packed
            submitted.extend(futures_of(packed))
            if is_over.is_set():  # the fault came while the graph was being built
                return withdraw()
            return self._client.gather(packed)

        try:
            return self._wait_for(in_background(submit_and_gather), submitted)
        finally:
            # After a fault too: a cluster that outlives the run must not go on writing its output.
            is_over.set()
            withdraw()

    def _wait_for(self, outcome: futures.Future[Any], submitted: list[Any]) -> Any:
        lookout = Lookout(self._client, self._patience, self._option)
        last_answer = last_work = time.monotonic()
        while not futures.wait([outcome], _POLL_SECONDS).done:
            workers = self._poll_workers()
            now = time.monotonic()
            if workers is None:
                if now - last_answer >= self._patience:  # and so it has been waited for
                    raise PassingError(str(self._scheduler_gone()))
                continue
            last_answer = now
            if self._can_work(workers):
                if submitted:  # until then, any task that is running is another client's
                    lookout.look(workers)
                last_work = time.monotonic()
            elif now - last_work >= self._patience:
                cause = "work held up by workers that lack memory" if workers else "no workers"
                raise PassingError(
                    f"The Dask cluster at {self._address} has had {cause} for "
                    f"{self._patience:g} s. Start workers with enough memory, or allow more time "
                    f"with {self._option}."
                )
        if not self._is_own:
            self._poll_workers()  # one that has only just joined may have done the work
        return outcome.result()

    def _scheduler_gone(self) -> InputError:
        return SchedulerLostError(
            f"The Dask scheduler at {self._address} no longer answers. "
            "Once it is back, the same command resumes."
        )

    def _work_lost(self) -> InputError:
        return SchedulerLostError(
            f"The Dask scheduler at {self._address} was restarted or cut off, and has lost this "
            "run's tasks. The same command resumes."
        )

    def _poll_workers(self) -> dict[str, Any] | None:
        """Check the workers that are new, and return all, or None if the scheduler is silent."""
        if self._client.status != "running":
            return None
        try:
            ask = self._client.scheduler.identity
            identity = self._client.sync(ask, n_workers=-1, callback_timeout=self._answer_seconds)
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
        unseen = f"[p for p in {self._folders!r} if not __import__('os').path.exists(p)]"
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
        return ask_each(self._client, addresses, eval, expression, {}, seconds=self._answer_seconds)


def in_background(computation: Callable[[], Any]) -> futures.Future[Any]:
    """Run a computation in a thread of its own, and return its future.

    An executor's threads are joined at exit, and this one may never return.
    """
    outcome: futures.Future[Any] = futures.Future()

    def compute() -> None:
        try:
            outcome.set_result(computation())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(compute,), daemon=True).start()
    return outcome
