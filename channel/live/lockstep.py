"""How a live call and its channel process keep to simulated time, whatever the scheduler does.

Every packet carries a time in an RTP header extension: to the channel, when it was sent; from it,
when it arrives. The channel answers each packet with the blocks that are due by its time, and then
a tick. The call goes on only after the tick, so it sees exactly what the virtual clock would give.
A dead line still ticks.
"""

import pickle
import struct
from dataclasses import dataclass
from heapq import heappop, heappush

from channel.line import Channel
from channel.live.ports import Port
from channel.rtp.packet import RtpPacket

TICK_PAYLOAD_TYPE = 127
"""A packet without a block. From the channel, its marker says that nothing is still on its way."""
MESSAGE_LENGTH = struct.Struct("!I")

_STAMP = struct.Struct("!HHBd3x")
_STAMP_HEADER = (0xBEDE, 3, 0x17)
"""RFC 8285's one-byte form, three words long, with one element: number 1, of eight octets."""


def stamp(time_s: float) -> bytes:
    return _STAMP.pack(*_STAMP_HEADER, time_s)


def stamped_time_s(packet: RtpPacket) -> float:
    return float(_STAMP.unpack(packet.extension)[-1])


def tick(time_s: float, *, drained: bool = False) -> RtpPacket:
    return RtpPacket(0, 0, b"", payload_type=TICK_PAYLOAD_TYPE, marker=drained, extension=stamp(time_s))


@dataclass(frozen=True, slots=True)
class ChannelRequest:
    """Asks, over the process's standard input, for an attribute of one direction's `Channel`."""

    direction: int
    attribute: str
    arguments: tuple[object, ...] | None = None
    """If given, the attribute is a method to call."""


def frame_message(message: object) -> bytes:
    """Pickle is safe here: the pipe has our own code at both ends."""
    body = pickle.dumps(message)
    return MESSAGE_LENGTH.pack(len(body)) + body


class LockstepForwarder:
    """One direction, inside the channel process."""

    def __init__(self, channel: Channel, source: Port, target: Port) -> None:
        self._channel = channel
        self._target = target
        self._held: list[tuple[float, int, int, int, bytes]] = []
        source.on_packet = self._take

    def _take(self, packet: RtpPacket) -> None:
        now_s = stamped_time_s(packet)
        if packet.payload_type != TICK_PAYLOAD_TYPE:
            for block in self._channel.send(packet.payload, now_s):
                heappush(
                    self._held, (block.time_s, block.sequence, packet.timestamp, packet.ssrc, block.octets)
                )
        while self._held and self._held[0][0] <= now_s:
            time_s, sequence, timestamp, ssrc, octets = heappop(self._held)
            self._target.send(RtpPacket(sequence, timestamp, octets, ssrc, extension=stamp(time_s)))
        self._target.send(tick(now_s, drained=not self._held))
