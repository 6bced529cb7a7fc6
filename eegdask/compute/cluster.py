"""The cluster of a command: one that it starts itself, or a running one."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TypeVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.system import MEMORY_LIMIT
from distributed.versions import VersionMismatchWarning

from eegdask.compute import processes
from eegdask.compute.keys import make_key
from eegdask.compute.processes import WORKER_ENVIRONMENT
from eegdask.compute.watchdog import Watchdog, in_background
from eegdask.core.paths import Location
from eegdask.errors import InputError, PassingError, SchedulerLostError

_CONNECT_SECONDS = 20
_PATIENCE_SECONDS = 60
_GREETING_SECONDS = 10
_MOST_RESTARTS = 10  # a scheduler that this very run kills, by its memory, would be back for ever
Outcome = TypeVar("Outcome")
_WORKER_BYTES = 2 * 10**9
_LOCAL_SETTINGS = {
    # Dask always opens HTTP ports, which ask for no key. Their pages would show logs and paths.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # There is no dashboard to show what Dask would measure about itself.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # What waits for a later task goes to disk early, which leaves the memory to the running one.
    "distributed.worker.memory.target": 0.1,
    "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT,
}
_FORKED = {"distributed.worker.multiprocessing-method": "forkserver"}


@contextmanager
def connected(
    workers: int | None,
    scheduler: str | None,
    *,
    wait: float | None = None,
    shared: Sequence[Location] = (),
    memory_limit: str = "auto",
    is_back: bool = False,
    is_forked: bool = False,
) -> Iterator[Client]:
    """Give a watched client. Its workers must be able to see the `shared` paths.

    `is_back` says that this scheduler was reached before, so that its address is no mistake.
    `is_forked` says that a fork server is ready for the local workers.
    """
    with ExitStack() as stack:
        stack.enter_context(_without_dask_logs())
        if scheduler is None:
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS | (_FORKED if is_forked else {})))
            cluster = stack.enter_context(_local_cluster(workers, memory_limit))
        # A client that has lost its scheduler may leave this setting changed.
        stack.enter_context(dask.config.set(scheduler="dask.distributed"))
        if scheduler is None:
            client = Client(cluster)
        else:
            client = _reach(
                scheduler, wait or (_PATIENCE_SECONDS if is_back else _CONNECT_SECONDS), is_back
            )
        stack.callback(_close, client)
        watchdog = Watchdog(client, wait or _PATIENCE_SECONDS, shared, is_own=scheduler is None)
        with watchdog.watching():
            yield client


def riding_out_restarts(attempt: Callable[[bool], Outcome]) -> Outcome:
    """Try again whenever the scheduler is lost. `attempt` is told whether it is such a try."""
    for number in range(_MOST_RESTARTS):
        try:
            return attempt(number > 0)
        except SchedulerLostError:
            print("The scheduler was lost. The run resumes once it is back.", file=sys.stderr)
    return attempt(True)


def _local_cluster(workers: int | None, memory_limit: str) -> LocalCluster:
    n_workers = workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES))
    # Whoever a scheduler or a worker admits can run code on it, and all users reach loopback.
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        memory_limit=MEMORY_LIMIT // n_workers if memory_limit == "auto" else memory_limit,
        host="127.0.0.1",
        security=_with_new_key(),
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        silence_logs=logging.CRITICAL,
        preload=[processes.__name__],
    )


def _with_new_key() -> Security:
    """Return TLS settings that admit only the holders of a key that is made here."""
    # The key reaches each worker through a pipe. To load it, Dask writes it for a moment into a
    # new temporary folder, which no other user can enter.
    certificate, key = make_key()
    roles = ("client", "scheduler", "worker")
    return Security(
        require_encryption=True,
        tls_ca_file=certificate,
        **{f"tls_{role}_cert": certificate for role in roles},
        **{f"tls_{role}_key": key for role in roles},
    )


def _reach(address: str, timeout: float, is_back: bool) -> Client:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the watchdog is stricter
            # Dask waits for ever for the greeting of a scheduler that is frozen.
            reached = in_background(partial(Client, address, timeout=timeout))
            return reached.result(timeout + _GREETING_SECONDS)
    except Exception as error:
        if is_back:
            raise PassingError(
                f"The Dask scheduler at {address} no longer answers, and was not back within "
                f"{timeout:g} s. Once it is, the same command resumes."
            ) from None
        cause = str(error.__cause__ or error) or "it does not answer"
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {cause}") from None


def _close(client: Client) -> None:
    with suppress(Exception):  # the scheduler may be gone
        client.close(timeout=5)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Silence Dask's tracebacks for what we report in one sentence, or recover from."""
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    yield
    # Not after a failure: the client goes on logging while the process ends.
    for logger, level in zip(loggers, levels, strict=True):
        logger.setLevel(level)
