"""Waiting for an exchange, a caller or a peer, in a way that Ctrl-C can end."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

STOP_POLL_S = 0.1

Result = TypeVar("Result")


async def unless_stopped(awaited: Awaitable[Result], is_stopped: Callable[[], bool]) -> Result | None:
    """Its result, or None if it had to be cancelled."""
    task = asyncio.ensure_future(awaited)
    try:
        while not task.done() and not is_stopped():
            await asyncio.wait([task], timeout=STOP_POLL_S)
    finally:
        if task.cancel():
            await asyncio.wait([task])
    return None if task.cancelled() else task.result()


class Teller:
    """Holds the signalling's first news back, since a listener's address has to be printed first."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._held: list[str] | None = []

    def tell(self, words: str) -> None:
        if self._held is None:
            self._tell(words)
        else:
            self._held.append(words)

    def release(self) -> None:
        held, self._held = self._held or [], None
        for words in held:
            self._tell(words)
