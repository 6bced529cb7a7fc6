"""Calling a function in a process of its own, so that its crash is not ours."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


class Crash(Exception):
    """The process ended without an answer."""


def in_own_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """Not by multiprocessing, since a Dask worker may not have such children."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    process = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((function, arguments)),
        capture_output=True,
        env=environment,
        check=False,
    )
    if process.returncode or not process.stdout:
        raise Crash(f"exit status {process.returncode}")
    has_failed, answer = pickle.loads(process.stdout)  # of our own process, and no user's file
    if has_failed:
        raise answer
    return answer


def _answer() -> None:
    # Whatever a library prints must not mix with the answer.
    with os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)
        function, arguments = pickle.load(sys.stdin.buffer)
        try:
            outcome = (False, function(*arguments))
        except Exception as error:
            outcome = (True, error)
        pickle.dump(outcome, pipe)


if __name__ == "__main__":
    _answer()
