"""AMR narrow-band frames: IF2, as H.223 carries them, and the storage form that files and FFmpeg use."""

from collections.abc import Iterator

MODES_KBPS = (4.75, 5.15, 5.9, 6.7, 7.4, 7.95, 10.2, 12.2)
"""By frame type."""
DEFAULT_KBPS = 5.9
"""The mode that takes as much of the bearer as G.723.1, and is as intelligible."""
SID = 8
NO_DATA = 15
NO_DATA_FRAME = bytes([NO_DATA])

# By frame type: the eight speech modes, AMR's silence descriptor, and those of three older codecs.
_BITS = dict(enumerate((95, 103, 118, 134, 148, 159, 204, 244, 39, 43, 38, 37))) | {NO_DATA: 0}
_TYPE_BITS = 4
_GOOD_FRAME = 0x04
_MIRRORED = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))


def frame_type(if2: bytes) -> int:
    return if2[0] & 0x0F


def if2_octets(kind: int) -> int | None:
    """None for a reserved frame type."""
    return (_TYPE_BITS + _BITS[kind] + 7) // 8 if kind in _BITS else None


def to_storage(if2: bytes) -> bytes:
    kind = frame_type(if2)
    speech = int.from_bytes(if2, "little") >> _TYPE_BITS & (1 << _BITS[kind]) - 1
    octets = speech.to_bytes((_BITS[kind] + 7) // 8, "little").translate(_MIRRORED)
    return bytes([kind << 3 | _GOOD_FRAME]) + octets


def from_storage(packet: bytes) -> Iterator[bytes]:
    """The IF2 form of each frame in a packet. One that is marked bad or cut short becomes NO_DATA."""
    start = 0
    while start < len(packet):
        kind = packet[start] >> 3 & 0x0F
        end = start + 1 + (_BITS.get(kind, 0) + 7) // 8
        size = if2_octets(kind)
        if size is None or end > len(packet) or not packet[start] & _GOOD_FRAME:
            yield NO_DATA_FRAME
        else:
            speech = int.from_bytes(packet[start + 1 : end].translate(_MIRRORED), "little")
            yield ((speech & (1 << _BITS[kind]) - 1) << _TYPE_BITS | kind).to_bytes(size, "little")
        start = end
