"""The scenario's channel at our own end of a real call, in both directions. It opens nothing."""

import math
from heapq import heappop, heappush

from channel.blocks import DIRECTIONS, Arrival, Block, Gap, block_octets
from channel.line import Channel, ChannelCounts
from channel.rtp.jitter import JitterBuffer
from scenarios import Scenario

IDLE_OCTET = b"\xff"
"""What a circuit carries in place of a lost block."""
_ROUNDING_S = 1e-9


class OutgoingImpairment:
    """Spoils and delays our blocks before they go on the wire."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._held: list[tuple[float, int, bytes]] = []
        self._last_due_s = 0.0
        self._in_order = JitterBuffer(channel.settings.buffer_s, block_octets(channel.bitrate))

    def send(self, octets: bytes, now_s: float, *, is_circuit: bool) -> list[Block]:
        """The blocks that leave now. A circuit has no numbers to show a loss or undo a swap."""
        channel = self.channel
        number, copies = channel.counts.blocks, channel.send(octets, now_s)
        if is_circuit:
            idle = Block(number, IDLE_OCTET * len(octets), now_s + channel.conditions.delay_ms / 1000)
            copies = copies[:1] or [idle]
            self._last_due_s = copies[0].time_s = max(self._last_due_s, copies[0].time_s)
        for block in copies:
            heappush(self._held, (block.time_s, number, block.octets))
        leaving = []
        while self._held and self._held[0][0] <= now_s + _ROUNDING_S:
            _, number, octets = heappop(self._held)
            leaving.append(Block(number, octets, now_s))
            self._in_order.push(leaving[-1])
        return leaving

    def as_heard(self, now_s: float) -> list[Arrival]:
        """What a listener on the wire has made of them since the last call."""
        return self._in_order.release(now_s + _ROUNDING_S)


class IncomingImpairment:
    """Spoils and delays what has come off the wire.

    The peer's packets may have any size, so they are cut into blocks like ours. Octets that the real
    network lost keep their place on the line, and are handed on as the gaps that they were.
    """

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._size = block_octets(channel.bitrate)
        self._buffer = JitterBuffer(channel.settings.buffer_s, self._size)
        self._unsent = b""
        self._holes: dict[int, list[tuple[int, int]]] = {}
        """For a block's number, the stretches of it that never came."""

    def receive(self, arrivals: list[Arrival], now_s: float) -> list[Arrival]:
        for arrival in arrivals:
            if isinstance(arrival, Block):
                self._add(arrival.octets, now_s)
            else:
                self._add_gap(arrival.missing_octets, now_s)
        return self._released(now_s + _ROUNDING_S)

    def flush(self, now_s: float) -> list[Arrival]:
        """What is still being delayed when the bearer ends."""
        if self._unsent:
            self._send(self._unsent, now_s)
        return self._released(math.inf)

    def _add(self, octets: bytes, now_s: float) -> None:
        octets = self._unsent + octets
        whole = len(octets) - len(octets) % self._size
        for start in range(0, whole, self._size):
            self._send(octets[start : start + self._size], now_s)
        self._unsent = octets[whole:]

    def _add_gap(self, octets: int, now_s: float) -> None:
        while octets:
            start = len(self._unsent)
            stop = min(self._size, start + octets)
            self._holes.setdefault(self.channel.counts.blocks, []).append((start, stop))
            self._add(bytes(stop - start), now_s)
            octets -= stop - start

    def _send(self, octets: bytes, now_s: float) -> None:
        for block in self.channel.send(octets, now_s):
            self._buffer.push(block)

    def _released(self, now_s: float) -> list[Arrival]:
        arrivals = self._buffer.release(now_s)
        return (
            [piece for arrival in arrivals for piece in self._with_holes(arrival)]
            if self._holes
            else arrivals
        )

    def _with_holes(self, arrival: Arrival) -> list[Arrival]:
        if isinstance(arrival, Gap):
            for number in range(arrival.sequence, arrival.sequence + arrival.blocks):
                self._holes.pop(number, None)
            return [arrival]
        pieces: list[Arrival] = []
        number, done = arrival.sequence, 0
        for start, stop in self._holes.pop(number, ()):
            pieces.append(Block(number, arrival.octets[done:start], arrival.time_s))
            pieces.append(Gap(number, 1, stop - start, arrival.time_s))
            done = stop
        pieces.append(Block(number, arrival.octets[done:], arrival.time_s))
        return [piece for piece in pieces if isinstance(piece, Gap) or piece.octets]


class Impairment:
    """Each direction meets the errors that it would in `emu324 call` with the same seed."""

    def __init__(self, scenario: Scenario, received: str) -> None:
        """`received` names the stream that comes to us."""
        self.channels = {
            name: Channel(
                scenario.channel.direction(name), scenario.seed, name, bitrate=scenario.bearer.bitrate
            )
            for name in DIRECTIONS
        }
        self.incoming = IncomingImpairment(self.channels[received])
        self.outgoing = OutgoingImpairment(self.channels[opposite(received)])
        self.round_trip_s = sum(channel.settings.longest_delay_s for channel in self.channels.values())

    @property
    def counts(self) -> dict[str, ChannelCounts]:
        return {name: channel.counts for name, channel in self.channels.items()}


def opposite(stream: str) -> str:
    return DIRECTIONS[1 - DIRECTIONS.index(stream)]
