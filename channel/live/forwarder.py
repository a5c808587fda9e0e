"""One direction of a relay, on the wall clock."""

import asyncio
from dataclasses import replace

from channel.blocks import Block
from channel.line import Channel
from channel.live.ports import Port, TcpPort
from channel.rtp.jitter import MAX_BLOCKS
from channel.rtp.packet import RtpPacket

IDLE_OCTET = b"\xff"
"""What a circuit carries in place of a lost block."""
_ORDER_STEP_S = 1e-6
"""asyncio runs timers of equal time in any order."""


class Forwarder:
    """RTP's numbering passes, so the far end sees losses and reordering for itself."""

    def __init__(self, channel: Channel, source: Port, target: Port) -> None:
        self._channel = channel
        self._target = target
        self._loop = asyncio.get_running_loop()
        self._held = 0
        self._last_due_s = 0.0
        source.on_packet = self._take

    async def drain(self) -> None:
        """Waits for the blocks that are still being delayed."""
        await asyncio.sleep(self._last_due_s - self._loop.time() + _ORDER_STEP_S)

    def _take(self, packet: RtpPacket) -> None:
        now_s = self._loop.time()
        blocks = self._channel.send(packet.payload, now_s)
        if isinstance(self._target, TcpPort):
            blocks = [self._as_circuit(blocks, len(packet.payload), now_s)]
        for block in blocks:
            damaged = replace(packet, payload=block.octets)
            if block.time_s <= now_s:
                self._target.send(damaged)
            elif self._held < MAX_BLOCKS:
                self._held += 1
                self._last_due_s = max(self._last_due_s, block.time_s)
                self._loop.call_at(block.time_s, self._deliver, damaged)
            else:
                self._channel.counts.blocks_lost += 1

    def _as_circuit(self, copies: list[Block], size: int, now_s: float) -> Block:
        """TCP has no sequence numbers to show a loss or undo a swap: each block goes once, in turn."""
        block = (
            copies[0]
            if copies
            else Block(0, IDLE_OCTET * size, now_s + self._channel.conditions.delay_ms / 1000)
        )
        if self._held:
            block.time_s = max(block.time_s, max(self._last_due_s, now_s) + _ORDER_STEP_S)
        return block

    def _deliver(self, packet: RtpPacket) -> None:
        self._held -= 1
        self._target.send(packet)
