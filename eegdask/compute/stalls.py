"""Telling a stalled worker or a blocked task from a long one.

Neither silence nor duration can tell: a task that holds the GIL silences its worker, and ICA may
take an hour. But both use the processor, also on an overloaded machine, and a stall does not.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import psutil
from dask.utils import key_split

from eegdask.errors import PassingError, listing

_LONGEST_GAP_SECONDS = 10
_FEWEST_LOOKS = 3  # so that a client that was itself suspended blames nobody on waking
_HEARTBEAT_SECONDS = 0.6  # workers beat out of step, so a quick look may never find all fresh
_NANNY_SECONDS = 5.0
_WORKER_SECONDS = 2.0
# Less processor time than this is rounding, or idle threads that wake now and then.
_ROUNDING_SECONDS = 0.05
_IDLE_SHARE = 0.002

# Unless the caller has set up logging, Python prints these on standard error.
_log = logging.getLogger(__name__)


@dataclass
class _Stillness:
    """For how long `state` has stayed the same, while next to no processor time was used."""

    state: Any = None
    used: dict[str, float] = field(default_factory=dict)
    since: float = field(default_factory=time.monotonic)
    looks: int = 0

    def lasts(self, seconds: float, state: Any, used: dict[str, float]) -> bool:
        now = time.monotonic()
        idling = _ROUNDING_SECONDS + _IDLE_SHARE * (now - self.since)
        is_same = state == self.state and used.keys() == self.used.keys()
        if not is_same or any(abs(used[name] - self.used[name]) > idling for name in used):
            self.state = state
            self.used = used
            self.since = now
            self.looks = 0
        self.looks += 1
        return self.looks >= _FEWEST_LOOKS and now - self.since >= seconds


class Lookout:
    """Moves the work of a frozen worker, and raises once only blocked tasks are left."""

    def __init__(self, client: Any, patience: float, option: str) -> None:
        self._client = client
        self._patience = patience
        self._option = option
        self._next_look = time.monotonic() + self._gap
        self._heartbeats: dict[str, float] = {}
        self._silences: dict[str, _Stillness] = {}
        self._named: set[str] = set()
        self._tasks = _Stillness()

    @property
    def _gap(self) -> float:
        return min(_LONGEST_GAP_SECONDS, self._patience / 6)

    def look(self, workers: dict[str, Any]) -> None:
        """Check for stalls, if that is due. `workers` is what the scheduler says of each."""
        if time.monotonic() < self._next_look:
            return
        heartbeats = {address: worker["last_seen"] for address, worker in workers.items()}
        silent = [name for name, beat in heartbeats.items() if beat == self._heartbeats.get(name)]
        self._heartbeats = heartbeats
        self._look_at_silent({address: workers[address] for address in silent})
        # A task may rightly be waiting for a worker that is silent.
        since = [silence.since for silence in self._silences.values()]
        if not since or time.monotonic() - min(since) < _HEARTBEAT_SECONDS:
            self._look_at_tasks(workers)
        self._next_look = time.monotonic() + self._gap

    def _look_at_silent(self, silent: dict[str, Any]) -> None:
        """Drop the silent workers that stand still.

        A worker's nanny is another process, and can see it work when it cannot say so.
        """
        self._silences = {name: self._silences.get(name, _Stillness()) for name in silent}
        tended = [address for address, worker in silent.items() if worker["nanny"]]
        answers = ask_each(self._client, tended, _used_by_child, seconds=_NANNY_SECONDS, nanny=True)
        for address, worker in silent.items():
            used = {address: answers[address]} if address in answers else {}
            if not self._silences[address].lasts(self._patience, worker["last_seen"], used):
                continue
            if address in tended:
                self._give_up_on(address)
            elif address not in self._named:
                self._named.add(address)
                _log.warning(
                    f"The worker {address} has been silent for {self._patience:g} s, and has no "
                    "nanny to say whether it is busy. If it is stuck, end it, and its work moves."
                )

    def _give_up_on(self, address: str) -> None:
        _log.warning(
            f"The worker {address} has stood still for {self._patience:g} s. "
            "It is dropped, and its work is done again."
        )
        ask_each(self._client, [address], _kill_child, seconds=_NANNY_SECONDS, nanny=True)
        # A process on a lost machine, or deep in a dead disk's driver, does not die.
        with suppress(Exception):
            self._client.sync(
                self._client.scheduler.unregister,
                address=address,
                stimulus_id=f"stalled-{address}",
                callback_timeout=_NANNY_SECONDS,
            )

    def _look_at_tasks(self, workers: dict[str, Any]) -> None:
        answers = ask_each(self._client, workers, _activity, seconds=_WORKER_SECONDS)
        running = {address: answer["running"] for address, answer in answers.items()}
        if len(answers) < len(workers) or not any(running.values()):
            self._tasks = _Stillness()
            return
        used = {address: answer["used"] for address, answer in answers.items()}
        finished = {address: answer["finished"] for address, answer in answers.items()}
        if self._tasks.lasts(self._patience, (running, finished), used):
            blocked = [
                f"{name} on the worker {address}"
                for address, names in sorted(running.items())
                for name in names
            ]
            raise PassingError(
                f"The run is held up by {listing(blocked, 3)}, which used no processor time for "
                f"{self._patience:g} s. Look for a disk or a store that does not answer there, or "
                f"allow more time with {self._option}. The same command resumes."
            )


def _used_by(process: psutil.Process) -> float:
    """Return a process's processor seconds, with those of the programs that it has started."""
    seconds = 0.0
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):  # it has ended meanwhile
            times = member.cpu_times()
            seconds += times.user + times.system + times.children_user + times.children_system
    return seconds


def _used_by_child(dask_worker: Any) -> float:
    """Return the processor seconds of a nanny's worker. Dask passes a nanny under this name too."""
    return _used_by(psutil.Process(dask_worker.pid))


def _kill_child(dask_worker: Any) -> None:
    """Kill a nanny's worker. The nanny then starts a new one."""
    psutil.Process(dask_worker.pid).kill()


def _activity(dask_worker: Any) -> dict[str, Any]:
    """Return a worker's running tasks, the number that it finished, and their processor seconds.

    This runs in its event loop, which like Dask's profiler is busy even if no task is.
    """
    process = psutil.Process()
    upkeep = {thread.native_id for thread in threading.enumerate() if thread.name == "Profile"}
    upkeep.add(threading.get_native_id())
    threads = [thread for thread in process.threads() if thread.id in upkeep]
    return {
        "running": sorted(map(key_split, list(dask_worker.active_keys))),
        "finished": dask_worker.state.executed_count,
        "used": _used_by(process) - sum(item.user_time + item.system_time for item in threads),
    }


def ask_each(
    client: Any,
    addresses: Iterable[str],
    function: Callable[..., Any],
    *arguments: Any,
    seconds: float,
    nanny: bool = False,
) -> dict[str, Any]:
    """Run a function on each worker, and return the answers that come in time, by address.

    Each is asked on its own, so that a silent one hides no other's answer.
    """
    answers: dict[str, Any] = {}

    async def ask(address: str) -> None:
        question = client.run(function, *arguments, workers=[address], nanny=nanny)
        answers.update(await asyncio.wait_for(question, seconds))

    async def ask_all() -> None:
        await asyncio.gather(*map(ask, addresses), return_exceptions=True)

    with suppress(Exception):  # the next look finds out what is wrong
        client.sync(ask_all)
    return answers
