"""Traces and patterns in every format that we read."""

import gzip
import struct
import wave
from collections.abc import Callable, Iterator
from io import BytesIO
from itertools import product
from typing import get_args

import numpy as np
from scapy.layers.inet import UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import CookedLinux, Dot1Q
from scapy.packet import Packet
from scapy.utils import PcapNgWriter
from scipy.io import savemat

from channel.blocks import Block
from channel.models.pattern_options import PatternUnit, PlainFormat
from channel.patterns.writing import PatternWriter
from channel.rtp.packet import RtpPacket
from channel.traces.writer import CallPcapWriter
from fuzz.records import Record, join
from fuzz.targets.files import as_file
from fuzz.targets.patterns import FORMATS
from h223.alignment import mirror
from tests.support import recordings, scripted, traffic, wrappings

BLOCKS = 8
ETHERNET_LINK, COOKED_LINK = 1, 113


def trace_seeds() -> Iterator[bytes]:
    blocks = traffic.bearer_blocks(count=BLOCKS)
    for level in range(3):
        yield b"".join(traffic.bearer_blocks(count=2 * BLOCKS, level=level))
    yield gzip.compress(mirror(b"".join(blocks)), mtime=0)
    yield _own_capture(blocks)
    yield gzip.compress(_own_capture(blocks), mtime=0)
    for packets in _carriages(blocks):
        yield _pcap(packets)
    rtp = traffic.rtp(blocks, first=65532)
    yield _pcap(rtp, snap=150, nano=True, endianness=">")
    yield _pcap([traffic.ETHERNET / Dot1Q() / packet for packet in rtp], link_type=ETHERNET_LINK)
    yield _pcap([CookedLinux() / packet for packet in rtp], link_type=COOKED_LINK)
    yield _pcapng([traffic.ETHERNET / packet for packet in rtp])
    yield from _wrapped(blocks)
    yield from map(recordings.pcap, _flawed_calls())
    yield from map(_scripted_call, ("h263", "mpeg4", "h264"))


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
    for packets in _sources(traffic.bearer_blocks(count=3 * BLOCKS)):
        yield join(*(Record(packet.to_bytes(), (20,)) for packet in packets))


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
    rtp = traffic.rtp(blocks)
    yield [*rtp[:3], rtp[5], rtp[4], *rtp[5:], *traffic.rtp(blocks, traffic.BACK, (5000, 4000))]
    yield [part for number, packet in enumerate(rtp) for part in fragment(_identified(packet, number), 104)]
    ipv6 = IPv6(src="2001:db8::1", dst="2001:db8::2")
    yield [
        part
        for number, packet in enumerate(rtp)
        for part in fragment6(ipv6 / IPv6ExtHdrFragment(id=number) / packet[UDP], 160)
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


def pattern_seeds() -> Iterator[bytes]:
    flags = (np.random.default_rng(0).random(100) < 0.1).astype(np.uint8)
    for file_format, unit in product(get_args(PlainFormat), get_args(PatternUnit)):
        file = BytesIO()
        writer = PatternWriter(file, file_format, unit)
        writer.write(flags)
        writer.finish()
        for knob in (0, FORMATS.index(file_format)):
            yield join(Record(file.getvalue(), (knob,)))
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        yield join(Record("# caf\xe9\r\n0, 0, 1; 0\r\n".encode(encoding)))
    for content, column_knob in product(_tables_and_arrays(flags[:20]), (0, 2, 4)):
        yield join(Record(content, (0, 0, column_knob)))


def _tables_and_arrays(lost: np.ndarray) -> Iterator[bytes]:
    def saved(save: Callable[..., object], *arguments: object, **options: object) -> bytes:
        save(file := BytesIO(), *arguments, **options)
        return file.getvalue()

    table = np.column_stack((np.arange(len(lost)), lost))
    for delimiter, number in zip(",;\t| ", ("%d", "%.1f", "%d", '"%d"', "%.2e"), strict=True):
        yield saved(np.savetxt, table, number, delimiter, header=f"seq{delimiter}lost", comments="")
    yield saved(np.savetxt, table, "%d", header="seq lost")
    for array in (lost == 1, lost.astype(">f4"), table, np.rec.fromarrays(table.T, names="seq,lost")):
        yield saved(np.save, array)
    for save in (np.savez, np.savez_compressed):
        yield saved(save, lost=lost, seed=1)
    yield saved(savemat, {"lost": lost, "note": "a"}, format="4")
    for is_packed in (False, True):
        # Past the date in its header, so that the seeds stay the same.
        content = saved(savemat, {"lost": lost, "run": {"table": table}}, do_compression=is_packed)
        yield b"MATLAB 5.0 MAT-file".ljust(116) + content[116:]
