"""From a captured frame to its UDP or TCP segment: tunnels, IPv4, IPv6 and their fragments."""

import struct
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from channel.traces import tunnels
from channel.traces.records import NO_PACKET

TCP, UDP = 6, 17
UDP_HEADER_OCTETS = 8
MAX_HEADERS = 24
"""Of links, tunnels and IP around one segment. A mirror of a carrier's trunk has about ten."""
MAX_FRAGMENTED_DATAGRAMS = 256
MAX_FRAGMENTS = 256
"""Of one datagram: enough for a block cut into the smallest fragments, of 8 octets."""

_IPV4 = struct.Struct("!BxHHHxBxx8s")
_IPV6 = struct.Struct("!4xHBx32s")
_IPV6_FRAGMENT = struct.Struct("!BxHI")
_IPV6_FRAGMENT_HEADER = 44
_IPV6_OPTION_HEADERS = (0, 43, 60)
_RTP_VERSION = 2


@dataclass(slots=True)
class Segment:
    protocol: int
    hosts: bytes
    """The source address, then the destination."""
    data: bytes
    """From the UDP or TCP header on."""
    missing: int
    """Octets that the capture cut from the end."""


@dataclass(slots=True)
class _Fragments:
    parts: dict[int, Segment] = field(default_factory=dict)
    length: int | None = None


class NetworkReader:
    def __init__(self) -> None:
        self.unknown_links: Counter[int] = Counter()
        self.too_deep = 0
        """Packets given up for their nesting."""
        self._fragmented: dict[tuple[bytes, int], _Fragments] = {}

    def segment(self, link_type: int, frame: bytes) -> Segment | None:
        """The innermost. None for other protocols, a header cut short, or a datagram still in pieces."""
        unwrap = tunnels.BY_LINK_TYPE.get(link_type)
        if unwrap is None:
            self.unknown_links[link_type] += link_type != NO_PACKET
            return None
        segment = None
        with suppress(IndexError, struct.error):
            inner, start = unwrap(frame, 0)
            for _ in range(MAX_HEADERS):
                if unwrap := tunnels.BY_ETHERTYPE.get(inner):
                    inner, start = unwrap(frame, start)
                    continue
                if inner not in (tunnels.IPV4, tunnels.IPV6):
                    # RTP may happen to use a tunnel's port, so the last segment stands.
                    return segment
                segment = (self._ipv4 if inner == tunnels.IPV4 else self._ipv6)(frame, start)
                if segment is None:
                    return None
                frame = segment.data
                inner, start = _tunnelled(segment)
            self.too_deep += 1
            return None
        return segment

    def _ipv4(self, frame: bytes, start: int) -> Segment | None:
        first, length, identity, fragment, protocol, hosts = _IPV4.unpack_from(frame, start)
        # Segmentation offload leaves the length zero.
        end = start + length if length else len(frame)
        segment = _cut(protocol, hosts, frame, start + 4 * (first & 0x0F), end)
        if fragment & 0x3FFF:
            return self._join(segment, identity, 8 * (fragment & 0x1FFF), last=not fragment & 0x2000)
        return segment

    def _ipv6(self, frame: bytes, start: int) -> Segment | None:
        length, protocol, hosts = _IPV6.unpack_from(frame, start)
        start += _IPV6.size
        end = start + length if length else len(frame)
        while protocol in _IPV6_OPTION_HEADERS:
            protocol, start = frame[start], start + 8 + 8 * frame[start + 1]
        if protocol != _IPV6_FRAGMENT_HEADER:
            return _cut(protocol, hosts, frame, start, end)
        protocol, fragment, identity = _IPV6_FRAGMENT.unpack_from(frame, start)
        segment = _cut(protocol, hosts, frame, start + _IPV6_FRAGMENT.size, end)
        return self._join(segment, identity, fragment & 0xFFF8, last=not fragment & 1)

    def _join(self, part: Segment, identity: int, offset: int, *, last: bool) -> Segment | None:
        key = (part.hosts, identity)
        fragments = self._fragmented.setdefault(key, _Fragments())
        fragments.parts[offset] = part
        if last:
            fragments.length = offset + len(part.data) + part.missing
        whole = _assemble(fragments)
        if whole is not None or len(fragments.parts) >= MAX_FRAGMENTS:
            del self._fragmented[key]
        elif len(self._fragmented) > MAX_FRAGMENTED_DATAGRAMS:
            del self._fragmented[next(iter(self._fragmented))]
        return whole


def _tunnelled(segment: Segment) -> tunnels.Inner:
    if segment.protocol != UDP:
        unwrap, start = tunnels.BY_IP_PROTOCOL.get(segment.protocol), 0
    else:
        data, start = segment.data, UDP_HEADER_OCTETS
        unwrap = tunnels.BY_UDP_PORT.get(int.from_bytes(data[2:4]))
        # A tunnel's server answers from its usual port to whichever the client, or a NAT, has chosen.
        if unwrap is None and data[start] >> 6 != _RTP_VERSION:
            unwrap = tunnels.BY_UDP_PORT.get(int.from_bytes(data[:2]))
    return (tunnels.NOTHING, 0) if unwrap is None else unwrap(segment.data, start)


def _cut(protocol: int, hosts: bytes, frame: bytes, start: int, end: int) -> Segment:
    data = frame[start:end]
    return Segment(protocol, hosts, data, end - start - len(data) if end > start else 0)


def _assemble(fragments: _Fragments) -> Segment | None:
    if fragments.length is None:
        return None
    data, covered = bytearray(), 0
    for offset, part in sorted(fragments.parts.items()):
        if offset > covered:
            return None
        covered = max(covered, offset + len(part.data) + part.missing)
        if offset <= len(data):
            data += part.data[len(data) - offset :]
    first = fragments.parts[0]
    return Segment(first.protocol, first.hosts, bytes(data), covered - len(data))
