"""Turning a cluster that cannot do the work into a message instead of a hang."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

import eegdask
from eegdask.errors import InputError

_POLL_SECONDS = 1.0
_EXACT = ("eegdask", "dask", "distributed")
_SAME_MINOR = ("numpy", "pandas", "pyarrow", "scipy", "xarray", "zarr", "mne", "scikit-learn")
# Sent as text, since the other side may lack eegdask or be unable to unpickle our functions.
_VERSIONS = f"""(lambda load: {{
    "python": "%d.%d" % load("sys").version_info[:2],
    **{{
        one.name.lower(): one.version
        for name in {(*_EXACT, *_SAME_MINOR)!r}
        for one in list(load("importlib.metadata").distributions(name=name))[:1]
    }},
    **({{"eegdask": load("eegdask").__version__}} if load("importlib.util").find_spec("eegdask")
       else {{}}),
}})(__import__("importlib").import_module)"""

# Freed memory that the C library keeps counts against a worker's limit.
_TRIM = "__import__('ctypes').CDLL('libc.so.6').malloc_trim(0)"


class Watchdog:
    """Checks the scheduler and each worker as it joins, and that some worker is running."""

    def __init__(self, client: Any, patience: float, folders: Sequence[str], is_own: bool) -> None:
        self._client, self._patience, self._folders = client, patience, folders
        self._address, self._is_own = client.scheduler.address, is_own
        self._checked: set[str] = set()
        self._last_answer = self._last_worker = time.monotonic()
        self._fault: str | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        if not self._is_own:
            self._compare("The scheduler", self._client.run_on_scheduler(eval, _VERSIONS, {}))
        self._look()
        self._raise_fault()
        done = threading.Event()
        threading.Thread(target=self._watch, args=(done,), daemon=True).start()
        try:
            yield
        except InputError:
            raise
        except BaseException as error:
            if not isinstance(error, KeyboardInterrupt | SystemExit) and self._fault is None:
                self._patience = 0 if self._client.status != "running" else self._patience
                self._look()  # a wrong worker may have failed a task before it was checked
            self._raise_fault()
            raise
        finally:
            done.set()

    def _raise_fault(self) -> None:
        if self._fault:
            raise InputError(self._fault) from None

    def _watch(self, done: threading.Event) -> None:
        while not done.wait(_POLL_SECONDS) and self._fault is None:
            self._look()
        if not done.is_set():
            # Wakes whatever waits for a result. Closing would wait for a scheduler that is gone.
            for future in list(self._client.futures.values()):
                self._client.loop.add_callback(future.cancel)
            self._client.close(timeout=2)

    def _look(self) -> None:
        try:
            ask, timeout = self._client.scheduler.identity, max(5, min(30, self._patience))
            workers = self._client.sync(ask, n_workers=-1, callback_timeout=timeout)["workers"]
        except Exception:
            if time.monotonic() - self._last_answer >= self._patience:
                self._fault = self._fault or (
                    f"The Dask scheduler at {self._address} no longer answers. "
                    "Once it is back, the same command resumes."
                )
            return
        self._last_answer = time.monotonic()
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        if paused:
            with suppress(Exception):
                self._client.run(eval, _TRIM, {}, workers=paused, on_error="ignore")
        # A paused worker can hold up all the others, with tasks that only it may run.
        busy = (w["metrics"].get("task_counts", {}).get("executing") for w in workers.values())
        if any(busy) if paused else workers:
            self._last_worker = self._last_answer
        elif self._last_answer - self._last_worker >= self._patience:
            cause = "work held up by workers that lack memory" if workers else "no workers"
            self._fault = (
                f"The Dask cluster at {self._address} has had {cause} for {self._patience:g} s. "
                "Start workers with enough memory, or allow more time with --wait."
            )
        if not self._is_own and (new := list(set(workers) - self._checked)):
            self._check_workers(new)

    def _check_workers(self, addresses: list[str]) -> None:
        unseen = f"[p for p in {list(self._folders)!r} if not __import__('os').path.exists(p)]"
        try:
            answers = self._client.run(
                eval, f"({_VERSIONS}, {unseen})", {}, workers=addresses, on_error="ignore"
            )
        except Exception:
            return  # it left again, or the next look finds out what is wrong
        for address, (versions, missing) in answers.items():
            self._checked.add(address)
            self._compare(f"The worker {address}", versions)
            if missing:
                self._fault = self._fault or (
                    f"The worker {address} cannot see {missing[0]}. The client and all workers "
                    "need the same folders at the same paths, or addresses such as s3://."
                )

    def _compare(self, who: str, theirs: dict[str, str]) -> None:
        ours = {name: version(name) for name in (*_EXACT[1:], *_SAME_MINOR)}
        ours |= {"eegdask": eegdask.__version__, "python": "{}.{}".format(*sys.version_info)}
        differing = [
            f"{name} {theirs.get(name, 'missing')} (here {own})"
            for name, own in ours.items()
            if theirs.get(name, "").split(".")[: 9 if name in _EXACT else 2]
            != own.split(".")[: 9 if name in _EXACT else 2]
        ]
        if differing:
            self._fault = self._fault or (
                f"{who} has other versions than this client: {', '.join(differing)}. "
                "Install the same environment everywhere."
            )
