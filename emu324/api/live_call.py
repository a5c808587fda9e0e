"""A call in real time, for a program that has an event loop."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Self

from emu324.api import as_scenario
from emu324.call.live import run_live
from emu324.call.options import RunOptions
from emu324.controls import Controls
from emu324.events import Event
from emu324.showing.report import illustrated
from emu324.stored.folder import results_folder
from emu324.stored.summary import Summary
from scenarios import Scenario

MAX_UNREAD_EVENTS = 512
"""About a quarter of a minute of a call."""


class LiveCall:
    """A call in real time on the running event loop: enter it with `async with`, then iterate over it.

    Leaving the block stops the call. A reader that falls behind loses the oldest events, never the last.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path = "clean",
        *,
        out: str | Path | None = None,
        keep: bool = False,
        force: bool = False,
        baseline: bool = False,
        sound: bool = False,
    ) -> None:
        self.controls = Controls()
        self.events_dropped = 0
        self._scenario = as_scenario(scenario)
        self._out, self._keep, self._force, self._baseline = out, keep, force, baseline
        self._sound = sound
        self._unread: deque[Event] = deque(maxlen=MAX_UNREAD_EVENTS)
        self._news = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(lambda _: self._news.set())
        return self

    async def __aexit__(self, *error: object) -> None:
        self.controls.stop()
        await self._task

    async def __aiter__(self) -> AsyncIterator[Event]:
        while self._unread or not self._task.done():
            if self._unread:
                yield self._unread.popleft()
            else:
                self._news.clear()
                await self._news.wait()
        await self._task

    async def result(self) -> Summary:
        """Waits for the call to end."""
        return await self._task

    async def _run(self) -> Summary:
        with results_folder(self._out, force=self._force, keep=self._keep) as folder:
            options = RunOptions(
                folder, self._keep, self._baseline, self._note, self.controls, sound=self._sound
            )
            return illustrated(await run_live(self._scenario, options), folder, keep=self._keep)

    def _note(self, event: Event) -> None:
        self.events_dropped += len(self._unread) == MAX_UNREAD_EVENTS
        self._unread.append(event)
        self._news.set()
