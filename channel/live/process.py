"""The handle by which a live call starts, uses and stops its channel process."""

import asyncio
import pickle
import sys
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, cast

from channel.blocks import BLOCK_S, DEFAULT_BITRATE, DIRECTIONS, Arrival, Block, block_octets
from channel.errors import ChannelDiedError
from channel.line import DEFAULT_BURST_MS, BlockHit, Channel, ChannelCounts
from channel.live.address import LOOPBACK, Address
from channel.live.lockstep import (
    MESSAGE_LENGTH,
    TICK_PAYLOAD_TYPE,
    ChannelRequest,
    frame_message,
    stamp,
    stamped_time_s,
    tick,
)
from channel.live.ports import Port, RtpPort, opened
from channel.models.settings import ChannelSettings, read_changes
from channel.rtp.jitter import JitterBuffer
from channel.rtp.packet import RtpPacket

ANSWER_TIMEOUT_S = 20.0
"""Far beyond any scheduling delay, start-up included: a process this silent is stuck."""


class _Child:
    """The process and its control pipe. Once it has gone, every wait on it fails at once."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process
        self._requests = cast(asyncio.StreamWriter, process.stdin)
        self._replies_due: deque[asyncio.Future[Any]] = deque()
        self._watcher = asyncio.create_task(self._read_replies(cast(asyncio.StreamReader, process.stdout)))

    async def ask(self, message: object) -> Any:
        reply = asyncio.get_running_loop().create_future()
        if not self._watcher.done():
            self._replies_due.append(reply)
            self._requests.write(frame_message(message))
        return await self.wait_for(reply)

    async def wait_for(self, answer: asyncio.Future[Any]) -> Any:
        await asyncio.wait(
            (answer, self._watcher), timeout=ANSWER_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED
        )
        if answer.done():
            return answer.result()
        status = self._process.returncode
        if status is None:
            raise ChannelDiedError(f"the channel process has not answered for {ANSWER_TIMEOUT_S:g} s")
        cause = f"killed by signal {-status}" if status < 0 else f"exit status {status}"
        raise ChannelDiedError(f"the channel process died ({cause})")

    async def stop(self) -> None:
        """It holds nothing worth saving, and a stuck one would heed nothing gentler than a kill."""
        self._requests.close()
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                self._process.kill()
        await self._watcher

    async def _read_replies(self, replies: asyncio.StreamReader) -> None:
        with suppress(asyncio.IncompleteReadError):
            while True:
                (length,) = MESSAGE_LENGTH.unpack(await replies.readexactly(MESSAGE_LENGTH.size))
                reply = pickle.loads(await replies.readexactly(length))
                self._replies_due.popleft().set_result(reply)
        await self._process.wait()


class LiveLine:
    """One direction through the channel process. It gives what `channel.line.Line` gives."""

    def __init__(self, index: int, child: _Child, sender: Port, receiver: Port, buffer: JitterBuffer) -> None:
        self._index = index
        self._child = child
        self._sender = sender
        self._buffer = buffer
        self._blocks_sent = self._octets_sent = 0
        self._now_s = 0.0
        self._ticks_due: deque[asyncio.Future[bool]] = deque()
        receiver.on_packet = self._take

    async def carry(self, octets: bytes, now_s: float) -> list[Arrival]:
        """Sends a block, and returns what has reached the far end by the same instant."""
        packet = RtpPacket(
            self._blocks_sent, self._octets_sent, octets, self._index + 1, extension=stamp(now_s)
        )
        self._blocks_sent += 1
        self._octets_sent += len(octets)
        self._now_s = now_s
        await self._exchange(packet)
        return self._buffer.release(now_s)

    async def flush(self) -> list[Arrival]:
        """What is still on its way at the end of a call."""
        # A block at a time, because seconds of delayed packets at once would overflow the socket.
        while not await self._exchange(tick(self._now_s)):
            self._now_s += BLOCK_S
        return self._buffer.flush()

    async def counts(self) -> ChannelCounts:
        return cast(ChannelCounts, await self._child.ask(ChannelRequest(self._index, "counts")))

    async def take_errors(self) -> list[BlockHit]:
        return cast(list[BlockHit], await self._child.ask(ChannelRequest(self._index, "take_errors", ())))

    async def change(self, changes: Mapping[str, object]) -> None:
        # Checked on this side, so that a bad value is the caller's error and not the process's end.
        await self._child.ask(ChannelRequest(self._index, "change", (read_changes(changes),)))

    async def fire_burst(self, duration_ms: float = DEFAULT_BURST_MS) -> None:
        await self._child.ask(ChannelRequest(self._index, "fire_burst", (duration_ms,)))

    async def _exchange(self, packet: RtpPacket) -> bool:
        """Returns whether the channel holds nothing more."""
        answer = asyncio.get_running_loop().create_future()
        self._ticks_due.append(answer)
        self._sender.send(packet)
        return bool(await self._child.wait_for(answer))

    def _take(self, packet: RtpPacket) -> None:
        if packet.payload_type == TICK_PAYLOAD_TYPE:
            self._ticks_due.popleft().set_result(packet.marker)
        else:
            sequence = self._blocks_sent - (self._blocks_sent - packet.sequence) % 0x10000
            self._buffer.push(Block(sequence, packet.payload, stamped_time_s(packet)))


@dataclass(frozen=True, slots=True)
class ChannelProcess:
    pid: int
    lines: tuple[LiveLine, LiveLine]
    """A to B, then B to A."""


@asynccontextmanager
async def open_channel_process(
    a_to_b: ChannelSettings,
    b_to_a: ChannelSettings,
    seed: int,
    *,
    bitrate: int = DEFAULT_BITRATE,
    record: bool = False,
) -> AsyncIterator[ChannelProcess]:
    channels = [
        Channel(settings, seed, direction, bitrate=bitrate, record=record)
        for settings, direction in zip((a_to_b, b_to_a), DIRECTIONS, strict=True)
    ]
    buffers = [JitterBuffer(channel.settings.buffer_s, block_octets(bitrate)) for channel in channels]
    a, b = (RtpPort(Address("rtp", LOOPBACK, 0)) for _ in DIRECTIONS)
    async with opened(a, listen=True), opened(b, listen=True):
        # -P keeps a folder named "channel" in the user's directory from shadowing the package. In a
        # session of its own, the process is out of reach of the terminal's Ctrl-C.
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "channel.live.child"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        child = _Child(process)
        try:
            addresses = await child.ask((channels, (a.local_address, b.local_address)))
            for port, address in zip((a, b), addresses, strict=True):
                port.fix_peer((address.host, address.port))
            lines = LiveLine(0, child, a, b, buffers[0]), LiveLine(1, child, b, a, buffers[1])
            yield ChannelProcess(process.pid, lines)
        finally:
            await child.stop()
