"""Writes UDP datagrams to a pcap file, as raw IP."""

import struct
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
_IPV4_NO_OPTIONS, _IPV6, _TIME_TO_LIVE, _UDP = 0x45, 0x60, 64, 17


class DatagramWriter:
    def __init__(self, file: BinaryIO) -> None:
        self.packets = 0
        self._file = file
        file.write(_FILE_HEADER)

    def write(self, source: tuple[str, int], target: tuple[str, int], payload: bytes, time_s: float) -> None:
        """The two hosts are IP addresses of one family."""
        hosts = _packed(source[0]) + _packed(target[0])
        udp = source[1], target[1], _UDP_HEADER.size + len(payload)
        if len(hosts) == 8:
            fields = _IPV4_NO_OPTIONS, _IPV4_HEADER.size + udp[2], _TIME_TO_LIVE, _UDP
            head = _IPV4_HEADER.pack(*fields, _checksum(_IPV4_HEADER.pack(*fields, 0, hosts)), hosts)
            head += _UDP_HEADER.pack(*udp, 0)
        else:
            # Only IPv6 insists on UDP's checksum.
            covered = hosts + struct.pack("!HH", udp[2], _UDP) + _UDP_HEADER.pack(*udp, 0) + payload
            head = _IPV6_HEADER.pack(_IPV6, udp[2], _UDP, _TIME_TO_LIVE, hosts)
            head += _UDP_HEADER.pack(*udp, _checksum(covered + bytes(len(payload) % 2)) or 0xFFFF)
        self.packets += 1
        packet = (head + payload)[:_SNAPSHOT_OCTETS]
        seconds, microseconds = divmod(round(time_s * 1_000_000), 1_000_000)
        self._file.write(
            _RECORD_HEADER.pack(seconds, microseconds, len(packet), len(head + payload)) + packet
        )


@lru_cache(maxsize=16)
def _packed(host: str) -> bytes:
    return ip_address(host).packed


def _checksum(words: bytes) -> int:
    # A ones' complement sum of 16-bit words is the whole number modulo 2**16 - 1.
    return -int.from_bytes(words) % 0xFFFF
