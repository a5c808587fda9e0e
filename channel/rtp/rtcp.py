"""RTCP reports (RFC 3550) on one stream sent and one received."""

import struct
from dataclasses import dataclass

from channel.rtp.numbering import Numbering
from channel.rtp.packet import RtpPacket

SENDER_REPORT, RECEIVER_REPORT, SOURCE_DESCRIPTION, GOODBYE = 200, 201, 202, 203
NTP_EPOCH_S = 2_208_988_800
"""From 1900 to 1970."""

_HEADER = struct.Struct("!BBHI")
_SENDER_INFO = struct.Struct("!QIII")
_REPORT_BLOCK = struct.Struct("!6I")
_VERSION_2 = 0x80
_CNAME = 1
_WORD = 0xFFFFFFFF
_MAX_LOST = 0x7FFFFF


@dataclass(slots=True)
class _Source:
    ssrc: int
    first: int
    numbering: Numbering
    transit: int
    received: int = 0
    jitter: float = 0.0
    expected_before: int = 0
    received_before: int = 0


class Reporter:
    """Times are seconds since 1970."""

    def __init__(self, name: str, clock_hz: int) -> None:
        self._name, self._clock_hz = name.encode(), clock_hz
        self._last_sent: RtpPacket | None = None
        self._last_sent_s = 0.0
        self._packets = self._octets = self._packets_reported = 0
        self._source: _Source | None = None
        # The peer's last sender report: its source, the middle of its time, and when it came.
        self._heard = 0, 0, 0.0

    def note_sent(self, packet: RtpPacket, now_s: float) -> None:
        self._last_sent, self._last_sent_s = packet, now_s
        self._packets += 1
        self._octets += len(packet.payload)

    def note_received(self, packet: RtpPacket, now_s: float) -> None:
        source, transit = self._source, round(now_s * self._clock_hz) - packet.timestamp
        if source is not None and source.ssrc == packet.ssrc:
            source.numbering.place(packet, now_s)
        if source is None or source.ssrc != packet.ssrc or source.numbering.restarts:
            source = self._source = _Source(packet.ssrc, packet.sequence, Numbering(packet.sequence), transit)
            source.numbering.place(packet, now_s)
        elif source.numbering.doubted and source.numbering.doubted[0] is packet:
            return
        source.received += 1
        change = (transit - source.transit + (1 << 31) & _WORD) - (1 << 31)
        source.transit = transit
        source.jitter += (abs(change) - source.jitter) / 16

    def note_report(self, datagram: bytes, now_s: float) -> None:
        """Takes the peer's RTCP. Our next report returns its time, so that it can measure the round trip."""
        if len(datagram) >= _HEADER.size + _SENDER_INFO.size:
            flags, kind, _, ssrc = _HEADER.unpack_from(datagram)
            if flags & 0xC0 == _VERSION_2 and kind == SENDER_REPORT:
                self._heard = ssrc, _SENDER_INFO.unpack_from(datagram, _HEADER.size)[0] >> 16 & _WORD, now_s

    def report(self, now_s: float, *, leaving: bool = False) -> bytes:
        """A compound packet; empty until we have sent RTP, and so have a source's number."""
        if self._last_sent is None:
            return b""
        ssrc, kind, body = self._last_sent.ssrc, RECEIVER_REPORT, self._block(now_s)
        blocks = len(body) // _REPORT_BLOCK.size
        if self._packets > self._packets_reported:
            self._packets_reported = self._packets
            timestamp = self._last_sent.timestamp + round((now_s - self._last_sent_s) * self._clock_hz)
            ntp = round((now_s + NTP_EPOCH_S) * (1 << 32)) % (1 << 64)
            info = _SENDER_INFO.pack(ntp, timestamp & _WORD, self._packets & _WORD, self._octets & _WORD)
            kind, body = SENDER_REPORT, info + body
        name = bytes([_CNAME, len(self._name)]) + self._name
        packets = _packet(kind, blocks, ssrc, body)
        packets += _packet(SOURCE_DESCRIPTION, 1, ssrc, name + bytes(4 - len(name) % 4))
        return packets + _packet(GOODBYE, 1, ssrc, b"") * leaving

    def _block(self, now_s: float) -> bytes:
        source = self._source
        if source is None or source.received == source.received_before:
            return b""
        expected = source.numbering.highest - source.first + 1
        lately_expected = expected - source.expected_before
        lately_lost = lately_expected - (source.received - source.received_before)
        source.expected_before, source.received_before = expected, source.received
        fraction = 256 * lately_lost // lately_expected if lately_lost > 0 else 0
        lost = max(-_MAX_LOST, min(expected - source.received, _MAX_LOST)) & 0xFFFFFF
        reporter, time, heard_s = self._heard
        echo = (time, round(65_536 * (now_s - heard_s))) if reporter == source.ssrc and time else (0, 0)
        words = source.ssrc, fraction << 24 | lost, source.numbering.highest, round(source.jitter), *echo
        return _REPORT_BLOCK.pack(*(word & _WORD for word in words))


def _packet(kind: int, count: int, ssrc: int, body: bytes) -> bytes:
    return _HEADER.pack(_VERSION_2 | count, kind, 1 + len(body) // 4, ssrc) + body
