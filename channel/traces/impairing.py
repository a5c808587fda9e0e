"""Sends a recorded stream through a channel."""

from collections import deque

from channel.blocks import Arrival, Block, Gap, block_octets
from channel.line import Channel, Line
from channel.rtp.jitter import MAX_BLOCKS


class Reblocker:
    """Cuts a stream into 20 ms blocks, whatever its packets were. Only a gap or the end cuts one short."""

    def __init__(self, bitrate: int) -> None:
        self._size = block_octets(bitrate)
        self._held = b""
        self._time_s = 0.0

    def feed(self, arrival: Arrival) -> list[Arrival]:
        if isinstance(arrival, Gap):
            return [*self.flush(), arrival]
        octets, size, self._time_s = self._held + arrival.octets, self._size, arrival.time_s
        whole = len(octets) - len(octets) % size
        self._held = octets[whole:]
        return [Block(0, octets[start : start + size], self._time_s) for start in range(0, whole, size)]

    def flush(self) -> list[Arrival]:
        octets, self._held = self._held, b""
        return [Block(0, octets, self._time_s)] if octets else []


class RecordedLine:
    """What gets through comes out dated as it was recorded, with the recording's own gaps in place."""

    def __init__(self, channel: Channel) -> None:
        self._line = Line(channel)
        self._sent: deque[tuple[int, float, list[Gap]]] = deque(maxlen=MAX_BLOCKS)
        """For each block that may yet come out: its number, its time, and the gaps before it."""
        self._gaps: list[Gap] = []

    def carry(self, recorded: Arrival) -> list[Arrival]:
        if isinstance(recorded, Gap):
            self._gaps.append(recorded)
            return []
        self._sent.append((self._line.channel.counts.blocks, recorded.time_s, self._gaps))
        self._gaps = []
        return self._redate(self._line.carry(recorded.octets, recorded.time_s))

    def flush(self) -> list[Arrival]:
        return self._redate(self._line.flush())

    def _redate(self, arrivals: list[Arrival]) -> list[Arrival]:
        redated: list[Arrival] = []
        for arrival in arrivals:
            # A gap takes the time of the block after it, which always follows in the same list.
            number = arrival.sequence + (arrival.blocks if isinstance(arrival, Gap) else 0)
            while self._sent[0][0] < number:
                self._sent.popleft()
            _, arrival.time_s, gaps = self._sent[0]
            redated += [*gaps, arrival] if isinstance(arrival, Block) else [arrival]
        return redated
