"""Containers, tunnels and payload formats around a call, for tests and as seeds for the fuzzer."""

import bz2
import gzip
import lzma
import struct

import lz4.frame
import zstandard
from scapy.contrib.erspan import ERSPAN_II, ERSPAN_III, ERSPAN_PlatformSpecific
from scapy.contrib.geneve import GENEVE
from scapy.contrib.gtp import GTP_U_Header, GTPPDUSessionContainer
from scapy.contrib.mpls import MPLS, EoMCW
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import GRE, Dot1Q, Ether
from scapy.layers.l2tp import L2TP
from scapy.layers.ppp import PPPoE
from scapy.layers.vxlan import VXLAN

from channel.rtp.packet import RtpPacket
from h223.alignment import mirror

PACKERS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "lzma": lambda data: lzma.compress(data, lzma.FORMAT_ALONE, preset=0),
    "lz4": lz4.frame.compress,
    "zstd": zstandard.compress,
}


def _ether(kind=None):
    return Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02", **({"type": kind} if kind else {}))


def _outer(protocol):
    return _ether() / IP(src="198.51.100.1", dst="198.51.100.2", proto=protocol)


def _udp(port):
    return _outer(17) / UDP(sport=50000, dport=port)


def _nflog(order):
    def wrap(packet):
        prefix = struct.pack(f"{order}HH", 7, 10) + b"in\0\0"
        return b"\x02\0\0\x01" + prefix + struct.pack(f"{order}HH", 4 + len(packet), 9) + packet

    return wrap


def _in(layers, inner=b""):
    return lambda packet: bytes(layers / (inner + packet))


_FRAME = bytes(_ether(0x800))
TUNNELS = {
    "ERSPAN I": (1, _in(_outer(47) / GRE(proto=0x88BE), _FRAME)),
    "ERSPAN II": (1, _in(_outer(47) / GRE(proto=0x88BE, seqnum_present=1) / ERSPAN_II(), _FRAME)),
    "ERSPAN III": (
        1,
        _in(
            _outer(47) / GRE(proto=0x22EB, seqnum_present=1) / ERSPAN_III(o=1) / ERSPAN_PlatformSpecific(),
            _FRAME,
        ),
    ),
    "GRE": (1, _in(_outer(47) / GRE(proto=0x800, chksum_present=1, key_present=1))),
    "bridged GRE": (1, _in(_outer(47) / GRE(proto=0x6558), _FRAME)),
    "IP in IP": (1, _in(_outer(4))),
    "IP in IPv6": (1, _in(_ether() / IPv6(src="2001:db8::1", dst="2001:db8::2", nh=4))),
    "VXLAN": (1, _in(_udp(4789) / VXLAN(flags=8, vni=5), _FRAME)),
    "Geneve": (1, _in(_udp(6081) / GENEVE(proto=0x6558), _FRAME)),
    "GTP-U": (1, _in(_udp(2152) / GTP_U_Header(gtp_type=255, S=1, seq=3))),
    "GTP-U extended": (1, _in(_udp(2152) / GTP_U_Header(gtp_type=255) / GTPPDUSessionContainer(type=1))),
    "L2TP": (1, _in(_udp(1701) / L2TP(version=2), b"\xff\x03\0\x21")),
    "TZSP": (1, _in(_udp(37008), b"\x01\0\0\x01\0\x0a\x01\x05\x01" + _FRAME)),
    "MPLS": (1, _in(_ether() / MPLS(s=0) / MPLS(label=20, s=1))),
    "pseudowire": (1, _in(_ether() / MPLS(label=20, s=1) / EoMCW(), _FRAME)),
    "PPPoE": (1, _in(_ether() / Dot1Q() / PPPoE(sessionid=1), b"\0\x21")),
    "NFLOG": (239, _nflog("<")),
    "big-endian NFLOG": (239, _nflog(">")),
}
"""The link type, and what wraps an IP packet."""


def ip_packet(datagram, ports=(4000, 5000), hosts=(10, 20)):
    header = struct.pack("!BxH4xBB2x", 0x45, 28 + len(datagram), 64, 17)
    addresses = b"".join(bytes([192, 0, 2, host]) for host in hosts)
    return header + addresses + struct.pack("!3H2x", *ports, 8 + len(datagram)) + datagram


def rtp_packets(blocks, first=100, ssrc=1, payload_type=99, clock=0):
    return [
        RtpPacket(first + n & 0xFFFF, clock + 160 * n, mirror(block), ssrc, payload_type)
        for n, block in enumerate(blocks)
    ]


def pcap(frames, link_type=101, start_s=1000.0, step_s=0.02):
    """A frame may come with its own time, as a pair."""
    records = [struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 0xFFFF, link_type)]
    for number, frame in enumerate(frames):
        time_s, frame = frame if isinstance(frame, tuple) else (number * step_s, frame)
        stamp = divmod(round((start_s + time_s) * 1e6), 10**6)
        records.append(struct.pack("<4I", *stamp, len(frame), len(frame)) + frame)
    return b"".join(records)


def rtp_pcap(packets, **options):
    return pcap([ip_packet(packet.to_bytes()) for packet in packets], **options)


def rtpdump(packets):
    head = b"#!rtpplay1.0 192.0.2.20/5000\n" + struct.pack("!3IH2x", 10**9, 0, 0xC000020A, 4000)
    datagrams = (packet.to_bytes() for packet in packets)
    return head + b"".join(
        struct.pack("!HHI", len(each) + 8, len(each), 20 * n) + each for n, each in enumerate(datagrams)
    )


def pcapng_of_every_kind(packets):
    """Two sections of opposite byte order, with several interfaces, clocks and kinds of block."""

    def block(order, kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(f"{order}I", 12 + len(body))
        return struct.pack(f"{order}I", kind) + length + body + length

    def section(order, *interfaces):
        head = block(order, 0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
        return head + b"".join(
            block(order, 1, struct.pack(f"{order}H2xI", link, 0) + options) for link, options in interfaces
        )

    def timed(order, kind, interface, ticks, frame):
        fields = (interface, *divmod(ticks, 1 << 32), len(frame), len(frame))
        return block(order, kind, struct.pack(order + ("5I" if kind == 6 else "H2x4I"), *fields) + frame)

    nanoseconds, binary = struct.pack("<HHB3x", 9, 1, 9), struct.pack(">HHB3xHHq", 9, 1, 0x8A, 14, 8, 900)
    half, blocks = len(packets) // 2, [section("<", (101, b""), (1, nanoseconds))]
    for n, packet in enumerate(ip_packet(each.to_bytes()) for each in packets):
        if n == half:
            blocks.append(section(">", (147, b""), (101, binary)))
        if n >= half:
            blocks.append(timed(">", 6, 1, round((100 + n / 50) * 1024), packet))
        elif n % 3 == 0:
            blocks.append(timed("<", 6, 1, 10**12 + n * 20_000_000, _FRAME + packet))
        elif n % 3 == 1:
            blocks += timed("<", 2, 0, 10**9 + n * 20_000, packet), block("<", 4, bytes(4))
        else:
            blocks += block("<", 3, struct.pack("<I", len(packet)) + packet), block("<", 0xBAD, bytes(8))
    return b"".join(blocks)


def redundant(packets):
    """RFC 2198: each packet also holds the two before it."""
    wrapped = []
    for n, packet in enumerate(packets):
        copies = packets[max(0, n - 2) : n]
        headers = (
            bytes([0x80 | each.payload_type])
            + ((packet.timestamp - each.timestamp) << 10 | len(each.payload)).to_bytes(3)
            for each in copies
        )
        payload = b"".join(
            [*headers, bytes([packet.payload_type]), *(each.payload for each in (*copies, packet))]
        )
        wrapped.append(RtpPacket(packet.sequence, packet.timestamp, payload, packet.ssrc, 100))
    return wrapped


def _crc(data, polynomial, width):
    register = 0
    for bit in "".join(f"{octet:08b}" for octet in data):
        carry = register >> width - 1 ^ int(bit)
        register = (register << 1 ^ polynomial * carry) % (1 << width)
    return register


def iuup_frame(kind, number, second, payload):
    head = bytes([kind << 4 | number, second])
    check = (_crc(head, 0x2F, 6) << 10 | _crc(payload, 0x233, 10) * (kind != 1)).to_bytes(2)
    return head + check[: 1 if kind == 1 else 2] + payload


IUUP_INITIALISATION = iuup_frame(14, 0, 0, bytes.fromhex("02c10140000100"))


def iuup(blocks, kind=0):
    """An initialisation, then 40 octets to a frame."""
    octets = mirror(b"".join(blocks))
    frames = [iuup_frame(kind, n % 16, 1, octets[40 * n : 40 * n + 40]) for n in range(len(octets) // 40)]
    return [RtpPacket(n, 80 * n, frame, 1, 96) for n, frame in enumerate([IUUP_INITIALISATION, *frames])]
