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

from eegdask.core.paths import LOCK_NAME, Location, fingerprint, guarded
from eegdask.errors import InputError, PassingError

BEAT_SECONDS = 3.0
LEASE_SECONDS = 30.0
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_CLAIM_BYTES = 1024  # a claim that is written in place covers all of the one before


@contextmanager
def locked(folder: Location) -> Iterator[Callable[[], None]]:
    """Hold the folder. The function that this gives raises if it has since been taken over.

    `Location` calls it before each change that this thread makes within the folder.
    """
    hold = _by_the_system if folder.is_local and os.name == "posix" else _by_lease
    with hold(folder) as confirm, guarded((folder, confirm)):
        yield confirm


def taken_over(folder: Location, holder: dict[str, Any] | None = None) -> InputError:
    return PassingError(
        f"Another run{_who(holder)} took over {folder}, or it was removed, so this run stopped. "
        "Run again when no other run is writing there."
    )


def _busy(folder: Location, holder: dict[str, Any] | None) -> InputError:
    return PassingError(
        f"Another run{_who(holder)} is writing to {folder}. Wait for it, or stop it."
    )


def _who(holder: dict[str, Any] | None) -> str:
    return f" (process {holder.get('pid')} on {holder.get('host')})" if holder else ""


def _identity() -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": os.getpid(), "space": _process_space()}


def _process_space() -> str:
    """Name the space within which a process number means one process.

    The host name would not do, since containers can share one.
    """
    try:
        return f"{_BOOT_ID.read_text('ascii').strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:  # Windows and macOS
        return fingerprint(socket.gethostname(), uuid.getnode())


@contextmanager
def _by_the_system(folder: Location) -> Iterator[Callable[[], None]]:
    """Hold the system's lock, which it frees when this process dies, however that happens."""
    import fcntl

    path = (folder / LOCK_NAME).url
    is_new = not folder.exists()
    try:
        os.makedirs(folder.url, exist_ok=True)
        file = open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not _is_at(path, file.fileno()):
                raise BlockingIOError  # its holder removed it just now, and another may follow
        except BlockingIOError:
            raise _busy(folder, (folder / LOCK_NAME).read_json()) from None
        except OSError:  # some cluster file systems have no locks
            with _by_lease(folder) as confirm:
                yield confirm
            return
        try:
            with _by_claim_in_place(folder, file.fileno()) as confirm:
                yield confirm
        finally:
            if is_new:
                with suppress(OSError):
                    os.rmdir(folder.url)  # succeeds only if nothing was written


def _is_at(path: str, descriptor: int) -> bool:
    # Opening it makes NFS ask its server, which `os.stat` does not.
    with suppress(FileNotFoundError), open(path, "rb") as file:
        return os.path.sameopenfile(descriptor, file.fileno())
    return False


@contextmanager
def _by_claim_in_place(folder: Location, descriptor: int) -> Iterator[Callable[[], None]]:
    """Hold a lease within the locked file, since some file systems lock on one node only."""
    file = folder / LOCK_NAME
    claim = _identity() | {"token": uuid.uuid4().hex}

    def read() -> dict[str, Any] | None:
        if not _is_at(file.url, descriptor):
            return None
        with suppress(ValueError):  # SMB lets only the locking descriptor read
            return dict(json.loads(os.pread(descriptor, _CLAIM_BYTES, 0)))
        return None

    def write(content: dict[str, Any]) -> None:
        os.pwrite(descriptor, json.dumps(content).encode().ljust(_CLAIM_BYTES), 0)
        with suppress(OSError):
            os.fsync(descriptor)

    holder = read()
    if holder and not _is_same_machine(holder, claim):
        _wait_out_holder(folder, claim["space"], read)
        if not _is_at(file.url, descriptor):
            raise _busy(folder, holder)
    write(claim)
    with _kept_alive(folder, claim, read, write) as confirm:
        yield confirm


def _is_same_machine(holder: dict[str, Any], claim: dict[str, Any]) -> bool:
    """Return whether the holder ran here. The system's lock, being ours, then shows it is dead."""
    boot = claim["space"].split()[0]
    return holder.get("host") == claim["host"] or str(holder.get("space")).startswith(boot)


@contextmanager
def _by_lease(folder: Location) -> Iterator[Callable[[], None]]:
    """Hold a file that keeps changing. Another run can watch that without a shared clock."""
    file = folder / LOCK_NAME
    claim = _identity() | {"token": uuid.uuid4().hex}

    def write(content: dict[str, Any]) -> None:
        file.write_unconfirmed(json.dumps(content).encode())

    _wait_out_holder(folder, claim["space"], file.read_json)
    write(claim)
    time.sleep(BEAT_SECONDS / 4)  # of two that start together, the later write wins
    holder = file.read_json() or {}
    if holder.get("token") != claim["token"]:
        raise _busy(folder, holder)
    with _kept_alive(folder, claim, file.read_json, write) as confirm:
        yield confirm


@contextmanager
def _kept_alive(
    folder: Location,
    claim: dict[str, Any],
    read: Callable[[], dict[str, Any] | None],
    write: Callable[[dict[str, Any]], None],
) -> Iterator[Callable[[], None]]:
    """Renew a claim, and at the end remove it unless it is another run's by then."""
    turn = threading.RLock()  # a claim in place must not be read while it is half written

    def confirm() -> None:
        with turn:
            holder = read() or {}
        if holder.get("token") != claim["token"]:
            raise taken_over(folder, holder)

    def beat() -> None:
        while not done.wait(BEAT_SECONDS):
            # An outage passes, and a takeover is found by `confirm`.
            with suppress(Exception), turn:
                confirm()
                write(claim | {"beat": time.time()})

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
            try:
                (folder / LOCK_NAME).remove()
            except InputError:
                write({})  # an empty claim keeps nobody waiting


def _wait_out_holder(
    folder: Location, our_space: str, read: Callable[[], dict[str, Any] | None]
) -> None:
    """Return once the lease is free or has run out. Raise if its holder shows a sign of life."""
    holder = read()
    deadline = time.monotonic() + LEASE_SECONDS
    if holder and holder.get("space") == our_space and not _is_running(holder["pid"]):
        return
    while holder and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        latest = read()
        if latest and latest != holder:
            raise _busy(folder, latest)
        holder = latest


def _is_running(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
