"""Turns one RTP source's sequence numbers into a count that neither wraps nor restarts.

It follows RFC 3550's appendix A.1: a wild number is believed only once the next packet bears it out. Where
the RFC goes by the size of a jump alone, this also asks the timestamps and the time of arrival, because a
restart that is taken for loss or for repeats costs seconds of a bearer.
"""

from channel.rtp.packet import RtpPacket

MAX_DROPOUT = 3000
MAX_MISORDER = 100
"""RFC 3550's limits on a step forward, and on a step back to before the first packet."""
SURE_LOSS_PACKETS = 16
"""A step up to this is a loss whatever the clocks say: gateways' timestamps are not exact."""
CLOCK_TOLERANCE = 4
"""A clock bears a loss out if it shows at least one part in this many."""
JITTER_S = 0.25
REMEMBERED = 1024
"""Five seconds of the smallest packets in use."""

Numbered = tuple[int, RtpPacket]


class Numbering:
    def __init__(self, first: int = 0) -> None:
        self.highest = first - 1
        self.restarts = 0
        self.ticks = 0
        """The timestamp's step from one packet to the next."""
        self._first = first
        self._top: RtpPacket | None = None
        self._first_s = self._top_s = 0.0
        self._recent: dict[int, RtpPacket] = {}
        self.doubted: tuple[RtpPacket, int] | None = None

    def place(self, packet: RtpPacket, time_s: float) -> list[Numbered]:
        """Nothing for a repeat or a packet in doubt; two where this one settles a doubt."""
        top = self._top
        if top is None:
            self._first_s = time_s
            return [self._advance(packet, 1, time_s)]
        step = (packet.sequence - top.sequence + 0x8000) % 0x10000 - 0x8000
        if step == 1:
            if 0 < (ticks := packet.timestamp - top.timestamp) < 0x10000:
                self.ticks = ticks
            return [self._advance(packet, 1, time_s)]
        if self.doubted is not None and (packet.sequence - self.doubted[0].sequence) % 0x10000 == 1:
            self.restarts += 1
            return [self._advance(*self.doubted, time_s), self._advance(packet, 1, time_s)]
        if step <= 0 and (earlier := self._look_back(packet, self.highest + step)) is not None:
            return earlier
        return self._leap(packet, top, step, time_s)

    def lacks(self, number: int) -> bool:
        return self.highest - REMEMBERED < number < self.highest and number not in self._recent

    def _look_back(self, packet: RtpPacket, number: int) -> list[Numbered] | None:
        """None if it is neither late nor a repeat."""
        if (known := self._recent.get(number)) is not None:
            return [] if (known.timestamp, known.payload) == (packet.timestamp, packet.payload) else None
        if not self.lacks(number) or (number < self._first and self.highest - number > MAX_MISORDER):
            return None
        self._recent[number] = packet
        return [(number, packet)]

    def _leap(self, packet: RtpPacket, top: RtpPacket, step: int, time_s: float) -> list[Numbered]:
        by_clock = round((packet.timestamp - top.timestamp) % (1 << 32) / self.ticks) if self.ticks else 0
        by_clock *= by_clock <= MAX_DROPOUT
        period_s, elapsed_s = (
            (self._top_s - self._first_s) / (self.highest - self._first or 1),
            time_s - self._top_s,
        )
        by_arrival = round(elapsed_s / period_s) if period_s > 0 else step
        if 0 < step <= min(MAX_DROPOUT, max(SURE_LOSS_PACKETS, CLOCK_TOLERANCE * (by_clock or by_arrival))):
            return [self._advance(packet, step, time_s)]
        if by_clock == 1:
            self.restarts += 1
            return [self._advance(packet, 1, time_s)]
        if not by_clock or by_clock * period_s > elapsed_s + JITTER_S:
            by_clock = by_arrival if elapsed_s > JITTER_S else 1
        self.doubted = packet, min(max(1, by_clock), MAX_DROPOUT)
        return []

    def _advance(self, packet: RtpPacket, step: int, time_s: float) -> Numbered:
        number = self.highest = self.highest + step
        self._top, self._top_s, self.doubted = packet, time_s, None
        self._recent[number] = packet
        if len(self._recent) > 2 * REMEMBERED:
            self._recent = {each: kept for each, kept in self._recent.items() if each > number - REMEMBERED}
        return number, packet
