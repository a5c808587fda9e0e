"""The link layers and tunnels around a call's own IP packets.

Each function takes a frame and the start of its header there. It returns what follows, as an EtherType, and
where that starts. A header that is cut short raises IndexError or struct.error.
"""

import struct
from collections.abc import Callable

IPV4, IPV6, ETHERNET = 0x0800, 0x86DD, 0x6558
NOTHING = 0

Inner = tuple[int, int]
Unwrap = Callable[[bytes, int], Inner]

_PPP, _MPLS, _ERSPAN = 0x880B, 0x8847, 0x88BE
_PPP_PROTOCOLS = {0x21: IPV4, 0x57: IPV6, 0x281: _MPLS}
_GRE_CHECKSUM, _GRE_KEY, _GRE_SEQUENCE, _GRE_ACKNOWLEDGEMENT = 0x8000, 0x2000, 0x1000, 0x0080
_NFLOG_PAYLOAD = 9
_GTP_USER_DATA = 255


def _word(frame: bytes, at: int) -> int:
    return frame[at] << 8 | frame[at + 1]


def _typed(type_at: int, size: int) -> Unwrap:
    return lambda frame, start: (_word(frame, start + type_at), start + size)


def _fixed(inner: int, size: int) -> Unwrap:
    return lambda frame, start: (inner, start + size)


def _ip(frame: bytes, start: int) -> Inner:
    return {4: IPV4, 6: IPV6}.get(frame[start] >> 4, NOTHING), start


def _ppp(frame: bytes, start: int) -> Inner:
    start += 2 * frame.startswith(b"\xff\x03", start)
    # An odd first octet is the whole of a compressed protocol field.
    size = 1 if frame[start] & 1 else 2
    return _PPP_PROTOCOLS.get(int.from_bytes(frame[start : start + size]), NOTHING), start + size


def _mpls(frame: bytes, start: int) -> Inner:
    """Nothing names what the last label holds. A pseudowire's control word starts with zeros."""
    while not frame[start + 2] & 1:
        start += 4
    start += 4
    if frame[start] >> 4 in (4, 6):
        return _ip(frame, start)
    has_control_word = frame[start] >> 4 == 0 and _word(frame, start + 12) not in (IPV4, IPV6, 0x8100)
    return ETHERNET, start + 4 * has_control_word


def _nflog(frame: bytes, start: int) -> Inner:
    """Its attributes are in the byte order of the machine that captured."""
    start += 4
    order = "<" if frame[start + 2] else ">"
    while True:
        length, kind = struct.unpack_from(f"{order}HH", frame, start)
        if kind == _NFLOG_PAYLOAD:
            return _ip(frame, start + 4)
        start += max(4, length + -length % 4)


def _gre(frame: bytes, start: int) -> Inner:
    flags, inner = _word(frame, start), _word(frame, start + 2)
    fields = flags & (_GRE_CHECKSUM | _GRE_KEY | _GRE_SEQUENCE | _GRE_ACKNOWLEDGEMENT)
    # ERSPAN's first type has no header of its own, and is known by the lack of a sequence number.
    is_bare_mirror = inner == _ERSPAN and not flags & _GRE_SEQUENCE
    return ETHERNET if is_bare_mirror else inner, start + 4 + 4 * fields.bit_count()


def _erspan_3(frame: bytes, start: int) -> Inner:
    is_ip, has_subheader = frame[start + 10] >> 2 & 0x1F == 2, frame[start + 11] & 1
    start += 12 + 8 * has_subheader
    return _ip(frame, start) if is_ip else (ETHERNET, start)


def _vxlan(frame: bytes, start: int) -> Inner:
    """The generic protocol extension names what it holds."""
    named = frame[start + 3] if frame[start] & 0x04 else 3
    return {1: IPV4, 2: IPV6, 3: ETHERNET, 5: _MPLS}.get(named, NOTHING), start + 8


def _geneve(frame: bytes, start: int) -> Inner:
    return _word(frame, start + 2), start + 8 + 4 * (frame[start] & 0x3F)


def _gtp(frame: bytes, start: int) -> Inner:
    flags = frame[start]
    if flags >> 4 != 3 or frame[start + 1] != _GTP_USER_DATA:
        return NOTHING, start
    start += 12 if flags & 0x07 else 8
    while flags & 0x04 and frame[start - 1] and frame[start]:
        start += 4 * frame[start]
    return _ip(frame, start)


def _l2tp(frame: bytes, start: int) -> Inner:
    flags = _word(frame, start)
    if flags & 0x800F != 2:
        return NOTHING, start
    start += 6 + 2 * bool(flags & 0x4000) + 4 * bool(flags & 0x0800)
    return _PPP, start + (2 + _word(frame, start) if flags & 0x0200 else 0)


def _tzsp(frame: bytes, start: int) -> Inner:
    if frame[start] != 1 or _word(frame, start + 2) != 1:
        return NOTHING, start
    start += 4
    while (tag := frame[start]) != 1:
        start += 2 + frame[start + 1] if tag else 1
    return ETHERNET, start + 1


BY_ETHERTYPE: dict[int, Unwrap] = {
    ETHERNET: _typed(12, 14),
    **dict.fromkeys((0x8100, 0x88A8, 0x9100), _typed(2, 4)),  # VLAN
    0x88E7: _fixed(ETHERNET, 4),  # provider backbone
    **dict.fromkeys((_MPLS, 0x8848), _mpls),
    0x8864: _fixed(_PPP, 6),  # PPPoE
    _PPP: _ppp,
    _ERSPAN: _fixed(ETHERNET, 8),
    0x22EB: _erspan_3,
}
BY_LINK_TYPE: dict[int, Unwrap] = {
    1: _typed(12, 14),  # Ethernet
    113: _typed(14, 16),  # Linux cooked
    276: _typed(0, 20),  # Linux cooked, version 2
    104: _typed(2, 4),  # Cisco HDLC
    **dict.fromkeys((0, 108), lambda frame, start: _ip(frame, start + 4)),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),
    **dict.fromkeys((9, 50), _ppp),
    51: _fixed(_PPP, 6),  # PPPoE
    219: _mpls,
    239: _nflog,
}
BY_IP_PROTOCOL: dict[int, Unwrap] = {4: _ip, 41: _ip, 47: _gre, 97: _fixed(ETHERNET, 2), 137: _mpls}
BY_UDP_PORT: dict[int, Unwrap] = {
    1701: _l2tp,
    2152: _gtp,
    4754: _gre,
    **dict.fromkeys((4789, 4790, 8472), _vxlan),
    6081: _geneve,
    6635: _mpls,
    37008: _tzsp,
}
