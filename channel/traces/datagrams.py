"""Writes UDP datagrams and TCP segments to a pcap file, as raw IP."""

import struct
from collections import Counter
from functools import lru_cache
from ipaddress import ip_address
from typing import BinaryIO

_LINKTYPE_RAW_IP = 101
_SNAPSHOT_OCTETS = 0xFFFF
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAPSHOT_OCTETS, _LINKTYPE_RAW_IP)
_RECORD_HEADER = struct.Struct("<IIII")
_IPV4_HEADER = struct.Struct("!BxHxxxxBBH8s")
_IPV6_HEADER = struct.Struct("!BxxxHBB32s")
_UDP_HEADER = struct.Struct("!HHHH")
_TCP_HEADER = struct.Struct("!HHIIHHHxx")
_IPV4_NO_OPTIONS, _IPV6, _TIME_TO_LIVE, _TCP, _UDP = 0x45, 0x60, 64, 6, 17
_PUSH_AND_ACK = 0x5018
"""With the header's length, five words."""

Place = tuple[str, int]


class DatagramWriter:
    def __init__(self, file: BinaryIO) -> None:
        self.packets = 0
        self._file = file
        self._octets_sent = Counter[tuple[Place, Place]]()
        file.write(_FILE_HEADER)

    def write(self, source: Place, target: Place, payload: bytes, time_s: float) -> None:
        """The two hosts are IP addresses of one family."""
        hosts = _packed(source[0]) + _packed(target[0])
        udp = source[1], target[1], _UDP_HEADER.size + len(payload)
        # Only IPv6 insists on UDP's checksum.
        checksum = 0 if len(hosts) == 8 else _covering(hosts, _UDP, _UDP_HEADER.pack(*udp, 0) + payload)
        self._write_packet(hosts, _UDP, _UDP_HEADER.pack(*udp, checksum) + payload, time_s)

    def write_segment(self, source: Place, target: Place, payload: bytes, time_s: float) -> None:
        """Of a TCP connection whose opening is not shown."""
        hosts, sent = _packed(source[0]) + _packed(target[0]), self._octets_sent
        tcp = source[1], target[1], sent[source, target] + 1, sent[target, source] + 1, _PUSH_AND_ACK, 0xFFFF
        sent[source, target] = (sent[source, target] + len(payload)) % 0xFFFF_FFFF
        checksum = _covering(hosts, _TCP, _TCP_HEADER.pack(*tcp, 0) + payload)
        self._write_packet(hosts, _TCP, _TCP_HEADER.pack(*tcp, checksum) + payload, time_s)

    def _write_packet(self, hosts: bytes, protocol: int, payload: bytes, time_s: float) -> None:
        if len(hosts) == 8:
            fields = _IPV4_NO_OPTIONS, _IPV4_HEADER.size + len(payload), _TIME_TO_LIVE, protocol
            head = _IPV4_HEADER.pack(*fields, _checksum(_IPV4_HEADER.pack(*fields, 0, hosts)), hosts)
        else:
            head = _IPV6_HEADER.pack(_IPV6, len(payload), protocol, _TIME_TO_LIVE, hosts)
        self.packets += 1
        packet = (head + payload)[:_SNAPSHOT_OCTETS]
        seconds, microseconds = divmod(round(time_s * 1_000_000), 1_000_000)
        self._file.write(
            _RECORD_HEADER.pack(seconds, microseconds, len(packet), len(head + payload)) + packet
        )


@lru_cache(maxsize=16)
def _packed(host: str) -> bytes:
    return ip_address(host).packed


def _covering(hosts: bytes, protocol: int, octets: bytes) -> int:
    """UDP's or TCP's checksum."""
    return (
        _checksum(hosts + struct.pack("!HH", len(octets), protocol) + octets + bytes(len(octets) % 2))
        or 0xFFFF
    )


def _checksum(words: bytes) -> int:
    # A ones' complement sum of 16-bit words is the whole number modulo 2**16 - 1.
    return -int.from_bytes(words) % 0xFFFF
