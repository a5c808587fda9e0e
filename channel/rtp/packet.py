"""RTP packets (RFC 3550) that carry the bearer as CLEARMODE (RFC 4040): one octet per clock tick."""

import struct
from dataclasses import dataclass

CLEARMODE_PAYLOAD_TYPE = 97
"""CLEARMODE has no static type; any dynamic one will do."""

_HEADER = struct.Struct("!BBHII")
_VERSION_2, _PADDING, _EXTENSION, _MARKER = 0x80, 0x20, 0x10, 0x80
_RTCP_TYPES = range(192, 224)
"""RFC 5761: second octets that mark RTCP on a port shared with RTP."""


@dataclass(slots=True)
class RtpPacket:
    sequence: int
    timestamp: int
    """Both wrap when written."""
    payload: bytes
    ssrc: int = 0
    payload_type: int = CLEARMODE_PAYLOAD_TYPE
    marker: bool = False
    extension: bytes = b""
    """With its own four-octet header."""

    def to_bytes(self) -> bytes:
        header = _HEADER.pack(
            _VERSION_2 | (_EXTENSION if self.extension else 0),
            self.payload_type | (_MARKER if self.marker else 0),
            self.sequence & 0xFFFF,
            self.timestamp & 0xFFFFFFFF,
            self.ssrc,
        )
        return header + self.extension + self.payload


def parse_rtp(datagram: bytes, *, whole: bool = True) -> RtpPacket | None:
    """None if it is not RTP. A datagram that is not `whole` has lost its end, and any padding with it."""
    if len(datagram) < _HEADER.size:
        return None
    flags, kind, sequence, timestamp, ssrc = _HEADER.unpack_from(datagram)
    if flags & 0xC0 != _VERSION_2 or kind in _RTCP_TYPES:
        return None
    start = extension_start = _HEADER.size + 4 * (flags & 0x0F)
    if flags & _EXTENSION:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    end = len(datagram) - (datagram[-1] if flags & _PADDING and whole else 0)
    if start > end:
        return None
    extension = datagram[extension_start:start]
    return RtpPacket(sequence, timestamp, datagram[start:end], ssrc, kind & 0x7F, kind >= _MARKER, extension)
