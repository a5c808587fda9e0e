"""Captures for tests, laid out by scapy's own layers and not by our writer."""

import struct
from random import Random

from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Ether
from scapy.layers.rtp import RTP
from scapy.utils import PcapWriter

from channel.blocks import Block
from channel.traces.reading import read_streams
from channel.traces.survey import survey
from h223.alignment import mirror
from h223.endpoint import Endpoint
from h223.settings import EndpointSettings

OUT, BACK = IP(src="192.0.2.10", dst="192.0.2.20"), IP(src="192.0.2.20", dst="192.0.2.10")
ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
RAW_IP = 101


def bearer_blocks(seed=1, count=60, level=2):
    """One direction of a set-up, then random video SDUs, in blocks of 160 octets."""
    a, b = (Endpoint(EndpointSettings(level=level, seed=2 * seed + end)) for end in range(2))
    random, blocks = Random(seed), []
    for number in range(count):
        now_s = number * 0.02
        a.send_video(random.randbytes(90))
        blocks.append(a.transmit(160, now_s))
        a.receive(b.transmit(160, now_s), now_s)
        b.receive(blocks[-1], now_s)
    return blocks


def rtp(blocks, network=OUT, ports=(4000, 5000), first=100, ssrc=1, payload_type=99):
    return [
        network
        / UDP(sport=ports[0], dport=ports[1])
        / RTP(payload_type=payload_type, sequence=(first + n) % 65536, timestamp=160 * n, sourcesync=ssrc)
        / mirror(block)
        for n, block in enumerate(blocks)
    ]


def tcp(data, start, length, first=1000, flags="A", port=4000):
    segment = TCP(sport=port, dport=5000, seq=(first + start) % 2**32, flags=flags)
    return OUT / segment / data[start : start + length]


def iax2(datagram, network=OUT, port=4569):
    return network / UDP(sport=port, dport=port) / datagram


def iax2_full(call, peer, timestamp, kind, subclass, data):
    return struct.pack("!HHIBBBB", 0x8000 | call, peer, timestamp, 0, 0, kind, subclass) + data


def iax2_voice(blocks, call=4, peer=9, first_ms=20):
    """A full frame, then mini frames."""
    minis = (
        struct.pack("!HH", call, (first_ms + 20 * n) % 65536) + mirror(block)
        for n, block in enumerate(blocks)
    )
    return [iax2_full(call, peer, first_ms, 2, 4, mirror(blocks[0])), *list(minis)[1:]]


def write_capture(path, packets, link_type=RAW_IP, step_s=0.02, snap=None, **options):
    """A number among the packets is a pause, in seconds."""
    time_s = 1e9
    with PcapWriter(str(path), **options) as writer:
        writer.linktype = link_type
        writer.write_header(None)
        for packet in packets:
            if isinstance(packet, float):
                time_s += packet
                continue
            frame = bytes(packet)
            ticks = round(time_s % 1 * (1e9 if writer.nano else 1e6))
            writer.write_packet(frame[:snap], sec=int(time_s), usec=ticks, wirelen=len(frame))
            time_s += step_s
    return path


def contents(path):
    """Each stream's octets, with a question mark for each one reported missing."""
    trace = survey(path)
    streams = {stream.name: b"" for stream in trace.streams}
    for stream, arrival in read_streams(trace, trace.streams):
        if arrival is not None:
            streams[stream.name] += (
                arrival.octets if isinstance(arrival, Block) else b"?" * arrival.missing_octets
            )
    return streams
