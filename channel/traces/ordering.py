"""Puts a flow's chunks back in order, drops repeats, and marks what is missing.

A file can be read ahead, so unlike a live receiver this keeps each block's own capture time.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from heapq import heappop, heappush

from channel.blocks import BLOCK_S, DEFAULT_BITRATE, Arrival, Gap
from channel.rtp.formats import PayloadFormat, primary_octets, recovered
from channel.rtp.numbering import Numbering
from channel.traces.flows import CapturedBlock, Carriage, Chunk

REORDER_S = 4.0
"""How long a chunk waits for an earlier one: beyond TCP's first few retransmissions."""
MAX_HELD_CHUNKS = 1000
MAX_HELD_OCTETS = 100_000
STEADY_STEPS = 8
"""IAX2 timestamps that keep exact time for this long come from an octet count, not from a wall clock."""

Formats = Mapping[tuple[int, int], PayloadFormat]
"""By RTP source and payload type, for those that hold the bearer."""

_OCTETS_PER_MS = DEFAULT_BITRATE // 8000


class Order(ABC):
    def __init__(self) -> None:
        self._held: list[tuple[int, int, Chunk]] = []
        self._held_octets = self._pushed = self._blocks = 0
        self._expected: int | None = None
        """The position that can go on without waiting."""
        self._time_s = 0.0

    @abstractmethod
    def push(self, chunk: Chunk) -> list[Arrival]:
        """What can go on, now that this chunk has come."""

    def _admit(self, position: int, chunk: Chunk, arrivals: list[Arrival]) -> list[Arrival]:
        """`position` is the chunk's own, without wrapping."""
        held = self._held
        if position == self._expected and not held:
            self._release(position, chunk, arrivals)
            return arrivals
        self._pushed += 1
        self._held_octets += len(chunk.octets)
        heappush(held, (position, self._pushed, chunk))
        while held and (
            (self._expected is not None and held[0][0] <= self._expected)
            or chunk.time_s - held[0][2].time_s > REORDER_S
            or len(held) > MAX_HELD_CHUNKS
            or self._held_octets > MAX_HELD_OCTETS
        ):
            self._release_first(arrivals)
        return arrivals

    def flush(self) -> list[Arrival]:
        arrivals: list[Arrival] = []
        while self._held:
            self._release_first(arrivals)
        return arrivals

    def _release_first(self, arrivals: list[Arrival]) -> None:
        position, _, chunk = heappop(self._held)
        self._held_octets -= len(chunk.octets)
        self._release(position, chunk, arrivals)

    @abstractmethod
    def _release(self, position: int, chunk: Chunk, arrivals: list[Arrival]) -> None: ...

    def _emit(
        self,
        chunk: Chunk,
        blocks_lost: int,
        octets_lost: int,
        arrivals: list[Arrival],
        *,
        restarts: bool = False,
    ) -> None:
        if chunk.time_s > self._time_s:
            self._time_s = chunk.time_s
        if blocks_lost:
            arrivals.append(Gap(self._blocks, blocks_lost, octets_lost, self._time_s))
        self._blocks += blocks_lost + 1
        if chunk.octets:
            arrivals.append(
                CapturedBlock(
                    self._blocks - 1, chunk.octets, self._time_s, chunk.packet, chunk.time_s, restarts
                )
            )
        if chunk.missing:
            arrivals.append(Gap(self._blocks, 0, chunk.missing, self._time_s))


class RtpOrder(Order):
    """By sequence number: real gateways' timestamps do not follow the octet count."""

    def __init__(self, formats: Formats) -> None:
        super().__init__()
        self._formats = formats
        self._ssrc: int | None = None
        self._numbering = Numbering()
        self._last_timestamp = self._last_length = 0
        self._restarts_at: int | None = None

    def push(self, chunk: Chunk) -> list[Arrival]:
        packet = chunk.rtp
        assert packet is not None
        arrivals: list[Arrival] = []
        if packet.ssrc != self._ssrc:
            arrivals += self.flush()
            self._ssrc, self._restarts_at = packet.ssrc, self._expected
            self._numbering = Numbering(self._numbering.highest + 1)
        numbering = self._numbering
        restarts = numbering.restarts
        for number, placed in numbering.place(packet, chunk.time_s):
            form = self._formats.get((placed.ssrc, placed.payload_type))
            if numbering.restarts != restarts:
                restarts, self._restarts_at = numbering.restarts, number
            if form == "redundant":
                for lost, copy in recovered(number, placed, numbering):
                    self._admit(lost, replace(chunk, octets=copy.payload, missing=0, rtp=copy), arrivals)
            if form == "plain" and placed is packet:
                self._admit(number, chunk, arrivals)
            elif form is None:
                self._admit(number, replace(chunk, octets=b"", missing=0, rtp=placed), arrivals)
            else:
                self._admit(
                    number, replace(chunk, octets=primary_octets(placed.payload, form), rtp=placed), arrivals
                )
        return arrivals

    def _release(self, position: int, chunk: Chunk, arrivals: list[Arrival]) -> None:
        assert chunk.rtp is not None
        lost = 0 if self._expected is None else position - self._expected
        if lost < 0:
            return
        self._expected = position + 1
        length = len(chunk.octets) + chunk.missing
        octets_lost = self._estimate_loss(lost, chunk.rtp.timestamp, length) if lost else 0
        if length:
            self._last_timestamp, self._last_length = chunk.rtp.timestamp, length
        self._emit(chunk, lost, octets_lost, arrivals, restarts=position == self._restarts_at)

    def _estimate_loss(self, packets: int, timestamp: int, length: int) -> int:
        """The timestamp is finer than the count of packets, where it counts octets."""
        by_size = packets * max(length, self._last_length, 1)
        by_clock = (timestamp - self._last_timestamp - self._last_length) % (1 << 32)
        return by_clock if by_size / 2 <= by_clock < by_size * 1.5 else by_size


class TcpOrder(Order):
    def __init__(self) -> None:
        super().__init__()
        self._last: int | None = None

    def push(self, chunk: Chunk) -> list[Arrival]:
        self._last = _unwrap(chunk.position, self._last, 1 << 32)
        if chunk.opens and self._expected is None:
            self._expected = self._last
        return [] if chunk.opens else self._admit(self._last, chunk, [])

    def _release(self, position: int, chunk: Chunk, arrivals: list[Arrival]) -> None:
        lost = 0 if self._expected is None else position - self._expected
        length = len(chunk.octets) + chunk.missing
        if length + lost <= 0:
            return
        self._expected = position + length
        if lost < 0:
            chunk.octets = chunk.octets[-lost:]
            chunk.missing = length + lost - len(chunk.octets)
        blocks_lost = max(1, round(lost / (DEFAULT_BITRATE / 8 * BLOCK_S))) if lost > 0 else 0
        self._emit(chunk, blocks_lost, lost, arrivals)


class Iax2Order(Order):
    """By timestamp, as voice frames have no sequence number.

    Some senders stamp frames with the wall clock, and stall for 100 ms without losing any. A step in
    time therefore counts as a loss only where the steps around it are exact.
    """

    def __init__(self) -> None:
        super().__init__()
        self._latest: int | None = None
        self._trunk_offset: int | None = None
        self._released: tuple[int, bytes] | None = None
        self._frame_octets = self._steady_steps = 0

    def push(self, chunk: Chunk) -> list[Arrival]:
        return [] if chunk.opens else self._admit(self._locate(chunk), chunk, [])

    def _locate(self, chunk: Chunk) -> int:
        timestamp = chunk.position
        if chunk.trunk_clock:
            if self._trunk_offset is None:
                frame_ms = (len(chunk.octets) + chunk.missing) // _OCTETS_PER_MS
                self._trunk_offset = 0 if self._latest is None else self._latest + frame_ms - timestamp
            timestamp += self._trunk_offset
        elif self._trunk_offset is not None:
            # The call's own clock means nothing beside the trunk's, so the frame keeps its place in the file.
            return self._latest or 0
        self._latest = _unwrap(timestamp, self._latest, 1 << 16)
        return self._latest

    def _release(self, position: int, chunk: Chunk, arrivals: list[Arrival]) -> None:
        lost = 0
        if self._released is not None:
            step_ms = position - self._released[0]
            if step_ms < 0 or (position, chunk.octets) == self._released:
                return
            lost = self._frames_lost(step_ms, position, len(chunk.octets) + chunk.missing)
        self._released = (position, chunk.octets)
        self._emit(chunk, lost, lost * self._frame_octets, arrivals)
        self._frame_octets = len(chunk.octets) + chunk.missing

    def _frames_lost(self, step_ms: int, position: int, length: int) -> int:
        frames, remainder = divmod(step_ms * _OCTETS_PER_MS, max(length, 1))
        exact = frames and not remainder and length == self._frame_octets
        was_steady = self._steady_steps >= STEADY_STEPS
        self._steady_steps = self._steady_steps + 1 if exact else 0
        # After a stall, the next frame follows at once to catch up.
        catches_up = self._held and 0 < (self._held[0][0] - position) * _OCTETS_PER_MS < length
        return frames - 1 if exact and was_steady and not catches_up else 0


def order_for(carriage: Carriage, formats: Formats) -> Order:
    return RtpOrder(formats) if carriage == "RTP" else TcpOrder() if carriage == "TCP" else Iax2Order()


def _unwrap(value: int, near: int | None, modulus: int) -> int:
    return value if near is None else near + (value - near + modulus // 2) % modulus - modulus // 2
