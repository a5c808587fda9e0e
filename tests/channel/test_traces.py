import gzip
import struct
import subprocess
from itertools import chain
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import ARP, CookedLinux, CookedLinuxV2, Dot1AD, Dot1Q, Loopback
from scapy.layers.rtp import RTP
from support.traffic import (
    BACK,
    ETHERNET,
    OUT,
    bearer_blocks,
    contents,
    iax2,
    iax2_full,
    iax2_voice,
    rtp,
    tcp,
    write_capture,
)

from channel.blocks import Gap
from channel.errors import ChannelError
from channel.traces import sightings
from channel.traces.reading import read_streams
from channel.traces.survey import survey
from h223.alignment import mirror

BLOCKS, OTHER_BLOCKS = bearer_blocks(1), bearer_blocks(2)
BEARER, OTHER = b"".join(BLOCKS), b"".join(OTHER_BLOCKS)
IPV6 = IPv6(src="2001:db8::1", dst="2001:db8::2")


def without(*numbers):
    return b"".join(b"?" * 160 if number in numbers else block for number, block in enumerate(BLOCKS))


def shuffled(packets):
    """Swaps two pairs, the first among them, repeats one packet, and loses numbers 30 and 31."""
    order = [1, 0, *range(2, 10), 12, 10, 11, 11, *range(13, 30), *range(32, len(packets))]
    return [packets[number] for number in order]


@pytest.fixture
def capture(tmp_path):
    return lambda packets, *arguments, **options: write_capture(
        tmp_path / "the trace", packets, *arguments, **options
    )


@pytest.mark.parametrize(
    ("link_type", "network"),
    [
        (1, ETHERNET / OUT),
        (1, ETHERNET / Dot1AD() / Dot1Q() / IPV6),
        (113, CookedLinux() / OUT),
        (276, CookedLinuxV2() / IPV6 / IPv6ExtHdrDestOpt()),
        (0, Loopback() / OUT),
        (228, IP(src="192.0.2.1", dst="192.0.2.2", options=b"\x01\x01\x01\x00")),
        (229, IPV6),
    ],
    ids=lambda value: str(value) if isinstance(value, int) else "",
)
def test_link_and_network_layers(capture, link_type, network):
    with_trailers = (bytes(packet) + b"FCS!" for packet in rtp(BLOCKS, network))
    assert contents(capture(with_trailers, link_type)) == {"a-to-b": BEARER}


@pytest.mark.parametrize("options", [{"gz": True}, {"endianness": ">"}, {"nano": True}])
def test_kinds_of_pcap(capture, options):
    path = capture(rtp(BLOCKS), **options)
    assert contents(path) == {"a-to-b": BEARER}
    assert survey(path).streams[0].duration_s == pytest.approx(1.18, abs=1e-3)


def test_pcapng_whole_gzipped_and_cut_off(capture, tshark, tmp_path):
    path = tmp_path / "trace.pcapng"
    subprocess.run([tshark, "-r", capture(rtp(BLOCKS)), "-F", "pcapng", "-w", path], check=True)
    whole = path.read_bytes()
    assert (contents(path), survey(path).notes) == ({"a-to-b": BEARER}, ())
    path.write_bytes(gzip.compress(whole))
    assert contents(path) == {"a-to-b": BEARER}
    path.write_bytes(whole[:-100])
    assert contents(path) == {"a-to-b": BEARER[:-160]}
    assert "cut off" in survey(path).notes[0]


@pytest.mark.parametrize(("options", "cut"), [({}, 50), ({}, 210), ({"gz": True}, 300)])
def test_a_cut_off_tail_is_read_as_far_as_it_goes(capture, options, cut):
    path = capture(rtp(BLOCKS), **options)
    path.write_bytes(path.read_bytes()[:-cut])
    octets = contents(path)["a-to-b"].rstrip(b"?")
    assert BEARER.startswith(octets)
    assert len(octets) > 0.9 * len(BEARER)
    (note,) = survey(path).notes
    assert "cut off or damaged" in note


@pytest.mark.parametrize("kind", ["netmon2", "snoop", "ngwsniffer_2_0", "modpcap"])
def test_other_capture_formats_are_not_taken_for_dumps(capture, tshark, tmp_path, kind):
    source = capture(rtp(BLOCKS[:3], ETHERNET / OUT), 1)
    subprocess.run([tshark, "-r", source, "-F", kind, "-w", tmp_path / "other"], check=True)
    with pytest.raises(ChannelError, match="convert it"):
        survey(tmp_path / "other")


def test_a_short_snap_length_is_named(capture):
    path = capture(rtp(BLOCKS), snap=140)
    assert contents(path) == {"a-to-b": b"".join(block[:100] + b"?" * 60 for block in BLOCKS)}
    assert "snap length cut 60 packets" in survey(path).notes[0]
    for snap in (40, 30):
        with pytest.raises(ChannelError, match="snap length"):
            survey(capture(rtp(BLOCKS), snap=snap))


def test_fragments_in_any_order(capture):
    packets = rtp(BLOCKS)
    for number, packet in enumerate(packets):
        packet.id = number
    assert contents(capture(part for each in packets for part in fragment(each, 64)[::-1])) == {
        "a-to-b": BEARER
    }
    packets = rtp([BEARER[:4800], BEARER[4800:]], IPV6 / IPv6ExtHdrFragment())
    assert contents(capture(part for each in packets for part in fragment6(each, 1280))) == {"a-to-b": BEARER}


def test_rtp_reordered_repeated_and_lost_across_a_wrap(capture):
    assert contents(capture(shuffled(rtp(BLOCKS, first=65525)))) == {"a-to-b": without(30, 31)}


def test_rtp_padding_extensions_key_presses_and_a_new_source(capture):
    packets = rtp([*BLOCKS[:20], b"\x01\x0a\x00\xa0", *BLOCKS[20:40]]) + rtp(BLOCKS[40:], first=7, ssrc=2)
    packets[20][RTP].payload_type = 101
    packets[5][RTP].padding = packets[5][RTP].extension = 1
    packets[5][RTP].remove_payload()
    packets[5] /= b"\xbe\xde\x00\x01\x10\xff\x00\x00" + mirror(BLOCKS[5]) + b"\x00\x00\x03"
    assert contents(capture(packets)) == {"a-to-b": BEARER}


def test_tcp_retransmitted_overlapping_reordered_and_lost_across_a_wrap(capture):
    first = 2**32 - 1000
    packets = shuffled([tcp(BEARER, start, 160, first) for start in range(0, len(BEARER), 160)])
    packets.insert(20, tcp(BEARER, 19 * 160 - 250, 300, first))
    syn = tcp(b"", 0, 0, first - 1, "S")
    assert contents(capture([syn, syn, *packets])) == {"a-to-b": without(30, 31)}


def test_iax2_reordered_repeated_and_lost_across_a_wrap(capture):
    packets = shuffled([iax2(datagram) for datagram in iax2_voice(BLOCKS, first_ms=65000)])
    assert contents(capture(packets)) == {"a-to-b": without(30, 31)}


def test_an_iax2_stall_that_catches_up_is_no_loss(capture):
    datagrams = iax2_voice(BLOCKS, first_ms=0)
    for number, timestamp in ((20, 440), (21, 441), (22, 442)):
        datagrams[number] = struct.pack("!HH", 4, timestamp) + datagrams[number][4:]
    assert contents(capture(map(iax2, datagrams))) == {"a-to-b": BEARER}


def test_iax2_is_recognised_on_another_port(capture):
    new = iax2_full(4, 0, 1, 6, 1, b"\x0b\x02\x00\x02")
    answers = [iax2(datagram, BACK, 7000) for datagram in iax2_voice(OTHER_BLOCKS, call=9, peer=4)]
    packets = [iax2(new, port=7000), *answers, *(iax2(each, port=7000) for each in iax2_voice(BLOCKS))]
    assert contents(capture(packets)) == {"a-to-b": BEARER, "b-to-a": OTHER}


@pytest.mark.parametrize("timed", [False, True])
def test_iax2_trunk_of_two_calls(capture, timed):
    def entry(call, number, block):
        header = struct.pack("!HHH", 160, call, 20 + 20 * number) if timed else struct.pack("!HH", call, 160)
        return header + mirror(block)

    datagrams = [iax2_voice(BLOCKS, call=4)[0], iax2_voice(OTHER_BLOCKS, call=5)[0]]
    for number in range(1, 60):
        # One call misses a frame of the trunk, and has two entries in the next.
        own = {20: [], 21: [20, 21]}.get(number, [number])
        entries = [*(entry(4, each, BLOCKS[each]) for each in own), entry(5, number, OTHER_BLOCKS[number])]
        datagrams.append(struct.pack("!HBBI", 0, 1, timed, 777_000 + 20 * number) + b"".join(entries))
    assert contents(capture(map(iax2, datagrams))) == {"call1-a-to-b": BEARER, "call2-a-to-b": OTHER}


def test_calls_in_turn_on_the_same_ports(capture):
    expected = {"call1-a-to-b": BEARER, "call2-a-to-b": OTHER}
    assert contents(capture([*rtp(BLOCKS), 5.0, *rtp(OTHER_BLOCKS, ssrc=2)])) == expected
    connections = [
        [tcp(b"", 0, 0, first - 1, "S"), tcp(data, 0, 9600, first)]
        for first, data in ((9, BEARER), (5, OTHER))
    ]
    assert contents(capture(chain(*connections))) == expected


def test_the_caller_is_a_among_unrelated_traffic(capture, monkeypatch):
    monkeypatch.setattr(sightings, "MAX_UNDECIDED_FLOWS", 5)
    random = Random(1)
    invite = (
        OUT / UDP(sport=5060, dport=5060) / b"INVITE sip:b SIP/2.0\r\n\r\nv=0\r\nm=audio 4000 RTP/AVP 99\r\n"
    )
    packets = [ETHERNET / invite, ETHERNET / ARP(hwsrc="02:00:00:00:00:01", psrc="192.0.2.1")]
    for number, pair in enumerate(zip(rtp(OTHER_BLOCKS, BACK, (5000, 4000)), rtp(BLOCKS), strict=True)):
        noise = OUT / UDP(sport=9000 + number, dport=443) / random.randbytes(300)
        download = tcp(random.randbytes(500), 0, 500, 500 * number, port=80)
        packets += [ETHERNET / each for each in (*pair, noise, download, BACK / ICMP(type=3) / pair[1])]
    assert contents(capture(packets, 1)) == {"a-to-b": BEARER, "b-to-a": OTHER}


def test_time_comes_from_the_octets_where_the_packets_have_none(capture):
    trace = survey(capture(rtp(BLOCKS), step_s=0))
    times_s = [arrival.time_s for _, arrival in read_streams(trace, trace.streams) if arrival]
    assert times_s == pytest.approx([0.02 * number for number in range(60)])


@pytest.mark.parametrize("bit_offset", range(8))
@pytest.mark.parametrize("order", ["little", "big"])
def test_raw_dumps_in_either_order_at_any_offset(tmp_path, order, bit_offset):
    bits = np.unpackbits(np.frombuffer(b"\xff" * 40_000 + BEARER, np.uint8), bitorder="little")
    dump = np.packbits(np.concatenate((np.ones(bit_offset, np.uint8), bits)), bitorder=order).tobytes()
    (tmp_path / "dump").write_bytes(gzip.compress(dump) if bit_offset == 3 else dump)
    assert contents(tmp_path / "dump")["a-to-b"].endswith(BEARER)


def transcoded(data):
    """As from A-law to mu-law: each value becomes another, and some become the same."""
    return data.translate(bytes((value * 7 + 3) % 251 for value in range(256)))


IDLE = bytes.fromhex("e14d000000") * 2000


@pytest.mark.parametrize(
    ("content", "found"),
    [
        (b"", "holds nothing"),
        (b"hello\n", "holds text"),
        (b"\xff" * 999, "only the filler octet 0xFF"),
        (Random(1).randbytes(99_999), "sound or noise"),
        (b"\x00\x00\x00\x18ftyp3gp4", "MP4 or 3GP"),
        (transcoded(IDLE + BEARER), "transcoded as audio"),
        (bytes.fromhex("d4c3b2a10200"), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_without_h223_says_what_it_holds(tmp_path, content, found):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ChannelError, match=found):
        survey(tmp_path / "file")


def test_level_0_is_found_but_not_imagined_in_a_video_file(shared, tmp_path):
    (tmp_path / "dump").write_bytes(b"".join(bearer_blocks(level=0)))
    assert survey(tmp_path / "dump").streams[0].alignment.level == 0
    with pytest.raises(ChannelError, match="MP4"):
        survey(shared / "clips" / "foreman_cif.mp4")


def test_a_capture_without_h223_says_what_it_holds(capture):
    speech = rtp([Random(number).randbytes(160) for number in range(20)], payload_type=8)
    spoilt = rtp([transcoded(IDLE[:160])] * 20, BACK, payload_type=0)
    with pytest.raises(ChannelError, match=r"40 packets.*A-law audio.*mu-law audio holding.*transcoded"):
        survey(capture(speech + spoilt))
    with pytest.raises(ChannelError, match="link type 105"):
        survey(capture(speech, 105))
    with pytest.raises(ChannelError, match="0 packets hold no RTP"):
        survey(capture([]))


def test_too_many_streams_are_refused(capture, monkeypatch):
    monkeypatch.setattr(sightings, "MAX_STREAMS", 2)
    with pytest.raises(ChannelError, match=r"more than 2 H\.223 streams"):
        survey(capture(tcp(BEARER, 0, 9600, port=port) for port in (1, 2, 3)))


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    packets = [*rtp(BLOCKS[:12]), *map(iax2, iax2_voice(BLOCKS[:12])), tcp(BEARER, 0, 2000)]
    return write_capture(tmp_path_factory.mktemp("mixed") / "trace", packets)


@given(st.integers(0, 10**6))
def test_damage_anywhere_gives_streams_or_one_line(mixed, seed):
    random, content = Random(seed), bytearray(mixed.read_bytes())
    for _ in range(40):
        content[random.randrange(len(content))] = random.choice((0, 255, random.randrange(256)))
    path = mixed.with_name("damaged")
    path.write_bytes(content)
    try:
        trace = survey(path)
    except ChannelError as error:
        assert "\n" not in str(error)
        return
    entries = list(read_streams(trace, trace.streams))
    assert sorted(stream.number for stream, arrival in entries if arrival is None) == [
        stream.number for stream in trace.streams
    ]
    assert all(arrival.missing_octets > 0 for _, arrival in entries if isinstance(arrival, Gap))
