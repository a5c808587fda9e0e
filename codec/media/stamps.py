"""Reads and rewrites the time stamps that stand at fixed places in H.263 and MPEG-4 headers."""

import re
from fractions import Fraction

H263_TICK_S = Fraction(1001, 30000)

_GROUP_START = b"\x00\x00\x01\xb3"
_VOP_START = b"\x00\x00\x01\xb6"
_GROUP = re.compile(re.escape(_GROUP_START) + b"(...)", re.DOTALL)
# What follows the time code in a group header: closed, no broken link, stuffing.
_GROUP_TAIL = 0b100111


def h263_reference(picture: bytes) -> int:
    """The temporal reference of the picture that these octets start."""
    return int.from_bytes(picture[:4]) >> 2 & 0xFF


def with_h263_reference(picture: bytes, reference: int) -> bytes:
    word = int.from_bytes(picture[:4]) & ~(0xFF << 2) | reference % 256 << 2
    return word.to_bytes(4) + picture[4:]


def is_vop(picture: bytes) -> bool:
    """As against an H.263 or short-header picture."""
    return picture.startswith(_VOP_START)


def mpeg4_seconds(picture: bytes, previous_seconds: int) -> int:
    """The whole seconds of a VOP's time: those of its group header or the last VOP, and its own."""
    before, _, vop = picture.partition(_VOP_START)
    group = _GROUP.search(before)
    # After two bits of coding type comes a one for each second that has passed.
    octets = len(vop) - len(vop[1:].lstrip(b"\xff")) + 1
    bits = "".join(f"{octet:08b}" for octet in vop[:octets])[2:]
    return (_seconds(group) if group else previous_seconds) + len(bits) - len(bits.lstrip("1"))


def delay_mpeg4(picture: bytes, delay_s: int, *, is_first: bool) -> bytes:
    """Moves the time code of a group header on. A first picture that has none is given one."""
    if is_first and _GROUP_START not in picture:
        picture = picture.replace(_VOP_START, _group_header(0, _GROUP_TAIL) + _VOP_START, 1)
    return _GROUP.sub(lambda group: _group_header(_seconds(group) + delay_s, group[1][2] & 0x3F), picture)


def _seconds(group: re.Match[bytes]) -> int:
    word = int.from_bytes(group[1])
    return (word >> 19) * 3600 + (word >> 13 & 0x3F) * 60 + (word >> 6 & 0x3F)


def _group_header(seconds: int, tail: int) -> bytes:
    marker = 1 << 12
    word = seconds // 3600 % 24 << 19 | seconds // 60 % 60 << 13 | marker | seconds % 60 << 6 | tail
    return _GROUP_START + word.to_bytes(3)
