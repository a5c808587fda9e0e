"""A terminal that answers many callers at once."""

import asyncio
from contextlib import AbstractContextManager, AsyncExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Protocol

from channel.live.exchange import MAX_CALLS, Exchange, open_exchange
from channel.live.leg import Leg
from codec.media.source import is_camera
from emu324.controls import Controls
from emu324.cores import usable_cores
from emu324.device.crew import HUNG_S, LIGHT_CALLS_PER_CORE, SCORED_CALLS_PER_CORE, Crew, open_crew
from emu324.device.orders import CallOrder, Held, TerminalPart
from emu324.device.roles import Addresses, Role, terminal_command
from emu324.device.waiting import Teller, unless_stopped
from emu324.errors import InputError
from emu324.plugins.shipping import pack
from scenarios import Scenario
from scenarios.schema import MAX_SEED

MAX_PROCESSES = 8
UNFILED_PER_CALL = 4
"""If results are written more slowly than calls come, callers are refused at this many times the limit."""


class Clerk(Protocol):
    """Is told what happens, and keeps the results."""

    def note_ready(self, address: str, limit: int) -> None: ...

    def tell(self, words: str) -> None: ...

    def folder_for(self, number: int) -> AbstractContextManager[Path | None]: ...

    def file(self, number: int, caller: str, held: Held, folder: Path | None) -> None:
        """In a thread, while the call's folder is still open."""


@dataclass(frozen=True, slots=True)
class Service:
    scenario: Scenario
    role: Role
    addresses: Addresses
    calls: int
    """0 is until it is stopped."""
    concurrent: int | None = None
    """By default, what the cores can hold."""
    keep: bool = False


async def serve_calls(service: Service, clerk: Clerk, controls: Controls) -> None:
    """Each call has the next seed. Stopping hangs up every one."""
    if service.calls < 0:
        raise InputError(f"--calls is a number of calls, or 0 for no end, not {service.calls}")
    if service.concurrent is not None and not 1 <= service.concurrent <= MAX_CALLS:
        raise InputError(f"--concurrent is 1 to {MAX_CALLS}, not {service.concurrent}")
    if is_camera(service.scenario.video.source):
        raise InputError("a camera can serve only one call, so it cannot go with --calls")
    most = min(service.calls or MAX_CALLS, service.concurrent or MAX_CALLS)
    processes = min(usable_cores(), MAX_PROCESSES, most)
    per_core = LIGHT_CALLS_PER_CORE if service.role.light else SCORED_CALLS_PER_CORE
    limit = most if service.concurrent else min(most, processes * per_core)
    parcel, addresses = pack(service.scenario.receiver.method), service.addresses
    part = TerminalPart(service.scenario.to_keys(), service.role, parcel.octets if parcel else None)
    teller = Teller(clerk.tell)
    opening = open_exchange(
        listen=addresses.listen,
        register=addresses.register,
        bitrate=part.bitrate,
        limit=limit,
        tell=teller.tell,
    )
    async with AsyncExitStack() as stack:

        async def start() -> tuple[Exchange, Crew]:
            exchange = await stack.enter_async_context(opening)
            return exchange, await stack.enter_async_context(open_crew(processes, [part], HUNG_S))

        if (started := await unless_stopped(start(), lambda: controls.stopped)) is None:
            return
        exchange, crew = started
        clerk.note_ready(str(exchange.local_address), limit)
        teller.release()
        desk = _Desk(service, part, crew, clerk)
        while leg := await unless_stopped(exchange.answer(), lambda: controls.stopped or desk.is_done):
            if (
                desk.open_calls >= UNFILED_PER_CALL * limit
                or 0 < service.calls <= desk.open_calls + desk.filed
            ):
                leg.close()
            else:
                desk.answer(leg)
        crew.stop()
        await desk.finish()


class _Desk:
    def __init__(self, service: Service, part: TerminalPart, crew: Crew, clerk: Clerk) -> None:
        self.open_calls = self.filed = 0
        self._service, self._part, self._crew, self._clerk = service, part, crew, clerk
        self._numbers = count(1)
        self._filing = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()
        self._has_failed = False

    @property
    def is_done(self) -> bool:
        return self._has_failed or 0 < self._service.calls <= self.filed

    def answer(self, leg: Leg) -> None:
        self.open_calls += 1
        self._tasks.add(task := asyncio.create_task(self._hold(next(self._numbers), leg)))
        task.add_done_callback(self._forget)

    async def finish(self) -> None:
        """Waits for the calls that are left, and raises whatever kept one from being filed."""
        for outcome in await asyncio.gather(*self._tasks, return_exceptions=True):
            if outcome is not None:
                raise outcome

    def _forget(self, task: asyncio.Task[None]) -> None:
        if task.cancelled() or task.exception() is None:
            self._tasks.discard(task)
        else:
            self._has_failed = True

    async def _hold(self, number: int, leg: Leg) -> None:
        service, caller = self._service, str(leg.peer)
        seed = (service.scenario.seed + number - 1) % (MAX_SEED + 1)
        part = TerminalPart(self._part.scenario | {"seed": seed}, service.role, self._part.plugin)
        command = terminal_command(
            service.scenario.model_copy(update={"seed": seed}), service.role, service.addresses
        )
        with self._clerk.folder_for(number) as folder:
            order = CallOrder(part, True, service.addresses.listen or "", command, folder, service.keep)
            held = await self._crew.least_busy().hold(order, leg)
            if is_call := bool(held.summary or held.fault):
                async with self._filing:
                    await asyncio.to_thread(self._clerk.file, number, caller, held, folder)
        self.open_calls -= 1
        self.filed += is_call
