"""The packets of a pcap, pcapng or rtpdump file. Each reader raises `DamagedFileError` where it must stop."""

import re
import struct
from collections.abc import Callable, Iterator
from ipaddress import AddressValueError, IPv4Address

from channel.traces.unpacking import CHUNK_OCTETS, Content, DamagedFileError

MAX_RECORD_OCTETS = 16 << 20
"""Hundreds of times the largest packet. A longer record is a damaged length field."""
MAX_INTERFACES = 10_000
NO_PACKET = -1
"""The link type of a record that Wireshark numbers though it holds no packet."""

Record = tuple[float | None, int, bytes, bool]
"""Seconds if it has a time, link type, frame, and whether the snap length cut it."""
Reader = Callable[[Content], Iterator[Record]]

_PCAP_MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
}
_PCAP_HEADER_OCTETS = 24

_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OBSOLETE_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_NUMBERED_BLOCKS = (9, 0x204, 0x216, 0x221, 0xBAD, 0x40000BAD)
"""Journal entries, system calls and custom blocks."""
_EMPTY_BLOCK_OCTETS = 12
_TIME_RESOLUTION, _TIME_OFFSET = 9, 14

_RTPDUMP = re.compile(rb"#!rtpplay1\.0 ([^/\n]{0,100})/?(\d{0,5})[^\n]{0,100}\n")
_RTPDUMP_START = struct.Struct("!II4sH2x")
_RTPDUMP_RECORD = struct.Struct("!HHI")
_UDP_IN_IPV4 = struct.Struct("!BxH5xB2x4s4sHHH2x")
_RAW_IP = 101


def reader_for(head: bytes) -> Reader | None:
    """None if the file is no capture."""
    if head[:4] in _PCAP_MAGICS:
        return _read_pcap
    if head.startswith(_SECTION):
        return _read_pcapng
    return _read_rtpdump if head.startswith(b"#!rtpplay") else None


def _exactly(content: Content, size: int) -> bytes:
    if not 0 <= size <= MAX_RECORD_OCTETS or len(octets := content.read(size) if size else b"") < size:
        raise DamagedFileError
    return octets


def _refill(content: Content, rest: bytes, size: int) -> bytes:
    """`rest` and what follows it, to at least `size` octets; nothing at a clean end."""
    if size > MAX_RECORD_OCTETS:
        raise DamagedFileError
    octets = rest + content.read(max(CHUNK_OCTETS, size))
    if 0 < len(octets) < size:
        raise DamagedFileError
    return octets


def _read_pcap(content: Content) -> Iterator[Record]:
    header = _exactly(content, _PCAP_HEADER_OCTETS)
    order, tick_s = _PCAP_MAGICS[header[:4]]
    # The upper bits of the field describe the frame check sequence.
    link_type = struct.unpack_from(f"{order}I", header, 20)[0] & 0xFFFF
    record = struct.Struct(f"{order}4I")
    data, at, size = b"", 0, record.size
    while data := _refill(content, data[at:], size):
        at, size, available = 0, record.size, len(data)
        while (start := at + size) <= available:
            seconds, ticks, captured, length = record.unpack_from(data, at)
            if start + captured > available:
                size += captured
                break
            at = start + captured
            yield seconds + ticks * tick_s, link_type, data[start:at], captured < length


def _read_pcapng(content: Content) -> Iterator[Record]:
    interfaces: list[tuple[int, int, int, int]] = []
    try:
        for order, kind, body in _blocks(content):
            if kind in (_ENHANCED_PACKET, _OBSOLETE_PACKET):
                layout = "5I" if kind == _ENHANCED_PACKET else "H2x4I"
                interface, high, low, captured, length = struct.unpack_from(order + layout, body)
                link_type, _, ticks_per_s, offset_s = interfaces[interface]
                if 20 + captured > len(body):
                    raise DamagedFileError
                yield (
                    offset_s + (high << 32 | low) / ticks_per_s,
                    link_type,
                    body[20 : 20 + captured],
                    captured < length,
                )
            elif kind == _SIMPLE_PACKET:
                (length,), (link_type, snap, _, _) = struct.unpack_from(f"{order}I", body), interfaces[0]
                frame = body[4 : 4 + min(length, snap or length)]
                yield None, link_type, frame, len(frame) < length
            elif kind == _INTERFACE and len(interfaces) < MAX_INTERFACES:
                interfaces.append(_read_interface(order, body))
            elif kind == int.from_bytes(_SECTION):
                interfaces.clear()
            elif kind in _NUMBERED_BLOCKS:
                yield None, NO_PACKET, b"", False
    except (struct.error, IndexError):
        raise DamagedFileError from None


def _blocks(content: Content) -> Iterator[tuple[str, int, bytes]]:
    """Each section has a byte order of its own."""
    data, at, size, order = b"", 0, _EMPTY_BLOCK_OCTETS, "<"
    while data := _refill(content, data[at:], size):
        at, size = 0, _EMPTY_BLOCK_OCTETS
        while at + size <= len(data):
            if data.startswith(_SECTION, at) and not (order := _BYTE_ORDERS.get(data[at + 8 : at + 12], "")):
                raise DamagedFileError
            kind, length = struct.unpack_from(f"{order}II", data, at)
            end = at + length + -length % 4
            if end > len(data):
                size = end - at
                break
            if length < _EMPTY_BLOCK_OCTETS or data[end - 4 : end] != data[at + 4 : at + 8]:
                raise DamagedFileError
            yield order, kind, data[at + 8 : end - 4]
            at = end


def _read_interface(order: str, body: bytes) -> tuple[int, int, int, int]:
    """Link type, snap length, ticks in a second, and seconds to add."""
    link_type, snap = struct.unpack_from(f"{order}H2xI", body)
    ticks_per_s, offset_s, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, length = struct.unpack_from(f"{order}HH", body, at)
        if code == 0:
            break
        if (code, length) == (_TIME_RESOLUTION, 1):
            is_binary, exponent = divmod(body[at + 4], 0x80)
            ticks_per_s = (2 if is_binary else 10) ** exponent
        elif (code, length) == (_TIME_OFFSET, 8):
            (offset_s,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + length + -length % 4
    return link_type, snap, ticks_per_s, offset_s


def _read_rtpdump(content: Content) -> Iterator[Record]:
    """It holds bare RTP, so each packet is given the addresses that the file's header names."""
    line = _RTPDUMP.match(content.head)
    if line is None:
        raise DamagedFileError
    start = _exactly(content, line.end() + _RTPDUMP_START.size)
    seconds, microseconds, source, source_port = _RTPDUMP_START.unpack_from(start, line.end())
    try:
        destination = IPv4Address(line[1].decode("latin-1")).packed
    except AddressValueError:
        destination = bytes(4)
    ends = source, destination, source_port, int(line[2] or 0) & 0xFFFF
    while header := content.read(_RTPDUMP_RECORD.size):
        if len(header) < _RTPDUMP_RECORD.size:
            raise DamagedFileError
        size, length, time_ms = _RTPDUMP_RECORD.unpack(header)
        packet = _exactly(content, size - _RTPDUMP_RECORD.size)
        # RTCP is recorded with a length of zero.
        length = min(max(length, len(packet)), 0xFFFF - _UDP_IN_IPV4.size)
        frame = _UDP_IN_IPV4.pack(0x45, _UDP_IN_IPV4.size + length, 17, *ends, 8 + length) + packet
        yield seconds + microseconds / 1e6 + time_ms / 1e3, _RAW_IP, frame, len(packet) < length
