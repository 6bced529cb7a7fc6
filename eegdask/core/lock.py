"""One writer at a time for an output folder or a store."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from eegdask.core.paths import LOCK_NAME, Location
from eegdask.errors import InputError

BEAT_SECONDS = 3.0
LEASE_SECONDS = 30.0


@contextmanager
def locked(folder: Location) -> Iterator[Callable[[], None]]:
    """Hold the folder. The function that this gives raises if it has since been taken over."""
    hold = _by_the_system if folder.is_local and os.name == "posix" else _by_lease
    with hold(folder) as confirm:
        yield confirm


def _busy(folder: Location, holder: dict[str, Any] | None) -> InputError:
    who = f" (process {holder.get('pid')} on {holder.get('host')})" if holder else ""
    return InputError(f"Another run{who} is writing to {folder}. Wait for it, or stop it.")


def _identity() -> dict[str, Any]:
    # Containers can share a host name, so a process number means something only within this.
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        space = f"{boot} {os.readlink('/proc/self/ns/pid')}"
        return {"host": socket.gethostname(), "pid": os.getpid(), "space": space}
    return {"host": socket.gethostname(), "pid": os.getpid(), "space": uuid.uuid4().hex}


@contextmanager
def _by_the_system(folder: Location) -> Iterator[Callable[[], None]]:
    """The system frees this lock when its process dies, however that happens."""
    import fcntl

    path = (folder / LOCK_NAME).url
    is_new = not folder.exists()
    try:
        os.makedirs(folder.url, exist_ok=True)
        file = open(path, "a")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                raise BlockingIOError  # its holder removed it just now, and another may follow
        except (BlockingIOError, FileNotFoundError):
            raise _busy(folder, (folder / LOCK_NAME).read_json()) from None
        except OSError:  # some cluster file systems have no locks
            with _by_lease(folder) as confirm:
                yield confirm
            return
        try:
            os.ftruncate(file.fileno(), 0)
            os.write(file.fileno(), json.dumps(_identity()).encode())
            yield lambda: None
        finally:
            with suppress(OSError):
                os.remove(path)
                if is_new:
                    os.rmdir(folder.url)  # succeeds only if nothing was written


@contextmanager
def _by_lease(folder: Location) -> Iterator[Callable[[], None]]:
    """A file that its holder keeps changing. Watching it change needs no shared clock."""
    file = folder / LOCK_NAME
    claim = _identity() | {"token": uuid.uuid4().hex}
    _wait_out_holder(folder, claim["space"])

    def confirm() -> None:
        holder = file.read_json() or {}
        if holder.get("token") != claim["token"]:
            raise _busy(folder, holder)

    def beat() -> None:
        while not done.wait(BEAT_SECONDS):
            with suppress(Exception):  # an outage passes, and a takeover is found by `confirm`
                confirm()
                file.write_json(claim | {"beat": time.time()})

    file.write_json(claim)
    time.sleep(BEAT_SECONDS / 4)  # of two that start together, the later write wins
    confirm()
    done = threading.Event()
    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield confirm
    finally:
        done.set()
        thread.join()
        with suppress(Exception):
            confirm()
            file.remove()


def _wait_out_holder(folder: Location, our_space: str) -> None:
    """Return once the lease is free or has run out. Raise if its holder shows a sign of life."""
    file = folder / LOCK_NAME
    holder = file.read_json()
    deadline = time.monotonic() + LEASE_SECONDS
    if holder and holder.get("space") == our_space and not _is_running(holder["pid"]):
        return
    while holder and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        latest = file.read_json()
        if latest and latest != holder:
            raise _busy(folder, latest)
        holder = latest


def _is_running(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
