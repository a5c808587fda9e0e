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
        if ":" not in source[0]:
            self._write_record(_udp_over_ipv4(source, target, len(payload)) + payload, time_s)
            return
        hosts = _packed(source[0]) + _packed(target[0])
        udp = source[1], target[1], _UDP_HEADER.size + len(payload)
        checksum = _covering(hosts, _UDP, _UDP_HEADER.pack(*udp, 0) + payload)
        self._write_packet(hosts, _UDP, _UDP_HEADER.pack(*udp, checksum) + payload, time_s)

    def write_segment(self, source: Place, target: Place, payload: bytes, time_s: float) -> None:
        """Of a TCP connection whose opening is not shown."""
        hosts, sent = _packed(source[0]) + _packed(target[0]), self._octets_sent
        tcp = source[1], target[1], sent[source, target] + 1, sent[target, source] + 1, _PUSH_AND_ACK, 0xFFFF
        sent[source, target] = (sent[source, target] + len(payload)) % 0xFFFF_FFFF
        checksum = _covering(hosts, _TCP, _TCP_HEADER.pack(*tcp, 0) + payload)
        self._write_packet(hosts, _TCP, _TCP_HEADER.pack(*tcp, checksum) + payload, time_s)

    def _write_packet(self, hosts: bytes, protocol: int, payload: bytes, time_s: float) -> None:
        self._write_record(_ip_header(hosts, protocol, len(payload)) + payload, time_s)

    def _write_record(self, packet: bytes, time_s: float) -> None:
        self.packets += 1
        kept = packet[:_SNAPSHOT_OCTETS]
        seconds, microseconds = divmod(round(time_s * 1_000_000), 1_000_000)
        self._file.write(_RECORD_HEADER.pack(seconds, microseconds, len(kept), len(packet)) + kept)


def _ip_header(hosts: bytes, protocol: int, octets: int) -> bytes:
    if len(hosts) != 8:
        return _IPV6_HEADER.pack(_IPV6, octets, protocol, _TIME_TO_LIVE, hosts)
    fields = _IPV4_NO_OPTIONS, _IPV4_HEADER.size + octets, _TIME_TO_LIVE, protocol
    return _IPV4_HEADER.pack(*fields, _checksum(_IPV4_HEADER.pack(*fields, 0, hosts)), hosts)


@lru_cache(maxsize=1024)
def _udp_over_ipv4(source: Place, target: Place, octets: int) -> bytes:
    """Only IPv6 insists on UDP's checksum, so all the packets of a bearer have the same two headers."""
    udp = _UDP_HEADER.pack(source[1], target[1], _UDP_HEADER.size + octets, 0)
    return _ip_header(_packed(source[0]) + _packed(target[0]), _UDP, len(udp) + octets) + udp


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
