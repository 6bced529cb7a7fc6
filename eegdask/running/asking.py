"""Putting a question to workers of which some may never answer."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any


def ask_each(
    client: Any,
    addresses: Iterable[str],
    function: Callable[..., Any],
    *arguments: Any,
    seconds: float,
    nanny: bool = False,
) -> dict[str, Any]:
    """By worker. Each is asked on its own, so that a silent one hides no other's answer."""
    answers: dict[str, Any] = {}

    async def ask(address: str) -> None:
        question = client.run(function, *arguments, workers=[address], nanny=nanny)
        answers.update(await asyncio.wait_for(question, seconds))

    async def ask_all() -> None:
        await asyncio.gather(*map(ask, addresses), return_exceptions=True)

    with suppress(Exception):  # the next look finds out what is wrong
        client.sync(ask_all)
    return answers
