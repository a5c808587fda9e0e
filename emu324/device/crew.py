"""A pool of processes, each of which holds many calls at once. A crash or a hang ends only its own calls."""

import asyncio
import os
import pickle
import socket
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import count
from multiprocessing import current_process

from channel.live.leg import Leg
from emu324.device.orders import CallOrder, Greeting, Held, Stop, TerminalPart, read_message, write_message
from emu324.errors import InputError, RunError
from emu324.processes import cause_of_death

SCORED_CALLS_PER_CORE, LIGHT_CALLS_PER_CORE = 15, 50
HUNG_S = 120.0
STARTUP_S = 300.0
"""For a new process's imports, and for reading its sources."""
FAREWELL_S = 10.0
"""For every call to hang up: H.245's second, and the repeats of a BYE."""


class Worker:
    """The parent's handle on one process."""

    def __init__(self, parts: Sequence[TerminalPart], timeout_s: float) -> None:
        self.calls = 0
        self._timeout_s = timeout_s
        self._numbers = count()
        self._awaited: dict[int, asyncio.Future[Held]] = {}
        self._writer: asyncio.StreamWriter | None = None
        self._is_stopping = False
        self.started: asyncio.Future[Held] = asyncio.get_running_loop().create_future()
        """Done when it can take calls, or else with the reason why not."""
        self.life = asyncio.create_task(self._live(parts))

    async def hold(self, order: CallOrder, leg: Leg) -> Held:
        """It counts among `calls` from the moment that it is asked."""
        self.calls += 1
        try:
            await asyncio.shield(self.started)
            if self.life.done() or self._writer is None or self._is_stopping:
                return self.life.result() if self.life.done() else Held()
            number = next(self._numbers)
            self._awaited[number] = asyncio.get_running_loop().create_future()
            write_message(self._writer, (number, order, pickle.dumps(leg.handed_over())))
            return await self._awaited[number]
        finally:
            # For a process that died before it could take the call over.
            leg.close()
            self.calls -= 1

    def stop(self) -> None:
        """It hangs up its calls, gives their results, and ends."""
        if not self._is_stopping and self._writer is not None and not self.life.done():
            write_message(self._writer, Stop())
        self._is_stopping = True

    async def _live(self, parts: Sequence[TerminalPart]) -> Held:
        """Returns what became of the calls that it held when it ended."""
        end = Held(status="crashed", fault="its process was stopped")
        try:
            async with _process() as (process, reader, self._writer):
                write_message(self._writer, Greeting(bytes(current_process().authkey), parts))
                try:
                    await self._read_answers(reader)
                except TimeoutError:
                    end = Held(status="hung", fault=f"its process made no progress for {self._timeout_s:g} s")
                except (asyncio.IncompleteReadError, ConnectionError):
                    end = Held(status="crashed", fault=cause_of_death(await process.wait()))
        finally:
            for answer in (self.started, *self._awaited.values()):
                if not answer.done():
                    answer.set_result(end)
        return end

    async def _read_answers(self, reader: asyncio.StreamReader) -> None:
        self.started.set_result(await asyncio.wait_for(read_message(reader), STARTUP_S))
        while True:
            # Between results it sends None, to show that it is alive.
            if message := await asyncio.wait_for(read_message(reader), self._timeout_s):
                number, held = message
                if not (answer := self._awaited.pop(number)).done():
                    answer.set_result(held)


class Crew:
    def __init__(self, size: int, parts: Sequence[TerminalPart], timeout_s: float) -> None:
        self._parts, self._timeout_s = parts, timeout_s
        self.workers = [Worker(parts, timeout_s) for _ in range(size)]

    def least_busy(self) -> Worker:
        """One that has died is replaced, and gets calls again once it is ready."""
        self.workers = [
            Worker(self._parts, self._timeout_s) if worker.life.done() else worker for worker in self.workers
        ]
        return min(self.workers, key=lambda worker: (not worker.started.done(), worker.calls))

    def stop(self) -> None:
        for worker in self.workers:
            worker.stop()


@asynccontextmanager
async def open_crew(size: int, parts: Sequence[TerminalPart], timeout_s: float) -> AsyncIterator[Crew]:
    """Each process rehearses the `parts` first, so bad input is refused here. Leaving hangs up every call."""
    crew = Crew(size, parts, timeout_s)
    try:
        for worker in crew.workers:
            if (start := await asyncio.shield(worker.started)).fault:
                if start.status == "refused":
                    raise InputError(start.fault)
                raise RunError(f"no call could be made, as {start.fault}")
        yield crew
    finally:
        crew.stop()
        lives = [worker.life for worker in crew.workers]
        if busy := [worker.life for worker in crew.workers if worker.calls]:
            await asyncio.wait(busy, timeout=FAREWELL_S)
        for life in lives:
            life.cancel()
        await asyncio.gather(*lives, return_exceptions=True)


@asynccontextmanager
async def _process() -> AsyncIterator[
    tuple[asyncio.subprocess.Process, asyncio.StreamReader, asyncio.StreamWriter]
]:
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            # In a session of its own, it is out of reach of the terminal's Ctrl-C.
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "emu324.device.worker", str(theirs.fileno())),
                stdin=asyncio.subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        try:
            reader, writer = await asyncio.open_connection(sock=ours)
            try:
                yield process, reader, writer
            finally:
                writer.transport.abort()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
