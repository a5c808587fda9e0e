"""Traces in every format that we read."""

import gzip
import struct
import wave
from collections.abc import Iterator
from io import BytesIO
from itertools import product

from scapy.layers.inet import UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import CookedLinux, Dot1Q
from scapy.packet import Packet
from scapy.utils import PcapNgWriter

from channel.blocks import Block
from channel.rtp.packet import RtpPacket
from channel.rtp.rtcp import Reporter
from channel.traces.writer import CallPcapWriter
from fuzz.records import Record, join
from fuzz.targets.files import as_file
from h223.alignment import mirror
from tests.support import recordings, scripted, traffic, wrappings

BLOCKS = 8
SHORT_OCTETS = 16
ETHERNET_LINK, COOKED_LINK = 1, 113


def trace_seeds() -> Iterator[bytes]:
    blocks = traffic.bearer_blocks(count=BLOCKS)
    for level in range(3):
        yield b"".join(traffic.bearer_blocks(count=2 * BLOCKS, level=level))
    yield gzip.compress(mirror(b"".join(blocks)), mtime=0)
    yield _own_capture(blocks)
    yield gzip.compress(_own_capture(blocks), mtime=0)
    yield from _captures(blocks)
    yield from map(recordings.pcap, _flawed_calls())
    yield from map(_scripted_call, ("h263", "mpeg4", "h264"))


def capture_seeds() -> Iterator[bytes]:
    return _captures([block[:SHORT_OCTETS] for block in traffic.bearer_blocks(count=BLOCKS)])


def _captures(blocks: list[bytes]) -> Iterator[bytes]:
    yield from map(_pcap, _carriages(blocks))
    rtp = traffic.rtp(blocks, first=65532)
    yield _pcap(rtp, snap=len(rtp[0]) * 3 // 4, nano=True, endianness=">")
    yield _pcap([traffic.ETHERNET / Dot1Q() / packet for packet in rtp], link_type=ETHERNET_LINK)
    yield _pcap([CookedLinux() / packet for packet in rtp], link_type=COOKED_LINK)
    yield _pcapng([traffic.ETHERNET / packet for packet in rtp])
    yield from _wrapped(blocks)


def _flawed_calls() -> Iterator[list[recordings.Packet]]:
    """Relayed, moved, held, and dated wrongly."""
    a, b = scripted.set_up(step_s=0.02)
    media = recordings.media(scripted.capture(a, b, duration_s=0.16))
    early, late = media[:8], media[8:]
    yield recordings.relayed(media)
    yield recordings.with_sip(early + [each._replace(source=(each.source[0], 7)) for each in late])
    yield recordings.over_iax2(early + [each._replace(time_s=each.time_s + 5) for each in late])
    yield early + [each.renumbered(0, 8000)._replace(time_s=each.time_s + 1) for each in late]
    yield [each._replace(time_s=each.time_s + 3 * (each.source == recordings.B_RTP)) for each in media]


def _scripted_call(codec: str) -> bytes:
    a, b = scripted.set_up(step_s=0.04, codecs=(("amr", codec), ("amr",)))
    a.speak(0.2, 0.5)
    a.show(0.2, 0.5, codec=codec, size=(128, 96))
    b.say(0.3, scripted.fast_update(), scripted.refused(3))
    a.say(0.5, scripted.HANG_UP)
    return scripted.capture(a, b, duration_s=0.6)


def rtp_seeds() -> Iterator[bytes]:
    reporter = Reporter("far", 8000)
    for packets in _sources([block[:SHORT_OCTETS] for block in traffic.bearer_blocks(count=BLOCKS // 2 + 1)]):
        reporter.note_sent(packets[0], 0.0)
        yield join(
            *(Record(each, (20,)) for each in (*map(RtpPacket.to_bytes, packets), reporter.report(1.0)))
        )


def _sources(blocks: list[bytes]) -> Iterator[list[RtpPacket]]:
    plain = wrappings.rtp_packets(blocks)
    yield [*plain, *wrappings.rtp_packets(blocks, first=9), *wrappings.rtp_packets(blocks, ssrc=2)]
    yield [packet for number, packet in enumerate(wrappings.redundant(plain)) if number != 4]
    yield wrappings.iuup(blocks)


def _wrapped(blocks: list[bytes]) -> Iterator[bytes]:
    packets = wrappings.rtp_packets(blocks)
    yield from map(wrappings.rtp_pcap, _sources(blocks))
    yield from (pack(wrappings.rtp_pcap(packets)) for pack in wrappings.PACKERS.values())
    yield wrappings.rtpdump(packets)
    yield wrappings.pcapng_of_every_kind(packets)
    for link_type, wrap in wrappings.TUNNELS.values():
        yield wrappings.pcap([wrap(wrappings.ip_packet(each.to_bytes())) for each in packets], link_type)
    file = BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 1, 8000, 0, "NONE", ""))
        sound.writeframes(b"".join(blocks))
    yield file.getvalue()


def _carriages(blocks: list[bytes]) -> Iterator[list[Packet]]:
    rtp, half = traffic.rtp(blocks), len(blocks[0]) // 16 * 8 + 16
    yield [*rtp[:3], rtp[5], rtp[4], *rtp[5:], *traffic.rtp(blocks, traffic.BACK, (5000, 4000))]
    yield [part for number, packet in enumerate(rtp) for part in fragment(_identified(packet, number), half)]
    ipv6 = IPv6(src="2001:db8::1", dst="2001:db8::2")
    yield [
        part
        for number, packet in enumerate(rtp)
        for part in fragment6(ipv6 / IPv6ExtHdrFragment(id=number) / packet[UDP], 56 + half)
    ]
    data = b"".join(blocks)
    starts = (0, 400, 200, 300, *range(600, len(data), 200))
    yield [traffic.tcp(data, -1, 0, flags="S"), *(traffic.tcp(data, start, 200) for start in starts)]
    new = traffic.iax2_full(4, 0, 0, 6, 1, b"\x0b\x02\x00\x02")
    yield [traffic.iax2(datagram, port=4570) for datagram in (new, *traffic.iax2_voice(blocks))]
    for timed in (False, True):
        yield [traffic.iax2(_trunk(block, 20 * number, timed=timed)) for number, block in enumerate(blocks)]


def _identified(packet: Packet, number: int) -> Packet:
    packet = packet.copy()
    packet.id = number
    return packet


def _trunk(block: bytes, time_ms: int, *, timed: bool) -> bytes:
    entry = struct.pack("!HHH", len(block), 4, time_ms) if timed else struct.pack("!HH", 4, len(block))
    return struct.pack("!HBBI", 0, 1, timed, time_ms) + entry + mirror(block)


def _pcap(packets: list[Packet], **options: object) -> bytes:
    return traffic.write_capture(as_file(b""), packets, **options).read_bytes()


def _pcapng(packets: list[Packet]) -> bytes:
    path = as_file(b"")
    with PcapNgWriter(str(path)) as writer:
        for number, packet in enumerate(packets):
            packet.time = number / 50
            writer.write(packet)
    return path.read_bytes()


def _own_capture(blocks: list[bytes]) -> bytes:
    file = BytesIO()
    writer = CallPcapWriter(file)
    for (number, block), direction in product(enumerate(blocks), range(2)):
        writer.write(direction, [Block(number, block, number / 50)])
    writer.finish()
    return file.getvalue()
