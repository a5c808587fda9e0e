"""How the bearer lies in an RTP payload. Captures often lack the SDP, so it is told from the payloads."""

from collections.abc import Sequence
from typing import Literal

from channel.rtp import iuup
from channel.rtp.numbering import Numbering
from channel.rtp.packet import RtpPacket

PayloadFormat = Literal["plain", "redundant", "Iu-UP"]
"""RFC 4040, RFC 2198 around that, or TS 25.415's support mode."""

TELLING_PACKETS = 64
"""Enough to judge a format by."""

_FOLLOWS, _TYPE_BITS = 0x80, 0x7F
_BLOCK_HEADER_OCTETS = 4


def recognise_format(payloads: Sequence[bytes]) -> PayloadFormat:
    """From a run of one source's payloads of one type."""
    payloads = payloads[-TELLING_PACKETS:]
    if iuup.are_frames(payloads):
        return "Iu-UP"
    split = [blocks for payload in payloads if (blocks := _split_redundant(payload))]
    primaries = {blocks[-1][1] for blocks in split}
    repeats = any(octets in primaries for blocks in split for _, octets in blocks[:-1] if octets)
    return "redundant" if repeats and 2 * len(split) > len(payloads) else "plain"


def primary_octets(payload: bytes, form: PayloadFormat) -> bytes:
    if form == "plain":
        return payload
    if form == "Iu-UP":
        return iuup.bearer_octets(payload)
    blocks = _split_redundant(payload)
    return blocks[-1][1] if blocks else b""


def recovered(number: int, packet: RtpPacket, numbering: Numbering) -> list[tuple[int, RtpPacket]]:
    """The missing packets that a redundant payload has copies of, with plain payloads."""
    copies = _split_redundant(packet.payload)[:-1]
    found = []
    for place, (offset, octets) in enumerate(copies):
        behind = round(offset / numbering.ticks) if numbering.ticks else len(copies) - place
        if numbering.lacks(number - behind):
            found.append(
                (number - behind, RtpPacket(packet.sequence - behind, packet.timestamp - offset, octets))
            )
    return found


def _split_redundant(payload: bytes) -> list[tuple[int, bytes]]:
    """Each block with its timestamp's offset, the primary last. Copies in another encoding are left out."""
    end = 0
    while end < len(payload) and payload[end] & _FOLLOWS:
        end += _BLOCK_HEADER_OCTETS
    blocks, start = [], end + 1
    if start > len(payload):
        return []
    for at in range(0, end, _BLOCK_HEADER_OCTETS):
        offset, length = divmod(int.from_bytes(payload[at + 1 : at + _BLOCK_HEADER_OCTETS]), 1 << 10)
        if payload[at] & _TYPE_BITS == payload[end] and offset:
            blocks.append((offset, payload[start : start + length]))
        start += length
    return [*blocks, (0, payload[start:])] if start <= len(payload) else []
