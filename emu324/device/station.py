"""Places a soak's calls from any thread, and answers them too if they come back through the device."""

import asyncio
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from itertools import count

from channel.errors import ChannelError
from channel.live.exchange import Exchange, open_exchange
from channel.live.leg import Leg
from emu324.device.crew import Crew, Worker, open_crew
from emu324.device.orders import CallOrder, Held, TerminalPart
from emu324.device.roles import Addresses
from emu324.device.waiting import unless_stopped

MAX_NEWS = 8
_LABEL = "emu324 "
"""With a number, the caller's name."""


@dataclass(frozen=True, slots=True)
class Ends:
    near: Held
    far: Held | None = None
    """None if the call did not come back to us."""
    news: Sequence[str] = ()
    """Of the registration, since the last call."""


@dataclass(slots=True)
class _Awaited:
    """A call that we have placed, and that has yet to come back."""

    order: CallOrder
    worker: Worker
    answered: list[asyncio.Task[Held]] = field(default_factory=list)


class Station:
    """Its thread runs the signalling, and a crew holds the calls. Closing it hangs up every one."""

    def __init__(
        self, addresses: Addresses, processes: int, parts: Sequence[TerminalPart], timeout_s: float
    ) -> None:
        self.ready: Future[str | None] = Future()
        """Gives the address that it listens on, if any, or raises what was wrong with its input."""
        self._addresses = addresses
        self._labels = (f"{_LABEL}{number}" for number in count(1))
        self._awaited: dict[str, _Awaited] = {}
        self._news: deque[str] = deque(maxlen=MAX_NEWS)
        self._is_closed = False
        self._lock = threading.Lock()
        life = self._live(processes, parts, timeout_s)
        self._thread = threading.Thread(target=asyncio.run, args=(life,), daemon=True)
        self._thread.start()

    def place(self, part: TerminalPart, wants_capture: bool) -> "Future[Ends]":
        order = CallOrder(part, False, self._addresses.connect or "", wants_capture=wants_capture)
        with self._lock:
            if self._is_closed:
                raise RuntimeError("the soak was stopped")
            return asyncio.run_coroutine_threadsafe(self._place(order), self._loop)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        self._thread.join()

    async def _live(self, processes: int, parts: Sequence[TerminalPart], timeout_s: float) -> None:
        self._loop, addresses = asyncio.get_running_loop(), self._addresses
        async with AsyncExitStack() as stack:

            async def start() -> str | None:
                self._exchange: Exchange = await stack.enter_async_context(
                    open_exchange(
                        addresses.connect,
                        addresses.listen,
                        addresses.register,
                        bitrate=parts[0].bitrate,
                        patient=False,
                        tell=self._note,
                    )
                )
                self._crew: Crew = await stack.enter_async_context(open_crew(processes, parts, timeout_s))
                if addresses.listen is None:
                    return None
                stack.callback(asyncio.create_task(self._answer_calls()).cancel)
                return self._exchange.local_address

            try:
                self.ready.set_result(await unless_stopped(start(), lambda: self._is_closed))
            except Exception as error:
                self.ready.set_exception(error)
            else:
                await unless_stopped(asyncio.Event().wait(), lambda: self._is_closed)

    async def _place(self, order: CallOrder) -> Ends:
        label, worker = next(self._labels), self._crew.least_busy()
        try:
            leg = await self._exchange.place(label=label)
        except ChannelError as error:
            return Ends(Held(fault=str(error)))
        if self._addresses.listen is None:
            return Ends(await worker.hold(order, leg), None, self._take_news())
        awaited = self._awaited[label] = _Awaited(replace(order, pair=label), worker)
        try:
            near = await worker.hold(awaited.order, leg)
        finally:
            del self._awaited[label]
        far = [await task for task in awaited.answered]
        return Ends(near, next((each for each in far if each.summary or each.fault), None), self._take_news())

    def _note(self, words: str) -> None:
        """The rest of what the signalling says is of single calls, which have their rows."""
        if "register" in words.lower():
            self._news.append(words)

    def _take_news(self) -> list[str]:
        return [self._news.popleft() for _ in range(len(self._news))]

    async def _answer_calls(self) -> None:
        while True:
            leg = await self._exchange.answer()
            if (awaited := self._placed_as(leg)) is None:
                leg.close()
            else:
                # One process holds both ends, and so has one clock for them.
                part = replace(awaited.order.part, role=awaited.order.part.role.far_end())
                order = replace(awaited.order, part=part, answers=True, address=self._addresses.listen or "")
                awaited.answered.append(asyncio.create_task(awaited.worker.hold(order, leg)))

    def _placed_as(self, leg: Leg) -> _Awaited | None:
        """By the caller's name, or if the device does not pass that on, the one that has waited longest."""
        waiting = {
            label: each for label, each in self._awaited.items() if all(task.done() for task in each.answered)
        }
        return waiting.get(leg.label) if leg.label.startswith(_LABEL) else next(iter(waiting.values()), None)
