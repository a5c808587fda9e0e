"""Puts a flow's chunks back in order, drops repeats, and marks what is missing.

A file can be read ahead, so unlike a live receiver this keeps each block's own capture time.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from heapq import heappop, heappush

from channel.blocks import BLOCK_S, DEFAULT_BITRATE
from channel.rtp.formats import PayloadFormat, primary_octets, recovered
from channel.rtp.numbering import Numbering
from channel.traces.flows import Carriage, Chunk

REORDER_S = 4.0
"""How long a chunk waits for an earlier one: beyond TCP's first few retransmissions."""
MAX_HELD_CHUNKS = 1000
MAX_HELD_OCTETS = 100_000
STEADY_STEPS = 8
"""IAX2 timestamps that keep exact time for this long come from an octet count, not from a wall clock."""

Formats = Mapping[tuple[int, int], PayloadFormat]
"""By RTP source and payload type, for those that hold the bearer."""
Placed = tuple[int, int, int, bytes, int, float, int, bool, float]
"""A chunk in its place, as a plain tuple for the spool: its number; the blocks and octets lost before it; its
octets, and how many the capture cut off; its time and packet; whether the numbering restarts at it; and the
seconds that its sender's timestamp skips."""
MIN_SKIP_S, MAX_SKIP_S = 0.04, 3600.0
"""A smaller skip is a gateway's inexact clock, and a larger one a new clock."""

_OCTETS_PER_MS = DEFAULT_BITRATE // 8000


class Order(ABC):
    def __init__(self) -> None:
        self._held: list[tuple[int, int, Chunk]] = []
        self._held_octets = self._pushed = self._blocks = 0
        self._expected: int | None = None
        """The position that can go on without waiting."""

    @abstractmethod
    def push(self, chunk: Chunk) -> list[Placed]:
        """What can go on, now that this chunk has come."""

    def _admit(self, position: int, chunk: Chunk, placed: list[Placed]) -> list[Placed]:
        """`position` is the chunk's own, without wrapping."""
        held = self._held
        if position == self._expected and not held:
            self._release(position, chunk, placed)
            return placed
        self._pushed += 1
        self._held_octets += len(chunk.octets)
        heappush(held, (position, self._pushed, chunk))
        while held and (
            (self._expected is not None and held[0][0] <= self._expected)
            or chunk.time_s - held[0][2].time_s > REORDER_S
            or len(held) > MAX_HELD_CHUNKS
            or self._held_octets > MAX_HELD_OCTETS
        ):
            self._release_first(placed)
        return placed

    def flush(self) -> list[Placed]:
        placed: list[Placed] = []
        while self._held:
            self._release_first(placed)
        return placed

    def _release_first(self, placed: list[Placed]) -> None:
        position, _, chunk = heappop(self._held)
        self._held_octets -= len(chunk.octets)
        self._release(position, chunk, placed)

    @abstractmethod
    def _release(self, position: int, chunk: Chunk, placed: list[Placed]) -> None: ...

    def _emit(
        self,
        chunk: Chunk,
        lost: int,
        octets_lost: int,
        placed: list[Placed],
        skipped_s: float = 0.0,
        *,
        restarts: bool = False,
    ) -> None:
        self._blocks += lost + 1
        if lost or chunk.octets or chunk.missing:
            skipped_s = skipped_s if MIN_SKIP_S <= skipped_s <= MAX_SKIP_S else 0.0
            content = chunk.octets, chunk.missing, chunk.time_s, chunk.packet
            placed.append((self._blocks - 1, lost, octets_lost, *content, restarts, skipped_s))


class RtpOrder(Order):
    """By sequence number: real gateways' timestamps do not follow the octet count."""

    def __init__(self, formats: Formats) -> None:
        super().__init__()
        self._formats = formats
        self._ssrc: int | None = None
        self._numbering = Numbering()
        self._last_timestamp = self._last_length = 0
        self._ticks_per_octet = 1
        self._restarts_at: int | None = None

    def push(self, chunk: Chunk) -> list[Placed]:
        packet = chunk.rtp
        assert packet is not None
        placed: list[Placed] = []
        if packet.ssrc != self._ssrc:
            placed += self.flush()
            self._ssrc, self._restarts_at = packet.ssrc, self._expected
            self._numbering = Numbering(self._numbering.highest + 1)
        numbering = self._numbering
        restarts = numbering.restarts
        for number, numbered in numbering.place(packet, chunk.time_s):
            form = self._formats.get((numbered.ssrc, numbered.payload_type))
            if numbering.restarts != restarts:
                restarts, self._restarts_at = numbering.restarts, number
            if form == "redundant":
                for lost, copy in recovered(number, numbered, numbering):
                    self._admit(lost, replace(chunk, octets=copy.payload, missing=0, rtp=copy), placed)
            if form == "plain" and numbered is packet:
                self._admit(number, chunk, placed)
            elif form is None:
                self._admit(number, replace(chunk, octets=b"", missing=0, rtp=numbered), placed)
            else:
                self._admit(
                    number,
                    replace(chunk, octets=primary_octets(numbered.payload, form), rtp=numbered),
                    placed,
                )
        return placed

    def _release(self, position: int, chunk: Chunk, placed: list[Placed]) -> None:
        assert chunk.rtp is not None
        lost = 0 if self._expected is None else position - self._expected
        if lost < 0:
            return
        self._expected = position + 1
        length = len(chunk.octets) + chunk.missing
        octets_lost = self._estimate_loss(lost, chunk.rtp.timestamp, length) if lost else 0
        skipped_s, restarts = 0.0, position == self._restarts_at
        if length:
            if self._last_length and not restarts:
                skipped_s = self._skipped_s(chunk.rtp.timestamp, self._last_length + octets_lost)
            self._last_timestamp, self._last_length = chunk.rtp.timestamp, length
        self._emit(chunk, lost, octets_lost, placed, skipped_s, restarts=restarts)

    def _skipped_s(self, timestamp: int, octets: int) -> float:
        """CLEARMODE's clock counts octets, and Iu-UP's runs twice as fast."""
        ticks = (timestamp - self._last_timestamp) % (1 << 32)
        if ticks == 2 * octets or ticks == octets:
            self._ticks_per_octet = ticks // octets
        return (ticks / self._ticks_per_octet - octets) / _OCTETS_PER_MS / 1000

    def _estimate_loss(self, packets: int, timestamp: int, length: int) -> int:
        """The timestamp is finer than the count of packets, where it counts octets."""
        least, most = sorted(
            packets * max(1, each or length or self._last_length) for each in (length, self._last_length)
        )
        by_clock = (timestamp - self._last_timestamp - self._last_length) % (1 << 32)
        return by_clock if least / 2 <= by_clock < most * 1.5 else least


class TcpOrder(Order):
    def __init__(self) -> None:
        super().__init__()
        self._last: int | None = None

    def push(self, chunk: Chunk) -> list[Placed]:
        self._last = _unwrap(chunk.position, self._last, 1 << 32)
        if chunk.opens and self._expected is None:
            self._expected = self._last
        return [] if chunk.opens else self._admit(self._last, chunk, [])

    def _release(self, position: int, chunk: Chunk, placed: list[Placed]) -> None:
        lost = 0 if self._expected is None else position - self._expected
        length = len(chunk.octets) + chunk.missing
        if length + lost <= 0:
            return
        self._expected = position + length
        if lost < 0:
            chunk.octets = chunk.octets[-lost:]
            chunk.missing = length + lost - len(chunk.octets)
        blocks_lost = max(1, round(lost / (DEFAULT_BITRATE / 8 * BLOCK_S))) if lost > 0 else 0
        self._emit(chunk, blocks_lost, lost, placed)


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

    def push(self, chunk: Chunk) -> list[Placed]:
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

    def _release(self, position: int, chunk: Chunk, placed: list[Placed]) -> None:
        lost = step_ms = 0
        if self._released is not None:
            step_ms = position - self._released[0]
            if step_ms < 0 or (position, chunk.octets) == self._released:
                return
            lost = self._frames_lost(step_ms, position, len(chunk.octets) + chunk.missing)
        self._released = (position, chunk.octets)
        skipped_ms = step_ms - (lost + 1) * self._frame_octets / _OCTETS_PER_MS
        self._emit(chunk, lost, lost * self._frame_octets, placed, skipped_ms / 1000)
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
