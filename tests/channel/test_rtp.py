"""RTP's header, RTCP's reports and Iu-UP's answers, against values worked out from their standards."""

import struct
from datetime import datetime

import pytest
from support.wrappings import iuup_frame

from channel.rtp.formats import recovered
from channel.rtp.iuup import Framer
from channel.rtp.numbering import Numbering
from channel.rtp.packet import RtpPacket, parse_rtp
from channel.rtp.rtcp import Reporter


@pytest.mark.parametrize("sources", [0, 1, 8, 15])
@pytest.mark.parametrize("extension", [b"", b"\xbe\xde\0\1abcd"])
@pytest.mark.parametrize("padding", [b"", b"\0\0\3"])
def test_the_payload_lies_between_the_sources_the_extension_and_the_padding(sources, extension, padding):
    flags = 0x80 | 0x20 * bool(padding) | 0x10 * bool(extension) | sources
    header = struct.pack("!BBHII", flags, 0x80 | 99, 65_535, 2**32 - 1, 7) + b"CSRC" * sources + extension
    assert parse_rtp(header + b"bearer" + padding) == RtpPacket(
        65_535, 2**32 - 1, b"bearer", 7, 99, True, extension
    )
    assert parse_rtp(header[:-1]) is None


def report_on(arrivals):
    """(share lost in 256ths, lost, highest, jitter) after each (sequence, timestamp, time)."""
    reporter = Reporter("us", 8000)
    reporter.note_sent(RtpPacket(0, 0, b"x"), 0.0)
    for sequence, timestamp, time_s in arrivals:
        reporter.note_received(RtpPacket(sequence % 65_536, timestamp % 2**32, b"x", ssrc=7), time_s)
    loss, highest, jitter = struct.unpack_from("!3I", reporter.report(time_s), 32)
    return loss >> 24, (loss + 0x800000) % 0x1000000 - 0x800000, highest, jitter


def steady(numbers, first=0):
    return [(first + number, 160 * number, number / 50) for number in numbers]


@pytest.mark.parametrize("clock", [0, 2**32 - 200])
def test_jitter_closes_a_sixteenth_of_the_gap_with_each_packet(clock):
    late_by_40_ms = [(0, clock, 0.0), (1, clock + 160, 0.06)]
    assert report_on(late_by_40_ms)[3] == 320 / 16
    assert report_on([*late_by_40_ms, (2, clock + 320, 0.04 + 0.04)])[3] == round(20 * 15 / 16)


@pytest.mark.parametrize(
    ("arrivals", "expected"),
    [
        (steady([*range(50), *range(250, 400)], 65_500), (128, 200, 65_899, 0)),
        (steady([0, 1, 3, 2, 4]), (0, 0, 4, 0)),
        (steady([0, 1, 1, 2]), (0, -1, 2, 0)),
        ([*steady(range(9)), (30_000, 10**9, 0.17), *steady(range(9, 20))], (0, 0, 19, 0)),
        (steady(range(50)) + steady([50, 51, 53], 40_000), (64, 1, 40_053, 0)),
    ],
    ids=["an outage", "reordering", "a repeat", "a stray", "a restart"],
)
def test_loss_is_counted_as_the_receiver_numbers_the_packets(arrivals, expected):
    assert report_on(arrivals) == expected


@pytest.mark.parametrize("procedure", range(16))
def test_iu_up_acknowledges_only_the_procedures_that_wait_for_it(procedure):
    framer = Framer()
    framer.hear(iuup_frame(14, 1, procedure, b"\x01"))
    assert framer.frames(b"") == ([iuup_frame(14, 5, procedure, b"")] if procedure < 3 else [])


@pytest.mark.parametrize(("second_octet", "is_rtp"), [(191, True), (192, False), (223, False), (224, True)])
def test_rtcp_on_the_same_port_is_not_rtp(second_octet, is_rtp):
    assert (parse_rtp(bytes([0x80, second_octet]) + bytes(20)) is not None) == is_rtp


def test_the_last_octet_of_a_cut_datagram_is_no_count_of_padding():
    assert parse_rtp(b"\xa0\x63" + bytes(10) + b"abc\2", whole=False).payload == b"abc\2"


def test_reports_keep_ntp_time_count_loss_since_the_last_and_say_goodbye():
    reporter, reports = Reporter("us", 8000), []
    for numbers in ([0, 1, 3], [4, 5]):
        reporter.note_sent(RtpPacket(0, 0, b"x", ssrc=9), 0.0)
        for sequence, timestamp, time_s in steady(numbers):
            reporter.note_received(RtpPacket(sequence, timestamp, b"x"), time_s)
        reports.append(reporter.report(0.5, leaving=bool(reports)))
    seconds_before_1970 = (datetime(1970, 1, 1) - datetime(1900, 1, 1)).total_seconds()
    assert struct.unpack_from("!2I", reports[0], 8) == (seconds_before_1970, 1 << 31)
    assert [report[32:36] for report in reports] == [b"\x40\0\0\1", b"\0\0\0\1"]
    assert [report.endswith(b"\x81\xcb\0\1\0\0\0\x09") for report in reports] == [False, True]


def test_a_short_loss_is_believed_though_the_timestamps_run_on_without_it():
    numbering, sequences = Numbering(), [0, 1, 2, 12, 13]
    placed = [numbering.place(RtpPacket(n, 160 * at, b"x"), at / 50) for at, n in enumerate(sequences)]
    assert [number for ((number, _),) in placed] == sequences


def test_a_redundant_copy_in_another_encoding_does_not_fill_a_loss():
    numbering = Numbering()
    for sequence, timestamp, time_s in steady([0, 1, 3]):
        numbering.place(RtpPacket(sequence, timestamp, b"x"), time_s)
    for copy_type, expected in ((97, [(2, b"old")]), (8, [])):
        payload = bytes([0x80 | copy_type]) + (160 << 10 | 3).to_bytes(3) + bytes([97]) + b"oldnew"
        found = recovered(3, RtpPacket(3, 480, payload), numbering)
        assert [(number, packet.payload) for number, packet in found] == expected


def test_we_take_the_peers_rfci_and_not_its_bad_frame_mark():
    framer = Framer()
    framer.hear(iuup_frame(0, 7, 0x80 | 5, b"abcd"))
    assert framer.frames(b"wxyz") == [iuup_frame(0, 0, 5, b"wxyz")]
