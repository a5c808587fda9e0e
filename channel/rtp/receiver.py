"""Picks the bearer out of whatever comes to a live RTP port. Unlike a replay, it cannot read ahead."""

from collections import deque
from dataclasses import dataclass, field

from channel.rtp.formats import PayloadFormat, primary_octets, recognise_format, recovered
from channel.rtp.numbering import Numbering
from channel.rtp.packet import RtpPacket
from h223.alignment import find_alignment

PROBATION_PACKETS = 8
"""A rival takes over once it has sent this many while the present source, or payload type, sent none."""
MAX_RIVALS = 16
MAX_SIDE_CHANNEL_OCTETS = 16
"""Key presses and comfort noise come in packets no larger than this."""


@dataclass(slots=True)
class _Stream:
    """One source's packets of one payload type."""

    latest: deque[RtpPacket] = field(default_factory=lambda: deque(maxlen=PROBATION_PACKETS))
    unopposed: int = 0
    form: PayloadFormat = "plain"
    holds_h223: bool = False
    was_chosen: bool = False
    packets: int = 0

    def add(self, packet: RtpPacket) -> None:
        self.latest.append(packet)
        self.packets += 1
        self.unopposed += 1
        if self.form == "plain" and (not self.holds_h223 or self.packets <= 2 * PROBATION_PACKETS):
            self.form = recognise_format([each.payload for each in self.latest])
        if not self.holds_h223 and self.packets % PROBATION_PACKETS == 0:
            octets = b"".join(primary_octets(each.payload, self.form) for each in self.latest)
            self.holds_h223 = find_alignment(octets) is not None


class RtpReceiver:
    """Follows one source and payload type, until a rival has the better claim."""

    def __init__(self, payload_type: int) -> None:
        """A peer that uses another `payload_type` is followed too, after probation."""
        self._streams: dict[tuple[int, int], _Stream] = {}
        self._chosen: _Stream | None = None
        self._ssrc, self._payload_type = -1, payload_type
        self._numbering = Numbering()

    @property
    def form(self) -> PayloadFormat:
        return "plain" if self._chosen is None else self._chosen.form

    def take(self, packet: RtpPacket, time_s: float) -> list[tuple[int, bytes]]:
        """The bearer's octets, numbered by packet. Another payload type takes a number and gives none."""
        stream = self._stream_of(packet)
        stream.add(packet)
        if stream is self._chosen:
            for each in self._streams.values():
                each.unopposed = 0
        elif self._has_better_claim(stream, packet):
            return self._choose(stream, packet, time_s)
        return self._unwrap(packet, time_s) if packet.ssrc == self._ssrc else []

    def _stream_of(self, packet: RtpPacket) -> _Stream:
        key = packet.ssrc, packet.payload_type
        if key not in self._streams:
            if len(self._streams) > MAX_RIVALS:
                del self._streams[
                    next(old for old, each in self._streams.items() if each is not self._chosen)
                ]
            self._streams[key] = _Stream()
        return self._streams[key]

    def _has_better_claim(self, rival: _Stream, packet: RtpPacket) -> bool:
        is_expected = packet.payload_type == self._payload_type
        if self._chosen is None or not self._chosen.holds_h223:
            if rival.holds_h223 or (is_expected and self._chosen is None):
                return True
            is_plausible = is_expected or len(packet.payload) > MAX_SIDE_CHANNEL_OCTETS
        else:
            # Sound of another type may fill a pause in the bearer, and is no successor to it.
            is_plausible = is_expected or rival.holds_h223
        return is_plausible and rival.unopposed >= PROBATION_PACKETS

    def _choose(self, stream: _Stream, packet: RtpPacket, time_s: float) -> list[tuple[int, bytes]]:
        """What it sent while on probation is numbered afresh, and so follows on."""
        self._chosen, self._ssrc, self._payload_type = stream, packet.ssrc, packet.payload_type
        self._numbering = Numbering(self._numbering.highest + 1)
        waiting = list(stream.latest)[-stream.unopposed if stream.was_chosen else 0 :]
        stream.was_chosen = True
        return [numbered for each in waiting for numbered in self._unwrap(each, time_s)]

    def _unwrap(self, packet: RtpPacket, time_s: float) -> list[tuple[int, bytes]]:
        blocks = []
        for number, placed in self._numbering.place(packet, time_s):
            if placed.payload_type != self._payload_type:
                blocks.append((number, b""))
                continue
            if self.form == "redundant":
                blocks += [(lost, copy.payload) for lost, copy in recovered(number, placed, self._numbering)]
            blocks.append((number, primary_octets(placed.payload, self.form)))
        return blocks
