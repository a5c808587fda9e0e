"""One of a crew's processes: it holds many calls on one event loop.

When its parent asks it to stop, or is gone, it hangs up every call and ends.
"""

from emu324.start_up import take_over_process

if __name__ == "__main__":
    take_over_process()

import asyncio
import gc
import pickle
import socket
import sys
from contextlib import ExitStack, suppress
from io import BytesIO
from multiprocessing import current_process

from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.controls import Controls
from emu324.device.call import DeviceCall
from emu324.device.orders import CallOrder, Greeting, Held, Stop, TerminalPart, read_message, write_message
from emu324.device.rehearsal import rehearse
from emu324.garbage import rare_collections
from emu324.processes import fault_of, peak_memory_mb
from scenarios import Scenario

HEARTBEAT_S = 0.5
MAX_CAPTURE_OCTETS = 32 << 20
"""Of one call, in memory: about half an hour."""
THREAD_TURN_S = 2e-4
"""A call's last work is done in a thread, which must give way at once to the calls that are running."""


class _Capture(BytesIO):
    """A pcap writer writes a record at a time, so what is kept is a whole file."""

    def write(self, octets: bytes) -> int:  # type: ignore[override]
        return super().write(octets) if self.tell() < MAX_CAPTURE_OCTETS else len(octets)


class _Holder:
    def __init__(self) -> None:
        self.controls = Controls()
        self._cache = MediaCache()
        self._ends: dict[tuple[str | None, bool], DeviceCall] = {}
        """By pair, and whether it answered."""

    def prepare(self, greeting: Greeting) -> Held:
        current_process().authkey = greeting.authkey
        try:
            for part in greeting.parts:
                rehearse(self._scenario(part), part.role, self._cache)
        except Exception as error:
            return _failed(error)
        # What is here now stays, so the collector need not keep looking at it.
        gc.collect()
        gc.freeze()
        return Held()

    async def hold(self, order: CallOrder, pickled_leg: bytes) -> Held:
        try:
            return await self._hold(order, pickled_leg)
        except Exception as error:
            return _failed(error)

    async def _hold(self, order: CallOrder, pickled_leg: bytes) -> Held:
        leg = pickle.loads(pickled_leg)
        options = RunOptions(order.folder, order.keep, controls=self.controls, cache=self._cache)
        capture = _Capture() if order.wants_capture else None
        with ExitStack() as resources:
            with ExitStack() as unopened:
                unopened.callback(leg.close)
                call = DeviceCall(self._scenario(order.part), order.part.role, options, answers=order.answers)
                resources.enter_context(call)
                unopened.pop_all()
            if order.pair is not None:
                self._pair(call, order, resources)
            kept = options.kept("call.pcap")
            file = capture if kept is None else resources.enter_context(kept.open("wb"))
            if not await call.hold(leg, file) and order.answers:
                return Held()
            summary = await asyncio.to_thread(call.finish, order.address, order.command)
        scored = (frame for frame in call.terminal.meter.history.worst_frames() if frame.psnr_y is not None)
        worst = min(scored, key=lambda frame: frame.psnr_y or 0.0, default=None)
        return Held(summary, None if capture is None else capture.getvalue(), peak_memory_mb(), worst)

    def _pair(self, call: DeviceCall, order: CallOrder, resources: ExitStack) -> None:
        self._ends[order.pair, order.answers] = call
        resources.callback(self._ends.pop, (order.pair, order.answers), None)
        if (other := self._ends.get((order.pair, not order.answers))) is not None:
            call.face(other)

    def _scenario(self, part: TerminalPart) -> Scenario:
        # Anew for each call, so that calls do not share a plugin's variables.
        if part.plugin is not None:
            from emu324.plugins.shipping import unpack

            unpack(part.plugin)
        return Scenario.from_keys(part.scenario)


def _failed(error: Exception) -> Held:
    status, fault = fault_of(error)
    return Held(status=status, fault=fault)


async def serve(link: socket.socket) -> None:
    reader, writer = await asyncio.open_connection(sock=link)
    holder = _Holder()

    async def beat() -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            write_message(writer, None)

    async def answer(number: int, order: CallOrder, leg: bytes) -> None:
        write_message(writer, (number, await holder.hold(order, leg)))

    write_message(writer, holder.prepare(await read_message(reader)))
    beating = asyncio.create_task(beat())
    async with asyncio.TaskGroup() as calls:
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while not isinstance(message := await read_message(reader), Stop):
                calls.create_task(answer(*message))
        holder.controls.stop()
    beating.cancel()
    writer.close()
    with suppress(ConnectionError):
        await writer.wait_closed()


if __name__ == "__main__":
    sys.setswitchinterval(THREAD_TURN_S)
    with rare_collections(), suppress(asyncio.IncompleteReadError, ConnectionError):
        asyncio.run(serve(socket.socket(fileno=int(sys.argv[1]))))
