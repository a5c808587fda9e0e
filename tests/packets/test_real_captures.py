"""The layers against tshark and other people's octets."""

import subprocess
from collections import defaultdict
from functools import cache
from itertools import compress

import pytest
from scapy.layers.inet import UDP
from scapy.utils import rdpcap
from support.wire_captures import expectations, handset_streams

from channel.blocks import Block
from channel.traces.reading import read_streams
from channel.traces.survey import survey
from channel.traces.writer import CallPcapWriter
from emu324 import run_replay
from emu324.packets import H245, Al2, Ccsrl, Mux2, Mux2Long, Srp, read, read_pdus, to_bearer, write
from h223.headers import FLAG

FIELDS = ["mux.mc", "mux.mpl", "mux.rawhdr", "al2.seqno", "al2.crc", "al2.crc.status"]
FIELDS = [*(f"h223.{name}" for name in FIELDS), "srp.header", "srp.seqno", "srp.crc", "ccsrl.ls"]
CAPTURES = {"iax": ["iax1"], "rtp": ["rtp"], "tcp": ["tcp1", "tcp2"]}
LEVEL_2_DUMPS = ["captures/libh324m_call_a.h223", "captures/opencore_selfloop_h263_wnsrp.h223"]
read = cache(read)


def by_stream(packets):
    streams = defaultdict(list)
    for packet in packets:
        streams[packet.stream].append(packet)
    return [streams[name] for name in sorted(streams)]


def by_tshark(tshark, path):
    columns = [
        word for name in ("udp.srcport", "tcp.stream", "tcp.srcport", *FIELDS) for word in ("-e", name)
    ]
    command = [
        tshark,
        "-r",
        path,
        "-d",
        "tcp.port==5568,h223",
        "-Y",
        "h223 && !icmp",
        "-T",
        "fields",
        *columns,
    ]
    flows = defaultdict(lambda: defaultdict(list))
    for line in subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines():
        cells = line.split("\t")
        for name, cell in zip(FIELDS, cells[3:], strict=True):
            flows[tuple(cells[:3])][name] += [int(value, 0) for value in cell.split(",") if value]
    return list(flows.values())


@pytest.mark.lab
def test_tshark_agrees_on_every_handset_call(shared, tshark):
    for capture in CAPTURES:
        path = shared / "captures" / f"{capture}.pcap"
        flows = by_tshark(tshark, path)
        for sdus, pdus in zip(by_stream(read(path)), by_stream(read_pdus(path)), strict=True):
            frames, media = ([each for each in sdus if layer in each] for layer in (Srp, Al2))
            (flow,) = (each for each in flows if each["srp.crc"] == [frame.crc for frame in frames])
            assert_same_frames(flow, frames)
            assert_same_headers(flow, pdus)
            # The line cut one SDU of the IAX2 call. tshark calls it bad, and we call it a fragment.
            statuses = flow["h223.al2.crc.status"]
            assert list(compress(flow["h223.al2.crc"], statuses)) == [
                each.crc for each in media if each.crc_ok
            ]
            numbers = [each.sequence for each in media if each.sequence is not None]
            assert list(compress(flow["h223.al2.seqno"], statuses)) == numbers


def assert_same_frames(flow, frames):
    assert flow["srp.crc"] == [each.crc for each in frames]
    assert flow["srp.header"] == [each.type for each in frames]
    assert flow["srp.seqno"] == [each.sequence for each in frames if each.sequence is not None]
    assert flow["ccsrl.ls"] == [each[Ccsrl].segment for each in frames if Ccsrl in each]


def assert_same_headers(flow, pdus):
    """Without stuffing, and the headers that tshark reads out of the idle line before a call."""
    ours = [
        (each.entry, each.length, int.from_bytes(bytes(each)[:3], "little")) for each in pdus if Mux2 in each
    ]
    theirs = [each for each in zip(flow["h223.mux.mc"], flow["h223.mux.mpl"], strict=True) if each[1]]
    assert theirs[-len(ours) :] == [each[:2] for each in ours] and len(theirs) <= len(ours) + 1
    assert {each[2] for each in ours} <= set(flow["h223.mux.rawhdr"])


@pytest.mark.lab
def test_tshark_agrees_on_other_stacks_dumps(shared, tshark, tmp_path):
    for name in LEVEL_2_DUMPS:
        trace = survey(shared / name)
        with (tmp_path / "dump.pcap").open("wb") as file:
            blocks = (each for _, each in read_streams(trace, trace.streams) if isinstance(each, Block))
            # tshark misses the first PDU unless stuffing comes before it.
            CallPcapWriter(file).write(0, [Block(0, (FLAG + bytes(3)) * 4, 0.0), *blocks])
        (flow,) = by_tshark(tshark, tmp_path / "dump.pcap")
        assert_same_headers(flow, read_pdus(shared / name))


@pytest.mark.parametrize("capture", CAPTURES)
def test_each_message_is_one_packet_and_everything_builds_as_it_was(shared, capture):
    names = [f"{call}_{side}" for call in CAPTURES[capture] for side in "ab"]
    for name, sdus in zip(names, by_stream(read(shared / "captures" / f"{capture}.pcap")), strict=True):
        assert [each[H245].message for each in sdus if H245 in each] == expectations(shared)[name]["h245"]
        for sdu in sdus:
            assert bytes(sdu) == sdu.original
            if Srp in sdu:
                assert bytes(Srp(sdu.original)) == sdu.original
            if getattr(sdu, "crc_ok", False):
                assert sdu.crc == type(sdu)(without_crc(sdu)).crc


def without_crc(sdu):
    crc, sdu.crc = sdu.crc, None
    octets, sdu.crc = bytes(sdu), crc
    return octets


def test_built_pdus_are_the_handsets_own_octets(shared):
    line, at = handset_streams(shared)["rtp_a"], 0
    for pdu in by_stream(read_pdus(shared / "captures/rtp.pcap"))[0]:
        if Mux2 in pdu:
            built = bytes(Mux2(entry=pdu.entry, flag=pdu.flag) / pdu.payload)
            # A gateway's filler may stand before the flag.
            at = line.index(built[:-2], at) + len(built) - 2
    assert at > 0.9 * len(line.rstrip(b"\xe1\x4d\0\xff"))


def test_the_optional_header_of_a_real_call(shared):
    path = shared / "cases/iucs_optional_header.pcap"
    trace, first = survey(path), bytes(read_pdus(path).filter(lambda each: Srp in each)[0])
    lines = defaultdict(bytes)
    for stream, arrival in read_streams(trace, trace.streams):
        lines[stream.name] += getattr(arrival, "octets", b"")
    (line,) = (each for each in lines.values() if FLAG + first[:3] in each)
    octets = line[line.index(FLAG + first[:3]) + 2 :][: len(first) + 1]
    pdu = Mux2Long(octets)
    assert pdu[H245].message == "terminalCapabilitySet" and pdu[Srp].crc_ok
    del pdu.length, pdu.parity, pdu[Srp].crc
    assert bytes(pdu) == octets


@pytest.mark.parametrize("level", [0, 1])
def test_opencores_lower_levels_survive_being_taken_apart(shared, tmp_path, level):
    dump = shared / f"cases/dumps/opencore_level{level}.h223"
    (tmp_path / "again.h223").write_bytes(
        to_bearer(each for each in read_pdus(dump) if hasattr(each, "mark"))
    )
    whole = [
        [bytes(each) for each in read(path) if getattr(each, "crc_ok", True)]
        for path in (dump, tmp_path / "again.h223")
    ]
    assert whole[0] == whole[1] and len(whole[0]) > 90


def counts(summary):
    return [(each.sdus.received, each.sdus.missing, each.wire.h245.received) for each in summary.streams]


def test_a_replay_takes_network_packets_and_edited_sdus(shared, tmp_path):
    path = shared / "captures/rtp.pcap"
    assert counts(run_replay(rdpcap(str(path)).filter(lambda each: UDP in each))) == [
        (124, 0, 11),
        (77, 0, 11),
    ]
    kept = [each for each in read(path) if each.channel.media != "video" or each.sequence != 30]
    summary = run_replay(kept, out=tmp_path / "out")
    assert counts(summary) == [(124, 0, 11), (76, 1, 11)]
    assert counts(run_replay(summary.command.split()[2])) == counts(summary)
    with pytest.raises(ValueError, match="several calls"):
        write(tmp_path / "calls.pcap", read(shared / "captures/tcp.pcap"))
