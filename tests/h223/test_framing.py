"""Each level on a clean line, against vectors that others wrote."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.wire_demux import AUDIO, SHARED, VIDEO, Demultiplexer, numbered

from h223.channels import CONTROL, LogicalChannel
from h223.counts import SendCounts
from h223.framers import open_framer
from h223.headers import ENDING_FLAG, FLAG, golay_header, short_header
from h223.mux import MAX_QUEUED_FRAMES, Multiplexer
from h223.sdu import AL1
from h223.table import Element, describe

OPENCORE_LEVEL_0 = bytes.fromhex("7e7e00f700473efc02fcfcfcfcc8f7f515e0e7e7e7")
OPENCORE_LEVEL_1 = bytes.fromhex("e14d 00f700473e e14d 01 e14d e4ff7e01 e14d")
RESPONSE, FRAME = bytes.fromhex("f700473e"), bytes.fromhex("ff7e01")


def plain(number, segmentable):
    return LogicalChannel(number, "data", "test", AL1, segmentable)


def open_mux(level):
    mux = Multiplexer(level, SendCounts())
    mux.audio_entry, mux.video_entry, mux.shared_entries = 1, 2, {26: SHARED}
    mux.stuff(10)
    return mux


@pytest.mark.parametrize(
    ("level", "line"),
    [(0, OPENCORE_LEVEL_0), (1, OPENCORE_LEVEL_1), (1, OPENCORE_LEVEL_1.replace(FLAG, FLAG * 2))],
    ids=["level 0", "level 1", "double flag"],
)
def test_reads_opencores_pdus(level, line):
    sdus = Demultiplexer(level, {2: (Element(5),)}, (CONTROL, plain(5, False))).feed(line)
    assert [(sdu.channel, sdu.payload, sdu.crc_ok) for sdu in sdus] == [(0, RESPONSE, True), (5, FRAME, True)]


def test_writes_opencores_level_0_bit_for_bit():
    framer = open_framer(0)
    line = framer.stuffing(2) + framer.pdu(0, RESPONSE, True) + framer.stuffing(5)
    line += framer.pdu(2, FRAME, False) + framer.stuffing(3)
    assert line[: len(OPENCORE_LEVEL_0)] == OPENCORE_LEVEL_0


def test_writes_opencores_level_1():
    framer = open_framer(1)
    line = (
        framer.stuffing(2) + framer.pdu(0, RESPONSE, True) + framer.stuffing(1) + framer.pdu(2, FRAME, False)
    )
    assert line == OPENCORE_LEVEL_1


def test_a_sender_can_abandon_an_sdu():
    header = bytes([short_header(2)])
    good = numbered(1, b"\0\0next")
    line = FLAG.join([b"", header + b"abandoned", header, header + good, bytes([short_header(2, True)]), b""])
    cut, whole = Demultiplexer(1).feed(line)
    assert (cut.gaps, cut.crc_ok) == ((len(b"abandoned"),), False)
    assert (whole.pdu, whole.crc_ok) == (good, True)


def test_nested_and_repeated_elements():
    entry = (Element(1, 2), Element((Element((Element(2, 1), Element(3, 1)), 2), Element(1, 3))))
    channels = (plain(1, False), plain(2, True), plain(3, True))
    demux = Demultiplexer(2, {1: entry, 2: (Element(2),)}, channels)
    payload = b"AAbcbcDDDbcbcEEEbc"
    sdus = demux.feed(
        FLAG, golay_header(1, len(payload)), payload, ENDING_FLAG, golay_header(2, 0), ENDING_FLAG
    )
    assert describe(entry) == "L1*2 ((L2*1 L3*1)*2 L1*3)*UCF"
    assert [(sdu.channel, sdu.payload) for sdu in sdus] == [
        (1, b"AA"),
        (1, b"DDD"),
        (1, b"EEE"),
        (3, b"ccccc"),
        (2, b"bbbbb"),
    ]


AWKWARD = st.sampled_from([FLAG, ENDING_FLAG, b"\xe1\x4c", b"\x7e", b"\xff\xff", b"\0\0\0", FLAG + b"\0\0\0"])
PAYLOADS = st.lists(AWKWARD | st.binary(min_size=1, max_size=120), min_size=1, max_size=6).map(b"".join)


@given(st.integers(0, 2), st.lists(PAYLOADS, max_size=12), st.integers(1, 200))
def test_payloads_that_imitate_flags_arrive_whole(level, payloads, block_octets):
    mux, demux = open_mux(level), Demultiplexer(level)
    frames = [numbered(number, (FLAG + payload * 24)[:24]) for number, payload in enumerate(payloads)]
    video = [numbered(number, payload) for number, payload in enumerate(payloads)]
    for frame, pdu in zip(frames, video, strict=True):
        mux.send_video(pdu)
        mux.send_audio(frame)
        while mux.queued_video_octets:
            demux.feed(mux.transmit(block_octets))
    sdus = demux.feed(mux.transmit(400))
    assert all(sdu.crc_ok for sdu in sdus)
    assert [sdu.pdu for sdu in sdus if sdu.channel == VIDEO.number] == video
    assert [sdu.pdu for sdu in sdus if sdu.channel == AUDIO.number] == frames


def test_audio_overtakes_a_full_video_queue():
    mux, demux = open_mux(2), Demultiplexer()
    random = Random(1)
    for number in range(20):
        mux.send_video(numbered(number, random.randbytes(1000)))
    for block in range(50):
        mux.send_audio(numbered(block, bytes(24)))
        heard = sum(sdu.channel == AUDIO.number for sdu in demux.feed(mux.transmit(160)))
        assert heard >= block - 1
    assert mux.queued_video_octets > 0


def test_an_audio_frame_shares_a_video_sdus_five_octets_of_framing():
    mux = open_mux(2)
    mux.transmit(10)
    mux.send_audio(bytes(26))
    mux.send_video(b"v" * 102)
    assert mux.transmit(133) == golay_header(SHARED, 128) + bytes(26) + b"v" * 102 + ENDING_FLAG


def test_the_audio_queue_is_bounded():
    mux = open_mux(2)
    assert sum(mux.send_audio(bytes(26)) for _ in range(1000)) == MAX_QUEUED_FRAMES
